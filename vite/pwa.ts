// Joining the worker of vite-plugin-pwa. A scope has only one worker, so ours goes at the top of that.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { posix } from 'node:path';
import type { ResolvedConfig } from 'vite';
import { containsCache } from './worker.js';

export interface Pwa {
  readonly disabled?: boolean;
  /** Gives nothing when the app registers the worker itself. */
  registerSWData(): { inlinePath: string } | undefined;
}

/** With `devOptions.enabled`, the URL of its worker, and the id of the script that it adds to each page. */
export const DEV_WORKER = 'dev-sw.js?dev-sw';
export const DEV_SCRIPT = 'vite-plugin-pwa:register-dev-sw';

export function findPwa(config: ResolvedConfig): Pwa | undefined {
  const pwa: Pwa | undefined = config.plugins.find(({ name }) => name === 'vite-plugin-pwa')?.api;
  return pwa?.disabled ? undefined : pwa;
}

export function filenameOf(pwa: Pwa): string | undefined {
  const path = pwa.registerSWData()?.inlinePath;
  return path && posix.basename(path);
}

/** Ours goes first, since the first listener that answers a request has it. */
export function joined(ours: string, theirs: string): string {
  if (containsCache(theirs)) {
    throw new Error(
      "opfs-range-cache: vite-plugin-pwa's worker imports opfs-range-cache/sw already. Remove either that import or rangeCache().",
    );
  }
  return ours + theirs;
}

export function joinFile(path: string, ours: string): void {
  if (!existsSync(path))
    throw new Error(`opfs-range-cache: vite-plugin-pwa wrote no ${path}. Give rangeCache() its worker's \`filename\`.`);
  writeFileSync(path, joined(ours, readFileSync(path, 'utf8')));
  if (!existsSync(`${path}.map`)) return;
  const map = JSON.parse(readFileSync(`${path}.map`, 'utf8')) as { mappings: string };
  // Each semicolon is one line of the script.
  map.mappings = ';'.repeat(ours.split('\n').length - 1) + map.mappings;
  writeFileSync(`${path}.map`, JSON.stringify(map));
}
