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
