// The page's methods on accounts.
import { ACCOUNTS_CHANNEL, type AccountId, type AccountInfo } from '../protocol/accounts.js';
import { messageOf, RangeCacheError } from '../protocol/errors.js';
import type { CacheEvent } from '../protocol/types.js';
import { accountKey, currentAccount, forgetAccount, isEarlier, knownAccounts, switchAccount } from './account.js';
import type { Caller } from './caller.js';
import type { Handlers } from './methods.js';
import type { Runtime } from './runtime.js';
import type { Shell } from './shell/index.js';

const MAX_ID_LENGTH = 256;
/** A switch goes ahead without Go after this. */
const START_PATIENCE_MS = 5000;

interface Sums {
  account: string;
  usedBytes: number;
  pinnedBytes: number;
}

function idIn(value: unknown): AccountId {
  if (value === null || (typeof value === 'string' && [...value].length <= MAX_ID_LENGTH)) return value;
  throw new RangeCacheError(
    'invalid-argument',
    `An account's id must be a string of at most ${MAX_ID_LENGTH} characters, or null for no account.`,
  );
}

function refuseForStorage(error: unknown): never {
  throw new RangeCacheError('storage', `The account cannot be saved: ${messageOf(error)}`);
}

export function accountHandlers(runtime: Runtime, shell: Shell | undefined): Handlers {
  let last: Promise<unknown> = Promise.resolve();

  /** Calls take effect in the order in which they came. */
  function inTurn<Value>(run: () => Promise<Value>): Promise<Value> {
    const running = last.then(run);
    last = running.catch(() => {});
    return running;
  }

  function announce(id: AccountId): void {
    // Earlier clients know only this event.
    const message = 'The account has changed. Any entry may have changed with it.';
    runtime.broadcast({ type: 'updated', reason: 'account', message, url: '', folder: '', size: 0, limitBytes: 0 });
    const channel = new BroadcastChannel(ACCOUNTS_CHANNEL);
    channel.postMessage({ type: 'account-changed', id } satisfies CacheEvent);
    channel.close();
  }

  async function set(id: AccountId, { askGo, madeAt, waitUntil }: Caller): Promise<null> {
    const [key, before] = await Promise.all([accountKey(id), currentAccount().catch(refuseForStorage)]);
    if (key !== before.key) {
      await runtime.core(START_PATIENCE_MS).catch(() => {}); // only a run of Go can put the old account's downloads aside
      await switchAccount(id).catch(refuseForStorage);
    } else if (!isEarlier(madeAt, before)) {
      return null; // or else this call's switch was made by a worker that died before it could tell
    }
    announce(id);
    waitUntil(askGo('ping', {}).catch(() => {}));
    return null;
  }

  async function list({ askGo }: Caller): Promise<AccountInfo[]> {
    const [sums, inShell = [], ids, current] = await Promise.all([
      askGo() as Promise<Sums[]>,
      shell?.accounts(),
      knownAccounts(),
      currentAccount(),
    ]);
    const found: AccountInfo[] = [];
    for (const [key, id] of ids) {
      const own = sums.find(({ account }) => account === key);
      if (own || key === current.key || inShell.includes(key))
        found.push({
          id,
          current: key === current.key,
          usedBytes: own?.usedBytes ?? 0,
          pinnedBytes: own?.pinnedBytes ?? 0,
        });
    }
    return found;
  }

  /** The id goes last, so that an account of which something is left is still listed. */
  async function remove(id: AccountId, { askGo }: Caller): Promise<null> {
    const account = await accountKey(id);
    await shell?.clear(account);
    await askGo('removeAccount', { account });
    if (account !== (await currentAccount()).key) await forgetAccount(account);
    return null;
  }

  return {
    setAccount: ({ id }, caller) => inTurn(() => set(idIn(id), caller)),
    accounts: (_, caller) => inTurn(() => list(caller)),
    removeAccount: ({ id }, caller) => inTurn(() => remove(idIn(id), caller)),
  };
}
