// Each hook takes the app's connection, or a promise of it. Without one it connects, once, to the
// worker that the app has registered. None does any work while rendering, or on the server.
import { type RefObject, useEffect } from 'react';
import type { Entry, RangeCache, Times, UrlLike } from './index.js';
import { type Connection, type Loadable, type Source, useLive, whileMounted } from './live.js';
import { needsReconnect } from './shared.js';
import { namesManifest } from './urls.js';

export * from './compat-react.js';
export type { Connection, Loadable } from './live.js';
export * from './react-download.js';
export * from './react-saved.js';

/** What `read` gives for a URL, read again whenever that resource changes. */
function ofResource<Value>(
  read: (cache: RangeCache, url: string, entry: Entry | undefined) => Value | Promise<Value>,
): Source<Value> {
  return (cache, refreshOn, href) => {
    let key: string | undefined;
    // A title changes with its files, whose events have their own URLs.
    let isTitle = namesManifest(href);
    refreshOn(
      ['progress', 'stored', 'evicted', 'changed', 'updated'],
      ({ type, url }) => url === key || !url || (isTitle && type !== 'progress'),
    );
    refreshOn(['download'], ({ state, files }) => state !== 'running' || files.some(({ url }) => url === key));
    return async () => {
      key ??= (await cache.route(href)).key;
      const entry = await cache.get(href);
      isTitle ||= /mpegurl|dash\+xml/i.test(entry?.type ?? '');
      return read(cache, href, entry);
    };
  };
}

const entries = ofResource((_cache, _url, entry) => entry);
const times = ofResource((cache, url) => cache.times(url));

/** What is stored of a file or a title, kept up to date. Once `loading` is false, no `entry` means that nothing is. */
export function useEntryState(
  url: UrlLike | undefined,
  connection?: Connection,
): Loadable & { entry: Entry | undefined } {
  const { value, loading, error } = useLive(entries, url?.toString() || undefined, connection);
  return { entry: value, loading, error };
}

/** The entry alone. It is undefined while nothing is stored, and until that is known. */
export function useEntry(url: UrlLike | undefined, connection?: Connection): Entry | undefined {
  return useEntryState(url, connection).entry;
}

/** The same in seconds. It is undefined too for what is not media. */
export function useTimes(url: UrlLike | undefined, connection?: Connection): Times | undefined {
  return useLive(times, url?.toString() || undefined, connection).value;
}

/** Moves the element onto the cache when its source has been stored, unless it is there already. */
export function useReconnect(ref: RefObject<HTMLMediaElement | null>, connection?: Connection): void {
  useEffect(
    () =>
      whileMounted(connection, async (cache, signal) => {
        const stop = cache.on('stored', async ({ url }) => {
          const media = ref.current;
          try {
            if (media && (await needsReconnect(cache, media, url)) && !signal.aborted) await cache.reconnect(media);
          } catch (error) {
            console.warn('opfs-range-cache:', error);
          }
        });
        signal.addEventListener('abort', stop);
      }),
    [ref, connection],
  );
}
