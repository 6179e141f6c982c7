// What the hooks share: a value that is read from the worker, and read again when an event says so.
import { useEffect, useState } from 'react';
import type { CacheEvent, EventType, RangeCache, RangeCacheError } from './index.js';
import { eventualConnection, sharedConnection } from './shared.js';

/** It must keep its identity from one render to the next. */
export type Connection = RangeCache | Promise<RangeCache>;

export interface Loadable {
  /** True until the first answer or failure. */
  loading: boolean;
  /** Why the last reading failed, as where there is no worker. */
  error: RangeCacheError | undefined;
}

/** For a call. A given connection that has failed gives way to the shared one. */
export const connected = (connection: Connection | undefined): Promise<RangeCache> =>
  connection ? Promise.resolve(connection).catch(sharedConnection) : sharedConnection();

/** Runs `subscribe` once connected, and returns an effect's clean-up. With no worker there is nothing to show. */
export function whileMounted(
  connection: Connection | undefined,
  subscribe: (cache: RangeCache, signal: AbortSignal) => Promise<void>,
): () => void {
  const stopper = new AbortController();
  eventualConnection(stopper.signal, connection)
    .then((cache) => cache && subscribe(cache, stopper.signal))
    .catch((error: unknown) => console.warn('opfs-range-cache:', error));
  return () => stopper.abort();
}

/** Has the value read again at each event of these types for which `concerns` holds. */
type RefreshOn = <Type extends EventType>(types: Type[], concerns?: (event: CacheEvent<Type>) => unknown) => void;

/** Subscribes through `refreshOn`, and returns the function that reads the value. */
export type Source<Value> = (cache: RangeCache, refreshOn: RefreshOn, subject: string) => () => Promise<Value>;

const LOADING = { value: undefined, loading: true, error: undefined };
const NOTHING = { ...LOADING, loading: false };

/** `source` must keep its identity. Without a `subject` there is nothing to read. */
export function useLive<Value>(
  source: Source<Value>,
  subject: string | undefined,
  connection: Connection | undefined,
): Loadable & { value: Value | undefined } {
  const [found, setFound] = useState<Loadable & { subject: string; value: Value | undefined }>();
  // A source may keep state, so another account gets a new one.
  const [switches, setSwitches] = useState(0);

  useEffect(() => {
    if (subject === undefined) return;
    let mounted = true;
    let value: Value | undefined;
    const show = (error?: RangeCacheError) => mounted && setFound({ subject, value, loading: false, error });
    Promise.resolve(connection ?? sharedConnection()).catch(show);

    const stop = whileMounted(connection, async (cache, signal) => {
      // One reading runs at a time, and the events that come during it share the next.
      let last = Promise.resolve<unknown>(undefined);
      let waiting = false;
      const refresh = () => {
        if (waiting) return;
        waiting = true;
        last = last
          .then(async () => {
            waiting = false;
            if (signal.aborted) return;
            value = await read();
            show();
          })
          .catch((error: RangeCacheError) => {
            if (error.code === 'invalid-argument') console.warn('opfs-range-cache:', error);
            show(error);
          });
      };
      const refreshOn: RefreshOn = (types, concerns = () => true) => {
        for (const type of types) {
          const stopListening = cache.on(type, (event) => concerns(event) && refresh());
          signal.addEventListener('abort', stopListening);
        }
      };
      const stopFollowing = cache.on('account-changed', () => {
        mounted = false;
        setFound(undefined);
        setSwitches((count) => count + 1);
      });
      signal.addEventListener('abort', stopFollowing);
      const read = source(cache, refreshOn, subject);
      refresh();
    });
    return () => {
      mounted = false;
      stop();
    };
  }, [source, subject, connection, switches]);

  if (subject === undefined) return NOTHING;
  return found?.subject === subject ? found : LOADING;
}
