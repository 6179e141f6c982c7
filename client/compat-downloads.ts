import { compilePatterns } from '../protocol/patterns.js';
import { assetsOf, checkFolder, connectionIfAny, connectionSoon, type Logger } from './compat-shared.js';
import type { DownloadStatus, RangeCache, RangeCacheError } from './index.js';
import { sharedConnection } from './shared.js';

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
  /** Hears why a download cannot start. Default: the console. */
  logger?: Logger;
}

export interface DownloadAssetsToOpfsResult {
  registrationId: string;
  assets: string[];
  written: string[];
  failedOrSkipped: string[];
  filteredOut: string[];
}

export interface DownloadAssetsToOpfsRejected {
  registrationId: string;
  reason: 'fail' | 'abort';
}

export type StartDownloadError = (Error & { code?: string }) | DownloadAssetsToOpfsRejected;

async function foldersOrNone() {
  return (await (await connectionSoon())?.folders().catch(() => [])) ?? [];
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

/** With no `include`, nothing passes. */
export function filterAssetsForOpfs(
  assets: string[],
  include: string[] = [],
  exclude: string[] = [],
  origin = location.origin,
): string[] {
  const includes = compilePatterns(include, origin);
  const excludes = compilePatterns(exclude, origin);
  return assets.filter((asset) => {
    const url = new URL(asset, origin);
    return includes(url) && !excludes(url);
  });
}

async function sizeByHead(asset: string): Promise<[string, number]> {
  const response = await fetch(asset, { method: 'HEAD' }).catch(() => undefined);
  return [asset, (response?.ok && Number(response.headers.get('content-length'))) || 0];
}

/** With no worker, the page asks the origin itself. */
export async function estimateAssetsSizeInBytes(
  assets: string[],
): Promise<{ totalSize: number; sizes: Record<string, number> }> {
  const cache = await connectionIfAny();
  const sizes = cache
    ? (await cache.estimateSize(assets)).sizes
    : Object.fromEntries(await Promise.all(assets.map(sizeByHead)));
  return { totalSize: Object.values(sizes).reduce((sum, size) => sum + size, 0), sizes };
}

/** The `registrationId` that a download of these assets has. It repeats setID in wasm/internal/download. */
export async function getOpfsBackgroundFetchId(assets: string[], folderName: string): Promise<string> {
  const cache = await connectionIfAny();
  const routes = await Promise.all(
    assets.map((asset) => cache?.route(asset) ?? { folder: folderName, key: new URL(asset, location.href).href }),
  );
  const keys = new Set(routes.filter(({ folder }) => folder === folderName).map(({ key }) => key));
  const digest = await crypto.subtle.digest('SHA-256', new TextEncoder().encode([...keys].sort().join('\n')));
  const digits = Array.from(new Uint8Array(digest, 0, 12), (byte) => byte.toString(16).padStart(2, '0'));
  return `opfs-range-cache-${digits.join('')}`;
}

async function connectionWith({ folderName, logger = console }: StartDownloadAssetsToOpfsOptions): Promise<RangeCache> {
  try {
    const cache = await sharedConnection();
    await checkFolder(cache, folderName);
    return cache;
  } catch (error) {
    logger.error?.((error as Error).message);
    throw error;
  }
}

/**
 * Resolves if any file was written. Otherwise it rejects with a RangeCacheError that also has
 * `registrationId` and a `reason` of 'fail' or 'abort'.
 */
export async function startDownloadAssetsToOpfs(
  options: StartDownloadAssetsToOpfsOptions,
): Promise<DownloadAssetsToOpfsResult> {
  const { folderName, title, icons, signal } = options;
  const cache = await connectionWith(options);
  const taken = await Promise.all(
    options.assets.map(async (asset) => (await cache.route(asset)).folder === folderName),
  );
  const assets = options.assets.filter((_, index) => taken[index]);
  const filteredOut = options.assets.filter((_, index) => !taken[index]);
  if (!assets.length) return { registrationId: '', assets, written: [], failedOrSkipped: [], filteredOut };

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
