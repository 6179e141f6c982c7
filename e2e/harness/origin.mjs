// A scriptable origin on loopback. It serves the built package, a test page, and whatever files a
// test adds, and it logs every request for those.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { extname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { createGzip } from 'node:zlib';
import { pieces } from './bytes.mjs';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const KiB = 1024;
export const MiB = 1024 * KiB;

const TYPES = {
  '.html': 'text/html',
  '.js': 'text/javascript',
  '.mjs': 'text/javascript',
  '.wasm': 'application/wasm',
  '.mp4': 'video/mp4',
  '.webm': 'video/webm',
  '.mkv': 'video/x-matroska',
  '.mp3': 'audio/mpeg',
  '.m4a': 'audio/mp4',
  '.ogg': 'audio/ogg',
  '.flac': 'audio/flac',
  '.m3u8': 'application/vnd.apple.mpegurl',
  '.mpd': 'application/dash+xml',
  '.pdf': 'application/pdf',
};

// A port is an origin, and so a storage area: no two tests may have the same one.
const usedPorts = new Set();

export async function listen(server) {
  for (;;) {
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const { port } = server.address();
    if (!usedPorts.has(port)) {
      usedPorts.add(port);
      return port;
    }
    await once(server.close(), 'close');
  }
}

export function sha256(file) {
  const hash = createHash('sha256');
  for (const piece of pieces(file.seed, 0, file.size)) hash.update(piece);
  return hash.digest('hex');
}

function* slices(body, start, end, most) {
  for (let at = start; at < end; at += most) yield body.subarray(at, Math.min(at + most, end));
}

function parseRange(header, size) {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/.exec(header ?? '') ?? [];
  if (first === undefined) return;
  if (first === '') return { start: Math.max(0, size - Number(last)), end: size };
  return { start: Number(first), end: last === '' ? size : Math.min(size, Number(last) + 1) };
}

/** Node cannot reset a socket that it is shutting down: the handle leaks, and the process spins at exit. */
function reset(socket) {
  if (socket.writableEnded) socket.destroy();
  else socket.resetAndDestroy();
}

