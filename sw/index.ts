import { messageOf } from '../protocol/errors.js';
import { REFUSALS_CHANNEL } from '../protocol/messages.js';
import { accountHandlers } from './account-methods.js';
import { patternAdvice } from './advice.js';
import { listenToBackgroundFetch } from './background.js';
import type { Outcome } from './core.js';
import { Elements, isFromElement } from './elements.js';
import type { FetchEventLike } from './event.js';
import { createMessageListener } from './messages.js';
import { createHandlers } from './methods.js';
import { NativeHls } from './native-hls.js';
import { isHandedBack, setPreloading, withPreloaded } from './navigation.js';
import { checkOptions, type RangeCacheOptions } from './options.js';
import { Pages } from './pages.js';
import { createPrefilter } from './prefilter.js';
import { asksForPlaylist } from './request.js';
import { respond } from './respond.js';
import { Runtime } from './runtime.js';
import { worker } from './scope.js';
import { removeShell, Shell } from './shell/index.js';
import { Sources } from './sources.js';

export { RangeCacheError } from '../protocol/errors.js';
export type { FetchEventLike } from './event.js';
export type { AppShellOptions, FolderOptions, RangeCacheOptions } from './options.js';

export interface WorkerCache {
  /**
   * Adds every listener, and so must be called in the script's first run. With `fetch: false`,
   * routing is left to the caller. It calls `skipWaiting` only when a page calls `update()`.
   */
  listen(options?: { fetch?: boolean }): WorkerCache;
  /** Tells at once whether a folder, or the app shell, takes the request. */
  matches(request: Request): boolean;
  /** Returns the response to give to `respondWith`, or nothing if the request does not match. */
  handleFetch(event: FetchEventLike): Promise<Response> | undefined;
  /** The same as a route handler of Workbox or Serwist. A request that does not match goes to the network. */
  handle(options: { request: Request; event: Pick<FetchEventLike, 'waitUntil'> }): Promise<Response>;
}

function checkAndReport(options: RangeCacheOptions): void {
  try {
    checkOptions(options);
  } catch (error) {
    new BroadcastChannel(REFUSALS_CHANNEL).postMessage(messageOf(error));
    throw error;
  }
}

export function createRangeCache(options: RangeCacheOptions): WorkerCache {
  checkAndReport(options);
  const runtime = new Runtime(options);
  const prefilter = createPrefilter(options.folders, worker.registration.scope);
  const folderOf = (request: Request) => (isHandedBack(request) ? undefined : prefilter.folderOf(request));
  const folderOfUrl = (url: string) => prefilter.folderOf({ url, method: 'GET', headers: new Headers() } as Request);
  const { appShell } = options;
  const shell = appShell ? new Shell(appShell === true ? {} : appShell, (url) => !!folderOfUrl(url)) : undefined;
  const sources = new Sources();
  const pages = new Pages(sources, (message) => runtime.broadcast(message));
  const hls = new NativeHls({ runtime, sources, pages, folderOf: folderOfUrl });
  const elements = new Elements(runtime, sources, pages, hls);
  const handlers = createHandlers({
    folders: options.folders,
    folderOf: folderOfUrl,
    sources,
    elements,
    pages,
    shell,
  });
  let listening = false;

  function install(): Promise<unknown> {
    for (const advice of patternAdvice(options.folders, location.origin)) console.warn(`opfs-range-cache: ${advice}`);
    return Promise.all([runtime.install(), shell?.install()]);
  }

  function activate(): Promise<unknown> {
    (shell?.activate() ?? removeShell()).catch(() => {});
    return Promise.all([runtime.activate(), sources.markOpenPages(), setPreloading(!!shell).catch(() => {})]);
  }

  const cache: WorkerCache = {
    matches: (request) => folderOf(request) !== undefined || !!shell?.takes(request),

    handleFetch(event) {
      const folder = folderOf(event.request);
      if (!folder) return shell?.takes(event.request) ? shell.answer(event) : undefined;
      const answer = () =>
        isFromElement(event) ? elements.answer(event, folder) : respond(runtime, event.request, folder);
      const response = event.request.mode === 'navigate' ? withPreloaded(event, answer) : answer();
      runtime.holdFor(event, response);
      return response;
    },

    // Those libraries pass the FetchEvent, under a wider type.
    handle: ({ request, event }) => cache.handleFetch(event as FetchEventLike) ?? fetch(request),

    listen({ fetch = true } = {}) {
      if (listening) return cache;
      listening = true;
      worker.addEventListener('install', (event) => event.waitUntil(install()));
      worker.addEventListener('activate', (event) => event.waitUntil(activate()));
      worker.addEventListener(
        'message',
        createMessageListener(runtime, { ...handlers, ...accountHandlers(runtime, shell) }),
      );
      listenToBackgroundFetch(runtime);
      navigator.connection?.addEventListener('change', () => {
        runtime.running?.ask<[Outcome]>((go, done) => go.call('ping', {}, done)).catch(() => {});
      });
      worker.addEventListener('fetch', (event) => {
        if (prefilter.writes(event.request)) event.waitUntil(runtime.noteWrite(event.request.url));
        if (asksForPlaylist(event.request) && !folderOf(event.request)) event.waitUntil(hls.notePlaylist(event));
        shell?.observe(event);
      });
      if (fetch) {
        worker.addEventListener('fetch', (event) => {
          if (isFromElement(event) && folderOf(event.request) && elements.declines(event)) return;
          if (shell?.declines(event) && !folderOf(event.request)) return;
          const response = cache.handleFetch(event);
          if (response) event.respondWith(response);
        });
      }
      return cache;
    },
  };
  return cache;
}
