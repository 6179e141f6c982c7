import { Batches } from './batches.js';
import { type BodyReader, EarlyResponse } from './early-response.js';
import { askAsBrowser, handBack, isFromOwnPage } from './navigation.js';
import type { FolderOptions } from './options.js';
import type { Bytes, Source } from './parts.js';
import { isPrepared, redirectTo } from './redirects.js';
import {
  buildRequest,
  leavesOrigin,
  needsOwnResponse,
  type OriginRequest,
  prepared,
  useOf,
  withoutReconnect,
} from './request.js';
import { isChromium } from './scope.js';

/** A body that is shorter has left the worker long before the browser would stop that. */
const SHORT_BYTES = 256 * 1024;

/** Is told that a body has begun to pass through the worker, and returns what to call at its end. */
export type Track = () => () => void;

/** One request to the origin, and its response. */
export class Exchange {
  readonly #folders: readonly FolderOptions[];
  readonly #open: Set<Exchange> | undefined;
  readonly #left: AbortSignal | undefined;
  readonly #aborter = new AbortController();
  #page: Request | null = null;
  #response: Response | undefined;
  /** Set when the page is to be sent to another URL, in place of a response. */
  #redirect: (() => Response) | undefined;
  #reader: BodyReader | undefined;
  /** Reads a clone, where the response itself has to stay fit to be passed on. */
  #cloneReader: ReadableStreamDefaultReader<Bytes> | undefined;
  #peeked: Bytes[] = [];
  #peeking: Promise<unknown> | undefined;
  readonly #batches = new Batches(() => this.#readChunk());
  #ended = false;
  #atOnceBytes = 0;

  /** The exchange is in `open` for as long as it is Go's to close. It sends nothing once `left` has aborted. */
  constructor(folders: readonly FolderOptions[], open?: Set<Exchange>, left?: AbortSignal) {
    this.#left = left;
    this.#folders = folders;
    this.#open = open?.add(this);
  }

  /** Resolves to the head, as `adopt` gives it. */
  async send(page: Request | null, wanted: OriginRequest): Promise<string> {
    this.#left?.throwIfAborted();
    this.#page = page;
    this.#atOnceBytes = wanted.atOnceBytes ?? 0;
    const early = EarlyResponse.take(page, wanted);
    if (early && (await this.#takeOver(early, wanted))) return this.adopt(this.response);
    const folder = this.#folders.find(({ name }) => name === wanted.folder);
    const prepare = leavesOrigin(wanted) || isPrepared(wanted.url) ? undefined : folder?.prepareRequest;
    const ownAnswer = wanted.mode === 'untouched' || (wanted.mode === 'as-page' && /document|code/.test(useOf(page)));
    if (page && ownAnswer && !wanted.finalUrl) {
      if (page.mode === 'navigate' && !(prepare && isFromOwnPage(page)))
        return this.#sendNavigation(page, wanted, prepare && folder);
      // The page's own request loses its Range header if fetch() is given any option.
      if (!folder || (!prepare && withoutReconnect(page.url) === page.url)) return this.adopt(await fetch(page));
      if (page.mode === 'no-cors') return this.#sendWithoutCors(page, wanted, folder);
    }
    const built = buildRequest(page, wanted);
    let request = await prepared(built, prepare);
    // prepareRequest may have dropped what keeps another origin's body from the page.
    if (request !== built && (built.redirect !== 'follow' || built.mode === 'same-origin')) {
      const { url, referrer, referrerPolicy } = request;
      const ours = new URL(url).origin === location.origin;
      if (!ours && ownAnswer && useOf(page) === 'document') {
        this.#redirect = () => Response.redirect(url, 302);
        return this.adopt(Response.error());
      }
      const mode = ours ? built.mode : request.mode;
      request = new Request(request, { mode, redirect: built.redirect, referrer, referrerPolicy });
    }
    return this.adopt(await this.#fetch(request), wanted.finalUrl);
  }

  /** The response that `send` has had. */
  get response(): Response {
    return this.#response ?? Response.error();
  }

  /** Tells whether it will do. The page's own request may succeed where ours, with CORS, has failed. */
  async #takeOver(early: EarlyResponse, { mode }: OriginRequest): Promise<boolean> {
    this.#aborter.signal.addEventListener('abort', early.abort);
    const isOwn = mode === 'untouched';
    const response = await (isOwn ? early.response.catch(() => {}) : early.response);
    if (!response || (isOwn && !early.standsIn(response))) {
      early.abort();
      return false;
    }
    this.#response = response;
    this.#reader = early.rereader();
    return true;
  }

  /** Another site's link must get no cookie or header that the browser would not send. A prepared URL is reached by a redirect. */
  async #sendNavigation(page: Request, wanted: OriginRequest, preparing?: FolderOptions): Promise<string> {
    const plain = buildRequest(page, wanted);
    const { url } = await prepared(plain, preparing?.prepareRequest);
    const moved = url !== plain.url && preparing;
    const response = moved ? undefined : await askAsBrowser(page);
    if (!response) this.#redirect = () => (moved ? redirectTo(url, moved) : handBack(page));
    return this.adopt(response ?? Response.error());
  }

  #fetch(request: Request): Promise<Response> {
    this.#left?.throwIfAborted(); // prepareRequest may have taken its time
    const { referrer, referrerPolicy } = request;
    return fetch(request, { signal: this.#aborter.signal, cache: 'no-store', referrer, referrerPolicy });
  }

  /** Headers can be added only with CORS, which may not be there. A new URL needs none. */
  async #sendWithoutCors(page: Request, wanted: OriginRequest, folder: FolderOptions): Promise<string> {
    const plain = buildRequest(page, wanted);
    const headers = [...plain.headers].join();
    const request = await prepared(plain, folder.prepareRequest);
    const sameOrigin = new URL(request.url).origin === location.origin;
    if (sameOrigin || [...request.headers].join() !== headers) {
      for (const credentials of new Set([request.credentials, 'same-origin' as const])) {
        const { referrer, referrerPolicy } = request;
        const response = await this.#fetch(new Request(request, { credentials, referrer, referrerPolicy })).catch(
          () => undefined,
        );
        if (response) return this.adopt(response);
      }
    }
    if (request.url === page.url) return this.adopt(await fetch(page));
    this.#redirect = () => redirectTo(request.url, folder);
    return this.adopt(Response.error());
  }

