// The text of the service worker, from the plugin's options.
import { readFileSync } from 'node:fs';
import type { RangeCacheOptions } from '../sw/options.js';

/** Names this build. Any bundle of our worker contains it. */
declare const BUILD_ID: string;

export const BINARY = 'range-cache.wasm';

/**
 * In development a new worker takes over at once. Vite serves `import url from './film.mp4'` as a
 * script at the film's own path, which must not be stored as the film.
 */
const DEVELOPMENT = `self.skipWaiting();
const folders = OpfsRangeCache.createRangeCache({ ...options, appShell: false });
addEventListener('fetch', (event) => {
  if (event.request.destination === 'script' && folders.matches(event.request)) event.stopImmediatePropagation();
});`;

const packaged = (name: string) => readFileSync(new URL(name, import.meta.url));

export const binary = (): Buffer => packaged(BINARY);

export const containsCache = (script: string): boolean => script.includes(BUILD_ID);

function functionSource(text: string): string {
  try {
    new Function(`(${text})`);
    return text;
  } catch {
    // A method's text is not an expression.
    return `Object.values({ ${text} })[0]`;
  }
}

/** JSON would lose functions and Infinity. */
function source(value: unknown): string {
  if (typeof value === 'function') return functionSource(String(value));
  if (typeof value === 'number' || value === undefined) return String(value);
  if (Array.isArray(value)) return `[${value.map(source).join(', ')}]`;
  if (typeof value !== 'object' || value === null || value instanceof URL) return JSON.stringify(value);
  const fields = Object.entries(value).map(([name, each]) => `${JSON.stringify(name)}: ${source(each)}`);
  return `{ ${fields.join(', ')} }`;
}

/** Whole lines that declare nothing, so that they can stand before any classic or module worker. */
export function workerScript(options: RangeCacheOptions, { development = false } = {}): string {
  const wasmUrl = options.wasmUrl ?? `${BINARY}?v=${BUILD_ID}`;
  return `(() => {
${packaged('sw.classic.js')}
const options = ${source({ ...options, wasmUrl })};
${development ? DEVELOPMENT : ''}
OpfsRangeCache.createRangeCache(options).listen();
})();
`;
}
