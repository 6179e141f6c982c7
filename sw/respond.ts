import type { Core, Pulled, Served } from './core.js';
import { DECIDING_HEADERS, Exchange, isCode } from './exchange.js';
import type { FolderOptions } from './options.js';
import { type Bytes, join, pieces } from './parts.js';
import type { Runtime } from './runtime.js';

/** How long a request waits for Go to start before it goes to the network. */
const START_PATIENCE_MS = 5000;

export async function respond(runtime: Runtime, request: Request, folder: FolderOptions): Promise<Response> {
  if (isCode(request)) return passOn(request, folder);
  try {
    const core = runtime.running ?? (await runtime.core(START_PATIENCE_MS));
    const lines = [
      request.url,
      request.method,
      request.mode,
      ...DECIDING_HEADERS.map((name) => request.headers.get(name)),
    ].join('\n');
    return build(core, await core.ask<Served>((go, done) => go.serve(request, lines, done)));
  } catch (error) {
    console.warn('opfs-range-cache: a request goes to the network:', error);
    return passOn(request, folder);
  }
}

async function passOn(request: Request, folder: FolderOptions): Promise<Response> {
  const exchange = new Exchange([folder]);
  await exchange.send(request, { url: request.url, folder: folder.name, mode: 'untouched' });
  return exchange.relay([]);
}

function build(core: Core, [status, lines, body]: Served): Response {
  if (body === null) return Response.error();
  const fields = lines.split('\n');
  const headers: [string, string][] = [];
  for (let at = 1; at < fields.length; at += 2) headers.push([fields[at - 1] ?? '', fields[at] ?? '']);

  if (body instanceof Exchange) return body.relay(headers);
  if (typeof body === 'number') return new Response(stream(core, body), { status, headers });
  return new Response(body.length ? join(body) : null, { status, headers });
}

/** Pulls only on demand, so that Go sees how far the reader has got. */
function stream(core: Core, id: number): ReadableStream<Bytes> {
  let cancelled = false;
  return new ReadableStream<Bytes>(
    {
      async pull(controller) {
        const [piece, last] = await core.ask<Pulled>((go, done) => go.pull(id, done));
        if (cancelled) return;
        if (typeof piece === 'string') throw new TypeError(piece);
        for (const bytes of pieces(piece)) controller.enqueue(bytes as Bytes);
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
