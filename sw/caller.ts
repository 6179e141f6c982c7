// A page that calls one of the worker's methods, and checks of what it sends.
import { RangeCacheError } from '../protocol/errors.js';

export interface Caller {
  /** The id of the page that calls. */
  page: string;
  /** When the page first made the call. */
  madeAt: number;
  /** Makes a call into Go: by default, the one that is being answered. */
  askGo(method?: string, params?: object): Promise<unknown>;
  waitUntil(work: Promise<unknown>): void;
}

export function urlIn(value: unknown, name: string): string {
  if (typeof value === 'string' && URL.canParse(value)) return value;
  throw new RangeCacheError('invalid-argument', `\`${name}\` must be an absolute URL.`);
}

export function urlsIn(value: unknown, name: string): string[] {
  if (Array.isArray(value)) return value.map((each, index) => urlIn(each, `${name}[${index}]`));
  throw new RangeCacheError('invalid-argument', `\`${name}\` must be an array of URLs.`);
}
