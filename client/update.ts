import { messageOf } from '../protocol/errors.js';
import type { Link } from './link.js';
import { hearingRefusals, unavailable, until } from './registration.js';

/** A worker that calls `skipWaiting` waits for a moment too, and is not worth a warning. */
const WARN_AFTER_MS = 1000;

/** Warns of each worker that waits to replace the active one. The returned function tells whether one still does. */
export function watchForUpdates(link: Link, registration: ServiceWorkerRegistration): () => boolean {
  const { signal } = link;
  let told: ServiceWorker | null = null;
  const look = () =>
    setTimeout(() => {
      if (signal.aborted || !registration.waiting || registration.waiting === told) return;
      told = registration.waiting;
      console.warn(
        "opfs-range-cache: a newer service worker is waiting. Call cache.update(), or close the app's tabs.",
      );
      link.tell({ type: 'update-waiting' });
    }, WARN_AFTER_MS);
  const follow = () => registration.installing?.addEventListener('statechange', look, { signal });
  registration.addEventListener('updatefound', follow, { signal });
  follow();
  look();
  return () => !!told && told === registration.waiting;
}

/** Looks for a newer worker and lets it take over. Tells whether there was one. */
export async function update(link: Link, registration: ServiceWorkerRegistration, timeoutMs: number): Promise<boolean> {
  const old = registration.active;
  await hearingRefusals((explained) =>
    registration.update().catch(async (error) => {
      // Offline, one that is waiting already will do.
      if (!registration.waiting) throw await explained(`The worker's script cannot be updated. ${messageOf(error)}`);
    }),
  );
  const next = registration.installing ?? registration.waiting ?? registration.active;
  if (!next || next === old) return false;
  await until(() => next.state !== 'installing', timeoutMs, 'The new worker is still installing.');
  if (next.state === 'installed') await link.call('takeOver', {}, next);
  await until(
    () => {
      if (next.state === 'redundant') throw unavailable('The new worker failed to install; the console says why.');
      return next.state === 'activated';
    },
    timeoutMs,
    'The new worker cannot take over while the old one is still sending a response. Stop the players, in every tab.',
  );
  await link.call('hello', { claim: false });
  return true;
}
