import { OPFS_ERROR_FOLDER_NOT_REGISTERED } from './compat-names.js';
import { type DownloadStatus, type RangeCache, RangeCacheError } from './index.js';
import { sharedConnection } from './shared.js';

/** The longest that the original waits for a worker. */
const PATIENCE_MS = 5000;

export type Logger = Partial<Pick<Console, 'debug' | 'warn' | 'error'>>;

/** Nothing, and at once, if the app has no worker. */
export async function connectionIfAny(): Promise<RangeCache | undefined> {
  return (await globalThis.navigator?.serviceWorker?.getRegistration()) && connectionSoon();
}

/** Nothing, if no worker of ours answers in a few seconds. */
export function connectionSoon(): Promise<RangeCache | undefined> {
  return new Promise((resolve) => {
    setTimeout(resolve, PATIENCE_MS);
    sharedConnection().then(resolve, () => resolve(undefined));
  });
}

export async function checkFolder(cache: RangeCache, folderName: string): Promise<void> {
  if ((await cache.folders()).some(({ name }) => name === folderName)) return;
  throw new RangeCacheError(
    OPFS_ERROR_FOLDER_NOT_REGISTERED,
    `There is no folder "${folderName}". Add it to \`folders\` in the service worker.`,
  );
}

function asAsset(url: string): string {
  return url.startsWith(`${location.origin}/`) ? url.slice(location.origin.length) : url;
}

export function assetsOf({ files }: DownloadStatus, state?: string): string[] {
  return files.filter((file) => !state || file.state === state).map(({ url }) => asAsset(url));
}
