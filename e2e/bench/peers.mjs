// The contestants. Each has an origin of its own, and `store` puts a file wherever it keeps files.
import { buildSync } from 'esbuild';
import { App, PRELUDE } from '../harness/app.mjs';
import { ROOT } from '../harness/origin.mjs';

const WORKBOX = `
import { RangeRequestsPlugin } from 'workbox-range-requests';
import { registerRoute } from 'workbox-routing';
import { CacheFirst } from 'workbox-strategies';

registerRoute(/\\.bin$/, new CacheFirst({ cacheName: 'media', plugins: [new RangeRequestsPlugin()] }));
self.store = async (path) => (await caches.open('media')).add(path);
self.storeAll = async (paths) => {
  const cache = await caches.open('media');
  const lane = async () => {
    for (let path; (path = paths.shift()); ) await cache.put(path, await fetch(path, { cache: 'no-store' }));
  };
  await Promise.all([lane(), lane(), lane()]);
};
self.clear = () => caches.delete('media');
self.forget = async (path) => (await caches.open('media')).delete(path);`;

/** The least that a worker can do: one file, looked up once, and no checks. */
const FLOOR = `
const handle = async () => (await navigator.storage.getDirectory()).getFileHandle('file', { create: true });
self.store = async (path) => (await fetch(path)).body.pipeTo(await (await handle()).createWritable());
let opened;
async function answer(request) {
  opened ??= handle().then((found) => found.getFile());
  const file = await opened;
  const [, first = 0, last] = /(\\d+)-(\\d*)/.exec(request.headers.get('range')) ?? [];
  const body = file.slice(first, last ? Number(last) + 1 : file.size);
  const range = 'bytes ' + first + '-' + (Number(first) + body.size - 1) + '/' + file.size;
  return new Response(body, { status: 206, headers: { 'content-range': range, 'content-length': body.size, 'cache-control': 'no-store' } });
}
addEventListener('fetch', (event) => event.request.url.endsWith('.bin') && event.respondWith(answer(event.request)));`;

export async function withWorker(browser, source) {
  const app = await App.create(browser);
  const contents = `${PRELUDE}\n${source}\naddEventListener('activate', (event) => event.waitUntil(clients.claim()));`;
  app.origin.assets.set(
    '/sw.js',
    buildSync({ stdin: { contents, resolveDir: ROOT }, bundle: true, minify: true, write: false }).outputFiles[0].text,
  );
  const tab = await app.open({ connect: false });
  await tab.run(() => t.register('/sw.js'));
  app.store = ({ path }) =>
    tab.run(async (url) => {
      const began = performance.now();
      await t.inWorker((given) => self.store(given), url);
      return performance.now() - began;
    }, path);
  app.storeAll = (paths) =>
    tab.run(async (urls) => {
      const began = performance.now();
      // Messages keep the worker alive, as the client's pings do ours.
      const pings = setInterval(() => t.inWorker(() => {}), 2000);
      await t.inWorker((given) => self.storeAll(given), urls);
      clearInterval(pings);
      return performance.now() - began;
    }, paths);
  app.clear = () => tab.run(() => t.inWorker(() => self.clear()));
  app.forget = ({ path }) => tab.run((url) => t.inWorker((given) => self.forget(given), url), path);
  return app;
}

export const workbox = (browser) => withWorker(browser, WORKBOX);

export const floor = (browser) => withWorker(browser, FLOOR);

export async function noWorker(browser) {
  const app = await App.create(browser);
  await app.open({ connect: false });
  app.forget = () => {};
  return app;
}

export async function product(browser, options, connectOptions) {
  const app = await App.create(browser);
  app.setWorker({ maxCacheFraction: 1, ...options });
  const tab = await app.open({ connect: false });
  // Not t.connect, which keeps every event.
  await tab.run(async (given) => {
    window.cache = await t.client.connect({ serviceWorker: '/sw.js', ...given });
  }, connectOptions);
  app.store = ({ path }) =>
    tab.run(async (url) => {
      const began = performance.now();
      const stored = new Promise((resolve) => cache.on('stored', (event) => event.url.endsWith(url) && resolve()));
      await (await fetch(url, { headers: { range: 'bytes=0-0' } })).arrayBuffer();
      await stored;
      if (!(await cache.has(url))) throw new Error('not stored');
      return performance.now() - began;
    }, path);
  /** Also sets `firstProgress`, the time until a status tells of a byte. */
  app.storeAll = async (paths) => {
    const times = await tab.run(async (items) => {
      const began = performance.now();
      let firstProgress;
      const stop = cache.on('download', ({ loadedBytes }) => {
        if (loadedBytes > 0) firstProgress ??= performance.now() - began;
      });
      const { written } = await (await cache.download(items)).done;
      const took = performance.now() - began;
      stop();
      if (written.length !== items.length) throw new Error(`${written.length} were written`);
      return { took, firstProgress };
    }, paths);
    app.firstProgress = times.firstProgress;
    return times.took;
  };
  app.time = (method, ...args) =>
    tab.run(
      async (name, given) => {
        const began = performance.now();
        await cache[name](...given);
        return performance.now() - began;
      },
      method,
      args,
    );
  app.clear = () => app.time('clear');
  app.forget = ({ path }) => tab.call('delete', path);
  return app;
}
