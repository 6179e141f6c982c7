import type { Fetched } from './core.js';
import { Exchange } from './exchange.js';
import type { Runtime } from './runtime.js';
import { worker } from './scope.js';

/** download.IDPrefix in wasm/internal/download. */
const ID_PREFIX = 'opfs-range-cache-';
const START_PATIENCE_MS = 30_000;

async function collect(registration: BackgroundFetchRegistration): Promise<Fetched[]> {
  const fetched: Fetched[] = [];
  for (const record of await registration.matchAll().catch(() => [])) {
    // A request that got no response is left to our own queue, which learns why.
    const response = await record.responseReady.catch(() => undefined);
    const exchange = new Exchange([]);
    if (response) fetched.push({ url: record.request.url, exchange, head: exchange.adopt(response) });
  }
  return fetched;
}

async function ended(runtime: Runtime, { type, registration }: BackgroundFetchEvent): Promise<void> {
  const aborted = type === 'backgroundfetchabort';
  const fetched = aborted ? [] : await collect(registration);
  const core = await runtime.core(START_PATIENCE_MS);
  await core.ask<[string]>((go, done) => go.backgroundEnded(registration.id, aborted, fetched, done));
}

async function showApp(): Promise<void> {
  const { scope } = worker.registration;
  const windows = await worker.clients.matchAll({ type: 'window', includeUncontrolled: true });
  await (windows.find(({ url }) => url.startsWith(scope))?.focus() ?? worker.clients.openWindow(scope));
}

/** Ends those that our client started. */
export async function abortBackgroundFetches(): Promise<void> {
  const manager = worker.registration.backgroundFetch;
  const ours = (await manager?.getIds())?.filter((id) => id.startsWith(ID_PREFIX)) ?? [];
  await Promise.allSettled(ours.map(async (id) => (await manager?.get(id))?.abort()));
}

/** Handles the Background Fetches that our client started, and leaves the app's own alone. */
export function listenToBackgroundFetch(runtime: Runtime): void {
  for (const type of [
    'backgroundfetchsuccess',
    'backgroundfetchfail',
    'backgroundfetchabort',
    'backgroundfetchclick',
  ] as const) {
    worker.addEventListener(type, (event) => {
      if (event.registration.id.startsWith(ID_PREFIX)) {
        event.waitUntil(type === 'backgroundfetchclick' ? showApp() : ended(runtime, event));
      }
    });
  }
}
