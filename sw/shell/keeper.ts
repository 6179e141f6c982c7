// Takes copies of the responses that pass, and knows which version each open page has.
import { withoutFragment } from '../request.js';
import { sleep, worker } from '../scope.js';
import type { Copies } from './copies.js';
import {
  type Copy,
  describe,
  freshUntil,
  headerOf,
  isHtml,
  isImage,
  isServerFailing,
  mayKeep,
  pageKey,
  readBody,
  variantOf,
  withBody,
} from './copy.js';
import { type Outcome, PageLoad } from './load.js';
import { moveOldCopies } from './migrate.js';
import { trim } from './trim.js';
import type { Version } from './versions.js';

const MAX_CLIENTS = 100;
/** One look at the limits serves all the files of a page load. */
const TRIM_AFTER_MS = 200;
/** No request waits longer for a database that hangs. */
const LOOKUP_PATIENCE_MS = 1000;

/** A page from the network has a load, and one from a copy has a version. One that is older than this worker may have neither. */
export interface Client {
  load?: PageLoad;
  version?: Version;
}

interface Moment {
  at: number;
  clears: number;
}

export interface Asked {
  url: string;
  /** `code` is a script, a style sheet or the like, which belongs to a version of its page. */
  kind: 'page' | 'code' | 'other';
  /** The body is read for as long as this client is there. */
  client?: string;
  /** The page's own request, if we saw it. */
  request?: Request;
  /** When it was sent, if that was before the call of `take`. */
  since?: Moment;
}

export class Keeper {
  readonly copies: Copies;
  readonly #clients = new Map<string, Client>();
  /** Until when the browser's own cache has each image that we have a copy of. */
  readonly #freshImages = new Map<string, number>();
  #opening: Promise<void> | undefined;
  #trimming: Promise<void> | undefined;
  #flushing: Promise<unknown> | undefined;
  /** Counts the calls of `forget`, so that a file that was on its way is not stored after one. */
  #clears = 0;
  #closed = false;

  constructor(copies: Copies) {
    this.copies = copies;
  }

  /** Copies may be read once this has resolved. Only the active worker calls it, and it never rejects. */
  open(): Promise<void> {
    this.#opening ??= moveOldCopies()
      .then(() => this.copies.seenFiles())
      .then((files) => files.forEach((file) => void this.#noteFreshness(file)))
      .catch(() => {});
    return this.#opening;
  }

  now(): Moment {
    return { at: Date.now(), clears: this.#clears };
  }

  hasFreshImage(url: string): boolean {
    return (this.#freshImages.get(url) ?? 0) > Date.now();
  }

  knownClient(id: string): Client | undefined {
    return this.#clients.get(id);
  }

  async client(id: string): Promise<Client> {
    const known = this.#clients.get(id);
    if (known) return known;
    const version = await Promise.race([this.copies.openedVersion(id).catch(() => {}), sleep(LOOKUP_PATIENCE_MS)]);
    return this.#clients.get(id) ?? this.setClient(id, version ? { version } : {});
  }

  setClient(id: string, client: Client): Client {
    if (id) this.#clients.set(id, client);
    const [oldest] = this.#clients.keys();
    if (oldest && this.#clients.size > MAX_CLIENTS) this.#clients.delete(oldest);
    return client;
  }

  beginLoad(id: string, url: string): PageLoad {
    const load = new PageLoad(this.copies, pageKey(url), id, this.#flushing);
    this.setClient(id, { load });
    return load;
  }

  /** Saves the loads that have not been yet. */
  flush(): Promise<unknown> {
    this.#flushing = Promise.allSettled([this.open(), ...[...this.#clients.values()].map(({ load }) => load?.flush())]);
    return this.#flushing;
  }

  /**
   * Stores a copy of the response, or removes the one that it outdates. A page is left for its load to this.copies. The
   * response is cloned as it arrives, so call this before anything else can read it. It never rejects.
   */
  async take(asked: Asked, answer: Response | Promise<Response>): Promise<Outcome> {
    const { clears, at: seenAt } = asked.since ?? this.now();
    const url = asked.kind === 'page' ? pageKey(asked.url) : withoutFragment(asked.url);
    try {
      const outcome = await this.#read({ ...asked, url }, answer instanceof Response ? answer : await answer, seenAt);
      if (clears !== this.#clears || this.#closed) return 'failed';
      if (asked.kind === 'page' || outcome === 'failed') return outcome;
      this.#freshImages.delete(url);
      if (typeof outcome !== 'object') await this.copies.removeFile(url, outcome === 'unkept');
      else await this.copies.saveFile(outcome).then(() => this.#noteFreshness(outcome.copy));
      return outcome;
    } catch (error) {
      if (error instanceof DOMException && error.name === 'QuotaExceededError')
        console.warn(`opfs-range-cache: ${url} is not kept for offline use: the storage is full.`);
      return 'failed';
    }
  }

  /** The same for a response that no page will read. */
  takeAndDiscard(asked: Asked, answer: Promise<Response>): Promise<Outcome> {
    const taking = this.take(asked, answer);
    answer.then((response) => response.body?.cancel()).catch(() => {});
    return taking;
  }

  async #read({ url, kind, client, request }: Asked, response: Response, seenAt: number): Promise<Outcome> {
    if (isServerFailing(response)) return 'failed';
    // The server of a single-page app sends its page for a script that it does not have.
    const pageInstead = kind === 'code' && isHtml(response.headers.get('content-type'));
    if (response.status >= 400 || pageInstead) return 'absent';
    if (!mayKeep(response, kind === 'page')) return 'unkept';
    const twin = response.clone();
    const head = describe(url, twin.headers, seenAt);
    if (request && !request.destination) {
      head.variant = variantOf(head, request);
      head.personal ||= request.headers.has('authorization');
    }
    const etag = kind !== 'page' && head.variant === undefined && headerOf(head, 'etag');
    const known = etag ? await this.copies.seenFile(url).catch(() => undefined) : undefined;
    if (known && headerOf(known, 'etag') === etag) {
      twin.body?.cancel().catch(() => {});
      return { copy: { ...known, ...head } };
    }
    const bytes = await readBody(twin, async () => !client || !!(await worker.clients.get(client)));
    return bytes ? withBody(head, bytes) : 'unkept';
  }

  #noteFreshness(copy: Copy): void {
    if (isImage(copy) && freshUntil(copy) > Date.now()) this.#freshImages.set(copy.url, freshUntil(copy));
  }

  trimSoon(): Promise<void> {
    this.#trimming ??= sleep(TRIM_AFTER_MS)
      .then(() => {
        this.#trimming = undefined;
        return trim();
      })
      .catch(() => {});
    return this.#trimming;
  }

  /** Its account is no longer current: what is asked for from now on may have another's login. */
  close(): void {
    this.#closed = true;
    void this.forget();
  }

  /** Drops all that is on its way, ahead of a removal of the copies. */
  async forget(): Promise<void> {
    this.#clears++;
    for (const { load } of this.#clients.values()) load?.end();
    this.#clients.clear();
    await this.#opening;
    this.#freshImages.clear();
  }
}
