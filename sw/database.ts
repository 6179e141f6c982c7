// What the worker keeps without Go. It is in IndexedDB: many apps delete every Cache but their own,
// and a browser may lack OPFS.
import { worker } from './scope.js';

export type Stores<Name extends string> = Record<Name, IDBObjectStore>;

/** Resolves once the transaction has committed. `use` may wait only for the stores' own requests. */
type Transact<Name extends string> = <Value>(
  mode: IDBTransactionMode,
  use: (stores: Stores<Name>) => Value | Promise<Value>,
) => Promise<Value>;

export function resultOf<Value>(request: IDBRequest<Value>): Promise<Value> {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
}

/** Its version stays 1: an upgrade by a worker that is installing would lock the active one out. */
export function database<Name extends string>(
  title: string,
  names: readonly Name[],
  scope = () => worker.registration.scope,
): Transact<Name> {
  let opened: Promise<IDBDatabase> | undefined;

  async function open(): Promise<IDBDatabase> {
    const request = indexedDB.open(`${title} ${scope()}`, 1);
    request.onupgradeneeded = () => {
      for (const name of names) request.result.createObjectStore(name);
    };
    const connection = await resultOf(request);
    connection.onclose = connection.onversionchange = () => {
      connection.close();
      opened = undefined;
    };
    return connection;
  }

  return async (mode, use) => {
    opened ??= open().catch((error: unknown) => {
      opened = undefined;
      throw error;
    });
    const transaction = (await opened).transaction(names, mode);
    const committed = new Promise((resolve, reject) => {
      transaction.oncomplete = resolve;
      transaction.onabort = () => reject(transaction.error);
    });
    const stores = Object.fromEntries(names.map((name) => [name, transaction.objectStore(name)])) as Stores<Name>;
    const [value] = await Promise.all([(async () => use(stores))(), committed]);
    return value;
  };
}

/** `shell` and `bodies` hold only what format 2 kept of the app shell. */
export const transact = database('opfs-range-cache', ['shell', 'bodies', 'elements']);

/** All the origin's workers share this one, as they share the store. */
export const transactForOrigin = database('opfs-range-cache-accounts', ['current', 'ids'], () => location.origin);
