import { useCallback, useEffect, useRef, useState } from 'react';
import type {
  Download,
  DownloadInput,
  DownloadOptions,
  DownloadResult,
  DownloadStatus,
  RangeCache,
  RangeCacheError,
  UrlLike,
} from './index.js';
import { type Connection, connected, whileMounted } from './live.js';
import { absolute } from './urls.js';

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

const isUnfinished = ({ state }: DownloadStatus) => ['queued', 'running', 'paused'].includes(state);

/** Gives a download, which `signal` cancels and whose reports go to `onProgress`. */
type Begin = (signal: AbortSignal, onProgress: (progress: DownloadStatus) => void) => Promise<Download>;

/** For a download that was not started here. */
function attachTo(cache: RangeCache, download: Download): Begin {
  return async (signal, onProgress) => {
    const stop = cache.on('download', ({ id }) => id === download.id && onProgress(download.status));
    download.done.then(stop, stop);
    signal.addEventListener('abort', () => download.cancel().catch(() => {}));
    onProgress(download.status);
    return download;
  };
}

/** The hooks that ask together share one answer. */
const lookups = new WeakMap<RangeCache, Promise<Download[]>>();

function unfinishedDownloads(cache: RangeCache): Promise<Download[]> {
  const lookup = lookups.get(cache) ?? cache.downloads().finally(() => lookups.delete(cache));
  lookups.set(cache, lookup);
  return lookup;
}

export function useDownload(connection?: Connection): DownloadHook;
/** Also follows an unfinished download of `url` from before a reload, or from another tab. */
export function useDownload(url: UrlLike | undefined, connection?: Connection): DownloadHook;
export function useDownload(first?: UrlLike | Connection, second?: Connection): DownloadHook {
  const hasUrl = typeof first === 'string' || first instanceof URL;
  const [href, connection] = hasUrl ? [String(first), second] : [undefined, first ?? second];
  const [state, setState] = useState(IDLE);
  /** The run that is shown, and the last one that has not ended, which `reset` may have hidden. */
  const runs = useRef<{ shown?: AbortController; open?: AbortController }>({}).current;

  const follow = useCallback(
    async (begin: Begin) => {
      const run = new AbortController();
      runs.shown = runs.open = run;
      const update = (change: Partial<DownloadHookState>) => {
        if (runs.shown === run) setState((before) => ({ ...before, ...change }));
      };
      update({ ...IDLE, status: 'queued' });
      try {
        // The final states are set below, together with their result or error.
        const download = await begin(run.signal, (progress) =>
          update(isUnfinished(progress) ? { progress, status: progress.state } : { progress }),
        );
        update({ download });
        const result = await download.done;
        update({ status: 'completed', result });
        return result;
      } catch (thrown) {
        const error = thrown as RangeCacheError;
        update({ status: error.code === 'cancelled' ? 'cancelled' : 'failed', error, result: error.result });
        return undefined;
      } finally {
        if (runs.open === run) runs.open = undefined;
      }
    },
    [runs],
  );

  const start = useCallback<DownloadHook['start']>(
    (items, options = {}) =>
      follow(async (signal, onProgress) =>
        (await connected(connection)).download(items, {
          ...options,
          signal: options.signal ? AbortSignal.any([options.signal, signal]) : signal,
          onProgress(progress) {
            onProgress(progress);
            options.onProgress?.(progress);
          },
        }),
      ),
    [connection, follow],
  );

  const reset = useCallback(() => {
    runs.shown?.abort();
    runs.shown = undefined;
    setState(IDLE);
  }, [runs]);

  // The last account's download is hidden, and not cancelled.
  const listens = !!href || state.status !== 'idle';
  useEffect(() => {
    if (!listens) return;
    return whileMounted(connection, async (cache, signal) => {
      const stopListening = cache.on('account-changed', () => {
        runs.shown = runs.open = undefined;
        setState(IDLE);
      });
      signal.addEventListener('abort', stopListening);
    });
  }, [listens, connection, runs]);

  useEffect(() => {
    if (!href) return;
    const stop = whileMounted(connection, async (cache, signal) => {
      const url = absolute(href);
      const isOurs = (status: DownloadStatus) => isUnfinished(status) && status.files.some((file) => file.url === url);
      async function attach(): Promise<void> {
        const download = (await unfinishedDownloads(cache)).find(({ status }) => isOurs(status));
        if (download && !runs.open && !signal.aborted) void follow(attachTo(cache, download));
      }
      const stopListening = cache.on('download', (status) => !runs.open && isOurs(status) && attach().catch(() => {}));
      signal.addEventListener('abort', stopListening);
      signal.addEventListener(
        'abort',
        cache.on('account-changed', () => attach().catch(() => {})),
      );
      await attach();
    });
    return () => {
      stop();
      runs.shown = runs.open = undefined;
      setState(IDLE);
    };
  }, [href, connection, follow, runs]);

  return { ...state, start, reset };
}
