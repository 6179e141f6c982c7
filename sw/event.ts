/** What is used of a `FetchEvent`, so that these types need no worker library. */
export interface FetchEventLike {
  readonly request: Request;
  readonly clientId?: string;
  readonly resultingClientId?: string;
  readonly preloadResponse?: Promise<unknown>;
  waitUntil(promise: Promise<unknown>): void;
}
