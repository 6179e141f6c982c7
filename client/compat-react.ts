// The hooks of @budarin/psw-plugin-opfs-serve-range/client/react.
import { type RefObject, useCallback, useEffect, useRef, useState } from 'react';
import {
  type ReconnectPlayerOnFileLoadedIntoOpfsOptions,
  reconnectPlayerOnFileLoadedIntoOpfs,
} from './compat-cache.js';
import {
  type DownloadAssetsToOpfsRejected,
  type DownloadAssetsToOpfsResult,
  type StartDownloadAssetsToOpfsOptions,
  startDownloadAssetsToOpfs,
} from './compat-downloads.js';
import { onOPFSBackgroundFetchFileWritten } from './compat-events.js';

export type DownloadAssetsStatus = 'idle' | 'pending' | 'success' | 'failure' | 'aborted';

export interface UseDownloadAssetsToOpfsState {
  status: DownloadAssetsStatus;
  progress: { downloaded: number; total: number } | null;
  fileProgress: { loadedAssets: string[]; totalCount: number } | null;
  error: Error | DownloadAssetsToOpfsRejected | null;
  data: DownloadAssetsToOpfsResult | null;
}

export interface UseReconnectPlayerOnFileLoadedIntoOpfsOptions extends ReconnectPlayerOnFileLoadedIntoOpfsOptions {
  folderName: string;
}

const AT_REST: UseDownloadAssetsToOpfsState = {
  status: 'idle',
  progress: null,
  fileProgress: null,
  error: null,
  data: null,
};

/** `reset` cancels the download. Unmounting does not. */
export function useDownloadAssetsToOpfs(): UseDownloadAssetsToOpfsState & {
  startDownload(options: Omit<StartDownloadAssetsToOpfsOptions, 'signal'>): Promise<void>;
  reset(): void;
} {
  const [state, setState] = useState(AT_REST);
  const current = useRef<AbortController | undefined>(undefined);

  const startDownload = useCallback(async (options: Omit<StartDownloadAssetsToOpfsOptions, 'signal'>) => {
    const run = new AbortController();
    current.current = run;
    const update = (change: Partial<UseDownloadAssetsToOpfsState>) => {
      if (current.current === run) setState((before) => ({ ...before, ...change }));
    };
    update({ ...AT_REST, status: 'pending' });
    await startDownloadAssetsToOpfs({
      ...options,
      signal: run.signal,
      onProgress: (downloaded, total) => update({ progress: { downloaded, total } }),
      onFileWritten: (loadedAssets, totalCount) => update({ fileProgress: { loadedAssets, totalCount } }),
    }).then(
      (data) => update({ status: 'success', data, progress: null }),
      (error: Error & Partial<DownloadAssetsToOpfsRejected>) =>
        update({ status: error.reason === 'abort' ? 'aborted' : 'failure', error, progress: null }),
    );
  }, []);

  const reset = useCallback(() => {
    current.current?.abort();
    current.current = undefined;
    setState(AT_REST);
  }, []);

  return { ...state, startDownload, reset };
}

export function useReconnectPlayerOnFileLoadedIntoOpfs(
  ref: RefObject<HTMLMediaElement | null>,
  { folderName, logger, debug }: UseReconnectPlayerOnFileLoadedIntoOpfsOptions,
): void {
  useEffect(
    () =>
      onOPFSBackgroundFetchFileWritten(({ data }) => {
        if (ref.current)
          reconnectPlayerOnFileLoadedIntoOpfs(ref.current, data, folderName, { logger, debug }).catch(() => {});
      }),
    [ref, folderName, logger, debug],
  );
}
