// Each hook takes the app's connection, or a promise of it. Without one it connects, once, to the
// worker that the app has registered. None does any work while rendering, or on the server.
import { type RefObject, useCallback, useEffect, useRef, useState } from 'react';
import type {
  Download,
  DownloadInput,
  DownloadOptions,
  DownloadResult,
  DownloadStatus,
  Entry,
  RangeCache,
  RangeCacheError,
  Times,
  UrlLike,
} from './index.js';
import { eventualConnection, needsReconnect, sharedConnection } from './shared.js';
import { namesManifest } from './urls.js';

export * from './compat-react.js';
export type { Loadable } from './live.js';
export * from './react-saved.js';

/** It must keep its identity from one render to the next. */
export type Connection = RangeCache | Promise<RangeCache>;

export interface DownloadHookState {
  status: 'idle' | DownloadStatus['state'];
  progress: DownloadStatus | undefined;
  result: DownloadResult | undefined;
  error: RangeCacheError | undefined;
  /** For `pause`, `resume` and `cancel`. */
  download: Download | undefined;
}

export interface DownloadHook extends DownloadHookState {
  /** Never rejects: a failure resolves to nothing, and is in `error`. */
  start(
    items: DownloadInput | readonly DownloadInput[],
    options?: DownloadOptions,
  ): Promise<DownloadResult | undefined>;
  /** Cancels an unfinished download, and returns to `idle`. Unmounting cancels nothing. */
  reset(): void;
}

const IDLE: DownloadHookState = {
  status: 'idle',
  progress: undefined,
  result: undefined,
  error: undefined,
  download: undefined,
};

export function useDownload(connection?: Connection): DownloadHook {
  const [state, setState] = useState(IDLE);
  const current = useRef<AbortController | undefined>(undefined);

  const start = useCallback<DownloadHook['start']>(
    async (items, options = {}) => {
      const run = new AbortController();
      current.current = run;
      const update = (change: Partial<DownloadHookState>) => {
        if (current.current === run) setState((before) => ({ ...before, ...change }));
      };
      update({ ...IDLE, status: 'queued' });
      try {
        const cache = await (connection ? Promise.resolve(connection).catch(sharedConnection) : sharedConnection());
        const download = await cache.download(items, {
          ...options,
          signal: options.signal ? AbortSignal.any([options.signal, run.signal]) : run.signal,
          onProgress(progress) {
            // The final states are set below, together with their result or error.
            update(
              ['queued', 'running', 'paused'].includes(progress.state)
                ? { progress, status: progress.state }
                : { progress },
            );
            options.onProgress?.(progress);
          },
        });
        update({ download });
        const result = await download.done;
        update({ status: 'completed', result });
        return result;
      } catch (thrown) {
        const error = thrown as RangeCacheError;
        update({ status: error.code === 'cancelled' ? 'cancelled' : 'failed', error, result: error.result });
        return undefined;
      }
    },
    [connection],
  );

  const reset = useCallback(() => {
    current.current?.abort();
    current.current = undefined;
    setState(IDLE);
  }, []);

  return { ...state, start, reset };
}

/** Runs `subscribe` once connected, and returns an effect's clean-up. With no worker there is nothing to show. */
function whileMounted(
  connection: Connection | undefined,
  subscribe: (cache: RangeCache, signal: AbortSignal) => Promise<void>,
): () => void {
  const stopper = new AbortController();
  eventualConnection(stopper.signal, connection)
    .then((cache) => cache && subscribe(cache, stopper.signal))
    .catch((error: unknown) => console.warn('opfs-range-cache:', error));
  return () => stopper.abort();
}

/** What `read` gives for `url`, read again whenever that resource changes. `read` must keep its identity. */
function useStored<Value>(
  url: UrlLike | undefined,
  connection: Connection | undefined,
  read: (cache: RangeCache, url: string, entry: Entry | undefined) => Value | undefined | Promise<Value | undefined>,
): Value | undefined {
  const href = url?.toString();
  const [found, setFound] = useState<{ href: string; value: Value | undefined }>();

  useEffect(() => {
    if (!href) return;
    return whileMounted(connection, async (cache, signal) => {
      const { key } = await cache.route(href);
      if (signal.aborted) return;
      // A title changes with its files, whose events have their own URLs.
      let isTitle = namesManifest(href);
      let waiting = false;
      let last = Promise.resolve();
      const show = async () => {
        waiting = false;
        const entry = await cache.get(href);
        isTitle ||= /mpegurl|dash\+xml/i.test(entry?.type ?? '');
        const value = await read(cache, href, entry);
        if (!signal.aborted) setFound({ href, value });
      };
      // One reading runs at a time, and the events that come during it share the next.
      const refreshIf = (concerned: boolean) => {
        if (!concerned || waiting) return;
        waiting = true;
        last = last.then(show).catch(() => {});
      };
      const stops = [
        ...(['progress', 'stored', 'evicted', 'changed', 'updated'] as const).map((type) =>
          cache.on(type, (event) => refreshIf(event.url === key || !event.url || (isTitle && type !== 'progress'))),
        ),
        cache.on('download', ({ state, files }) =>
          refreshIf(state !== 'running' || files.some((file) => file.url === key)),
        ),
      ];
      for (const stop of stops) signal.addEventListener('abort', stop);
      const first = show();
      last = first.catch(() => {});
      await first;
    });
  }, [href, connection, read]);

  return found?.href === href ? found?.value : undefined;
}

const readEntry = (_cache: RangeCache, _url: string, entry: Entry | undefined) => entry;
const readTimes = (cache: RangeCache, url: string) => cache.times(url);

/** What is stored of a file or a title, kept up to date. It is undefined while nothing is, and until that is known. */
export function useEntry(url: UrlLike | undefined, connection?: Connection): Entry | undefined {
  return useStored(url, connection, readEntry);
}

/** The same in seconds. It is undefined too for what is not media. */
export function useTimes(url: UrlLike | undefined, connection?: Connection): Times | undefined {
  return useStored(url, connection, readTimes);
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
