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

/** Tells whether `url` names the resource that `media` is playing, other than through `reconnect`. */
export async function needsReconnect(cache: RangeCache, media: HTMLMediaElement, url: string): Promise<boolean> {
  const source = media.currentSrc;
  if (!source.startsWith('http') || source.includes('opfs_reconnect=')) return false;
  const [playing, stored] = await Promise.all([cache.route(source), cache.route(url)]);
  return playing.key === stored.key && source === media.currentSrc;
}
