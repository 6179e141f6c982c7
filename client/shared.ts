import { connect, type RangeCache } from './index.js';

let connection: Promise<RangeCache> | undefined;

/** One connection to the worker that the app has registered. A failure is tried again by the next caller. */
export function sharedConnection(): Promise<RangeCache> {
  connection ??= connect().catch((error: unknown) => {
    connection = undefined;
    throw error;
  });
  return connection;
}

const FIRST_RETRY_MS = 1000;
const LAST_RETRY_MS = 30_000;

/**
 * For subscriptions, which have no caller to try again: after a failure it waits for the app to have a
 * worker, and connects to that. It resolves to nothing once `signal` aborts, or where there are no workers.
 */
export async function eventualConnection(
  signal: AbortSignal,
  given?: RangeCache | Promise<RangeCache>,
): Promise<RangeCache | undefined> {
  for (let failures = 0; !signal.aborted; failures++) {
    try {
      const cache = await ((!failures && given) || sharedConnection());
      return signal.aborted ? undefined : cache;
    } catch (error) {
      if (!failures) console.warn('opfs-range-cache:', error);
      if (!(await navigator.serviceWorker?.ready)) return;
      await new Promise((resolve) => setTimeout(resolve, Math.min(FIRST_RETRY_MS * 2 ** failures, LAST_RETRY_MS)));
    }
  }
}

/** Tells whether `url` names the resource that `media` is playing, and the element is not on the cache yet. */
export async function needsReconnect(cache: RangeCache, media: HTMLMediaElement, url: string): Promise<boolean> {
  const source = media.currentSrc;
  if (!source.startsWith('http') || source.includes('opfs_reconnect=')) return false;
  const [playing, stored] = await Promise.all([cache.route(source), cache.route(url)]);
  return playing.key === stored.key && !(await cache.serves(media)) && source === media.currentSrc;
}
