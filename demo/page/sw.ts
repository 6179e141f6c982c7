import { createRangeCache } from 'opfs-range-cache/sw';

declare const self: ServiceWorkerGlobalScope;

// The page chooses the budget by the URL that it registers.
const maxBytes = Number(new URLSearchParams(location.search).get('maxBytes')) || undefined;

createRangeCache({ folders: [{ name: 'video', include: ['/media/*'] }], maxBytes }).listen();

// The rest lets the page itself open offline.
const SHELL = ['/', '/style.css', '/main.js', '/api/library'];

self.addEventListener('install', (event) => {
  void self.skipWaiting();
  event.waitUntil(caches.open('shell').then((cache) => cache.addAll(SHELL)));
});

self.addEventListener('fetch', (event) => {
  const { pathname } = new URL(event.request.url);
  if (SHELL.includes(pathname)) event.respondWith(networkFirst(pathname));
});

async function networkFirst(path: string): Promise<Response> {
  const cache = await caches.open('shell');
  try {
    const response = await fetch(path);
    if (response.ok) await cache.put(path, response.clone());
    return response;
  } catch {
    return (await cache.match(path)) ?? Response.error();
  }
}
