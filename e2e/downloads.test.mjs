import { assert, assertBytes, clip, film, KiB, MiB, sha256, sleep, test, until } from './harness/index.mjs';

const begin = (tab, items, options = {}) =>
  tab.run(
    async (given, chosen) => {
      window.reports = [];
      window.download = await cache.download(given, { ...chosen, onProgress: (status) => reports.push(status) });
      return download.id;
    },
    items,
    options,
  );

const outcome = (tab) =>
  tab.run(() => download.done.catch(({ name, code, message, result }) => ({ name, code, message, result })));

test('a set is downloaded, checked and pinned, with progress, and plays meanwhile', async (app) => {
  const data = app.origin.file('/a.bin', { size: 6 * MiB, rate: 6 * MiB });
  const video = app.origin.file('/a.mp4', { body: film(30, 4000), holdAt: 12 * MiB });
  const tab = await app.start({ folder: { fill: 'requested' } });
  await tab.read(data, '1000000-1999999');
  assert.deepEqual(await tab.call('estimateSize', ['/a.bin', 'a.mp4', '/none.bin']), {
    total: data.size + video.size,
    sizes: { '/a.bin': data.size, 'a.mp4': video.size, '/none.bin': 0 },
  });
  await begin(tab, [{ url: '/a.bin', sha256: sha256(data), size: data.size }, 'a.mp4', '/notes.txt']);
  await until(() => app.origin.sent(video.path) === 12 * MiB);
  await tab.run(async () => {
    await (await t.load('/a.mp4')).play();
    await t.until(() => video.currentTime > 0.2);
  });
  assert.deepEqual(
    await tab.run(async () => (await cache.downloads()).map(({ id, state }) => [id === download.id, state])),
    [[true, 'running']],
  );
  video.holdAt = undefined;
  assert.deepEqual(await outcome(tab), { written: ['/a.bin', 'a.mp4'], failed: [], filteredOut: ['/notes.txt'] });

  const reports = await tab.run(() => window.reports);
  const loaded = reports.map(({ loadedBytes }) => loadedBytes);
  assert.deepEqual(
    loaded,
    loaded.toSorted((a, b) => a - b),
  );
  assert.ok(new Set(loaded).size >= 3);
  assert.deepEqual(
    reports.at(-1).files.map((file) => [file.loadedBytes, file.totalBytes]),
    [data, video].map(({ size }) => [size, size]),
  );
  assert.ok((await tab.call('list')).every(({ pinned, complete }) => pinned && complete));
  assert.equal(app.origin.sent(data.path), data.size);
  assert.ok(app.origin.sent(video.path) <= 1.1 * video.size);
  assert.deepEqual(await tab.call('downloads'), []);
});

test(
  'a 200 MiB download whose worker is killed 10 times completes with the right hash',
  { timeout: 300_000 },
  async (app, context) => {
    const rate = 5 * MiB;
    const file = app.origin.file('/big.bin', { size: 200 * MiB, rate });
    const tab = await app.start();
    await begin(tab, [{ url: file.path, sha256: sha256(file) }]);
    const answered = () => app.origin.log.filter(({ start }) => start >= 0);
    const reached = ({ start, sent }) => start + sent;
    for (let kill = 1; kill <= 10; kill++) {
      await until(() => answered().some((request) => reached(request) > kill * 8 * MiB), 60_000);
      await app.killWorker();
      const cut = answered().at(-1);
      await until(() => !cut.open);
    }
    file.rate = 0;
    assert.deepEqual((await outcome(tab)).written, [file.path]);
    const requests = answered();
    const overlaps = requests.slice(1).map(({ start }, before) => reached(requests[before]) - start);
    const costs = overlaps.filter((bytes) => bytes > 0).map((bytes) => bytes / rate);
    context.diagnostic(
      `seconds of transfer lost to each kill: ${costs.map((cost) => cost.toFixed(1))}; fetched ${(app.origin.sent() / file.size).toFixed(2)} of the size`,
    );
    assert.ok(costs.length <= 10 && Math.max(...costs) < 5);
    await app.origin.stop();
    assertBytes(await tab.read(file), file);
    await tab.call('clear');
  },
);

test('close the browser at 50% and open two tabs: one transfer, of the missing bytes only', {
  launch: {},
}, async (app) => {
  const file = app.origin.file('/a.bin', { size: 20 * MiB, holdAt: 10 * MiB });
  const id = await begin(await app.start(), [{ url: file.path, sha256: sha256(file) }]);
  await app.tab.event('progress', { cachedBytes: 10 * MiB });
  await app.browser.restart();
  app.origin.log.length = 0;

  const tabs = [await app.open(), await app.open()];
  const found = await tabs[0].run(async () => {
    [window.download] = await cache.downloads();
    return download.id;
  });
  assert.deepEqual([found, await begin(tabs[1], [file.path])], [id, id]);
  file.holdAt = undefined;
  for (const tab of tabs) assert.equal((await outcome(tab)).written.length, 1);
  assert.deepEqual([app.origin.sent(), app.origin.log[0].start], [10 * MiB, 10 * MiB]);
  for (const [index, { start }] of app.origin.log.entries()) {
    assert.equal(start, 10 * MiB + app.origin.log.slice(0, index).reduce((sum, { sent }) => sum + sent, 0));
  }
});

