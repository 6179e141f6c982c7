import { fold } from '../client/patterns.js';
import type { Broadcast } from '../client/protocol.js';
import { Exchange } from './exchange.js';
import { optionsForGo, type RangeCacheOptions } from './options.js';
import { cut, join, load } from './parts.js';
import { worker } from './scope.js';

export type Host = ReturnType<typeof createHost>;

/** What Go asks of the browser. See wasm/browser.go. */
export function createHost(options: RangeCacheOptions, broadcast: (message: Broadcast) => void) {
  const background = async (id: string) => worker.registration.backgroundFetch?.get(id);
  const open = new Set<Exchange>();
  return {
    options: optionsForGo(options, worker.registration.scope),
    broadcast,
    cut,
    fold,
    join,
    load,
    exchange: () => new Exchange(options.folders, open),
    /** Ends the requests that Go left open when it stopped. */
    abortAll: () => {
      for (const exchange of open) exchange.abort();
    },
    log: (line: string) => console.log('%s', `opfs-range-cache: ${line}`),
    /** Bits: 1 offline, 2 cellular, 4 Save-Data. */
    connection: () =>
      (navigator.onLine ? 0 : 1) |
      (navigator.connection?.type === 'cellular' ? 2 : 0) |
      (navigator.connection?.saveData ? 4 : 0),
    quota: async () => (await navigator.storage.estimate()).quota ?? 0,
    backgroundBytes: async (id: string) => (await background(id))?.downloaded,
    abortBackground: async (id: string) => (await background(id))?.abort(),
  };
}
