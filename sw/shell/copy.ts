// One stored response, and what its headers allow.
import { hashOf, hexOf } from '../hash.js';
import { withoutFragment } from '../request.js';
import { MAX_FILE_BYTES } from './limits.js';

export interface Copy {
  url: string;
  headers: [string, string][];
  /** The SHA-256 of the body, which is stored once under that key. */
  body: string;
  size: number;
  /** When the request was made that brought it. */
  seenAt: number;
  /** It may differ from one user to the next. */
  personal: boolean;
  /** A hash of the request's headers that `Vary` names, if a script made the request. */
  variant?: number;
}

type Head = Omit<Copy, 'body' | 'size'>;

/** A copy on its way to the database. It has no bytes if those are stored already. */
export interface Taken {
  copy: Copy;
  bytes?: ArrayBuffer;
}

const TRACKING_PARAMETER = /^(utm_\w+|fbclid|gclid|msclkid)(=|$)/;

/** The URL that a page is stored under. */
export function pageKey(href: string): string {
  const [path = '', query = ''] = withoutFragment(href).split(/\?(.*)/s);
  const kept = query.split('&').filter((parameter) => parameter && !TRACKING_PARAMETER.test(parameter));
  return path.replace(/\/index\.html$/, '/') + (kept.length ? `?${kept.join('&')}` : '');
}

export function headerOf({ headers }: Pick<Copy, 'headers'>, name: string): string {
  return headers.find(([each]) => each === name)?.[1] ?? '';
}

export const isImage = (copy: Copy): boolean => headerOf(copy, 'content-type').startsWith('image/');

export const isHtml = (type: string | null): boolean => /html/i.test(type ?? '');

export const isEndless = ({ headers }: Response): boolean =>
  /^multipart\/|event-stream/i.test(headers.get('content-type') ?? '');

export const isMedia = ({ headers }: Response): boolean => /^(audio|video)\//i.test(headers.get('content-type') ?? '');

/** Such a status says nothing about the file, so its copy stays. */
export const isServerFailing = ({ status }: Response): boolean => status >= 500 || status === 408 || status === 429;

export function isPersonal(headers: Headers): boolean {
  return (
    /\bprivate\b/i.test(headers.get('cache-control') ?? '') ||
    /cookie|authorization|\*/i.test(headers.get('vary') ?? '')
  );
}

/** Only a file on disk has these validators, as a rule, and so one more request for it costs little and changes nothing. */
export function hasFileValidator(copy: Head): boolean {
  return !!headerOf(copy, 'last-modified') || headerOf(copy, 'etag').startsWith('"');
}

export const isStaticFile = (copy: Head): boolean => !copy.personal && hasFileValidator(copy);

/** A copy is served as a constructed response, and so at the URL that was asked for: what was redirected cannot be one. */
export function mayKeep(response: Response, isPage: boolean): boolean {
  const { status, redirected, headers } = response;
  return (
    status === 200 &&
    !redirected &&
    !/no-store/i.test(headers.get('cache-control') ?? '') &&
    !/^attachment/i.test(headers.get('content-disposition') ?? '') &&
    !(Number(headers.get('content-length')) > MAX_FILE_BYTES) &&
    (isPage ? /html|svg/i.test(headers.get('content-type') ?? '') : !isMedia(response) && !isEndless(response))
  );
}

/** Until when the browser's own cache gives this file without asking the origin (RFC 9111 §4.2). */
export function freshUntil(copy: Head): number {
  const control = headerOf(copy, 'cache-control');
  const maxAge = /no-cache/i.test(control) ? 0 : Number(/(?:^|[ ,])max-age=(\d+)/i.exec(control)?.[1] ?? 0);
  const sentAt = Math.min(Date.parse(headerOf(copy, 'date')) || Infinity, copy.seenAt);
  return sentAt + 1000 * (maxAge - Number(headerOf(copy, 'age')));
}

/** Tokens change while the user stays the same, so Authorization is left out. */
export function variantOf(copy: Pick<Copy, 'headers'>, request: Request): number {
  const varied = headerOf(copy, 'vary')
    .toLowerCase()
    .split(/\s*,\s*/);
  const asked = [...request.headers].filter(([name]) => varied.includes(name) && name !== 'authorization');
  return hashOf(asked.join());
}

/** A body is stored decoded, so the headers that describe its coding are left out. */
export function describe(url: string, headers: Headers, seenAt: number): Head {
  const kept = [...headers].filter(([name]) => !/^(content-(encoding|length)|transfer-encoding)$/.test(name));
  return { url, headers: kept, seenAt, personal: isPersonal(headers) };
}

export async function withBody(head: Head, bytes: ArrayBuffer): Promise<Required<Taken>> {
  const hash = new Uint8Array(await crypto.subtle.digest('SHA-256', bytes));
  const body = hexOf(hash);
  return { copy: { ...head, body, size: bytes.byteLength }, bytes };
}

const LOOK_EVERY_MS = 250;
/** Well inside the five minutes that Chromium gives an event. */
const READ_AT_MOST_MS = 180_000;

/**
 * Resolves to nothing if the body is too long. A clone keeps its connection open for as long as it is read, so this
 * rejects, and lets go, once `isWanted` says no.
 */
export async function readBody(
  response: Response,
  isWanted: () => Promise<boolean> = async () => true,
): Promise<ArrayBuffer | undefined> {
  const reader = response.body?.getReader();
  const deadline = Date.now() + READ_AT_MOST_MS;
  let abandoned = false;
  const timer = setInterval(async () => {
    if (Date.now() < deadline && (await isWanted())) return;
    abandoned = true;
    reader?.cancel().catch(() => {});
  }, LOOK_EVERY_MS);
  try {
    const chunks: BlobPart[] = [];
    for (let size = 0; size <= MAX_FILE_BYTES; ) {
      const chunk = (await reader?.read())?.value;
      if (abandoned) throw new Error('its body did not end');
      if (!chunk) return await new Blob(chunks).arrayBuffer();
      chunks.push(chunk);
      size += chunk.length;
    }
    reader?.cancel().catch(() => {});
  } finally {
    clearInterval(timer);
  }
}