export class Origin {
  /** Texts and handlers, by path. These are not logged. */
  assets = new Map();
  /** Folders, by the prefix of their path. */
  mounts = new Map([
    ['/dist/', join(ROOT, 'dist')],
    ['/harness/', join(ROOT, 'e2e/harness')],
    ['/node_modules/', join(ROOT, 'node_modules')],
  ]);
  files = new Map();
  log = [];
  /** While set, requests for files are reset. */
  down = false;
  /** A link that all files share: bytes a second, and milliseconds before each response. */
  rate = 0;
  latency = 0;
  /** If set, it gets each request, which waits for its promise. */
  hold;
  #linkFreeAt = 0;
  #nextSeed = 1;
  #counts = new Map();
  #server = createServer((request, response) =>
    this.#handle(request, response).catch((error) => response.destroy(error)),
  );

  static async start() {
    const origin = new Origin();
    origin.#server.keepAliveTimeout = 0;
    origin.#server.requestTimeout = 0;
    origin.port = await listen(origin.#server);
    origin.url = `http://localhost:${origin.port}`;
    return origin;
  }

  /**
   * Adds or replaces a file. The returned object may be changed at any time. `script(request, nth)`
   * returns overrides of these fields for one request.
   *
   *   size, seed | body      the content
   *   type, etag, lastModified, headers   null leaves a header out
   *   status                 answer with this, and `body` as it is
   *   ignoreRange, noLength, gzip, most (bytes in a 206), alignTo, shiftBy
   *   holdAt, cutAt, endAt   at this offset: wait until it is changed, reset, or end cleanly
   *   holdHead, rate
   */
  file(path, fields) {
    const seed = fields.seed ?? this.#nextSeed++;
    const size = fields.body?.length ?? fields.size;
    const file = {
      path,
      seed,
      size,
      type: TYPES[extname(path)] ?? 'application/octet-stream',
      etag: `"${seed}-${size}"`,
      lastModified: new Date(1_700_000_000_000 + seed * 1000).toUTCString(),
      ...fields,
    };
    this.files.set(path, file);
    return file;
  }

  redirect(path, location, fields) {
    return this.file(path, { status: 302, size: 0, ...fields, headers: { location, ...fields?.headers } });
  }

  requests(path) {
    return this.log.filter((entry) => !path || entry.path === path);
  }

  sent(path) {
    return this.requests(path).reduce((sum, entry) => sum + entry.sent, 0);
  }

  open(path) {
    return this.requests(path).filter((entry) => entry.open).length;
  }

  /** Resolves once no request has begun and no byte has gone for `ms`. */
  async quiet(ms = 500) {
    for (let before; before !== this.log.length + this.sent(); await sleep(ms)) before = this.log.length + this.sent();
  }

  async stop() {
    if (!this.#server.listening) return;
    const closed = once(this.#server.close(), 'close');
    this.#server.closeAllConnections();
    await closed;
  }

  async restart() {
    await once(this.#server.listen(this.port, '127.0.0.1'), 'listening');
  }

  async #handle(request, response) {
    if (this.hold) await this.hold(request);
    const url = new URL(request.url, this.url);
    const path = decodeURIComponent(url.pathname);
    const file = this.files.get(path);
    if (!file) return this.#serveAsset(path, request, response);

    const nth = this.#counts.get(path) ?? 0;
    this.#counts.set(path, nth + 1);
    const { method, headers } = request;
    const entry = {
      path,
      search: url.search,
      method,
      headers,
      range: headers.range,
      sent: 0,
      open: true,
      at: performance.now(),
    };
    this.log.push(entry);
    response.on('close', () => {
      entry.open = false;
    });
    const overrides = (await file.script?.(entry, nth)) ?? {};
    // Content and validators are fixed when the request arrives. The knobs stay live.
    const fixed = { ...file, ...overrides };
    const live = (name) => (name in overrides ? overrides[name] : file[name]);
    if (this.latency) await sleep(this.latency);
    while (live('holdHead') && entry.open) await sleep(5);
    if (this.down || fixed.reset) return void reset(request.socket);
    const range = this.#writeHead(fixed, entry, response);
    if (!range || method === 'HEAD')
      return void response.end(method === 'HEAD' || !fixed.status ? undefined : fixed.body);
    await this.#writeBody(fixed, live, range, entry, response);
  }

  #writeHead(file, entry, response) {
    const headers = { 'content-type': file.type, 'cache-control': 'max-age=0', ...file.headers };
    let range = file.ignoreRange || file.size === 0 ? undefined : parseRange(entry.range, file.size);
    entry.status =
      file.status ?? (entry.method === 'OPTIONS' ? 204 : !range ? 200 : range.start < range.end ? 206 : 416);
    if (entry.status === 416) headers['content-range'] = `bytes */${file.size}`;
    const hasContent = !file.status && (entry.status === 200 || entry.status === 206);
    if (hasContent) {
      if (range) {
        const start = Math.min(range.start - (range.start % (file.alignTo ?? 1)) + (file.shiftBy ?? 0), file.size - 1);
        range = { start, end: Math.max(start + 1, Math.min(range.end, start + (file.most ?? Infinity))) };
        headers['content-range'] = `bytes ${range.start}-${range.end - 1}/${file.size}`;
      }
      range ??= { start: 0, end: file.size };
      entry.start = range.start;
      Object.assign(headers, {
        etag: file.etag,
        'last-modified': file.lastModified,
        'accept-ranges': file.ignoreRange ? null : 'bytes',
      });
      if (file.gzip) headers['content-encoding'] = 'gzip';
      else if (!file.noLength) headers['content-length'] = range.end - range.start;
    }
    response.writeHead(entry.status, Object.fromEntries(Object.entries(headers).filter(([, value]) => value != null)));
    if (hasContent) response.flushHeaders();
    return hasContent ? range : undefined;
  }

  async #writeBody(file, live, { start, end }, entry, response) {
    const out = file.gzip ? createGzip({ level: 1 }) : response;
    if (file.gzip) out.pipe(response);
    const closed = once(response, 'close');
    const most = file.rate || this.rate ? 16 * KiB : 256 * KiB;
    let at = start;
    let dueAt = performance.now();
    for (let piece of file.body ? slices(file.body, start, end, most) : pieces(file.seed, start, end, most)) {
      while (piece.length) {
        const reached = (name) => at >= (live(name) ?? Infinity);
        while (reached('holdAt') && entry.open && !this.down) await sleep(5);
        if (!entry.open) return;
        if (reached('endAt')) return void (file.noLength ? out.end() : response.socket.end());
        if (reached('cutAt') || this.down) {
          await sleep(20); // or the reset would take with it what the browser has not read yet
          return void reset(request.socket);
        }
        const stops = ['holdAt', 'cutAt', 'endAt'].map((name) => (live(name) ?? Infinity) - at);
        const part = piece.subarray(0, Math.min(piece.length, ...stops));
        const now = performance.now();
        if (live('rate')) dueAt = Math.max(dueAt, now - 10) + (1000 * part.length) / live('rate');
        if (this.rate) {
          this.#linkFreeAt = Math.max(this.#linkFreeAt, now - 2) + (1000 * part.length) / this.rate;
          dueAt = Math.max(dueAt, this.#linkFreeAt);
        }
        if (dueAt > now + 1) await sleep(dueAt - now);
        if (!entry.open) return;
        entry.sent += part.length;
        at += part.length;
        piece = piece.subarray(part.length);
        if (!out.write(part)) await Promise.race([new Promise((resolve) => out.once('drain', resolve)), closed]);
      }
    }
    out.end();
  }

  #serveAsset(path, request, response) {
    let asset = this.assets.get(path);
    if (typeof asset === 'function') return asset(request, response);
    const name = path.endsWith('/') ? `${path}index.html` : path;
    for (const [prefix, folder] of this.mounts) {
      const found = join(folder, name.slice(prefix.length));
      if (asset === undefined && name.startsWith(prefix) && found.startsWith(folder) && existsSync(found))
        asset = readFileSync(found);
    }
    response.writeHead(asset == null ? 404 : 200, {
      'content-type': TYPES[extname(name)] ?? 'text/plain',
      'cache-control': 'no-cache',
      ...this.assetHeaders,
    });
    response.end(asset ?? 'not found');
  }
}
