import { RangeCacheError } from '../protocol/errors.js';

export type UrlLike = string | URL;

export function invalid(message: string): RangeCacheError {
  return new RangeCacheError('invalid-argument', message);
}

export function absolute(url: UrlLike): string {
  try {
    if (url && (typeof url === 'string' || url instanceof URL))
      return new URL(url, globalThis.document?.baseURI ?? location.href).href;
  } catch {
    // The message below is the clearer one.
  }
  throw invalid(`"${url}" is not a URL.`);
}

export function listOf<Item>(items: readonly Item[]): readonly Item[] {
  if (!Array.isArray(items)) throw invalid(`Pass an array of URLs, not "${items}".`);
  return items;
}

export function checkNames(options: object, known: string[]): void {
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown) throw invalid(`There is no option \`${unknown}\`. There are: ${known.join(', ')}.`);
}

/** Refuses NaN and the infinities: on its way to Go, JSON would turn them into "not given". */
export function checkNumbers(value: unknown, name = '', depth = 0): void {
  if (typeof value === 'number' && !Number.isFinite(value))
    throw invalid(`\`${name}\` must be a finite number, not ${value}.`);
  if (value && typeof value === 'object' && depth < 6)
    for (const [key, each] of Object.entries(value)) checkNumbers(each, Array.isArray(value) ? name : key, depth + 1);
}

export const namesManifest = (url: string) => /^[^?#]*\.(m3u8|mpd)([?#]|$)/i.test(url);
