// One worker at a time has the store. It holds two Web Locks: the store's, and a doorbell. A worker
// that wants the store steals the doorbell, which tells the owner to save and let go, and then waits.
// The names are shared by every version of the package, and must never change.
const STORE = 'opfs-range-cache:store';
const DOORBELL = 'opfs-range-cache:doorbell';
const RING_AGAIN_MS = 100;

export interface Ownership {
  /** Resolves when the store is ours. */
  granted: Promise<void>;
  /** Resolves when another worker asks for it. */
  wanted: Promise<void>;
  release(): void;
}

export function requestOwnership(): Ownership {
  let isWaiting = true;
  let release = () => {};
  const released = new Promise<void>((resolve) => {
    release = () => {
      isWaiting = false;
      resolve();
    };
  });
  const wanted = new Promise<void>((resolve) => {
    const ring = () => navigator.locks.request(DOORBELL, { steal: true }, () => released).catch(stolen);
    // A worker that asks at the same moment may take the doorbell and then the store, and has not heard us ring.
    const stolen = () => {
      resolve();
      setTimeout(() => isWaiting && ring(), RING_AGAIN_MS);
    };
    void ring();
  });
  const granted = new Promise<void>((resolve, reject) => {
    const hold = () => {
      isWaiting = false;
      resolve();
      return released;
    };
    navigator.locks.request(STORE, hold).catch(reject);
  });
  return { granted, wanted, release };
}
