// Whose the origin's requests and calls are. A worker holds a shared lock for as long as it relies on the answer.
// A switch takes that lock alone, so no worker of the origin acts for the old account after it.
import { RangeCacheError } from '../protocol/errors.js';
import { resultOf, transactForOrigin } from './database.js';
import { hexOf } from './hash.js';
import { sleep } from './scope.js';

/** Names both the lock and the channel that asks for it, in every version of the package. */
const NAME = 'opfs-range-cache:account';
/** A file in OPFS that says only that there has been a switch. */
const MARKER = '.opfs-range-cache-accounts';
const READ_PATIENCE_MS = 1000;

export interface Account {
  /** Stands for the id in keys and file names: 24 hexadecimal digits, or '' for nobody. */
  key: string;
  /** When it became current, or 0 if there has been no switch. */
  since: number;
}

const NOBODY: Account = { key: '', since: 0 };

const listeners: (() => unknown)[] = [];
let held: Promise<Account> | undefined;
let channel: BroadcastChannel | undefined;

/** It is derived from the id, so that an account finds its files again after an app has deleted every database. */
export async function accountKey(id: string | null): Promise<string> {
  if (id === null) return '';
  // JSON keeps lone surrogates apart, which UTF-8 would not.
  const digest = await crypto.subtle.digest('SHA-256', new TextEncoder().encode(JSON.stringify(id)));
  return hexOf(new Uint8Array(digest, 0, 12));
}

/** Tells whether the marker is there. */
async function findMarker(create: boolean): Promise<boolean> {
  try {
    return !!(await (await navigator.storage.getDirectory()).getFileHandle(MARKER, { create }));
  } catch {
    return false;
  }
}

/**
 * Where IndexedDB fails or hangs it is nobody, unless the origin has accounts: then this does the same, and nothing
 * may be served or stored.
 */
async function read(): Promise<Account> {
  const reading = transactForOrigin('readonly', ({ current }) => resultOf<Account | undefined>(current.get(''))).then(
    (saved) => saved ?? NOBODY,
  );
  const found = await Promise.race([reading.catch(() => {}), sleep(READ_PATIENCE_MS)]);
  return found ?? ((await findMarker(false)) ? reading : NOBODY);
}

/** The same promise until a switch begins. From then on it is one that waits for the switch to end. */
export function currentAccount(): Promise<Account> {
  held ??= new Promise<Account>((resolve, reject) => {
    channel ??= new BroadcastChannel(NAME);
    const wanted = new Promise((heard) => channel?.addEventListener('message', heard, { once: true }));
    const hold = async () => {
      resolve(await read());
      await wanted;
      held = undefined;
      await Promise.allSettled(listeners.map(async (listener) => listener()));
    };
    navigator.locks.request(NAME, { mode: 'shared' }, hold).catch((error: unknown) => {
      held = undefined;
      reject(error);
    });
  });
  return held;
}

/**
 * Calls `listener` when a switch begins, in any worker of the origin, if this one has asked for the account since
 * the last. The switch waits for it, so it must not wait for `currentAccount`.
 */
export function onAccountLeft(listener: () => unknown): void {
  listeners.push(listener);
}

/** Tells whether something from the moment `at` is another account's. A clock that has been set back tells nothing. */
export function isEarlier(at: number, { since }: Account): boolean {
  return at < since && since <= Date.now();
}

export function refuseIfEarlier(at: number, account: Account): void {
  if (isEarlier(at, account)) throw new RangeCacheError('cancelled', 'The account changed before the call had ended.');
}

/** Resolves once every worker has left the old account, and the new one is saved. */
export async function switchAccount(id: string | null): Promise<void> {
  const [key] = await Promise.all([accountKey(id), findMarker(true)]);
  const switched = navigator.locks.request(NAME, () =>
    transactForOrigin('readwrite', ({ current, ids }) => {
      current.put({ key, since: Date.now() } satisfies Account, '');
      ids.put(id, key);
    }),
  );
  // The query is answered after the request has been queued, so nobody who is asked to let go can get ahead of it again.
  await navigator.locks.query();
  const asker = new BroadcastChannel(NAME);
  asker.postMessage(null);
  await switched.finally(() => asker.close());
}

/** The ids that have been set and not removed, by their keys. */
export function knownAccounts(): Promise<Map<string, string | null>> {
  return transactForOrigin('readonly', async ({ ids }) => {
    const [keys, values] = await Promise.all([resultOf(ids.getAllKeys()), resultOf<(string | null)[]>(ids.getAll())]);
    return new Map([['', null], ...keys.map((key, at) => [String(key), values[at] ?? null] as const)]);
  });
}

export function forgetAccount(key: string): Promise<void> {
  return transactForOrigin('readwrite', ({ ids }) => void ids.delete(key));
}
