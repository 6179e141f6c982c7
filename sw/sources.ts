// Where each page's media elements got their first bytes, and what else decides how they are answered.
// A page outlives its worker, so this is saved.
import type { ElementSource } from '../protocol/messages.js';
import { resultOf, transact } from './database.js';
import { hashOf } from './hash.js';
import { sleep, worker } from './scope.js';

const MAX_RECORDS = 1000;
/** Playback does not wait longer than this for a database that hangs. */
const LOAD_PATIENCE_MS = 2000;

/** The URL may be signed, so only a hash of it is saved. */
function keyOf(page: string, url: string): string {
  return `${page} ${hashOf(url.replace(/#.*/s, ''))}`;
}

export class Sources {
  #marks = new Map<string, string>();
  #loading: Promise<void> | undefined;
  #saving: Promise<void> | undefined;
  /** The other methods may be called once this is true. */
  loaded = false;

  /** Never rejects: with no database, the records last as long as the worker. */
  load(): Promise<void> {
    this.#loading ??= Promise.race([
      transact('readonly', ({ elements }) => resultOf<Map<string, string> | undefined>(elements.get('marks'))),
      sleep(LOAD_PATIENCE_MS),
    ])
      .catch(() => {})
      .then((saved) => {
        this.#marks = saved ?? this.#marks;
        this.loaded = true;
      });
    return this.#loading;
  }

  get(page: string, url: string): ElementSource | undefined {
    return this.#marks.get(keyOf(page, url)) as ElementSource | undefined;
  }

  /** Resolves once it is saved. */
  async set(page: string, url: string, source: ElementSource): Promise<void> {
    if (this.get(page, url) !== source) await this.#mark(keyOf(page, url), source);
  }

  async forget(page: string, url: string): Promise<void> {
    if (this.#marks.delete(keyOf(page, url))) await this.#save();
  }

  /** Whether the cache has nothing of the URL that is older than what the page's elements got from the network. */
  mayMove(page: string, url: string): boolean {
    return this.#marks.has(keyOf(page, `move ${url}`));
  }

  setMayMove(page: string, url: string): Promise<void> {
    return this.#mark(keyOf(page, `move ${url}`), 'move');
  }

  /** Whether Chromium's own HLS player has had a playlist from the network: at this URL, or for this destination. */
  playsHls(page: string, subject: string): boolean {
    return this.#marks.has(keyOf(page, `hls ${subject}`));
  }

  async setPlaysHls(page: string, subject: string): Promise<void> {
    if (!this.playsHls(page, subject)) await this.#mark(keyOf(page, `hls ${subject}`), 'hls');
  }

  /** The name under which the page hears questions. It is empty if the page does not. */
  inboxOf(page: string): string {
    return this.#marks.get(`${page} inbox`) ?? '';
  }

  setInbox(page: string, inbox: string): Promise<void> {
    return this.#mark(`${page} inbox`, inbox);
  }

  /** Whether a page at this address has called `connect`. */
  connects(path: string): boolean {
    return this.#marks.has(keyOf('connects', path));
  }

  setConnects(path: string): Promise<void> {
    return this.#mark(keyOf('connects', path), 'connects');
  }

  /** Whether the page was open before this worker controlled it. */
  isLate(page: string): boolean {
    return this.#marks.has(page);
  }

  /** Call it before this worker may come to control the pages that are open. */
  async markOpenPages(): Promise<void> {
    const [pages] = await Promise.all([worker.clients.matchAll({ includeUncontrolled: true }), this.load()]);
    await Promise.race([Promise.all(pages.map(({ id }) => this.#mark(id, 'late'))), sleep(LOAD_PATIENCE_MS)]);
  }

  #mark(key: string, mark: string): Promise<void> {
    this.#marks.delete(key);
    this.#marks.set(key, mark);
    for (const oldest of this.#marks.keys()) {
      if (this.#marks.size <= MAX_RECORDS) break;
      this.#marks.delete(oldest);
    }
    return this.#save();
  }

  #save(): Promise<void> {
    this.#saving ??= sleep(0)
      .then(() => {
        this.#saving = undefined;
        return transact('readwrite', ({ elements }) => void elements.put(this.#marks, 'marks'));
      })
      .catch(() => {});
    return this.#saving;
  }
}
