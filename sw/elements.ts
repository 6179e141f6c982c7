// A media element may fail when one of its responses is the network's own and another is constructed. One that began
// before we controlled its page goes on from the cache where that is safe. Any other stays where it began.
import type { ElementSource } from '../protocol/messages.js';
import type { Core, Outcome } from './core.js';
import type { FetchEventLike } from './event.js';
import type { ElementPage } from './head-start.js';
import type { NativeHls } from './native-hls.js';
import type { FolderOptions } from './options.js';
import type { Pages } from './pages.js';
import { isNativeHls, withoutFragment } from './request.js';
import { passOn, respond } from './respond.js';
import type { Runtime } from './runtime.js';
import { isChromium, isOwnOrigin, isWebKit } from './scope.js';
import type { Sources } from './sources.js';

const START_PATIENCE_MS = 60_000;
/** The fragment of the URL at which a Chromium element goes on from the cache. */
const MOVED_MARK = '#opfs_moved';

export function isFromElement({ request, clientId }: FetchEventLike): boolean {
  return !!clientId && (request.destination === 'video' || request.destination === 'audio');
}

/** An element's first request is one of these. */
function isFromStart({ headers }: Request): boolean {
  return /^bytes=0-/.test(headers.get('range') ?? 'bytes=0-');
}

function sourceOf({ type, headers }: Response): ElementSource {
  if (type !== 'default') return 'passed';
  return headers.has('x-range-cache') ? 'cache' : 'relay';
}

export class Elements {
  readonly #runtime: Runtime;
  readonly #sources: Sources;
  readonly #pages: Pages;
  readonly #hls: NativeHls;
  readonly #announced = new WeakMap<Core, Set<string>>();

  constructor(runtime: Runtime, sources: Sources, pages: Pages, hls: NativeHls) {
    this.#runtime = runtime;
    this.#sources = sources;
    this.#pages = pages;
    this.#hls = hls;
  }

  /** Tells whether the request is best left to the browser, which needs no living worker to finish it. */
  declines(event: FetchEventLike): boolean {
    const { request } = event;
    if (!this.#sources.loaded || isFromStart(request) || isNativeHls(request)) return false;
    return this.#sourceFor(event) === 'network' && !this.#moves(event);
  }

  async answer(event: FetchEventLike, folder: FolderOptions): Promise<Response> {
    const { request, clientId = '' } = event;
    if (!this.#sources.loaded) await this.#sources.load();
    if (isNativeHls(request)) return this.#hls.answer(event, folder);
    const segment = !this.#sources.get(clientId, request.url) && (await this.#hls.passOnUnmarked(event, folder));
    if (segment) return segment;
    const source = this.#sourceFor(event);
    const moves = source === 'network' && this.#moves(event);
    // Without CORS, Chromium takes only one kind of response for each URL. It keeps what it has buffered across a redirect.
    if (moves && isChromium && request.mode === 'no-cors' && !request.url.endsWith(MOVED_MARK))
      return Response.redirect(withoutFragment(request.url) + MOVED_MARK, 302);
    if (!moves && (source === 'network' || source === 'passed')) {
      try {
        return await (source === 'passed' ? passOn(request, folder) : fetch(request));
      } catch (error) {
        // From the start it may be a new element, which the cache can serve. An old one tries again.
        if (!isFromStart(request)) throw error;
      }
    }
    const mayReplay = (source === 'cache' || moves) && isFromStart(request);
    const replay = mayReplay && !!(await this.#pages.ask(clientId, { isLoaded: withoutFragment(request.url) }));
    const response = await respond(this.#runtime, request, folder, { replay, page: this.#pageOf(event) });
    if (response.type !== 'error' && isFromStart(request) && !moves)
      event.waitUntil(this.#sources.set(clientId, request.url, sourceOf(response)));
    return response;
  }

  #pageOf({ request, clientId = '' }: FetchEventLike): ElementPage {
    return {
      canReload: () => this.#pages.isExpectedToConnect(clientId),
      reload: async () =>
        (await this.#pages.connects(clientId)) &&
        !!(await this.#pages.ask(clientId, { reload: withoutFragment(request.url) })),
    };
  }

  /** Notes an element that began without us, unless we know better, and has Go store its file. The sources must be loaded. */
  async adopt(page: string, url: string): Promise<void> {
    if ((this.#sources.get(page, url) ?? 'network') !== 'network') return;
    await Promise.allSettled([
      this.#sources.set(page, url, 'network'),
      this.#allowMove(page, url),
      this.#announce(url),
    ]);
  }

  /** A copy from before the element began may be of an older version than the element has, so there must be none. */
  async #allowMove(page: string, url: string): Promise<void> {
    if (this.#sources.mayMove(page, url)) return;
    const { value: entry, error } = await this.#runtime.call('get', { url }, START_PATIENCE_MS);
    if (!entry && !error) await this.#sources.setMayMove(page, url);
  }

  /** Whether an element that began on the network goes on from the cache. No engine joins opaque bytes to ours. */
  #moves({ request, clientId = '' }: FetchEventLike): boolean {
    if (request.url.endsWith(MOVED_MARK)) return true; // there is no way back
    // WebKitGTK reads all of a film by its first request, so it has nothing to gain.
    if (isWebKit) return false;
    const isReadable = request.mode === 'cors' || isOwnOrigin(request.url);
    const mayBeSegment = this.#sources.playsHls(clientId, request.destination);
    return isReadable && !mayBeSegment && this.#sources.mayMove(clientId, request.url);
  }

  /** Each run of Go is told once, since the last may have ended before it had stored a byte. */
  async #announce(url: string): Promise<void> {
    const core = await this.#runtime.core(START_PATIENCE_MS);
    const told = this.#announced.get(core) ?? new Set();
    if (told.has(url)) return;
    this.#announced.set(core, told.add(url));
    await core.ask<[Outcome]>((go, done) => go.call('played', { url, enough: false }, done));
  }

  #sourceFor(event: FetchEventLike): ElementSource | undefined {
    const { request, clientId = '' } = event;
    const known = this.#sources.get(clientId, request.url);
    if (known ? known !== 'network' : isFromStart(request) || !this.#sources.isLate(clientId)) return known;
    const adopted = this.adopt(clientId, request.url);
    event.waitUntil(adopted);
    this.#runtime.holdFor(event, adopted);
    return 'network';
  }
}
