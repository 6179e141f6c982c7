import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { useDownload, useEntry, useReconnect } from 'opfs-range-cache/react';
import { createElement } from 'react';
import { renderToString } from 'react-dom/server';
import { assert, clip, film, KiB, MiB, ROOT, test } from './harness/index.mjs';

const APP = `
import { StrictMode, useRef } from 'react';
import { createRoot } from 'react-dom/client';
import { useDownload, useDownloadAssetsToOpfs, useEntry, useReconnect, useReconnectPlayerOnFileLoadedIntoOpfs, useTimes } from 'opfs-range-cache/react';

function OldPlayer({ src }) {
  const video = useRef(null);
  window.hooks = useDownloadAssetsToOpfs();
  useReconnectPlayerOnFileLoadedIntoOpfs(video, { folderName: 'media' });
  return <video ref={video} src={src} muted preload="auto" />;
}

function Player({ url, src }) {
  const video = useRef(null);
  window.hooks = { download: useDownload(), entry: useEntry(url), times: useTimes(url) };
  useReconnect(video);
  return <video ref={video} src={src} muted preload="auto" />;
}
window.root = createRoot(document.body.appendChild(document.createElement('div')));
window.render = ({ old, ...props }) => root.render(<StrictMode>{old ? <OldPlayer {...props} /> : <Player {...props} />}</StrictMode>);
`;

async function mount(app, props) {
  const [bundle] = buildSync({
    stdin: { contents: APP, loader: 'jsx', resolveDir: join(ROOT, 'e2e') },
    bundle: true,
    write: false,
    jsx: 'automatic',
  }).outputFiles;
  app.origin.assets.set('/app.js', bundle.text);
  await app.tab.run(async (given) => {
    await import('/app.js');
    render(given);
    await t.until(() => window.hooks);
  }, props);
}

test('the hooks render on the server, and do nothing there', () => {
  const Page = () => {
    useReconnect({ current: null });
    return `${useDownload().status} ${useEntry('/a.mp4')}`;
  };
  assert.equal(renderToString(createElement(Page)), 'idle undefined');
});

test('useDownload and useEntry follow a download, a failure, a reset and other tabs, in StrictMode', async (app) => {
  const file = app.origin.file('/a.bin', { size: 4 * MiB, holdAt: MiB });
  const slow = app.origin.file('/slow.bin', { size: MiB, holdAt: KiB });
  const tab = await app.start();
  await mount(app, { url: file.path });
  const shows = (holds) => tab.run(`() => t.until(() => (${holds})(hooks)).then(() => {})`);

  await tab.run(() => void hooks.download.start(['/a.bin']));
  await shows(
    ({ download, entry }) =>
      download.status === 'running' && download.progress.loadedBytes === 2 ** 20 && entry?.cachedBytes === 2 ** 20,
  );
  file.holdAt = undefined;
  await shows(
    ({ download, entry }) =>
      download.status === 'completed' && download.result.written[0] === '/a.bin' && entry.complete && entry.pinned,
  );
  assert.equal(app.origin.sent(), file.size);

  await tab.run(() => hooks.download.start('/missing.bin'));
  await shows(({ download }) => download.status === 'failed' && download.error.code === 'not-found');
  await tab.run((path) => void hooks.download.start(path), slow.path);
  await shows(({ download }) => download.status === 'running' && !download.error);
  await tab.run(() => hooks.download.reset());
  await tab.event('download', { state: 'cancelled' });
  await shows(({ download }) => download.status === 'idle' && !download.progress);

  const other = await app.open();
  await other.call('unpin', file.path);
  await shows(({ entry }) => entry.pinned === false);
  await tab.run(() => render({ url: '/slow.bin' }));
  await shows(({ entry }) => entry === undefined);
  await tab.run(() => render({ url: '/a.bin' }));
  await shows(({ entry }) => entry?.complete);
  await other.call('clear');
  await shows(({ entry }) => entry === undefined);
});

test('useEntry on a manifest follows its title, and a download of the bare manifest warns', async (app) => {
  const url = '/film/main.m3u8';
  app.origin.file(url, { body: Buffer.from('#EXTM3U\n#EXTINF:2,\n0.ts\n#EXTINF:2,\n1.ts\n#EXT-X-ENDLIST\n') });
  for (const path of ['/film/0.ts', '/film/1.ts']) app.origin.file(path, { size: 1000 });
  const tab = await app.start({ folder: { include: ['/film/*'], titles: true } });
  await mount(app, { url });
  const shows = (holds) => tab.run(`() => t.until(() => (${holds})(hooks)).then(() => {})`);
  const warningsOf = (item) =>
    tab.run(async (given) => {
      const warnings = [];
      console.warn = (text) => warnings.push(text);
      await hooks.download.start(given);
      return warnings.join();
    }, item);

  assert.match(await warningsOf(url), /main\.m3u8 is stored as one file.*manifest/);
  assert.deepEqual([app.origin.log.length, await tab.run((given) => cache.get(given).then(Boolean), url)], [1, false]);
  assert.equal(await warningsOf({ manifest: url }), '');
  await shows(({ entry }) => entry?.complete && entry.pinned && entry.size === 2000);
  await tab.call('delete', '/film/1.ts');
  await shows(({ entry, times }) => !entry.complete && entry.cachedBytes === 1000 && times.stored[0].end === 2);
  await tab.call('delete', url);
  await shows(({ entry }) => entry === undefined);
});

