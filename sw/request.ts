// The requests that go to origins, modelled on the page's own.
import type { FolderOptions } from './options.js';
import { isChromium } from './scope.js';

/** origin.Request in wasm/internal/origin. */
export interface OriginRequest {
  url: string;
  folder?: string;
  mode: 'own' | 'as-page' | 'readable' | 'untouched';
  head?: boolean;
  range?: string;
  finalUrl?: string;
  anonymous?: boolean;
  background?: boolean;
  atOnceBytes?: number;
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

/** Begins the fragment of each link in a playlist that we have written for Chromium's own HLS player. */
export const HLS_MARK = '#opfs_hls=';

const unmarkedNativeHls = new WeakSet<Request>();

export function namesPlaylist(url: string): boolean {
  return /^[^?#]*\.m3u8([?#]|$)/i.test(url);
}

export function namesManifest(url: string): boolean {
  return /^[^?#]*\.(m3u8|mpd)([?#]|$)/i.test(url);
}

function isChromiumElement({ destination }: Request): boolean {
  return isChromium && (destination === 'audio' || destination === 'video');
}

/** Whether Chromium's own HLS player asks for a playlist. Nothing else that an element loads may be compressed. */
export function asksForPlaylist(request: Request): boolean {
  if (!isChromiumElement(request)) return false;
  return namesPlaylist(request.url) || !!request.headers.get('accept-encoding')?.includes('gzip');
}

/** Whether the request is from that player, which takes no constructed response. */
export function isNativeHls(request: Request): boolean {
  if (unmarkedNativeHls.has(request)) return true;
  return (isChromiumElement(request) && request.url.includes(HLS_MARK)) || asksForPlaylist(request);
}

/** Counts a request as that player's, until the result is called. */
export function noteAsNativeHls(request: Request): () => void {
  unmarkedNativeHls.add(request);
  return () => unmarkedNativeHls.delete(request);
}

/** Whether only the network's own response will do in place of one from the store. */
export function needsOwnResponse(page: Request | null): boolean {
  return /document|code/.test(useOf(page)) || (!!page && isNativeHls(page));
}

/** origin.Use. Code runs, or styles a page, with the rights of the origin that it seems to come from. */
export function useOf(page: Request | null): 'data' | 'media' | 'document' | 'code' {
  const destination: string = page?.destination ?? '';
  if (page?.mode === 'navigate' || /document|frame|embed|object/.test(destination)) return 'document';
  if (/script|work|xslt|style|json/.test(destination)) return 'code';
  if (page && isNativeHls(page)) return 'data'; // it reads whole files, as a player in script does
  return destination === 'audio' || destination === 'video' ? 'media' : 'data';
}

/** Whether the request has its range in a header such as `x-ms-range`, which only its origin understands. */
export function hasOtherRange(page: Request): boolean {
  if (page.destination) return false;
  return [...page.headers.keys()].some((name) => name.endsWith('range') && !DECIDING_HEADERS.includes(name));
}

/** The bytes that a Range header asks for, or all of them without one. The range is empty unless it is one that can be satisfied. */
export function resolveRange(header: string | null, size: number): [start: number, end: number] {
  const [, first, last] = /^bytes=(\d{0,15})-(\d{0,15})$/.exec(header ?? 'bytes=0-') ?? [];
  if (first) return [Number(first), last ? Math.min(Number(last) + 1, size) : size];
  return [Math.max(size - Number(last ?? 0), 0), size];
}

export function withoutFragment(url: string): string {
  return url.replace(/#.*/s, '');
}

/** Keeps the rest of the URL as it is, since it may be signed. */
export function withoutReconnect(url: string): string {
  return url.replace(/[?&]opfs_reconnect=\w*(?=#|$)|(?<=[?&])opfs_reconnect=\w*&/, '');
}

/** Only a script's request has headers of the app's own. The browser's would cost a preflight. */
function isAppHeader(page: Request, name: string): boolean {
  if (page.destination || name === 'user-agent') return false;
  return page.cache === 'default' || (name !== 'cache-control' && name !== 'pragma');
}

/** Script cannot set Range on a media element's no-cors request, so ours are new requests. */
export function buildRequest(page: Request | null, wanted: OriginRequest): Request {
  const ours = wanted.mode === 'own' || wanted.mode === 'as-page';
  const headers = new Headers();
  page?.headers.forEach((value, name) => {
    if (DECIDING_HEADERS.includes(name) ? !ours : name === 'accept' || isAppHeader(page, name))
      headers.set(name, value);
  });
  if (wanted.range) headers.set('range', wanted.range);
  if (leavesOrigin(wanted)) headers.delete('authorization');
  const head = ours ? wanted.head : page?.method === 'HEAD';
  return new Request(wanted.finalUrl || withoutReconnect(wanted.url), {
    method: head ? 'HEAD' : 'GET',
    headers,
    mode: page?.mode === 'same-origin' || page?.mode === 'navigate' ? 'same-origin' : 'cors',
    redirect: wanted.mode === 'own' ? 'follow' : page?.redirect,
    credentials: wanted.anonymous || !page ? 'same-origin' : page.credentials,
    cache: 'no-store',
    priority: wanted.background ? 'low' : 'auto',
    ...(page && { referrer: page.referrer, referrerPolicy: page.referrerPolicy }),
  });
}

/** Whether a redirect led to another origin, which must not get the credentials that were for the first. */
export function leavesOrigin({ url, finalUrl }: OriginRequest): boolean {
  return !!finalUrl && new URL(finalUrl).origin !== new URL(url).origin;
}

export async function prepared(request: Request, prepare: FolderOptions['prepareRequest']): Promise<Request> {
  if (!prepare) return request;
  const range = request.headers.get('range');
  const result = await prepare(request);
  if (!(result instanceof Request)) throw new TypeError('prepareRequest must return a Request');
  if (range && !result.headers.has('range')) result.headers.set('range', range);
  return result;
}
