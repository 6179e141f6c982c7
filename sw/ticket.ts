// Most of a worker's start is the compiling of Go. So Go writes down ahead of time how it would answer for the
// resources that were used last, and a plain hit is served from that while it starts. See wasm/internal/ticket.
import { hashOf } from './hash.js';
import { STORE_DIRECTORY, storedKeyOf } from './keys.js';
import type { FolderOptions, RangeCacheOptions } from './options.js';
import { DECIDING_HEADERS, hasOtherRange, resolveRange, useOf } from './request.js';
import { worker } from './scope.js';
import { MAX_OPENING_BYTES, type Opening, validatorOf } from './splice.js';

/** As in wasm/internal/route. */
const MAX_URL_LENGTH = 16 * 1024;
/** The longest body that is served from memory, where the files may not be lent. No member of a bundle is longer. */
const MAX_LOADED_BYTES = 1024 * 1024;
/** Opening more takes longer than starting Go, which streams. */
const MAX_FILES = 64;
const MAX_OPENING_FILES = 4;

interface Extent {
  start: number;
  end: number;
  file: string;
  fileSize: number;
  at: number;
}

interface Ticket {
  folder: string;
  size: number;
  until: number;
  headers: string[];
  requests: string[];
  lend: boolean;
  dir: string;
  extents: Extent[];
}

/** What Go is told of afterwards. */
export type Hit = [url: string, use: string, start: number, end: number];

/** Names a build, its options but for the shell's, and an account. What another edition decided may not be what this one would. */
export function editionOf(options: RangeCacheOptions, account: string): string {
  const text = JSON.stringify([worker.registration.scope, { ...options, appShell: undefined }]);
  return `${BUILD_ID} ${hashOf(text) >>> 0} ${account}`.trim();
}

/** Whether the request asks for nothing but the stored bytes, or one range of them. */
export function isPlain(request: Request): boolean {
  return (
    request.method === 'GET' &&
    request.url.length <= MAX_URL_LENGTH &&
    request.cache !== 'reload' &&
    request.cache !== 'no-cache' &&
    !hasOtherRange(request) &&
    DECIDING_HEADERS.every((name) => name === 'range' || !request.headers.has(name))
  );
}

/** A line without its end was cut off in the writing. Go spells the line feed after an account in full. */
function find(text: string, key: string): Ticket | undefined {
  const start = text.indexOf(`\n{"key":${JSON.stringify(key).replace(/^("\w+)\\n/, '$1\\u000a')},`);
  const end = text.indexOf('\n', start + 1);
  return start < 0 || end < 0 ? undefined : (JSON.parse(text.slice(start, end)) as Ticket);
}

/** The extents that hold the range from its start on, as far as the first gap. */
function runOf({ extents }: Ticket, start: number, end: number): Extent[] {
  const run = extents.filter((extent) => extent.start < end && start < extent.end);
  const gap = run.findIndex((extent, index) => extent.start > (run[index - 1]?.end ?? start));
  return gap < 0 ? run : run.slice(0, gap);
}

/** Rejects unless each file is as it was when the tickets were written. */
async function open(dir: FileSystemDirectoryHandle, run: Extent[], start: number, end: number, issued: number) {
  const parts = await Promise.all(
    run.map(async (extent) => {
      const file = await (await dir.getFileHandle(extent.file)).getFile();
      if (file.size !== extent.fileSize || file.lastModified > issued) throw new Error('The file has changed.');
      const shift = extent.at - extent.start;
      return file.slice(Math.max(start, extent.start) + shift, Math.min(end, extent.end) + shift);
    }),
  );
  return parts.length === 1 && parts[0] ? parts[0] : new Blob(parts);
}

function headOf(ticket: Ticket, isRanged: boolean, start: number, end: number): { status: number; headers: Headers } {
  const headers = new Headers({ 'content-length': String(end - start) });
  if (isRanged) headers.set('content-range', `bytes ${start}-${end - 1}/${ticket.size}`);
  for (let at = 1; at < ticket.headers.length; at += 2)
    headers.append(ticket.headers[at - 1] ?? '', ticket.headers[at] ?? '');
  return { status: isRanged ? 206 : 200, headers };
}

/** A whole response, or for a media element the opening of one that Go has to finish. */
export type Redeemed = { response: Response; hit: Hit } | { opening: Opening };

/**
 * Answers a plain request from its ticket, if it has one. The tickets are read only once `owned` has resolved, to the
 * account's key: until then another worker may be changing the store. A rejection also means that the request is Go's.
 */
export async function redeem(
  request: Request,
  folder: FolderOptions,
  options: RangeCacheOptions,
  owned: Promise<string>,
): Promise<Redeemed | undefined> {
  const root = await (await navigator.storage.getDirectory()).getDirectoryHandle(STORE_DIRECTORY);
  const [handle, account] = await Promise.all([root.getFileHandle('tickets'), owned]);
  const file = await handle.getFile();
  const text = await file.text();
  const isOurs = text.startsWith(`${editionOf(options, account)}\n`);
  const ticket = isOurs && find(text, storedKeyOf(request.url, folder, account));
  const use = useOf(request);
  const kind = use + (request.mode === 'same-origin' ? ' same-origin' : '');
  if (!ticket || ticket.folder !== folder.name || Date.now() > ticket.until || !ticket.requests.includes(kind)) return;

  const range = request.headers.get('range');
  const [start, end] = resolveRange(range, ticket.size);
  const run = runOf(ticket, start, end);
  const storedEnd = run.at(-1)?.end;
  if (start >= end || storedEnd === undefined) return;
  const head = headOf(ticket, range !== null, start, end);
  const openUpTo = async (last: number, most = MAX_FILES) => {
    const needed = run.filter((extent) => extent.start < last).slice(0, most);
    return open(await root.getDirectoryHandle(ticket.dir), needed, start, last, file.lastModified);
  };

  if (storedEnd >= end && run.length <= MAX_FILES && (ticket.lend || end - start <= MAX_LOADED_BYTES)) {
    const body = await openUpTo(end);
    const response = new Response(ticket.lend ? body : await body.arrayBuffer(), head);
    return { response, hit: [request.url, use, start, end] };
  }
  if (use !== 'media' || !validatorOf(head.headers)) return;
  const reader = (await openUpTo(Math.min(end, start + MAX_OPENING_BYTES), MAX_OPENING_FILES)).stream().getReader();
  if (storedEnd < end) head.headers.set('x-range-cache', 'miss');
  return { opening: { ...head, read: async () => (await reader.read()).value } };
}
