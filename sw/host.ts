import type { Broadcast } from '../protocol/messages.js';
import { fold } from '../protocol/patterns.js';
import { Exchange } from './exchange.js';
import { applyCacheKey } from './keys.js';
import { type FolderOptions, optionsForGo, type RangeCacheOptions } from './options.js';
import { cut, join, load } from './parts.js';
import { worker } from './scope.js';
import { editionOf } from './ticket.js';

export type Host = ReturnType<typeof createHost>;

/**
 * Closing may leave a torn file, which the store expects. Aborting is worse: WebKit commits an
 * aborted write when it is collected, over whatever is there by then.
 */
function endWrite(writer: FileSystemWritableFileStream): Promise<void> {
  return writer.close().catch(() => writer.abort());
}

/**
 * What Go asks of the browser. See wasm/browser.go. Once its account has been left, a run of Go may
 * only finish the responses that it has begun: it reaches neither the origin nor the pages.
 */
export function createHost(
  options: RangeCacheOptions,
  account: { key: string; left: AbortSignal },
  broadcast: (message: Broadcast) => void,
) {
  const background = async (id: string) => worker.registration.backgroundFetch?.get(id);
  const open = new Set<Exchange>();
  const writers = new Set<Promise<FileSystemWritableFileStream>>();
  return {
    options: {
      ...optionsForGo(options, worker.registration.scope),
      account: account.key,
      edition: editionOf(options, account.key),
    },
    broadcast: (message: Broadcast) => account.left.aborted || broadcast(message),
    cacheKey: (folder: number, url: string) => applyCacheKey(options.folders[folder] as FolderOptions, url),
    cut,
    fold,
    join,
    load,
    exchange: () => new Exchange(options.folders, open, account.left),
    writers,
    /** Ends the requests and the writes that Go left open when it stopped. A write would keep its file locked. */
    abortAll: async () => {
      for (const exchange of open) exchange.abort();
      await Promise.allSettled([...writers].map((opening) => opening.then(endWrite)));
    },
    log: (line: string) => console.log(`opfs-range-cache: ${line}`),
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
