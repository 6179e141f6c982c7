// The shell's database. A record and its bodies are written in one transaction. docs/format.md describes the stores.
import { database, resultOf, type Stores } from '../database.js';
import { worker } from '../scope.js';
import { type Copy, isImage, pageKey, type Taken } from './copy.js';
import { MAX_BYTES, MAX_FILES } from './limits.js';
import { type Build, type Choice, choose, type Page, type Version, versionsOf } from './versions.js';

const NAMES = ['pages', 'files', 'builds', 'clients', 'changes', 'bodies'] as const;
type Tables = Stores<(typeof NAMES)[number]>;

const TITLE = 'opfs-range-cache shell';
const transact = database(TITLE, NAMES);

/** Keys in `changes`, beside URLs. */
const EVERYTHING = '*';
const CLEARED = 'cleared';
const MAX_CHANGES = 1000;
/** A client that is still being created is not listed yet. */
const CLIENT_APPEARS_MS = 60_000;

/** A page that was opened from a copy. */
interface Opened {
  client: string;
  at: number;
  version: Version;
}

const pathOf = (url: string) => pageKey(url).replace(/\?.*/s, '');
const pageAt = ({ pages }: Tables, key: string) => resultOf<Page | undefined>(pages.get(key));
const copiesOf = (version?: Version) => (version ? [version.document, ...version.files] : []);

async function newestBuilds({ builds }: Tables): Promise<Build[]> {
  return (await resultOf<Build[]>(builds.getAll())).sort((a, b) => b.storedAt - a.storedAt);
}

async function putBodies({ bodies }: Tables, taken: Taken[]): Promise<void> {
  const put = async ({ copy, bytes }: Taken) => {
    if (bytes && !(await resultOf(bodies.count(copy.body)))) bodies.put(bytes, copy.body);
  };
  await Promise.all(taken.map(put));
}

export async function responseOf({ body, headers }: Copy): Promise<Response | undefined> {
  const bytes = await transact('readonly', ({ bodies }) => resultOf<ArrayBuffer | undefined>(bodies.get(body)));
  return bytes && new Response(bytes, { headers });
}

export const storedPage = (key: string): Promise<Page | undefined> =>
  transact('readonly', (tables) => pageAt(tables, key));

export function choosePage(key: string, fallbackKey: string | undefined): Promise<Choice | undefined> {
  return transact('readonly', async (tables) => {
    const builds = await newestBuilds(tables);
    const versions = async (of?: string) => (of ? versionsOf(of, await pageAt(tables, of), builds) : []);
    return choose(await versions(key), await versions(fallbackKey), builds);
  });
}

export function savePage(key: string, page: Page, taken: Taken[]): Promise<void> {
  return transact('readwrite', async (tables) => {
    const stored = await pageAt(tables, key);
    // Another tab may have loaded it since.
    if (stored && stored.document.seenAt > page.document.seenAt) return;
    tables.pages.put(page, key);
    await putBodies(tables, taken);
  });
}

export const removePage = (key: string): Promise<void> => transact('readwrite', ({ pages }) => void pages.delete(key));

/** The newest copy of a file, whichever page or build it came with. */
export function newestFile(url: string): Promise<Copy | undefined> {
  return transact('readonly', async (tables) => {
    const [seen, builds] = await Promise.all([resultOf<Copy | undefined>(tables.files.get(url)), newestBuilds(tables)]);
    const built = builds.flatMap(({ files }) => files).find((file) => file.url === url);
    return built && !(seen && seen.seenAt > built.seenAt) ? built : seen;
  });
}

export const seenFile = (url: string): Promise<Copy | undefined> =>
  transact('readonly', ({ files }) => resultOf(files.get(url)));

export const seenFiles = (): Promise<Copy[]> => transact('readonly', ({ files }) => resultOf(files.getAll()));

export function saveFile(taken: Taken): Promise<void> {
  return transact('readwrite', (tables) => {
    tables.files.put(taken.copy, taken.copy.url);
    return putBodies(tables, [taken]);
  });
}

/** With `everywhere`, the pages that loaded the file lose it too. */
export function removeFile(url: string, everywhere: boolean): Promise<void> {
  return transact('readwrite', async ({ files, pages }) => {
    if (!(await resultOf(files.count(url)))) return;
    files.delete(url);
    if (!everywhere) return;
    for (const page of await resultOf<Page[]>(pages.getAll())) {
      for (const version of [page, page.previous].filter((each) => !!each))
        version.files = version.files.filter((file) => file.url !== url);
      pages.put(page, page.document.url);
    }
  });
}

export const storedBuilds = (): Promise<Build[]> => transact('readonly', newestBuilds);

/**
 * Removes the builds that are `obsolete`. A single-page app sends one document for every route, so the routes that were
 * visited with such a build's document go too, and get the fallback.
 */
