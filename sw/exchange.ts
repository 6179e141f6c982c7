import type { FolderOptions } from './options.js';
import type { Bytes } from './parts.js';

/** origin.Request in wasm/internal/origin. */
export interface OriginRequest {
  url: string;
  folder?: string;
  mode: 'own' | 'readable' | 'untouched';
  head?: boolean;
  range?: string;
  anonymous?: boolean;
  background?: boolean;
}

/** The request headers that decide a response, in the order in which wasm/serve.go reads them. */
export const DECIDING_HEADERS = [
  'range',
  'if-range',
  'if-match',
  'if-none-match',
  'if-modified-since',
  'if-unmodified-since',
];

/** In the order in which wasm/browser.go reads them. */
const DESCRIBING_HEADERS = [
  'content-range',
  'content-length',
  'content-encoding',
  'content-type',
  'etag',
  'last-modified',
  'retry-after',
];

/** Whether the response would run, or style a page, with the rights of the origin that it seems to come from. */
export function isCode({ destination }: Request): boolean {
  return /script|work|xslt|style|json/.test(destination);
}

/** Keeps the rest of the URL as it is, since it may be signed. */
function withoutReconnect(url: string): string {
  return url.replace(/[?&]opfs_reconnect=\w*(?=#|$)|(?<=[?&])opfs_reconnect=\w*&/, '');
}

function headersFor(page: Request | null, wanted: OriginRequest): Headers {
  const headers = new Headers();
  // Only a script's request has headers of the app's own. The browser's would cost a preflight.
  const byScript = page?.mode === 'cors' || page?.mode === 'same-origin';
  page?.headers.forEach((value, name) => {
    const kept = DECIDING_HEADERS.includes(name)
      ? wanted.mode !== 'own'
      : name === 'accept' || (byScript && name !== 'user-agent');
    if (kept) headers.set(name, value);
  });
  if (wanted.range) headers.set('range', wanted.range);
  return headers;
}

/** Script cannot set Range on a media element's no-cors request, so ours are new requests. */
function build(page: Request | null, wanted: OriginRequest, prepared: boolean): Request {
  const url = withoutReconnect(wanted.url);
  if (page && wanted.mode === 'untouched') {
    const readable = page.mode !== 'no-cors' || new URL(url).origin === location.origin;
    if (page.mode === 'navigate' || isCode(page) || !readable || (!prepared && url === page.url)) return page;
  }
  const head = wanted.mode === 'own' ? wanted.head : page?.method === 'HEAD';
  return new Request(url, {
    method: head ? 'HEAD' : 'GET',
    headers: headersFor(page, wanted),
    mode: page?.mode === 'same-origin' || page?.mode === 'navigate' ? 'same-origin' : 'cors',
    redirect: page?.redirect,
    credentials: wanted.anonymous || !page ? 'same-origin' : page.credentials,
    cache: 'no-store',
    priority: wanted.background ? 'low' : 'auto',
    ...(page && { referrer: page.referrer, referrerPolicy: page.referrerPolicy }),
  });
}

/** One request to the origin, and its response. */
export class Exchange {
  readonly #folders: readonly FolderOptions[];
  readonly #open: Set<Exchange> | undefined;
  readonly #aborter = new AbortController();
  #response: Response | undefined;
  #reader: ReadableStreamDefaultReader<Bytes> | undefined;
  #ended = false;
  #page: Request | null = null;

  /** The exchange is in `open` for as long as it is Go's to close. */
  constructor(folders: readonly FolderOptions[], open?: Set<Exchange>) {
    this.#folders = folders;
    this.#open = open?.add(this);
  }

  /** Resolves to the head, as `adopt` gives it. */
  async send(page: Request | null, wanted: OriginRequest): Promise<string> {
    const prepare = this.#folders.find(({ name }) => name === wanted.folder)?.prepareRequest;
    this.#page = page;
    let request = build(page, wanted, !!prepare);
    // The page's own request loses its Range header if fetch() is given any option.
    if (request === page) return this.adopt(await fetch(page));
    if (prepare) {
      const range = request.headers.get('range');
      request = await prepare(request);
      if (!(request instanceof Request)) throw new TypeError('prepareRequest must return a Request');
      if (range && !request.headers.has('range')) request.headers.set('range', range);
    }
    const { referrer, referrerPolicy } = request;
    return this.adopt(
      await fetch(request, { signal: this.#aborter.signal, cache: 'no-store', referrer, referrerPolicy }),
    );
  }

  /** Takes a response as this exchange's, and returns its head in lines. */
  adopt(response: Response): string {
    this.#response = response;
    return [response.status, response.type, ...DESCRIBING_HEADERS.map((name) => response.headers.get(name))].join('\n');
  }

  /** Resolves to nothing at the end of the body. */
  async read(): Promise<Bytes | undefined> {
    this.#reader ??= this.#response?.body?.getReader();
    const chunk = (await this.#reader?.read())?.value;
    this.#ended = !chunk;
    return chunk;
  }

  abort(): void {
    this.#open?.delete(this);
    if (this.#ended) return;
    this.#aborter.abort();
    (this.#reader ?? this.#response?.body)?.cancel().catch(() => {});
  }

  /**
   * The response, for the page. Chromium's media elements fail when one range is fetch()'s own
   * response and the next is constructed, so it is constructed wherever it can be read.
   */
  relay(extraHeaders: [string, string][]): Response {
    this.#open?.delete(this);
    const response = this.#response ?? Response.error();
    // A constructed response counts as our origin's, whoever sent its body.
    const page = this.#page;
    if (response.status === 0 || (page && (page.mode === 'navigate' || isCode(page)))) return response;
    const headers = new Headers([...response.headers, ...extraHeaders]);
    if (headers.has('content-encoding')) {
      headers.delete('content-encoding');
      headers.delete('content-length');
    }
    const bodiless = [204, 205, 304].includes(response.status);
    return new Response(bodiless ? null : response.body, {
      status: response.status,
      statusText: response.statusText,
      headers,
    });
  }
}
