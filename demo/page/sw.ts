import { createRangeCache } from 'opfs-range-cache/sw';

declare const self: ServiceWorkerGlobalScope;

// The page chooses the budget by the URL that it registers, and a new one takes effect at once.
const maxBytes = Number(new URLSearchParams(location.search).get('maxBytes')) || undefined;
self.addEventListener('install', () => void self.skipWaiting());

createRangeCache({
  folders: [{ name: 'video', include: ['/media/*'], fill: 'played', titles: true }],
  appShell: { data: ['/api/library'] },
  maxBytes,
}).listen();
