import type { DownloadAssetsToOpfsResult } from './compat-downloads.js';
import type { OpfsMessageType } from './compat-names.js';
import { assetsOf } from './compat-shared.js';
import type { CacheEvent, DownloadStatus, EventType } from './index.js';
import { eventualConnection } from './shared.js';

export interface OpfsMessagePayload extends Partial<Omit<DownloadAssetsToOpfsResult, 'filteredOut'>> {
  url?: string;
  size?: number;
  limit?: number;
  reason?: string;
  count?: number;
  asset?: string;
  loadedAssets?: string[];
  totalCount?: number;
}

export type OpfsMessageHandler = (event: MessageEvent<{ type: string } & OpfsMessagePayload>) => void;

function summary(status: DownloadStatus) {
  return {
    registrationId: status.id,
    assets: assetsOf(status),
    written: assetsOf(status, 'written'),
    failedOrSkipped: assetsOf(status, 'failed'),
  };
}

/** `translator` is called for each subscription, so that it may keep state. It gives the payloads for an event. */
function subscription<Type extends EventType>(
  name: OpfsMessageType,
  type: Type,
  translator: () => (event: CacheEvent<Type>) => OpfsMessagePayload[],
) {
  return (handler: OpfsMessageHandler): (() => void) => {
    const translate = translator();
    const stopper = new AbortController();
    const { signal } = stopper;
    void eventualConnection(signal).then((cache) => {
      if (!cache || signal.aborted) return;
      const stop = cache.on(type, (event) => {
        for (const payload of translate(event)) {
          handler(new MessageEvent('message', { data: { type: name, ...payload } }));
        }
      });
      signal.addEventListener('abort', stop);
    });
    return () => stopper.abort();
  };
}

interface Warning {
  url: string;
  size: number;
  limitBytes: number;
  reason: string;
  message: string;
}

function warnings(chosen: (event: Warning) => boolean = () => true) {
  return () => (event: Warning) =>
    chosen(event) ? [{ url: event.url, size: event.size, limit: event.limitBytes, reason: event.message }] : [];
}

/** Reports each download once, when its outcome is the chosen one. */
function outcomes(chosen: 'completed' | 'failed' | 'cancelled') {
  return () => {
    const ended = new Set<string>();
    return (status: DownloadStatus) => {
      const outcome = status.state === 'failed' && assetsOf(status, 'written').length ? 'completed' : status.state;
      if (outcome !== chosen) ended.delete(status.id);
      if (outcome !== chosen || ended.has(status.id)) return [];
      ended.add(status.id);
      return [summary(status)];
    };
  };
}

function filesWritten() {
  const told = new Map<string, Set<string>>();
  return (status: DownloadStatus) => {
    const before = told.get(status.id);
    const loadedAssets = assetsOf(status, 'written');
    told.set(status.id, new Set(loadedAssets));
    const fresh = loadedAssets.filter((asset) => !before?.has(asset));
    return fresh.map((asset) => ({ registrationId: status.id, asset, loadedAssets, totalCount: status.files.length }));
  };
}

export const onOPFSQuotaExceeded = subscription('OPFS_MSG_QUOTA_EXCEEDED', 'quota-exceeded', warnings());
export const onOPFSWriteSkipped = subscription(
  'OPFS_MSG_WRITE_SKIPPED_SIZE',
  'skipped',
  warnings(({ reason }) => reason !== 'endless'),
);
export const onOPFSSkipQuotaExceeded = subscription(
  'OPFS_MSG_SKIP_QUOTA_EXCEEDED',
  'skipped',
  warnings(({ reason }) => reason === 'endless'),
);
export const onOPFSCacheLimitReached = subscription('OPFS_MSG_CACHE_LIMIT_REACHED', 'limit-reached', warnings());
export const onOPFSWriteFailed = subscription('OPFS_MSG_WRITE_FAILED', 'write-failed', warnings());
export const onOPFSEvictionCompleted = subscription('OPFS_MSG_EVICTION_COMPLETED', 'evicted', () => ({ url, size }) => [
  { url, size, count: 1 },
]);
export const onOPFSBackgroundFetchCompleted = subscription(
  'OPFS_MSG_BACKGROUND_FETCH_COMPLETED',
  'download',
  outcomes('completed'),
);
export const onOPFSBackgroundFetchFailed = subscription(
  'OPFS_MSG_BACKGROUND_FETCH_FAILED',
  'download',
  outcomes('failed'),
);
export const onOPFSBackgroundFetchAborted = subscription(
  'OPFS_MSG_BACKGROUND_FETCH_ABORTED',
  'download',
  outcomes('cancelled'),
);
export const onOPFSBackgroundFetchFileWritten = subscription(
  'OPFS_MSG_BACKGROUND_FETCH_FILE_WRITTEN',
  'download',
  filesWritten,
);
export const onOPFSRangeCacheFetchStarted = subscription(
  'OPFS_MSG_RANGE_CACHE_FETCH_STARTED',
  'fill-started',
  () =>
    ({ url }) => [{ url }],
);
export const onOPFSRangeCacheFetchAllDone = subscription('OPFS_MSG_RANGE_CACHE_FETCH_ALL_DONE', 'idle', () => () => [
  {},
]);