test('pause holds across a kill, and resume outlasts a spell with no origin', async (app) => {
  const file = app.origin.file('/a.bin', { size: 8 * MiB, holdAt: 3 * MiB });
  const tab = await app.start();
  await begin(tab, [file.path], { pin: false });
  await tab.run(() => t.until(() => download.status.loadedBytes === 3 * 2 ** 20));
  assert.equal(await tab.run(() => download.pause().then(() => download.state)), 'paused');
  await until(() => !app.origin.open());
  await tab.call('get', file.path);
  await app.killWorker();
  assert.deepEqual(await tab.run(async () => (await cache.downloads()).map(({ state }) => state)), ['paused']);
  assert.equal(app.origin.open(), 0);

  await app.origin.stop();
  await tab.run(() => download.resume());
  await tab.run(() => t.until(() => download.status.files[0].error?.code === 'network'));
  file.holdAt = undefined;
  await app.origin.restart();
  assert.deepEqual((await outcome(tab)).written, [file.path]);
  assert.deepEqual([app.origin.sent(), (await tab.call('get', file.path)).pinned], [file.size, false]);
});

test('each error code, with the rest of the set written', async (app) => {
  const before = `{ const get = FileSystemDirectoryHandle.prototype.getDirectoryHandle;
    FileSystemDirectoryHandle.prototype.getDirectoryHandle = function (name, options) {
      return self.diskFails && options && name.length === 64 ? Promise.reject(new DOMException('bad sector', 'UnknownError')) : get.call(this, name, options); } }`;
  const tab = await app.start({ maxBytes: 20 * MiB, stallTimeoutSeconds: 1, before });
  const good = app.origin.file('/good.bin', { size: KiB });
  await tab.read(good);
  await tab.stored(good);
  for (const [code, message, behaviour, item] of [
    ['network', /Check the connection/, { reset: true }],
    ['network-timeout', /sent nothing/, { holdAt: 0 }],
    ['http', /HTTP 403/, { status: 403 }],
    ['not-found', /HTTP 404/, { status: 404 }],
    ['changed', /keeps changing/, { most: MiB, script: (_, nth) => ({ etag: `"${nth}"` }) }],
    ['checksum-mismatch', /SHA-256 .* was expected/, {}, { sha256: '0'.repeat(64) }],
    ['checksum-mismatch', /3145728 bytes, and 5 were expected/, {}, { size: 5 }],
    ['insufficient-space', /needs 314\d{5} bytes, and 209\d{5} are available/, { size: 30 * MiB }],
    ['storage', /bad sector/, {}],
  ]) {
    const file = app.origin.file(`/${code}.bin`, { size: 3 * MiB, ...behaviour });
    await tab.run((fails) => t.inWorker((value) => Reflect.set(self, 'diskFails', value), fails), code === 'storage');
    await begin(tab, [{ url: file.path, ...item }, good.path], { maxAttempts: 2 });
    const error = await outcome(tab);
    assert.deepEqual(
      [error.name, error.code, error.result],
      ['RangeCacheError', code, { written: [good.path], failed: [file.path], filteredOut: [] }],
      error.message,
    );
    assert.match(error.message, message);
    assert.equal(await tab.call('get', file.path), undefined, code);
    if (code === 'insufficient-space') assert.equal(app.origin.sent(file.path), 0);
  }
  await tab.event('write-failed', { reason: 'storage', size: 3 * MiB });
});

test('done rejects, rather than hangs, when the worker is replaced by one without the cache', async (app) => {
  const file = app.origin.file('/a.bin', { size: MiB, holdAt: KiB });
  app.setWorker();
  const tab = await app.open({ connect: false });
  await tab.run(() => t.connect({ serviceWorker: '/sw.js', timeoutMs: 4000 }));
  await begin(tab, [file.path]);
  app.origin.assets.set('/sw.js', "addEventListener('install', () => skipWaiting())");
  await tab.run(async () => void (await (await navigator.serviceWorker.ready).update()));
  assert.equal((await outcome(tab)).code, 'worker-unavailable');
});

test('cancelling before the headers, mid-body and during a back-off stops the traffic and keeps what was watched', async (app) => {
  const tab = await app.start({ folder: { fill: 'requested' } });
  for (const [stage, behaviour, reached] of [
    ['head', { holdHead: true }, ({ open }) => open],
    ['body', { holdAt: 4 * MiB }, ({ start, sent }) => start + sent === 4 * MiB],
    ['back-off', { status: 503, headers: { 'retry-after': '1' } }, ({ open }) => !open],
  ]) {
    const file = app.origin.file(`/${stage}.bin`, { size: 8 * MiB });
    await tab.read(file, '0-999');
    await tab.call('get', file.path);
    Object.assign(file, behaviour);
    await tab.run(async (path) => {
      window.stopper = new AbortController();
      window.download = await cache.download(path, { signal: stopper.signal });
    }, file.path);
    await until(() => app.origin.requests(file.path).slice(1).some(reached));
    await tab.run((bySignal) => (bySignal ? stopper.abort() : download.cancel()), stage === 'body');
    assert.equal((await outcome(tab)).code, 'cancelled');
    await until(() => !app.origin.open());
    const entry = await tab.call('get', file.path);
    assert.deepEqual(
      [entry.ranges, entry.pinned, await tab.run(() => download.state)],
      [[{ start: 0, end: 1000 }], false, 'cancelled'],
    );
  }
  const requests = app.origin.log.length;
  await sleep(1500); // past the back-off, in which nothing may happen
  assert.equal(app.origin.log.length, requests);
  assert.equal(
    (await tab.run(() => t.failure(cache.download('/head.bin', { signal: AbortSignal.abort() })))).code,
    'cancelled',
  );
});

