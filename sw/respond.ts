import { currentAccount, isEarlier } from './account.js';
import { type Core, GoExited, type Pulled, type Served } from './core.js';
import { Exchange } from './exchange.js';
import { type ElementPage, type HeadStart, sendEarly, withHeadStart } from './head-start.js';
import type { FolderOptions } from './options.js';
import { type Bytes, bytesOf, join, pieces } from './parts.js';
import { answerRedirected, redirectTo } from './redirects.js';
import { DECIDING_HEADERS, hasOtherRange, isNativeHls, useOf } from './request.js';
import type { Runtime } from './runtime.js';
import { isPlain } from './ticket.js';

/** How long a request waits for Go to start before it goes to the network. */
const START_PATIENCE_MS = 5000;

/** Takes the place of a redirect in a playlist's response, which native-hls.ts is going to rewrite. */
export const FINAL_URL_HEADER = 'x-range-cache-final-url';

interface How {
  /** The request is from the start, by a media element that has the file loaded. */
  replay?: boolean;
  /** Is given for a media element's request. */
  page?: ElementPage;
}

interface Question {
  request: Request;
  folder: FolderOptions;
  madeAt: number;
  replay?: boolean;
}

/** The runs of Go that have had a media element's request, and so have compiled the code for one. */
const warm = new WeakSet<Core>();

/** A running Go grants one, and none while it is busy: it may be fetching the file without having stored a byte. */
function claimHeadStart({ running, isBusy }: Runtime): boolean {
  if (!running) return true;
  const isFirst = !warm.has(running);
  warm.add(running);
  return isFirst && !isBusy;
}

export async function respond(
  runtime: Runtime,
  request: Request,
  folder: FolderOptions,
  { replay, page }: How = {},
): Promise<Response> {
  const redirected = answerRedirected(request);
  if (redirected) return redirected;
  const question = { request, folder, madeAt: Date.now(), replay };
  if (runtime.writing) await runtime.writing;
  if ((runtime.running && !page) || !isPlain(request)) return askGo(runtime, question);

  const redeemed = runtime.running ? undefined : await runtime.redeem(request, folder);
  if (redeemed && 'response' in redeemed) return redeemed.response;
  if (!page || !claimHeadStart(runtime)) return askGo(runtime, question);
  // Go would first ask whether the file has changed. We do not wait for that where the element can start over.
  const start: HeadStart | undefined = redeemed
    ? { opening: page.canReload().then((can) => (can ? redeemed.opening : undefined)) }
    : await sendEarly(request, folder).catch(() => undefined);
  if (!start) return askGo(runtime, question);
  return withHeadStart(runtime, start, page, () => askGo(runtime, question));
}

async function askGo(runtime: Runtime, question: Question, mayRepeat = true): Promise<Response> {
  const { request, folder, madeAt, replay } = question;
  try {
    const core = runtime.running ?? (await runtime.core(START_PATIENCE_MS));
    // It may carry the last account's token.
    if (isEarlier(madeAt, core.account)) return passOn(request, folder);
    if (useOf(request) === 'media') warm.add(core);
    const lines = [
      request.url,
      request.method,
      useOf(request),
      request.mode,
      request.redirect,
      request.cache,
      hasOtherRange(request) || '',
      replay || '',
      ...DECIDING_HEADERS.map((name) => request.headers.get(name)),
    ].join('\n');
    const serving = core.ask<Served>((go, done) => go.serve(request, lines, done));
    const [status, head, body] = await runtime.handOverAfter(serving);
    if (body === null) return core.left.aborted ? passOn(request, folder) : Response.error();
    const headers = pairs(head);
    if (body instanceof Exchange) return body.relay(headers, () => runtime.trackPassing());

    const finalUrl = headers.at(-1)?.[0] === ':final-url' ? headers.pop()?.[1] : undefined;
    if (finalUrl && isNativeHls(request)) headers.push([FINAL_URL_HEADER, finalUrl]);
    const content = typeof body === 'number' ? stream(core, body) : body.length ? join(body) : null;
    const response = new Response(content, { status, headers });
    const redirects = finalUrl && finalUrl !== request.url && !isNativeHls(request);
    if (redirects && core.left.aborted) return passOn(request, folder); // the next account's request could take it
    return redirects ? redirectTo(finalUrl, folder, { request, response }) : response;
  } catch (error) {
    console.warn('opfs-range-cache: the cache failed, so this request goes to the network:', error);
    const passed = passOn(request, folder);
    // Offline, only the next run of Go can answer.
    return mayRepeat && error instanceof GoExited && !isEarlier(madeAt, await currentAccount())
      ? passed.catch(() => askGo(runtime, question, false))
      : passed;
  }
}

/** The origin's answer to the page's own request, without Go. */
export async function passOn(request: Request, folder: FolderOptions): Promise<Response> {
  const exchange = new Exchange([folder]);
  await exchange.send(request, { url: request.url, folder: folder.name, mode: 'untouched' });
  return exchange.relay([]);
}

function pairs(lines: string): [string, string][] {
  const fields = lines.split('\n');
  const found: [string, string][] = [];
  for (let at = 1; at < fields.length; at += 2) found.push([fields[at - 1] ?? '', fields[at] ?? '']);
  return found;
}

/** Pulls only on demand, so that Go sees how far the reader has got. */
function stream(core: Core, id: number): ReadableStream<Bytes> {
  let cancelled = false;
  return new ReadableStream<Bytes>(
    {
      async pull(controller) {
        const [piece, last] = await core.ask<Pulled>((go, done) => go.pull(id, done));
        if (typeof piece === 'string' && !cancelled) throw new TypeError(piece);
        const chunks = typeof piece === 'string' ? [] : await Promise.all(pieces(piece).map(bytesOf));
        if (cancelled) return;
        for (const bytes of chunks) controller.enqueue(bytes);
        if (last) controller.close();
      },
      cancel() {
        cancelled = true;
        core.cancel(id);
      },
    },
    { highWaterMark: 0 },
  );
}
