// Most of a worker's start is the compiling of Go. So Go writes down ahead of time how it would answer for the
// resources that were used last, and a plain hit is served from that while it starts. See store/ticket.go.
import { hashOf } from './hash.js';
import { keyOf } from './keys.js';
import type { FolderOptions, RangeCacheOptions } from './options.js';
import { DECIDING_HEADERS, hasOtherRange, useOf } from './request.js';
import { worker } from './scope.js';

const ROOT = '.opfs-range-cache';
/** As in wasm/internal/route. */
const MAX_URL_LENGTH = 16 * 1024;
/** The longest body that is served from memory, where the files may not be lent. No member of a bundle is longer. */
const MAX_LOADED_BYTES = 1024 * 1024;
/** Opening more takes longer than starting Go, which streams. */
const MAX_FILES = 64;

interface Extent {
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

/** The range is empty unless the header is one that can be satisfied. */
function resolve(header: string, size: number): [start: number, end: number] {
  const [, first, last] = /^bytes=(\d{0,15})-(\d{0,15})$/.exec(header) ?? [];
  if (first) return [Number(first), last ? Math.min(Number(last) + 1, size) : size];
  return [Math.max(size - Number(last ?? 0), 0), size];
}

/** Rejects unless each file is as it was when the tickets were written. */
async function open(root: FileSystemDirectoryHandle, ticket: Ticket, start: number, end: number, issued: number) {
  const wanted = ticket.extents
    .map((extent, index) => ({ ...extent, start: ticket.extents[index - 1]?.end ?? 0 }))
    .filter((extent) => extent.start < end && start < extent.end);
  if (wanted.length > MAX_FILES) return;
  const dir = await root.getDirectoryHandle(ticket.dir);
  const parts = await Promise.all(
    wanted.map(async (extent) => {
      const file = await (await dir.getFileHandle(extent.file)).getFile();
      if (file.size !== extent.fileSize || file.lastModified > issued) throw new Error('The file has changed.');
      const shift = extent.at - extent.start;
      return file.slice(Math.max(start, extent.start) + shift, Math.min(end, extent.end) + shift);
    }),
  );
  return parts.length === 1 ? parts[0] : new Blob(parts);
}

/**
 * Answers a plain request from its ticket, if it has one. The tickets are read only once `owned` has resolved, to the
 * account's key: until then another worker may be changing the store. A rejection also means that the request is Go's.
 */
export async function redeem(
  request: Request,
  folder: FolderOptions,
  options: RangeCacheOptions,
  owned: Promise<string>,
): Promise<{ response: Response; hit: Hit } | undefined> {
  const root = await (await navigator.storage.getDirectory()).getDirectoryHandle(ROOT);
  const [handle, account] = await Promise.all([root.getFileHandle('tickets'), owned]);
  const file = await handle.getFile();
  const text = await file.text();
  const prefix = account && !folder.shared ? `${account}\n` : '';
  const ticket = text.startsWith(`${editionOf(options, account)}\n`) && find(text, prefix + keyOf(request.url, folder));
  const kind = useOf(request) + (request.mode === 'same-origin' ? ' same-origin' : '');
  if (!ticket || ticket.folder !== folder.name || Date.now() > ticket.until || !ticket.requests.includes(kind)) return;

  const range = request.headers.get('range');
  const [start, end] = range === null ? [0, ticket.size] : resolve(range, ticket.size);
  if (start >= end || (!ticket.lend && end - start > MAX_LOADED_BYTES)) return;
  const body = await open(root, ticket, start, end, file.lastModified);
  if (!body) return;

  const headers = new Headers({ 'content-length': String(end - start) });
  if (range !== null) headers.set('content-range', `bytes ${start}-${end - 1}/${ticket.size}`);
  for (let at = 1; at < ticket.headers.length; at += 2)
    headers.append(ticket.headers[at - 1] ?? '', ticket.headers[at] ?? '');
  const content = ticket.lend ? body : await body.arrayBuffer();
  return {
    response: new Response(content, { status: range === null ? 200 : 206, headers }),
    hit: [request.url, useOf(request), start, end],
  };
}
