// Chromium plays HLS by itself, and refuses a response that has no URL, as a constructed one has none. So its
// player gets the network's own responses, or those that `fetch` gives for a `data:` or `blob:` URL of our bytes.
//
// Its requests for segments look like those of an element that plays a plain file. They are told apart by the
// mark on the links of the playlists that we write. Where a playlist came from the network, the page is noted.
import type { FetchEventLike } from './event.js';
import type { FolderOptions } from './options.js';
import type { Pages } from './pages.js';
import { markOf, multivariantOf, Playlist, type Range } from './playlist.js';
import { asksForPlaylist, HLS_MARK, noteAsNativeHls, withoutFragment } from './request.js';
import { FINAL_URL_HEADER, passOn, respond } from './respond.js';
import type { Runtime } from './runtime.js';
import { isChromium } from './scope.js';
import type { Sources } from './sources.js';

/** Chromium drops a URL of over 2 MiB, and base64 adds a third. */
const MAX_DATA_URL_BYTES = 1_500_000;
/** Never the origin's own type: a `blob:` URL can be opened as a document of ours. */
const INERT_TYPE = 'application/octet-stream';
/** Names that hardly any plain file has. */
const SEGMENT_NAME = /^[^?#]*(\.(ts|m4s|cmf[av])|init[^/?#]*\.mp4)([?#]|$)/i;

function dataUrlOf(body: Blob): Promise<string> {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(String(reader.result));
    reader.onerror = () => reject(reader.error);
    reader.readAsDataURL(body);
  });
}

function isConstructedBody({ type, ok }: Response): boolean {
  return type === 'default' && ok;
}

/** The player refuses an opaque segment from any origin but its playlist's, and a playlist of ours has none. */
function wouldBeOpaque({ mode }: Request, url: string): boolean {
  return mode === 'no-cors' && new URL(url).origin !== location.origin;
}

/** A request like the player's whose response we can read, as a player in script would make it. */
function readable(request: Request, url: string, init?: RequestInit): Request {
  const { mode, credentials, referrer, referrerPolicy } = request;
  const made = new Request(withoutFragment(url), {
    ...init,
    credentials: mode === 'no-cors' ? 'same-origin' : credentials,
    referrer,
    referrerPolicy,
  });
  noteAsNativeHls(made);
  return made;
}

interface Parts {
  runtime: Runtime;
  sources: Sources;
  pages: Pages;
  folderOf(url: string): FolderOptions | undefined;
}

/** The sources must be loaded before any method but `notePlaylist` is called. */
export class NativeHls {
  readonly #parts: Parts;
  /** The pages that have met a segment which is too long for a `data:` URL. */
  readonly #withLongSegments = new Set<string>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Notes that the page's player has a playlist from the network, whose links have no mark. */
  async notePlaylist({ clientId = '', request }: FetchEventLike): Promise<void> {
    await this.#parts.sources.load();
    await this.#parts.sources.setPlaysHls(clientId, request.destination);
  }

  /** Answers an element's request from the network if it may be for a segment of such a playlist. */
  async passOnUnmarked(
    { clientId = '', request }: FetchEventLike,
    folder: FolderOptions,
  ): Promise<Response | undefined> {
    const { sources, pages } = this.#parts;
    const beganBeforeUs = sources.isLate(clientId) && SEGMENT_NAME.test(request.url);
    if (!isChromium || !(beganBeforeUs || sources.playsHls(clientId, request.destination))) return;
    if (await pages.ask(clientId, { isSource: withoutFragment(request.url) })) return;
    const forget = noteAsNativeHls(request);
    // With no network, only a plain file that is stored has a chance.
    return passOn(request, folder).catch(() => void forget());
  }

  /** Answers a request that is known to be the player's. */
  async answer(event: FetchEventLike, folder: FolderOptions): Promise<Response> {
    const { range } = markOf(event.request.url);
    if (range) return this.#answerPart(event, folder, range);
    return asksForPlaylist(event.request) ? this.#answerPlaylist(event, folder) : this.#answerSegment(event, folder);
  }

  async #answerPlaylist(event: FetchEventLike, folder: FolderOptions): Promise<Response> {
    const { request, clientId = '' } = event;
    const { runtime, sources } = this.#parts;
    const passed = (await this.#belongsOnNetwork(event)) && (await passOn(request, folder).catch(() => {}));
    const response = passed || (await respond(runtime, request, folder));
    const written = isConstructedBody(response) && (await this.#rewrite(event, response));
    if (written) {
      event.waitUntil(sources.set(clientId, request.url, 'cache'));
      return written;
    }
    event.waitUntil(Promise.all([this.notePlaylist(event), sources.setPlaysHls(clientId, request.url)]));
    return isConstructedBody(response) ? passOn(request, folder) : response;
  }

  /** Tells whether a playlist may be one that is live, or that a playlist from the network links to. */
  async #belongsOnNetwork({ request, clientId = '' }: FetchEventLike): Promise<boolean> {
    const { sources, pages } = this.#parts;
    if (sources.playsHls(clientId, request.url)) return true;
    if (request.url.includes(HLS_MARK)) return false;
    if (!sources.playsHls(clientId, request.destination) && !sources.isLate(clientId)) return false;
    return !(await pages.ask(clientId, { isSource: withoutFragment(request.url) }));
  }

