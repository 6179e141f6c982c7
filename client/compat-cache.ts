import { OPFS_ERROR_SERVICE_WORKER_UNAVAILABLE } from './compat-names.js';
import { checkFolder, connectionIfAny, type Logger } from './compat-shared.js';
import { RangeCacheError } from './index.js';
import { openLink } from './link.js';
import { mediaIn, rootsOf } from './media.js';
import { needsReconnect, sharedConnection } from './shared.js';

export interface OpfsCachedResource {
  url: string;
  size: number;
  type: string | undefined;
  lastModified: string | undefined;
}

export interface FileWrittenPayload {
  asset?: string;
}

export interface ReconnectPlayerOnFileLoadedIntoOpfsOptions {
  /** Default: the console. */
  logger?: Logger;
  /** Log whether the element is moved. */
  debug?: boolean;
}

/** Lists whole files only, as that library stores no others. */
export async function listOpfsCachedResources(folderName: string): Promise<OpfsCachedResource[]> {
  const entries = (await (await connectionIfAny())?.list()) ?? [];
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
  const entry = await (await connectionIfAny())?.get(url);
  return !!entry?.complete && entry.folder === folderName;
}

export async function deleteFromOpfsCache(url: string, folderName?: string): Promise<void> {
  if (!(await globalThis.navigator?.serviceWorker?.getRegistration())) return;
  const cache = await sharedConnection();
  if (folderName !== undefined) await checkFolder(cache, folderName);
  if (folderName === undefined || (await cache.route(url)).folder === folderName) await cache.delete(url);
}

export async function clearOpfsCache(folderName: string): Promise<void> {
  if (!(await globalThis.navigator?.serviceWorker?.getRegistration()))
    throw new RangeCacheError(OPFS_ERROR_SERVICE_WORKER_UNAVAILABLE, 'This page has no service worker.');
  const cache = await sharedConnection();
  await checkFolder(cache, folderName);
  await cache.clear(folderName);
}

/** Lets the next `load()` of an element with that path use the cache, although it began on the network. */
export async function clearServedFromNetworkForReconnect(pathname: string): Promise<void> {
  const registration = await globalThis.navigator?.serviceWorker?.getRegistration();
  if (!registration?.active || !pathname) return;
  const base = location.origin + pathname;
  const sources = mediaIn(rootsOf()).map(({ currentSrc }) => currentSrc);
  const link = openLink(registration, 1000);
  await Promise.allSettled(
    [base, ...sources.filter((url) => url.startsWith(`${base}?`))].map((url) =>
      link.call('source', { url, forget: true }),
    ),
  );
  link.close();
}

/** Does nothing unless `payload.asset` is the element's source, is stored in that folder, and is not played from there yet. */
export async function reconnectPlayerOnFileLoadedIntoOpfs(
  element: HTMLMediaElement,
  { asset }: FileWrittenPayload,
  folderName: string,
  { logger = console, debug }: ReconnectPlayerOnFileLoadedIntoOpfsOptions = {},
): Promise<void> {
  const cache = asset && (await hasInOpfsCache(asset, folderName)) && (await sharedConnection());
  const needed = cache && (await needsReconnect(cache, element, asset));
  if (debug) logger.debug?.(`opfs-range-cache: the player is ${needed ? '' : 'not '}moved to ${asset}.`);
  if (needed) await cache.reconnect(element);
}
