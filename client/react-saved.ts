import { useEffect, useMemo, useState } from 'react';
import type { RangeCache, RangeCacheError, SavedItem, SaveInput, SaveOptions, Stats } from './index.js';
import { type Connection, connected, type Loadable, type Source, useLive, whileMounted } from './live.js';

/** The four functions never reject: each tells whether it worked, and a failure is in `error`. */
export interface SavedHook<Data = unknown> extends Loadable {
  /** Undefined while `loading`, and after that if nothing is saved under the id. */
  item: SavedItem<Data> | undefined;
  /** Resolves once the item is recorded. Its download's progress and failure are in `item`. */
  save(items: SaveInput | readonly SaveInput[], options?: SaveOptions<Data>): Promise<boolean>;
  pause(): Promise<boolean>;
  resume(): Promise<boolean>;
  unsave(): Promise<boolean>;
}

/** Keeps the identity of `data` that is unchanged, so that an effect which depends on it does not run at each byte. */
function keepingData(next: SavedItem, before: SavedItem | undefined): SavedItem {
  return before && JSON.stringify(before.data) === JSON.stringify(next.data) ? { ...next, data: before.data } : next;
}

const oneItem: Source<SavedItem | undefined> = (cache, refreshOn, id) => {
  let item: SavedItem | undefined;
  refreshOn(['saved-changed'], (event) => event.id === id);
  refreshOn(['download'], (event) => event.id === item?.downloadId);
  refreshOn(['updated'], ({ url }) => !url);
  return async () => {
    const next = await cache.getSaved(id);
    item = next && keepingData(next, item);
    return item;
  };
};

/** Progress is read for the items that have moved alone, so its cost does not grow with the list. */
const allItems: Source<SavedItem[]> = (cache, refreshOn) => {
  let items: SavedItem[] = [];
  let isStale = true;
  const moved = new Set<string>();
  const markStale = () => {
    isStale = true;
    return true;
  };
  refreshOn(['saved-changed'], markStale);
  refreshOn(['updated'], ({ url }) => !url && markStale());
  refreshOn(['download'], ({ id }) => items.some((item) => item.downloadId === id) && moved.add(id));

  async function readAll(): Promise<SavedItem[]> {
    const before = new Map(items.map((item) => [item.id, item]));
    isStale = false;
    moved.clear();
    return (await cache.listSaved()).map((item) => keepingData(item, before.get(item.id)));
  }
  async function readIfMoved(item: SavedItem): Promise<SavedItem> {
    const next = moved.delete(item.downloadId) && (await cache.getSaved(item.id));
    return next ? keepingData(next, item) : item;
  }
  return async () => {
    try {
      items = await (isStale ? readAll() : Promise.all(items.map(readIfMoved)));
      return items;
    } catch (error) {
      markStale();
      throw error;
    }
  };
};

const allStats: Source<Stats> = (cache, refreshOn) => {
  refreshOn(['progress', 'stored', 'evicted', 'changed', 'updated', 'quota-exceeded', 'write-failed', 'idle']);
  refreshOn(['download', 'saved-changed']);
  return () => cache.stats();
};

/** One saved item, kept up to date whichever tab changes it. */
export function useSaved<Data = unknown>(id: string, connection?: Connection): SavedHook<Data> {
  const { value, loading, error } = useLive(oneItem, id, connection);
  const [refusal, setRefusal] = useState<{ id: string; error: RangeCacheError }>();

  const actions = useMemo(() => {
    async function attempt(call: (cache: RangeCache) => Promise<unknown>): Promise<boolean> {
      setRefusal(undefined);
      try {
        await call(await connected(connection));
        return true;
      } catch (thrown) {
        setRefusal({ id, error: thrown as RangeCacheError });
        return false;
      }
    }
    return {
      save: (items, options) => attempt((cache) => cache.save(id, items, options)),
      pause: () => attempt((cache) => cache.pauseSaved(id)),
      resume: () => attempt((cache) => cache.resumeSaved(id)),
      unsave: () => attempt((cache) => cache.unsave(id)),
    } satisfies Partial<SavedHook<Data>>;
  }, [id, connection]);

  const item = value as SavedItem<Data> | undefined;
  return { item, loading, error: refusal?.id === id ? refusal?.error : error, ...actions };
}

const NO_ITEMS: never[] = [];

/** Every saved item, in the order of `listSaved`. The list is empty while `loading`. */
export function useSavedList<Data = unknown>(connection?: Connection): Loadable & { items: SavedItem<Data>[] } {
  const { value, loading, error } = useLive(allItems, '', connection);
  return { items: (value ?? NO_ITEMS) as SavedItem<Data>[], loading, error };
}

/** `stats()`, read again whenever what is stored, or the budget, changes. A hit alone does not refresh it. */
export function useStats(connection?: Connection): Loadable & { stats: Stats | undefined } {
  const { value, loading, error } = useLive(allStats, '', connection);
  return { stats: value, loading, error };
}

/** The connection that the hooks share, for the calls that have no hook. It is undefined until there is one. */
export function useCache(connection?: Connection): RangeCache | undefined {
  const [cache, setCache] = useState<RangeCache>();
  useEffect(() => whileMounted(connection, async (found) => setCache(found)), [connection]);
  return cache;
}