test('useReconnect moves the element once its source is stored', async (app) => {
  app.origin.file('/a.webm', { body: clip('life.webm') });
  app.origin.file('/other.bin', { size: 10 });
  const tab = await app.start({ folder: { fill: 'never' } });
  await mount(app, { src: '/a.webm' });
  const loads = await tab.run(async () => {
    const media = document.querySelector('video');
    await t.until(() => media.readyState >= 2);
    let count = 0;
    media.addEventListener('emptied', () => count++);
    await (await cache.download('/other.bin')).done;
    const untouched = count;
    await (await cache.download('/a.webm')).done;
    await t.until(() => media.currentSrc.includes('opfs_reconnect') && !document.querySelector('canvas'));
    return [untouched, count];
  });
  assert.deepEqual(loads, [0, 1]);
});

test('useReconnect leaves an element that is on the cache alone', async (app) => {
  const file = app.origin.file('/a.webm', { body: clip('life.webm'), holdHead: true });
  const tab = await app.start();
  await mount(app, { url: file.path, src: file.path });
  // The hooks share a connection, so once one has it the other is listening.
  await tab.run((path) => hooks.download.start(path), app.origin.file('/b.bin', { size: 10 }).path);
  file.holdHead = false;
  await tab.event('stored');
  const source = await tab.run(async () => {
    const media = document.querySelector('video');
    await t.until(() => media.readyState >= 2);
    await t.finish(media);
    return [await cache.serves(media), media.getAttribute('src')];
  });
  assert.deepEqual(source, [true, '/a.webm']);
});

test('the hooks recover after a failed connect', async (app) => {
  const file = app.origin.file('/a.bin', { size: 10 });
  app.setWorker({ wasmUrl: '/late.wasm' });
  const tab = await app.open({ connect: false });
  await tab.run(async () => {
    window.warned = new Promise((resolve) => {
      console.warn = (_, error) => resolve(error.code);
    });
    await navigator.serviceWorker.register('/sw.js');
  });
  await mount(app, { url: file.path });
  assert.equal(await tab.run(() => warned), 'worker-unavailable');
  app.origin.assets.set('/late.wasm', readFileSync(join(ROOT, 'dist/range-cache.wasm')));
  await tab.run(async () => {
    await hooks.download.start('/a.bin');
    await t.until(() => hooks.entry?.complete);
  });
});

test("the other library's two hooks download, and move the player", async (app) => {
  app.origin.file('/a.webm', { body: clip('life.webm') });
  const tab = await app.start({ folder: { fill: 'never' } });
  await mount(app, { old: true, src: '/a.webm' });
  const states = await tab.run(async () => {
    const media = document.querySelector('video');
    await t.until(() => media.readyState >= 2);
    await hooks.startDownload({ folderName: 'media', assets: ['/a.webm'] });
    await t.until(() => hooks.status === 'success' && media.currentSrc.includes('opfs_reconnect'));
    const { fileProgress, data } = hooks;
    await hooks.startDownload({ folderName: 'media', assets: ['/missing.bin'] });
    await t.until(() => hooks.status === 'failure');
    const { reason } = hooks.error;
    hooks.reset();
    await t.until(() => hooks.status === 'idle' && !hooks.error);
    return [fileProgress, data.written, reason];
  });
  assert.deepEqual(states, [{ loadedAssets: ['/a.webm'], totalCount: 1 }, ['/a.webm'], 'fail']);
});

test('useTimes follows what would play offline', async (app) => {
  const file = app.origin.file('/a.mp4', { body: film(60, 2000) });
  const tab = await app.start({ folder: { fill: 'requested' } });
  await mount(app, { url: file.path });
  const shown = (holds) => tab.run(`() => t.until(() => (${holds})(hooks.times)).then(() => hooks.times)`);
  await tab.read(file, `0-${Math.floor(file.size / 2)}`);
  const half = await shown((times) => times?.stored[0]?.end > 28);
  assert.deepEqual([Math.round(half.durationSeconds), half.exact, half.stored.length], [60, true, 1]);
  assert.ok(half.stored[0].start === 0 && half.stored[0].end < 31);
  await tab.read(file);
  await shown((times) => times.stored[0].end === times.durationSeconds);
  await tab.call('delete', file.path);
  await shown((times) => times === undefined);
});

test('useDownload and useEntry start over for another account, and cancel nothing', async (app) => {
  const file = app.origin.file('/a.bin', { size: MiB, holdAt: 100 * KiB });
  const tab = await app.start();
  await mount(app, { url: file.path });
  await tab.run(async (path) => {
    void hooks.download.start(path);
    await t.until(() => hooks.entry && hooks.download.status === 'running');
    await cache.setAccount('ann');
    await t.until(() => !hooks.entry && hooks.download.status === 'idle');
  }, file.path);
  file.holdAt = undefined;
  await tab.run(async () => {
    await cache.setAccount(null);
    await t.until(() => hooks.entry?.complete && hooks.entry.pinned);
  });
});