async function dropBuilds(tables: Tables, kept: Build | undefined, obsolete: (build: Build) => boolean): Promise<void> {
  const dropped = (await newestBuilds(tables)).filter(obsolete);
  for (const { id } of dropped) tables.builds.delete(id);
  if (!dropped.length || !kept) return;
  const gone = new Set(dropped.flatMap(({ files }) => files.map(({ body }) => body)));
  for (const { body } of kept.files) gone.delete(body);
  for (const { document } of await resultOf<Page[]>(tables.pages.getAll()))
    if (gone.has(document.body)) tables.pages.delete(document.url);
}

export function saveBuild(id: string, taken: Taken[]): Promise<void> {
  const build = { id, storedAt: Date.now(), files: taken.map(({ copy }) => copy) };
  return transact('readwrite', async (tables) => {
    await dropBuilds(tables, build, (other) => other.id === id);
    tables.builds.put(build, id);
    await putBodies(tables, taken);
  });
}

/** Removes the builds that were stored before `current`, or all of them. */
export function removeOlderBuilds(current: Build | undefined): Promise<void> {
  const isOlder = ({ storedAt }: Build) => storedAt < (current?.storedAt ?? Infinity);
  return transact('readwrite', (tables) => dropBuilds(tables, current, isOlder));
}

/** A page outlives its worker, and needs the same version's files for as long as it is open. */
export function saveOpened(client: string, version: Version): Promise<void> {
  const opened: Opened = { client, at: Date.now(), version };
  return transact('readwrite', ({ clients }) => void clients.put(opened, client));
}

export async function openedVersion(client: string): Promise<Version | undefined> {
  return (await transact('readonly', ({ clients }) => resultOf<Opened | undefined>(clients.get(client))))?.version;
}

/** Notes that the copies at these URLs, whatever their query, are older than what the origin has. By default all are. */
export function markChanged(urls?: string[]): Promise<void> {
  return transact('readwrite', ({ changes }) => {
    for (const key of urls?.map(pathOf) ?? [EVERYTHING]) changes.put(Date.now(), key);
  });
}

export function isOutdated({ url, seenAt }: Copy): Promise<boolean> {
  return transact('readonly', async ({ changes }) => {
    const times = await Promise.all([pathOf(url), EVERYTHING].map((key) => resultOf<number>(changes.get(key))));
    return times.some((time) => time >= seenAt);
  });
}

export async function clearedAt(): Promise<number> {
  return (await transact('readonly', ({ changes }) => resultOf<number | undefined>(changes.get(CLEARED)))) ?? 0;
}

async function removeUnusedBodies(tables: Tables): Promise<void> {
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

export async function removeDatabase(): Promise<void> {
  await resultOf(indexedDB.deleteDatabase(`${TITLE} ${worker.registration.scope}`));
}

/** Removes everything but the builds, which are the same for every user. */
export function clearCopies(): Promise<void> {
  return transact('readwrite', (tables) => {
    for (const name of ['pages', 'files', 'clients', 'changes'] as const) tables[name].clear();
    tables.changes.put(Date.now(), CLEARED);
    return removeUnusedBodies(tables);
  });
}

/** Images go first, so that a gallery cannot push out the scripts that show it. A page goes with its files. */
async function removeOverLimit(tables: Tables): Promise<void> {
  const [pages, files] = await Promise.all([
    resultOf<Page[]>(tables.pages.getAll()),
    resultOf<Copy[]>(tables.files.getAll()),
  ]);
  const records = [
    ...pages.map((page) => ({
      table: tables.pages,
      head: page.document,
      copies: [page, page.previous].flatMap(copiesOf),
    })),
    ...files.map((file) => ({ table: tables.files, head: file, copies: [file] })),
  ].sort(({ head: a }, { head: b }) => Number(isImage(a)) - Number(isImage(b)) || b.seenAt - a.seenAt);
  const counted = new Set<string>();
  let bytes = 0;
  for (const [index, { table, head, copies }] of records.entries()) {
    for (const { body, size } of copies) {
      if (!counted.has(body)) bytes += size;
      counted.add(body);
    }
    if (bytes > MAX_BYTES || index >= MAX_FILES) table.delete(head.url);
  }
}

/** Removes what is over the limits, and what nothing needs any more. */
export async function trim(): Promise<void> {
  const open = new Set((await worker.clients.matchAll({ type: 'all' })).map(({ id }) => id));
  await transact('readwrite', async (tables) => {
    const { clients, changes } = tables;
    for (const { client, at } of await resultOf<Opened[]>(clients.getAll()))
      if (!open.has(client) && Date.now() - at > CLIENT_APPEARS_MS) clients.delete(client);
    if ((await resultOf(changes.count())) > MAX_CHANGES) {
      changes.delete(IDBKeyRange.lowerBound('http'));
      changes.put(Date.now(), EVERYTHING);
    }
    await removeOverLimit(tables);
    await removeUnusedBodies(tables);
  });
}
