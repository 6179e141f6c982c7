// Letting the browser make a navigation's request itself. One that a worker makes has other Sec-Fetch-* headers, and
// outside Chromium a link from another site then looks like our own.
import type { FetchEventLike } from './event.js';
import { withoutFragment } from './request.js';
import { isChromium, isFirefox, isOwnOrigin, isWebKit, worker } from './scope.js';

/** The value of Service-Worker-Navigation-Preload, by which a later worker knows who turned preloading on. */
const PRELOAD_MARK = 'opfs-range-cache';
const EXPECT_FOR_MS = 10_000;

const preloads = new WeakMap<Request, Promise<Response | undefined>>();
const expected = new Set<{ url: string }>();
const handedBack = new WeakSet<Request>();

/** Firefox's preloaded request has the faults of a worker's own, so there we hand navigations back. */
export async function setPreloading(wanted: boolean): Promise<void> {
  const preload = worker.registration.navigationPreload as NavigationPreloadManager | undefined;
  if (!preload || isFirefox) return;
  const { enabled, headerValue } = await preload.getState();
  if (wanted && !enabled) await Promise.all([preload.setHeaderValue(PRELOAD_MARK), preload.enable()]);
  if (!wanted && headerValue === PRELOAD_MARK) await Promise.all([preload.setHeaderValue('true'), preload.disable()]);
}

const preloadOf = (event: FetchEventLike) => Promise.resolve(event.preloadResponse as Promise<Response | undefined>);

export async function preloadedOrFetched(event: FetchEventLike): Promise<Response> {
  return (await preloadOf(event)) ?? fetch(event.request);
}

/**
 * A preloaded response that WebKit had before it gave us the event. Unless that is the answer, untouched and within the
 * event's own task, WebKit gets its body by a second request, which has a worker's headers and may bring another page.
 */
export function earlyPreload(event: FetchEventLike): Promise<Response | undefined> {
  return Promise.race([isWebKit ? preloadOf(event) : undefined, undefined]).catch(() => undefined);
}

/** Lets `answer` use the event's preloaded response through `askAsBrowser`, and ends that response if it does not. */
export async function withPreloaded(event: FetchEventLike, answer: () => Promise<Response>): Promise<Response> {
  const early = await earlyPreload(event);
  if (early?.ok) return early;
  const preloaded = preloadOf(event);
  preloaded.catch(() => {});
  preloads.set(event.request, preloaded);
  try {
    return await answer();
  } finally {
    if (preloads.delete(event.request)) preloaded.then((unused) => unused?.body?.cancel()).catch(() => {});
  }
}

/** The origin's answer to a navigation in a folder, or nothing if it has to be handed back. */
export async function askAsBrowser(request: Request): Promise<Response | undefined> {
  const preloaded = preloads.get(request);
  preloads.delete(request);
  const mustHandBack = !isChromium && !isFromOwnPage(request) && mayHandBack(request);
  return (await preloaded) ?? (mustHandBack ? undefined : fetch(request));
}

/** Without a referrer, a bookmark cannot be told from another site's link. */
export function isFromOwnPage({ referrer }: Request): boolean {
  return isOwnOrigin(referrer);
}

/** A redirect makes Firefox forget `history.state` and the scroll position of a page that is reloaded or returned to. */
export function mayHandBack(request: Request & { isReloadNavigation?: boolean; isHistoryNavigation?: boolean }) {
  return request.cache === 'default' && !request.isReloadNavigation && !request.isHistoryNavigation;
}

/** A worker can decline a request only at once. So we redirect it to its own URL, and decline the one that follows. */
export function handBack({ url }: Request): Response {
  const entry = { url: withoutFragment(url) };
  expected.add(entry);
  setTimeout(() => expected.delete(entry), EXPECT_FOR_MS);
  return Response.redirect(url, 307);
}

/** Tells whether the request follows `handBack`, and so must be declined. */
export function isHandedBack(request: Request): boolean {
  if (!expected.size || handedBack.has(request)) return handedBack.has(request);
  const entry = [...expected].find(({ url }) => url === withoutFragment(request.url));
  if (!entry || request.method !== 'GET' || !/^(navigate|no-cors)$/.test(request.mode)) return false;
  expected.delete(entry);
  handedBack.add(request);
  return true;
}
