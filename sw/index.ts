import { listenToBackgroundFetch } from './background.js';
import type { Outcome } from './core.js';
import { createMessageListener } from './messages.js';
import { checkOptions, type RangeCacheOptions } from './options.js';
import { createPrefilter } from './prefilter.js';
import { respond } from './respond.js';
import { Runtime } from './runtime.js';
import { worker } from './scope.js';

export { RangeCacheError } from '../protocol/errors.js';
export type { FolderOptions, RangeCacheOptions } from './options.js';

/** What is used of a `FetchEvent`, so that these types need no worker library. */
export interface FetchEventLike {
  readonly request: Request;
  waitUntil(promise: Promise<unknown>): void;
}

export interface WorkerCache {
  /**
   * Adds every listener, and so must be called in the script's first run. With `fetch: false`,
   * routing is left to the caller. It never calls `skipWaiting`.
   */
  listen(options?: { fetch?: boolean }): WorkerCache;
  /** Tells at once whether a folder takes the request. */
  matches(request: Request): boolean;
  /** Returns the response to give to `respondWith`, or nothing if no folder takes the request. */
  handleFetch(event: FetchEventLike): Promise<Response> | undefined;
}

export function createRangeCache(options: RangeCacheOptions): WorkerCache {
  checkOptions(options);
  const runtime = new Runtime(options);
  const folderOf = createPrefilter(options.folders, worker.registration.scope);
  let listening = false;

  const cache: WorkerCache = {
    matches: (request) => folderOf(request) !== undefined,

    handleFetch(event) {
      const folder = folderOf(event.request);
      if (!folder) return;
      const response = respond(runtime, event.request, folder);
      runtime.holdFor(event, response);
      return response;
    },

    listen({ fetch = true } = {}) {
      if (listening) return cache;
      listening = true;
      worker.addEventListener('install', (event) => event.waitUntil(runtime.install()));
      worker.addEventListener('activate', (event) => event.waitUntil(runtime.activate()));
      worker.addEventListener('message', createMessageListener(runtime));
      listenToBackgroundFetch(runtime);
      navigator.connection?.addEventListener('change', () => {
        runtime.running?.ask<[Outcome]>((go, done) => go.call('ping', {}, done)).catch(() => {});
      });
      if (fetch) {
        worker.addEventListener('fetch', (event) => {
          const response = cache.handleFetch(event);
          if (response) event.respondWith(response);
        });
      }
      return cache;
    },
  };
  return cache;
}