  /** Takes a response as this exchange's, and returns its head in lines. See wasm/browser.go. */
  adopt(response: Response, finalUrl = ''): string {
    this.#response = response;
    if (this.#aborter.signal.aborted) this.abort();
    const lines = [response.status, response.type, response.redirected ? response.url : finalUrl];
    response.headers.forEach((value, name) => {
      lines.push(name, value);
    });
    return lines.join('\n');
  }

  /** Resolves to the body's first bytes, which stay to be read or passed on. */
  async peek(atLeast: number, atMost: number): Promise<Bytes> {
    const response = this.#response;
    const redirectedData = useOf(this.#page) === 'data' && this.#page && response?.redirected;
    if (needsOwnResponse(this.#page) || redirectedData) {
      this.#cloneReader ??= response?.clone().body?.getReader();
    } else {
      this.#reader ??= response?.body?.getReader();
    }
    const gather = async () => {
      let length = this.#peeked.reduce((sum, chunk) => sum + chunk.length, 0);
      while (length < atLeast) {
        const chunk = (await (this.#cloneReader ?? this.#reader)?.read())?.value;
        if (!chunk) break;
        this.#peeked.push(chunk);
        length += chunk.length;
      }
      const start = new Uint8Array(Math.min(length, atMost));
      let at = 0;
      for (const chunk of this.#peeked) {
        start.set(chunk.subarray(0, start.length - at), at);
        at = Math.min(at + chunk.length, start.length);
      }
      return start;
    };
    const gathered = gather();
    this.#peeking = gathered;
    return gathered;
  }

  #dropClone(): void {
    if (!this.#cloneReader) return;
    this.#cloneReader.cancel().catch(() => {});
    this.#cloneReader = this.#peeking = undefined;
    this.#peeked = [];
  }

  /** Resolves to nothing at the end of the body. A short one may come as a Blob, and so never enter the worker. */
  async read(): Promise<Source | undefined> {
    if (this.#ended) return;
    if (this.#peeking || this.#reader) return this.#batches.next();
    const response = this.#response;
    const length = response?.headers.has('content-encoding') ? 0 : Number(response?.headers.get('content-length'));
    if (!(length > 0 && length <= this.#atOnceBytes)) return this.#batches.next();
    const body = await response?.blob();
    this.#ended = true;
    return body;
  }

  async #readChunk(): Promise<Bytes | undefined> {
    this.#dropClone();
    if (this.#peeking) await this.#peeking; // Go may have stopped waiting for it
    this.#peeking = undefined;
    this.#reader ??= this.#response?.body?.getReader();
    const chunk = this.#peeked.shift() ?? (await this.#reader?.read())?.value;
    this.#ended = !chunk;
    return chunk;
  }

  abort(): void {
    this.#open?.delete(this);
    if (this.#ended) return;
    this.#dropClone();
    this.#aborter.abort();
    (this.#reader ?? this.#response?.body)?.cancel().catch(() => {});
  }

  /**
   * The response, for the page: the network's own wherever that works, as a constructed one counts
   * as our origin's and has the URL that was asked for. But Chromium's media elements fail when one
   * range is the network's own and the next is constructed, and Firefox cuts a body off when it
   * stops the worker, so that we have to know when it ends.
   */
  relay(extraHeaders: [string, string][], track?: Track): Response {
    this.#open?.delete(this);
    this.#dropClone();
    const response = this.#redirect?.() ?? this.response;
    const use = useOf(this.#page);
    if (this.#redirect || response.status === 0 || needsOwnResponse(this.#page)) return response;
    const long =
      !isChromium && !!response.body && Number(response.headers.get('content-length') ?? Infinity) > SHORT_BYTES;
    const needed = use === 'media' || this.#reader || (extraHeaders.length && !response.redirected);
    if (!needed && (!long || response.redirected)) return response;

    const headers = new Headers([...response.headers, ...extraHeaders]);
    if (headers.has('content-encoding')) {
      headers.delete('content-encoding');
      headers.delete('content-length');
    }
    const { status, statusText } = response;
    if ([204, 205, 304].includes(status)) return new Response(null, { status, statusText, headers });
    return new Response(this.#reader || long ? this.#stream(track?.()) : response.body, {
      status,
      statusText,
      headers,
    });
  }

  #stream(ended?: () => void): ReadableStream<Bytes> {
    return new ReadableStream<Bytes>(
      {
        pull: async (controller) => {
          let chunk: Bytes | undefined;
          try {
            chunk = await this.#readChunk();
          } finally {
            if (!chunk) ended?.();
          }
          if (chunk) controller.enqueue(chunk);
          else controller.close();
        },
        cancel: () => {
          ended?.();
          this.abort();
        },
      },
      { highWaterMark: 0 },
    );
  }
}