test('background: true works in every engine, and reports each file', async (app) => {
  const [good, corrupt] = ['good', 'corrupt'].map((name) => app.origin.file(`/${name}.bin`, { size: 2 * MiB }));
  const tab = await app.start({ folder: { fill: 'requested' } });
  await tab.read(good, '0-999999');
  await tab.call('get', good.path);
  await begin(
    tab,
    [{ url: good.path, sha256: sha256(good) }, { url: corrupt.path, sha256: sha256(good) }, '/missing.bin'],
    { background: true, title: 'Set' },
  );
  const { code, result } = await outcome(tab);
  assert.deepEqual(
    [code, result],
    ['checksum-mismatch', { written: [good.path], failed: [corrupt.path, '/missing.bin'], filteredOut: [] }],
  );
  assert.equal(await tab.run(() => reports[0].background), await tab.run(() => 'BackgroundFetchManager' in window));
  assert.equal(app.origin.sent(good.path), good.size);
  assertBytes(await tab.read(good), good);
});

const BACKGROUND = { needs: 'Background Fetch' };

test(
  "a real Background Fetch completes with the app's tab closed, and the file then plays offline",
  BACKGROUND,
  async (app) => {
    const file = app.origin.file('/a.webm', { body: clip('life.webm'), holdAt: 300 * KiB });
    const stored = app.origin.file('/stored', { size: 1 });
    const before =
      "new BroadcastChannel('opfs-range-cache ' + registration.scope).onmessage = ({ data }) => data.state === 'completed' && fetch('/stored')";
    const tab = await app.start({ before });
    await begin(tab, [{ url: file.path, size: file.size }], { background: true, title: 'Life' });
    await until(() => app.origin.sent(file.path) === 300 * KiB);
    assert.deepEqual(await tab.run(async () => (await navigator.serviceWorker.ready).backgroundFetch.getIds()), [
      await tab.run(() => download.id),
    ]);
    await tab.close();
    file.holdAt = undefined;
    await until(() => app.origin.requests(stored.path).length);
    assert.deepEqual(
      app.origin.requests(file.path).map(({ range }) => range),
      [undefined],
    );

    app.origin.down = true;
    const again = await app.open();
    assert.equal((await again.call('get', file.path)).pinned, true);
    await again.run(async (path) => t.finish(await t.load(path)), file.path);
  },
);

test(
  'a Background Fetch that the user aborts is cancelled, and one that is paused comes back to our queue',
  BACKGROUND,
  async (app) => {
    const [aborted, paused] = ['aborted', 'paused'].map((name) =>
      app.origin.file(`/${name}.bin`, { size: MiB, holdAt: KiB }),
    );
    const tab = await app.start();
    await begin(tab, [aborted.path], { background: true });
    await until(() => app.origin.sent(aborted.path));
    await tab.run(async () => (await (await navigator.serviceWorker.ready).backgroundFetch.get(download.id)).abort());
    assert.equal((await outcome(tab)).code, 'cancelled');

    await begin(tab, [paused.path], { background: true });
    await until(() => app.origin.sent(paused.path));
    await tab.run(() => download.pause());
    await until(() => !app.origin.open());
    paused.holdAt = undefined;
    await tab.run(() => download.resume());
    assert.deepEqual((await outcome(tab)).written, [paused.path]);
  },
);

// No headless browser can click its own download bar, so the event is made by the test.
test("a click on a Background Fetch focuses the app or opens it, and the app's own are left alone", async (app) => {
  const tab = await app.start();
  const click = (id, hasWindow) =>
    tab.run(
      (...args) =>
        t.inWorker(
          async (fetchId, found) => {
            const done = [];
            const windows = found ? [{ url: registration.scope, focus: async () => done.push('focus') }] : [];
            Object.assign(clients, {
              matchAll: async () => windows,
              openWindow: async (url) => done.push(new URL(url).pathname),
            });
            let handled;
            const waitUntil = (promise) => {
              handled = promise;
            };
            dispatchEvent(
              Object.assign(new Event('backgroundfetchclick'), { registration: { id: fetchId }, waitUntil }),
            );
            await handled;
            return done;
          },
          ...args,
        ),
      id,
      hasWindow,
    );
  assert.deepEqual(
    [await click('opfs-range-cache-1', true), await click('opfs-range-cache-1', false), await click('own', true)],
    [['focus'], ['/'], []],
  );
});
