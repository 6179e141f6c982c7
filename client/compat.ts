// The names of @budarin/psw-plugin-opfs-serve-range/client, over our own client. The app registers
// the worker. Assets on our own origin are reported as paths, as that library reports them.

import { compilePatterns } from '../protocol/patterns.js';
import { type CacheEvent, type DownloadStatus, type EventType, type RangeCache, RangeCacheError } from './index.js';
import { eventualConnection, needsReconnect, sharedConnection } from './shared.js';

export const OPFS_ERROR_FOLDER_NOT_REGISTERED = 'folder-not-registered';
export const OPFS_ERROR_SERVICE_WORKER_UNAVAILABLE = 'worker-unavailable';

export interface OpfsCachedResource {
  url: string;
  size: number;
  type: string | undefined;
  lastModified: string | undefined;
}

export interface StartDownloadAssetsToOpfsOptions {
  folderName: string;
  assets: string[];
  title?: string;
  icons?: { src: string; sizes?: string; type?: string }[];
  /** The total given to `onProgress` while the origin has not told the sizes. */
  totalDownloadSizeInBytes?: number;
  onProgress?: (downloaded: number, total: number) => void;
  onFileWritten?: (loadedAssets: string[], totalCount: number) => void;
  signal?: AbortSignal;
}

export interface DownloadAssetsToOpfsResult {
  registrationId: string;
  assets: string[];
  written: string[];
  failedOrSkipped: string[];
  filteredOut: string[];
}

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

function asAsset(url: string): string {
  return url.startsWith(`${location.origin}/`) ? url.slice(location.origin.length) : url;
}

function assetsOf({ files }: DownloadStatus, state?: string): string[] {
  return files.filter((file) => !state || file.state === state).map(({ url }) => asAsset(url));
}

function summary(status: DownloadStatus) {
  return {
    registrationId: status.id,
    assets: assetsOf(status),
    written: assetsOf(status, 'written'),
    failedOrSkipped: assetsOf(status, 'failed'),
  };
}

async function connectionWith(folderName: string): Promise<RangeCache> {
  const cache = await sharedConnection();
  if (!(await cache.folders()).some(({ name }) => name === folderName)) {
    throw new RangeCacheError(
      OPFS_ERROR_FOLDER_NOT_REGISTERED,
      `There is no folder "${folderName}". Add it to \`folders\` in the service worker.`,
    );
  }
  return cache;
}

/** Lists whole files only, as that library stores no others. */
export async function listOpfsCachedResources(folderName: string): Promise<OpfsCachedResource[]> {
  const entries = await (await sharedConnection()).list();
  return entries
    .filter(({ folder, complete }) => complete && folder === folderName)
    .map(({ url, size, type, lastModified }) => ({
      url,
      size,
      type: type || undefined,
      lastModified: lastModified || undefined,
    }));
}

export async function hasInOpfsCache(url: string, folderName: string): Promise<boolean> {
  const entry = await (await sharedConnection()).get(url);
  return !!entry?.complete && entry.folder === folderName;
}

export async function deleteFromOpfsCache(url: string, folderName?: string): Promise<void> {
  const cache = await (folderName === undefined ? sharedConnection() : connectionWith(folderName));
  if (folderName === undefined || (await cache.route(url)).folder === folderName) await cache.delete(url);
}

export async function clearOpfsCache(folderName: string): Promise<void> {
  await (await connectionWith(folderName)).clear(folderName);
}

function foldersOrNone() {
  return sharedConnection()
    .then((cache) => cache.folders())
    .catch(() => []);
}

/** Empty when no worker answers. */
export async function getRegisteredFolders(): Promise<string[]> {
  return (await foldersOrNone()).map(({ name }) => name);
}

/** The patterns of all folders together. Empty when no worker answers. */
export async function getBackgroundFetchFilter(): Promise<{ include?: string[]; exclude?: string[] }> {
  const folders = await foldersOrNone();
  if (!folders.length) return {};
  return { include: folders.flatMap(({ include }) => include), exclude: folders.flatMap(({ exclude }) => exclude) };
}

/** With no `include`, all that is not excluded passes. */
export function filterAssetsForOpfs(
  assets: string[],
  include?: string[],
  exclude: string[] = [],
  origin = location.origin,
): string[] {
  const includes = include?.length ? compilePatterns(include, origin) : () => true;
  const excludes = compilePatterns(exclude, origin);
  return assets.filter((asset) => {
    const url = new URL(asset, origin);
    return includes(url) && !excludes(url);
  });
}

