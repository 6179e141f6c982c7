// One load of a page from the network. It becomes the page's stored version once it has gone quiet.
import { sleep, worker } from '../scope.js';
import type { Copies } from './copies.js';
import type { Copy, Taken } from './copy.js';
import { afterLoad, isSameVersion, type Page } from './versions.js';

const QUIET_MS = 500;
/** A file that fails later than this was not needed to open the page. */
const OPENING_MS = 10_000;

/** What came of a request: a copy, no answer, "there is no such file", or an answer that may not be kept. */
export type Outcome = Taken | 'failed' | 'absent' | 'unkept';

export class PageLoad {
  readonly #copies: Copies;
  readonly #key: string;
  readonly #client: string;
  readonly #beganAt = Date.now();
  readonly #before: Promise<Page | undefined>;
  readonly #files = new Map<string, Outcome>();
  readonly #pending = new Set<Promise<unknown>>();
  #document: Outcome | undefined;
  #openedAt = Infinity;
  /** The count of outcomes, and of those that are saved. */
  #changes = 0;
  #saved = 0;
  #ended = false;

  /** `earlier` resolves once the loads before this one are saved. */
  constructor(copies: Copies, key: string, client: string, earlier: Promise<unknown> = Promise.resolve()) {
    this.#copies = copies;
    this.#key = key;
    this.#client = client;
    this.#before = earlier.then(() => copies.page(key)).catch(() => undefined);
  }

  /** Like `addFile`, for the page itself. */
  addDocument(taking: Promise<Outcome>): Promise<void> {
    return this.#add(taking, async (outcome) => {
      this.#document = outcome;
      this.#openedAt = Date.now();
      await this.#before;
      if (outcome === 'absent' || outcome === 'unkept') await this.#copies.removePage(this.#key, this.#beganAt);
    });
  }

  /** Resolves once the outcome is saved, or is left for a later one to save. */
  addFile(url: string, taking: Promise<Outcome>): Promise<void> {
    const needed = Date.now() - this.#openedAt < OPENING_MS;
    return this.#add(taking, (outcome) => {
      if (needed || typeof outcome === 'object') this.#files.set(url, outcome);
    });
  }

  has(url: string): boolean {
    return this.#files.has(url);
  }

  /** Tells whether `file` belongs to the stored version, and all that has loaded so far does too. */
  async goesWith(file: Copy): Promise<boolean> {
    const before = await this.#before;
    const [document, ...files] = this.#taken().map(({ copy }) => copy);
    if (!before || !document || !before.files.some(({ url }) => url === file.url)) return false;
    return isSameVersion(before, { document, files: [...files, file] });
  }

  /** Saves it now if no request is open. Open ones are waited for if `patient`, and otherwise given a moment. */
  async flush(patient = false): Promise<void> {
    if (this.#changes === this.#saved && !this.#pending.size) return;
    const open = this.#isOpen();
    await Promise.race([Promise.all(this.#pending), ...(patient ? [] : [sleep(QUIET_MS)])]);
    if (!this.#pending.size) await this.#save(await open);
  }

  /** Nothing more of it is saved. */
  end(): void {
    this.#ended = true;
  }

  async #add(taking: Promise<Outcome>, note: (outcome: Outcome) => unknown): Promise<void> {
    const noted: Promise<number> = taking
      .then(note)
      .catch(() => {})
      .then(() => {
        this.#pending.delete(noted);
        return ++this.#changes;
      });
    this.#pending.add(noted);
    const changes = await noted;
    await sleep(QUIET_MS);
    if (changes === this.#changes && !this.#pending.size) await this.#save(await this.#isOpen());
  }

  async #isOpen(): Promise<boolean> {
    return !!(await worker.clients.get(this.#client));
  }

  /** The document comes first. Without it there is nothing. */
  #taken(): Taken[] {
    if (typeof this.#document !== 'object') return [];
    return [this.#document, ...this.#files.values()].filter((outcome) => typeof outcome === 'object');
  }

  /** A page that was closed at once may not have asked for its files, so it replaces nothing. */
  async #save(isOpen: boolean): Promise<void> {
    const before = await this.#before;
    const taken = this.#taken();
    const [copy, ...files] = taken.map((each) => each.copy);
    const document = copy && { ...copy, url: this.#key };
    if (!document || this.#ended || this.#changes === this.#saved || (before && !isOpen)) return;
    this.#saved = this.#changes;
    const urlsThat = (wanted: Outcome) => [...this.#files].filter(([, each]) => each === wanted).map(([url]) => url);
    const loaded = { document, files, failed: urlsThat('failed'), absent: urlsThat('absent') };
    await this.#copies.savePage(this.#key, afterLoad(before, loaded), taken);
    for (const each of taken) each.bytes = undefined;
  }
}
