// What the shell does about two faults of WebKit's navigation preload. docs/architecture.md lists them.
import type { FetchEventLike } from '../event.js';
import { earlyPreload } from '../navigation.js';
import { isWebKit, sleep, worker } from '../scope.js';
import type { Copies } from './copies.js';
import { describe, freshUntil, hasFileValidator, headerOf, isStaticFile, pageKey } from './copy.js';
import { isGatewayError } from './network.js';
import { responseOf } from './tables.js';

/** A `Date` that is less old than this may be a matter of two clocks. */
const CLOCK_ERROR_MS = 60_000;
const PATIENCE_MS = 1500;

/** Preloading reads the HTTP cache and never updates it, so after a 304 a page still has the headers of its last 200. */
function hasStaleHead({ url }: Request, { status, headers }: Response): boolean {
  const now = Date.now();
  const head = describe(url, headers, now);
  const receivedAt = Date.parse(headerOf(head, 'date')) + 1000 * Number(headerOf(head, 'age'));
  return status === 200 && isStaticFile(head) && receivedAt < now - CLOCK_ERROR_MS && freshUntil(head) < now;
}

/** This also takes the page out of WebKit's HTTP cache, so that its head cannot be stale again. */
function fetchAgain(request: Request): Promise<Response> {
  const headers = { accept: request.headers.get('accept') ?? '*/*', 'cache-control': 'no-store' };
  return fetch(request.url, { cache: 'reload', redirect: 'manual', headers });
}

export async function withCurrentHead(request: Request, preloaded: Response): Promise<Response> {
  if (!isWebKit || !hasStaleHead(request, preloaded)) return preloaded;
  const again = fetchAgain(request).catch(() => undefined);
  const current = await Promise.race([again, sleep(PATIENCE_MS)]);
  if (current?.status === 200) {
    preloaded.body?.cancel().catch(() => {});
    return current;
  }
  again.then((unused) => unused?.body?.cancel()).catch(() => {});
  return preloaded;
}

/** The early response of a navigation, unless something else may have to answer in its place. */
export async function earlyAnswer(event: FetchEventLike): Promise<Response | undefined> {
  const early = await earlyPreload(event);
  return early && !isGatewayError(early) && !hasStaleHead(event.request, early) ? early : undefined;
}

/** Stands in for an early response, whose body we cannot read. It rejects if that would take a request that is not safe. */
export async function readableTwin(copies: Copies, request: Request, { headers }: Response): Promise<Response> {
  const [key, head] = [pageKey(request.url), describe(request.url, headers, Date.now())];
  const [stored, etag] = [(await copies.page(key))?.document, headerOf(head, 'etag')];
  const same = stored && etag.startsWith('"') && headerOf(stored, 'etag') === etag;
  const known = same && (await responseOf({ ...stored, ...head }));
  if (known) return known;
  if (!hasFileValidator(head) && key !== worker.registration.scope) throw new Error('it may not be asked for again');
  return fetchAgain(request);
}
