// The key of a URL, for where Go cannot be waited for. See wasm/internal/route.
import { messageOf } from '../protocol/errors.js';
import type { FolderOptions } from './options.js';

/** The store's root in OPFS. */
export const STORE_DIRECTORY = '.opfs-range-cache';
const NEVER_IN_KEY = ['opfs_reconnect', 'CMCD'];

/** Leaves the rest of the URL as it is written. A name with an escape is kept. */
function withoutParams(url: string, names: boolean | readonly string[]): string {
  const [, path = '', query = ''] = /^([^?#]*)\??([^#]*)/.exec(url) ?? [];
  if (names === true || !query) return path;
  const ignored = (name = '') => NEVER_IN_KEY.includes(name) || (names && !name.includes('%') && names.includes(name));
  const kept = query.split('&').filter((pair) => !ignored(pair.split('=')[0]));
  return kept.length ? `${path}?${kept.join('&')}` : path;
}

/** What the folder's `cacheKey` makes of a URL. It throws an error that is fit to show. */
export function applyCacheKey({ name, cacheKey }: FolderOptions, url: string): string {
  if (!cacheKey) return url;
  const subject = `The \`cacheKey\` of folder "${name}"`;
  let given: unknown;
  try {
    given = cacheKey(new URL(url));
  } catch (error) {
    throw new Error(`${subject} threw "${messageOf(error)}" for ${url}.`);
  }
  const text = String(given);
  if (URL.canParse(text) && /^https?:$/.test(new URL(text).protocol)) return new URL(text).href;
  throw new Error(`${subject} must return an http or https URL, and for ${url} it gave "${text.slice(0, 200)}".`);
}

/** Where Go would leave out more of the URL, this gives a key under which nothing is stored. It throws as `applyCacheKey` does. */
export function keyOf(url: string, folder: FolderOptions): string {
  return withoutParams(applyCacheKey(folder, withoutParams(url, false)), folder.ignoreSearch ?? false);
}

/** The key with its account's prefix, as the store has it. */
export function storedKeyOf(url: string, folder: FolderOptions, account: string): string {
  return (account && !folder.shared ? `${account}\n` : '') + keyOf(url, folder);
}
