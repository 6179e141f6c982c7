// What the worker keeps without Go. It is in IndexedDB: many apps delete every Cache but their own,
// and a browser may lack OPFS.
import { worker } from './scope.js';

const STORES = ['shell', 'bodies', 'elements'] as const;

type Stores = Record<(typeof STORES)[number], IDBObjectStore>;

let opened: Promise<IDBDatabase> | undefined;

export function resultOf<Value>(request: IDBRequest<Value>): Promise<Value> {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
}

async function open(): Promise<IDBDatabase> {
  const request = indexedDB.open(`opfs-range-cache ${worker.registration.scope}`, 1);
  request.onupgradeneeded = () => {
    for (const name of STORES) request.result.createObjectStore(name);
  };
  const database = await resultOf(request);
  database.onclose = database.onversionchange = () => {
    database.close();
    opened = undefined;
  };
  return database;
}

/** Resolves once the transaction has committed. `use` may wait only for the stores' own requests. */
export async function transact<Value>(
  mode: IDBTransactionMode,
  use: (stores: Stores) => Value | Promise<Value>,
): Promise<Value> {
  opened ??= open().catch((error: unknown) => {
    opened = undefined;
    throw error;
  });
  const transaction = (await opened).transaction(STORES, mode);
  const committed = new Promise((resolve, reject) => {
    transaction.oncomplete = resolve;
    transaction.onabort = () => reject(transaction.error);
  });
  const stores = Object.fromEntries(STORES.map((name) => [name, transaction.objectStore(name)])) as Stores;
  const [value] = await Promise.all([(async () => use(stores))(), committed]);
  return value;
}