  async #rewrite(event: FetchEventLike, response: Response): Promise<Response | undefined> {
    const { url } = event.request;
    const body = await response.blob();
    const text = await body.text();
    if (!text.includes('#EXTM3U')) return this.#withUrl(event, body);
    if (text.includes('#EXTINF') && !url.includes(HLS_MARK))
      return this.#withUrl(event, new Blob([multivariantOf(url)]));
    const playlist = new Playlist(text, response.headers.get(FINAL_URL_HEADER) ?? url, markOf(url));
    if (text.includes('#EXTINF') && !(await this.#canAnswerLinks(event, playlist))) return;
    return this.#withUrl(event, new Blob([playlist.write()]));
  }

  /** Tells whether we can answer for the links of a media playlist that the network alone could not. */
  async #canAnswerLinks({ request, clientId = '' }: FetchEventLike, playlist: Playlist): Promise<boolean> {
    const { runtime, pages, folderOf } = this.#parts;
    const links = playlist.links().filter(({ url, range }) => range || wouldBeOpaque(request, url));
    const tried = new Set<string>();
    let stored = true;
    for (const { url, isKey } of links) {
      const folder = folderOf(url);
      if (!folder) return false;
      // One key and one segment of each origin show whether CORS lets us read them.
      const kind = `${new URL(url).origin} ${isKey}`;
      if (tried.has(kind)) continue;
      tried.add(kind);
      const response = await respond(runtime, readable(request, url, { method: 'HEAD' }), folder).catch(() => {});
      if (!response?.ok) return false;
      stored &&= response.headers.get('x-range-cache') === 'hit';
    }
    if (links.every(({ range }) => !range || range.end - range.start <= MAX_DATA_URL_BYTES)) return true;
    return stored ? pages.connects(clientId) : pages.isConnected(clientId);
  }

  async #answerPart(event: FetchEventLike, folder: FolderOptions, { start, end }: Range): Promise<Response> {
    const request = readable(event.request, event.request.url, { headers: { range: `bytes=${start}-${end - 1}` } });
    const response = await respond(this.#parts.runtime, request, folder);
    if (!response.ok) return response;
    const body = await response.blob();
    return (await this.#withUrl(event, response.status === 206 ? body : body.slice(start, end))) ?? Response.error();
  }

  async #answerSegment(event: FetchEventLike, folder: FolderOptions): Promise<Response> {
    const { request: own, clientId = '' } = event;
    const { runtime, pages } = this.#parts;
    const request = wouldBeOpaque(own, own.url) ? readable(own, own.url) : own;
    if (this.#withLongSegments.has(clientId) && !pages.isConnected(clientId)) {
      const passed = await passOn(request, folder).catch(() => {});
      if (passed) return passed;
      await pages.connects(clientId);
    }
    const response = await respond(runtime, request, folder);
    if (!isConstructedBody(response)) return response;
    const start = Number(/\d+/.exec(response.headers.get('content-range') ?? '')?.[0] ?? 0);
    const size = start + Number(response.headers.get('content-length'));
    if (size > MAX_DATA_URL_BYTES && !pages.isConnected(clientId) && !this.#withLongSegments.has(clientId)) {
      this.#withLongSegments.add(clientId);
      await response.body?.cancel();
      return this.#answerSegment(event, folder);
    }
    // The bytes before `start` only keep the others in their place.
    const body = new Blob([new Uint8Array(start), await response.blob()]);
    return (await this.#withUrl(event, body)) ?? passOn(request, folder);
  }

  /** A response with these bytes that has a URL, if one can be made. Only a page can make a `blob:` URL. */
  async #withUrl({ request, clientId = '' }: FetchEventLike, body: Blob): Promise<Response | undefined> {
    const blob = new Blob([body], { type: INERT_TYPE });
    if (blob.size <= MAX_DATA_URL_BYTES) return fetch(await dataUrlOf(blob));
    const url = await this.#parts.pages.ask(clientId, { urlFor: blob });
    if (typeof url !== 'string' || !url.startsWith('blob:')) return;
    return fetch(url, { headers: { range: request.headers.get('range') ?? 'bytes=0-' } }).catch(() => undefined);
  }
}
