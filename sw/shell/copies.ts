// One account's stored pages and files.
import { resultOf } from '../database.js';
import { newestBuilds } from './builds.js';
import { type Copy, pageKey, type Taken } from './copy.js';
import { entriesOf, OF_ACCOUNTS, type Opened, putBodies, removeUnusedBodies, transact } from './tables.js';
import { type Choice, choose, type Page, type Version, versionsOf } from './versions.js';

/** Names in `changes`, beside URLs. */
const EVERYTHING = '*';
const CLEARED = 'cleared';
const MAX_CHANGES = 1000;

const pathOf = (url: string) => pageKey(url).replace(/\?.*/s, '');

export class Copies {
  readonly account: string;
  readonly #all: IDBKeyRange;

  constructor(account: string) {
    this.account = account;
    // An array sorts after every string.
    this.#all = IDBKeyRange.bound([account], [account, []]);
  }

  #get<Value>(table: IDBObjectStore, name: string): Promise<Value | undefined> {
    return resultOf(table.get([this.account, name]));
  }

  page(key: string): Promise<Page | undefined> {
    return transact('readonly', ({ pages }) => this.#get(pages, key));
  }

  choosePage(key: string, fallbackKey: string | undefined): Promise<Choice | undefined> {
    return transact('readonly', async (tables) => {
      const builds = await newestBuilds(tables);
      const versions = async (of?: string) => (of ? versionsOf(of, await this.#get(tables.pages, of), builds) : []);
      return choose(await versions(key), await versions(fallbackKey), builds);
    });
  }

  savePage(key: string, page: Page, taken: Taken[]): Promise<void> {
    return transact('readwrite', async (tables) => {
      const stored = await this.#get<Page>(tables.pages, key);
      // Another tab may have loaded it since.
      if (stored && stored.document.seenAt > page.document.seenAt) return;
      tables.pages.put(page, [this.account, key]);
      await putBodies(tables, taken);
    });
  }

  /** A version that was asked for after `goneAt` stays. */
  removePage(key: string, goneAt = Infinity): Promise<void> {
    return transact('readwrite', async ({ pages }) => {
      const stored = await this.#get<Page>(pages, key);
      if (stored && stored.document.seenAt <= goneAt) pages.delete([this.account, key]);
    });
  }

  /** The newest copy of a file, whichever page or build it came with. */
  newestFile(url: string): Promise<Copy | undefined> {
    return transact('readonly', async (tables) => {
      const [seen, builds] = await Promise.all([this.#get<Copy>(tables.files, url), newestBuilds(tables)]);
      const built = builds.flatMap(({ files }) => files).find((file) => file.url === url);
      return built && !(seen && seen.seenAt > built.seenAt) ? built : seen;
    });
  }

  seenFile(url: string): Promise<Copy | undefined> {
    return transact('readonly', ({ files }) => this.#get(files, url));
  }

  seenFiles(): Promise<Copy[]> {
    return transact('readonly', ({ files }) => resultOf(files.getAll(this.#all)));
  }

  saveFile(taken: Taken): Promise<void> {
    return transact('readwrite', (tables) => {
      tables.files.put(taken.copy, [this.account, taken.copy.url]);
      return putBodies(tables, [taken]);
    });
  }

  /** With `everywhere`, the pages that loaded the file lose it too. */
  removeFile(url: string, everywhere: boolean): Promise<void> {
    return transact('readwrite', async ({ files, pages }) => {
      if (!(await this.#get(files, url))) return;
      files.delete([this.account, url]);
      if (!everywhere) return;
      for (const [key, page] of await entriesOf<Page>(pages, this.#all)) {
        for (const version of [page, page.previous].filter((each) => !!each))
          version.files = version.files.filter((file) => file.url !== url);
        pages.put(page, key);
      }
    });
  }

  /** A page outlives its worker, and needs the same version's files for as long as it is open. */
  saveOpened(client: string, version: Version): Promise<void> {
    const opened: Opened = { at: Date.now(), version };
    return transact('readwrite', ({ clients }) => void clients.put(opened, [this.account, client]));
  }

  async openedVersion(client: string): Promise<Version | undefined> {
    return (await transact('readonly', ({ clients }) => this.#get<Opened>(clients, client)))?.version;
  }

  /** Notes that the copies at these URLs, whatever their query, are older than what the origin has. By default all are. */
  markChanged(urls?: string[]): Promise<void> {
    return transact('readwrite', async ({ changes }) => {
      const tooMany = (await resultOf(changes.count(this.#all))) > MAX_CHANGES;
      if (tooMany) changes.delete(IDBKeyRange.bound([this.account, 'http'], [this.account, []]));
      for (const name of urls && !tooMany ? urls.map(pathOf) : [EVERYTHING])
        changes.put(Date.now(), [this.account, name]);
    });
  }

  isOutdated({ url, seenAt }: Copy): Promise<boolean> {
    return transact('readonly', async ({ changes }) => {
      const times = await Promise.all([pathOf(url), EVERYTHING].map((name) => this.#get<number>(changes, name)));
      return times.some((time = -1) => time >= seenAt);
    });
  }

  async clearedAt(): Promise<number> {
    return (await transact('readonly', ({ changes }) => this.#get<number>(changes, CLEARED))) ?? 0;
  }

  /** The builds stay, since they are the same for every user. With `inUse`, the time is kept for `clearedAt`. */
  clear(inUse: boolean): Promise<void> {
    return transact('readwrite', (tables) => {
      for (const name of OF_ACCOUNTS) tables[name].delete(this.#all);
      if (inUse) tables.changes.put(Date.now(), [this.account, CLEARED]);
      return removeUnusedBodies(tables);
    });
  }
}
