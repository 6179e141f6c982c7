// The shell's database. A record and its bodies are written in one transaction. docs/format.md describes the stores.
import { database, resultOf, type Stores } from '../database.js';
import { worker } from '../scope.js';
import type { Copy, Taken } from './copy.js';
import type { Build, Page, Version } from './versions.js';

/** These stores' keys are an account and a name. `builds` and `bodies` are everybody's. */
export const OF_ACCOUNTS = ['pages', 'files', 'clients', 'changes'] as const;
const NAMES = [...OF_ACCOUNTS, 'builds', 'bodies'] as const;
export type Tables = Stores<(typeof NAMES)[number]>;
export type Key = [account: string, name: string];

const TITLE = 'opfs-range-cache shell';
export const transact = database(TITLE, NAMES);

/** A page that was opened from a copy. */
export interface Opened {
  at: number;
  version: Version;
}

export const copiesOf = (version?: Version): Copy[] => (version ? [version.document, ...version.files] : []);

export async function entriesOf<Value>(table: IDBObjectStore, range?: IDBKeyRange): Promise<[Key, Value][]> {
  const [keys, values] = await Promise.all([resultOf(table.getAllKeys(range)), resultOf<Value[]>(table.getAll(range))]);
  return values.map((value, at) => [keys[at] as Key, value]);
}

export async function putBodies({ bodies }: Tables, taken: Taken[]): Promise<void> {
  const put = async ({ copy, bytes }: Taken) => {
    if (bytes && !(await resultOf(bodies.count(copy.body)))) bodies.put(bytes, copy.body);
  };
  await Promise.all(taken.map(put));
}

export async function responseOf({ body, headers }: Copy): Promise<Response | undefined> {
  const bytes = await transact('readonly', ({ bodies }) => resultOf<ArrayBuffer | undefined>(bodies.get(body)));
  return bytes && new Response(bytes, { headers });
}

export async function removeUnusedBodies(tables: Tables): Promise<void> {
  const [pages, files, builds, clients, keys] = await Promise.all([
    resultOf<Page[]>(tables.pages.getAll()),
    resultOf<Copy[]>(tables.files.getAll()),
    resultOf<Build[]>(tables.builds.getAll()),
    resultOf<Opened[]>(tables.clients.getAll()),
    resultOf(tables.bodies.getAllKeys()),
  ]);
  const versions = [...pages, ...pages.map(({ previous }) => previous), ...clients.map(({ version }) => version)];
  const copies = [...versions.flatMap(copiesOf), ...files, ...builds.flatMap((build) => build.files)];
  const used = new Set<IDBValidKey>(copies.map(({ body }) => body));
  for (const key of keys) if (!used.has(key)) tables.bodies.delete(key);
}

export function accountsWithCopies(): Promise<string[]> {
  return transact('readonly', async ({ pages, files }) => {
    const keys = await Promise.all([resultOf(pages.getAllKeys()), resultOf(files.getAllKeys())]);
    return [...new Set(keys.flat().map((key) => (key as Key)[0]))];
  });
}

export async function removeDatabase(): Promise<void> {
  await resultOf(indexedDB.deleteDatabase(`${TITLE} ${worker.registration.scope}`));
}
