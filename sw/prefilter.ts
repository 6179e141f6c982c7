import { compilePatterns } from '../protocol/patterns.js';
import type { FolderOptions } from './options.js';
import { findRedirected } from './redirects.js';

export interface Prefilter {
  /** Finds the folder that takes a request. */
  folderOf(request: Request): FolderOptions | undefined;
  /** Tells whether a request may change, at its origin, a resource that a folder takes. */
  writes(request: Request): boolean;
}

/** Sorts requests without Go. */
export function createPrefilter(folders: readonly FolderOptions[], scope: string): Prefilter {
  const filters = folders.map((folder) => ({
    folder,
    includes: compilePatterns(folder.include, scope),
    excludes: compilePatterns(folder.exclude ?? [], scope),
  }));
  const taking = (request: Request) => {
    if (!request.url.startsWith('http')) return;
    const url = new URL(request.url);
    return filters.find(({ includes, excludes }) => includes(url) && !excludes(url))?.folder;
  };
  const reads = ({ method }: Request) => method === 'GET' || method === 'HEAD';
  return {
    folderOf: (request) => (reads(request) ? (findRedirected(request)?.folder ?? taking(request)) : undefined),
    writes: (request) => !reads(request) && request.method !== 'OPTIONS' && !!taking(request),
  };
}
