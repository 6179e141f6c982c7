// Go needs longer to start, and to compile the code for its first response, than most films need for their first frame.
// So a media element gets its first bytes without Go: from the origin if nothing is stored, or else by a ticket.
// Go then answers the same request as it would have, and the response goes on from that answer.
import { isAbsent } from './absence.js';
import { currentAccount } from './account.js';
import { EarlyResponse } from './early-response.js';
import { Exchange } from './exchange.js';
import { storedKeyOf } from './keys.js';
import type { FolderOptions } from './options.js';
import { namesManifest, resolveRange } from './request.js';
import type { Runtime } from './runtime.js';
import { sleep } from './scope.js';
import { type Opening, splice, validatorOf } from './splice.js';

/** How long Go is kept off the worker's thread, which the first bytes have to pass. */
const HEAD_START_MS = 200;
/** The longest request that Go's plan reads to its end under every `fill`: `posterBytes` and `farBytes` together. */
const WINDOW_BYTES = 384 * 1024;

/** What a head start needs of the page whose element asks. */
export interface ElementPage {
  /** Whether `reload` can be counted on. */
  canReload(): Promise<boolean>;
  /** Has the element load its source again, and tells whether it does. */
  reload(): Promise<boolean>;
}

export interface HeadStart {
  /** Resolves to nothing if the page has to wait for Go after all. */
  opening: Promise<Opening | undefined>;
  early?: EarlyResponse;
}

/** The page's range, or its start where the folder's `fill` bounds the traffic. A signed URL may be good for one request. */
function rangeToAsk({ headers, url }: Request, { fill = 'whole' }: FolderOptions): string | undefined {
  const [range, first, last] = /^bytes=(\d{1,15})-(\d*)$/.exec(headers.get('range') ?? 'bytes=0-') ?? [];
  if (!range || fill === 'never') return;
  const isUnbounded = fill === 'whole' || (fill === 'played' && url.includes('?'));
  return last || isUnbounded ? range : range + (Number(first) + WINDOW_BYTES - 1);
}

/** Only what Go would give an element unchanged: bytes from where it asked, of a file whose version can be told. */
function openingOf(request: Request, folder: FolderOptions, early: EarlyResponse, response: Response) {
  const headers = new Headers(response.headers);
  const range = request.headers.get('range');
  const [, first, last, size] =
    /^bytes (\d+)-(\d+)\/(\d+)$/.exec(headers.get('content-range') ?? '')?.map(Number) ?? [];
  const [start, end] = resolveRange(range, size ?? 0);
  const isInRange = response.status === 206 && first === early.start && start <= Number(last) && Number(last) < end;
  const isMedia = /^(audio|video)\/(?!.*mpegurl)|\/octet-stream/i.test(headers.get('content-type') ?? '');
  const isDirect = !response.redirected && !headers.has('content-encoding') && early.standsIn(response);
  if (!isInRange || !isMedia || !isDirect || !validatorOf(headers)) return;

  if (range === null) headers.delete('content-range');
  else headers.set('content-range', `bytes ${start}-${end - 1}/${size}`);
  headers.set('content-length', String(end - start));
  headers.set('accept-ranges', 'bytes');
  headers.set('cache-control', folder.cacheControl ?? 'no-store');
  headers.set('x-range-cache', 'miss');
  const chunks = early.preview(response, start);
  return { status: range === null ? 200 : 206, headers, read: async () => (await chunks.next()).value };
}

function send(request: Request, folder: FolderOptions, key: string, range: string): EarlyResponse {
  const exchange = new Exchange([folder]);
  const sending = exchange.send(request, { url: request.url, folder: folder.name, mode: 'as-page', range });
  const response = sending.then(() => exchange.response);
  return new EarlyResponse(request, key, range, response, () => exchange.abort());
}

/** Sends the element's request at once, if Go is sure to need it and its bytes are not on their way. */
export async function sendEarly(request: Request, folder: FolderOptions): Promise<HeadStart | undefined> {
  const range = rangeToAsk(request, folder);
  if (!range || namesManifest(request.url)) return;
  const key = storedKeyOf(request.url, folder, (await currentAccount()).key);
  const earlier = EarlyResponse.reaching(request, key, range);
  if (!earlier && !(await isAbsent(key))) return;
  const early = earlier ?? send(request, folder, key, range);
  const opening = early.response.then((response) => openingOf(request, folder, early, response)).catch(() => undefined);
  return { early: earlier ? undefined : early, opening };
}

export async function withHeadStart(
  runtime: Runtime,
  { opening, early }: HeadStart,
  page: ElementPage,
  askGo: () => Promise<Response>,
): Promise<Response> {
  let endPause = () => {};
  const pause = new Promise<void>((resolve) => {
    endPause = resolve;
  });
  void sleep(HEAD_START_MS).then(endPause);
  runtime.startAfter(pause);
  const answer = pause.then(askGo).finally(() => early?.abortUnlessTaken());

  const first = await Promise.race([opening, answer]);
  if (!first) endPause();
  if (!first || first instanceof Response) return answer;
  runtime.callAfter(answer);
  return splice(first, answer, { over: endPause, outdated: page.reload });
}