export async function estimateAssetsSizeInBytes(
  assets: string[],
): Promise<{ totalSize: number; sizes: Record<string, number> }> {
  const { total, sizes } = await (await sharedConnection()).estimateSize(assets);
  return { totalSize: total, sizes };
}

/**
 * Resolves if any file was written. Otherwise it rejects with a RangeCacheError that also has
 * `registrationId` and a `reason` of 'fail' or 'abort'.
 */
export async function startDownloadAssetsToOpfs(
  options: StartDownloadAssetsToOpfsOptions,
): Promise<DownloadAssetsToOpfsResult> {
  const { folderName, title, icons, signal } = options;
  const cache = await connectionWith(folderName);
  const taken = await Promise.all(
    options.assets.map(async (asset) => (await cache.route(asset)).folder === folderName),
  );
  const assets = options.assets.filter((_, index) => taken[index]);
  const filteredOut = options.assets.filter((_, index) => !taken[index]);

  let registrationId = '';
  let writtenCount = 0;
  const onProgress = (status: DownloadStatus) => {
    options.onProgress?.(status.loadedBytes, status.totalBytes || (options.totalDownloadSizeInBytes ?? 0));
    const written = assetsOf(status, 'written');
    if (written.length > writtenCount) options.onFileWritten?.(written, status.files.length);
    writtenCount = written.length;
  };
  try {
    const download = await cache.download(assets, { background: true, title, icons, signal, onProgress });
    registrationId = download.id;
    const { written, failed } = await download.done.catch((error: RangeCacheError) => {
      if (error.result?.written.length) return error.result;
      throw error;
    });
    return { registrationId, assets, written, failedOrSkipped: failed, filteredOut };
  } catch (error) {
    const failure = error as RangeCacheError;
    throw Object.assign(failure, { registrationId, reason: failure.code === 'cancelled' ? 'abort' : 'fail' });
  }
}

/** Does nothing unless `payload.asset` is the element's source, and is stored in that folder. */
export async function reconnectPlayerOnFileLoadedIntoOpfs(
  element: HTMLMediaElement,
  payload: { asset?: string },
  folderName: string,
): Promise<void> {
  const cache = await sharedConnection();
  if (
    payload.asset &&
    (await hasInOpfsCache(payload.asset, folderName)) &&
    (await needsReconnect(cache, element, payload.asset))
  ) {
    await cache.reconnect(element);
  }
}

/** `translator` is called for each subscription, so that it may keep state. It gives the payloads for an event. */
function subscription<Type extends EventType>(
  name: string,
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
          handler(new MessageEvent('message', { data: { type: `OPFS_MSG_${name}`, ...payload } }));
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

export const onOPFSQuotaExceeded = subscription('QUOTA_EXCEEDED', 'quota-exceeded', warnings());
export const onOPFSWriteSkipped = subscription(
  'WRITE_SKIPPED_SIZE',
  'skipped',
  warnings(({ reason }) => reason !== 'endless'),
);
export const onOPFSSkipQuotaExceeded = subscription(
  'SKIP_QUOTA_EXCEEDED',
  'skipped',
  warnings(({ reason }) => reason === 'endless'),
);
export const onOPFSCacheLimitReached = subscription('CACHE_LIMIT_REACHED', 'limit-reached', warnings());
export const onOPFSWriteFailed = subscription('WRITE_FAILED', 'write-failed', warnings());
export const onOPFSEvictionCompleted = subscription('EVICTION_COMPLETED', 'evicted', () => ({ url, size }) => [
  { url, size, count: 1 },
]);
export const onOPFSBackgroundFetchCompleted = subscription(
  'BACKGROUND_FETCH_COMPLETED',
  'download',
  outcomes('completed'),
);
export const onOPFSBackgroundFetchFailed = subscription('BACKGROUND_FETCH_FAILED', 'download', outcomes('failed'));
export const onOPFSBackgroundFetchAborted = subscription('BACKGROUND_FETCH_ABORTED', 'download', outcomes('cancelled'));
export const onOPFSBackgroundFetchFileWritten = subscription('BACKGROUND_FETCH_FILE_WRITTEN', 'download', filesWritten);
export const onOPFSRangeCacheFetchStarted = subscription(
  'RANGE_CACHE_FETCH_STARTED',
  'fill-started',
  () =>
    ({ url }) => [{ url }],
);
export const onOPFSRangeCacheFetchAllDone = subscription('RANGE_CACHE_FETCH_ALL_DONE', 'idle', () => () => [{}]);
