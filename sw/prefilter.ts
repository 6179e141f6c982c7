import { compilePatterns } from '../protocol/patterns.js';
import type { FolderOptions } from './options.js';

/** Finds, without Go, the folder that takes a request. */
export function createPrefilter(
  folders: readonly FolderOptions[],
  scope: string,
): (request: Request) => FolderOptions | undefined {
  const filters = folders.map((folder) => ({
    folder,
    includes: compilePatterns(folder.include, scope),
    excludes: compilePatterns(folder.exclude ?? [], scope),
  }));
  return (request) => {
    if ((request.method !== 'GET' && request.method !== 'HEAD') || !request.url.startsWith('http')) return;
    const url = new URL(request.url);
    return filters.find(({ includes, excludes }) => includes(url) && !excludes(url))?.folder;
  };
}
