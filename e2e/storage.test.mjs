import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { assert, assertBytes, film, KiB, MiB, ROOT, test, until } from './harness/index.mjs';

async function keep(app, path, size) {
  const file = app.origin.file(path, { size });
  assertBytes(await app.tab.read(file), file);
  await app.tab.stored(file);
  return file;
}

const catalog = (tab) =>
  tab.run(() =>
    t.opfs
      .read('.opfs-range-cache/catalog')
      .then(
        (file) => file.text(),
        () => '',
      )
      .catch(() => ''),
  );

async function assertUsageIsOnDisk(tab) {
  await until(async () => {
    const onDisk = (await tab.run(() => t.opfs.spans())).reduce((sum, [, size]) => sum + size, 0);
    return onDisk === (await tab.call('stats')).usedBytes;
  });
}

test('with room for two: store A and B, read A, kill the worker, store C, and B is what goes', async (app) => {
  const tab = await app.start({ maxBytes: 2 * MiB + 64 * KiB });
  const [a, b] = [await keep(app, '/a.bin', MiB), await keep(app, '/b.bin', MiB)];
  await until(
    async () =>
      (await catalog(tab)).includes('/b.bin') &&
      !(await tab.run(async () => Object.keys(await t.opfs.list()).join())).includes('.dirty'),
  );
  const before = await catalog(tab);
  assertBytes(await tab.read(a), a);
  await until(async () => ![before, ''].includes(await catalog(tab)), 10_000);
  await app.killWorker();
  const c = await keep(app, '/c.bin', MiB);
  assert.deepEqual(await tab.call('available', [a.path, b.path, c.path]), [a.path, c.path]);
  const evicted = await tab.event('evicted', { reason: 'budget' });
  assert.ok(evicted.size > 0 && (await tab.events('evicted')).every(({ url }) => url.endsWith(b.path)));
  await tab.event('limit-reached', { url: app.origin.url + c.path, size: MiB, limitBytes: 2 * MiB + 64 * KiB });
  await assertUsageIsOnDisk(tab);
});

test(
  'under a real 50 MB quota, a 100 MB video plays through and pinned files are intact',
  { needs: 'a quota that can be set' },
  async (app, context) => {
    await app.browser.devtools('Storage.overrideQuotaForOrigin', { origin: app.origin.url, quotaSize: 50e6 });
    // What arrives before the quota is known comes in spans that are too large for it. So the end waits for that.
    const video = app.origin.file('/film.mp4', { body: film(40, 20_100), holdAt: 75e6 });
    assert.ok(video.size >= 100e6);
    const tab = await app.start({ folder: { pinned: ['/pinned*'] } });
    await tab.call('pin', '/kept.bin');
    const pinned = [await keep(app, '/pinned.bin', 8 * MiB), await keep(app, '/kept.bin', 4 * MiB)];
    const playing = tab.run(async (path) => {
      const media = await t.load(path);
      media.playbackRate = 8;
      await Promise.all([t.happens(media, 'ended'), media.play()]);
      return [media.played.length, Math.round(media.played.end(0))];
    }, video.path);
    const released = tab.event('quota-exceeded', { url: app.origin.url + video.path, size: video.size }).then(() => {
      video.holdAt = undefined;
    });
    const [played] = await Promise.all([playing, released]);
    assert.deepEqual(played, [1, 40]);
    const { limitBytes, usedBytes } = await tab.call('stats');
    context.diagnostic(
      `budget ${limitBytes}, used ${usedBytes}, fetched ${(app.origin.sent(video.path) / video.size).toFixed(3)} of the video`,
    );
    assert.ok(limitBytes < 55e6 && usedBytes > 13 * MiB);
    await app.origin.stop();
    await app.killWorker();
    for (const file of pinned) assertBytes(await tab.read(file), file);
    await assertUsageIsOnDisk(tab);
  },
);

test('a span that is missing, short or has a bad footer, and a wiped store, are misses', async (app) => {
  const tab = await app.start();
  const harms = {
    missing: (path) => t.opfs.remove(path),
    short: async (path) => t.opfs.write(path, await (await t.opfs.read(path)).slice(1).arrayBuffer()),
    footer: async (path) =>
      t.opfs.write(path, await (await t.opfs.read(path)).slice(0, -20).arrayBuffer(), new Uint8Array(20)),
    wiped: () => t.opfs.remove('.opfs-range-cache'),
  };
  for (const [name, harm] of Object.entries(harms)) {
    for (const range of ['0-99', '0-']) {
      await tab.call('clear');
      const file = await keep(app, `/${name}${range}.bin`, MiB);
      // A footer is proved once in a worker's life, and the rest at each read.
      if (name !== 'footer') await tab.read(file, range);
      await tab.run(harm, (await tab.run(() => t.opfs.spans()))[0][0]);
      const again = await tab.read(file, range);
      assertBytes(again, file, 0, range === '0-' ? MiB : 100);
      await tab.stored(file);
      assert.equal(app.origin.sent(file.path), 2 * MiB, `${name} ${range}`);
      await assertUsageIsOnDisk(tab);
    }
  }
});

test('a file is whole though the browser quits the moment that it is reported as stored', {
  launch: {},
}, async (app) => {
  // With no ranges a file is one large span, which takes longest to put in place. Each round is a race.
  const files = ['a', 'b', 'c'].map((name) => app.origin.file(`/${name}.bin`, { size: 30 * MiB, ignoreRange: true }));
  let tab = await app.start();
  for (const file of files) {
    await tab.run(
      (given) =>
        new Promise((resolve) => {
          cache.on('stored', () => resolve());
          t.read(given, '0-9');
        }),
      file,
    );
    await app.browser.restart();
    app.origin.down = true;
    tab = await app.open();
    assertBytes(await tab.read(file), file);
    app.origin.down = false;
  }
});

test('has tells of a wipe, and a lost catalog is rebuilt', async (app) => {
  const tab = await app.start();
  const file = await keep(app, '/a.bin', 3 * MiB);
  await until(async () => (await catalog(tab)).includes('/a.bin'));
  await app.killWorker();
  await tab.run(() => t.opfs.write('.opfs-range-cache/catalog', 'torn'));
  assert.equal(await tab.call('has', file.path), true);
  await until(async () => (await catalog(tab)).includes('/a.bin'));
  await tab.run(() => t.opfs.remove('.opfs-range-cache'));
  assert.equal(await tab.call('has', file.path), false);
  assert.equal((await tab.call('stats')).usedBytes, 0);
});

test('delete and clear end the transfers, and stats adds up', async (app) => {
  const folders = ['a', 'b'].map((name) => ({ name, include: [`/${name}/*`] }));
  const tab = await app.start({ folders });
  const [kept, filling] = [
    await keep(app, '/a/kept', 1000),
    app.origin.file('/b/filling', { size: 8 * MiB, holdAt: MiB }),
  ];
  await tab.call('pin', kept.path);
  await tab.read(kept, '0-99');
  const stats = await tab.call('stats');
  assert.deepEqual(stats, {
    ...stats,
    entries: 1,
    hits: 1,
    misses: 1,
    bytesFromCache: 100,
    bytesFromNetwork: 1000,
    pinnedBytes: stats.usedBytes,
  });
  for (const remove of [() => tab.call('delete', filling.path), () => tab.call('clear', 'b')]) {
    await tab.read(filling, '0-9');
    await until(() => app.origin.open(filling.path));
    await remove();
    await until(() => !app.origin.open());
    assert.deepEqual(
      (await tab.call('list')).map(({ folder }) => folder),
      ['a'],
    );
    await assertUsageIsOnDisk(tab);
  }
  assert.deepEqual(
    [await tab.call('delete', kept.path), await tab.call('delete', kept.path), await tab.call('get', kept.path)],
    [true, false, undefined],
  );
  assert.deepEqual(await tab.run(() => t.opfs.spans()), []);
});

test('importLegacy moves the files in', async (app) => {
  const file = { path: '/old.bin', seed: 5, size: 2 * MiB };
  const url = app.origin.url + file.path;
  app.setWorker({ importLegacy: true });
  const tab = await app.open({ connect: false });
  await tab.run(
    async (name, metadata, seed) => {
      const json = new TextEncoder().encode(JSON.stringify(metadata));
      await t.opfs.write(
        `.opfs-serve-range/${name}`,
        ...t.pieces(seed, 0, metadata.size),
        json,
        new Uint32Array([json.length]),
      );
      await t.connect();
    },
    createHash('sha256').update(url).digest('hex'),
    {
      url,
      size: file.size,
      type: 'video/mp4',
      etag: '"old"',
      lastAccessed: 1_700_000_000_000,
      evictable: false,
      folderName: 'video-cache',
    },
    file.seed,
  );
  const entry = await tab.call('get', file.path);
  assert.deepEqual(entry, {
    ...entry,
    complete: true,
    pinned: true,
    type: 'video/mp4',
    etag: '"old"',
    lastAccessed: 1_700_000_000_000,
  });
  await app.killWorker();
  assertBytes(await tab.read(file, '1000-'), file, 1000);
  assert.deepEqual(await tab.run(() => t.opfs.list('.opfs-serve-range')), {});
});

test('the stored sample of format 1 opens from real OPFS', async (app) => {
  const sample = join(ROOT, 'wasm/internal/cache/testdata/format-1');
  const files = readdirSync(sample, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  app.setWorker({ folder: { include: ['https://app.test/*'], fill: 'never', revalidateAfterSeconds: Infinity } });
  const tab = await app.open({ connect: false });
  for (const { parentPath, name } of files) {
    const path = join(parentPath, name);
    await tab.run(
      (to, bytes) => t.opfs.write(`.opfs-range-cache/${to}`, new Uint8Array(bytes)),
      relative(sample, path),
      [...readFileSync(path)],
    );
  }
  await tab.run(() => t.connect());
  const entry = await tab.call('get', 'https://app.test/whole.mp4');
  assert.deepEqual([entry.complete, entry.pinned, entry.size], [true, true, 3000]);
  assert.equal((await tab.call('get', 'https://app.test/tiles.mp4')).ranges.length, 33);
});

/** A page with a worker of its own, which shares the store with the app's. */
async function openInOtherScope(app) {
  for (const path of ['/', '/sw.js']) app.origin.assets.set(`/other${path}`, app.origin.assets.get(path));
  const tab = await app.open({ path: '/other/', connect: false });
  await tab.run(() => t.connect({ serviceWorker: 'sw.js' }));
  return tab;
}

test('two workers on one store hand it over, and neither loses or damages anything', async (app) => {
  const first = await app.start();
  const second = await openInOtherScope(app);

  const long = app.origin.file('/long.bin', { size: 6 * MiB, rate: 4 * MiB });
  const reading = first.read(long);
  await until(() => app.origin.sent(long.path) > MiB);
  const files = [];
  for (const [index, tab] of [second, first, second, first].entries()) {
    files.push(app.origin.file(`/${index}.bin`, { size: MiB }));
    await tab.call('pin', files[index].path);
    assertBytes(await tab.read(files[index]), files[index]);
    await tab.stored(files[index]);
  }
  assertBytes(await reading, long);
  await first.stored(long);
  app.origin.down = true;
  for (const file of [long, ...files]) assertBytes(await second.read(file), file);
  assert.equal((await second.call('list')).filter(({ pinned }) => pinned).length, 4);
  await assertUsageIsOnDisk(second);
});

test('a file is stored though another worker asks for the store while the origin has yet to answer', async (app) => {
  const first = await app.start();
  const second = await openInOtherScope(app);
  await first.call('stats');
  const file = app.origin.file('/slow.bin', { size: MiB });
  app.origin.latency = 700;
  const reading = first.read(file);
  await until(() => app.origin.log.some(({ path }) => path === file.path));
  await second.call('stats');
  assertBytes(await reading, file);
  await first.stored(file);
});

test('two workers that are called at once both answer, on a slow disk too', async (app) => {
  const first = await app.start({
    before: `const { getDirectory } = StorageManager.prototype;
      StorageManager.prototype.getDirectory = function () {
        return new Promise((resolve) => setTimeout(resolve, 100)).then(() => getDirectory.call(this));
      };`,
  });
  const second = await openInOtherScope(app);
  const pinAll = async (tab, name) => {
    for (const index of [0, 1, 2]) await tab.call('pin', `/${name}${index}.bin`);
  };
  await Promise.all([pinAll(first, 'a'), pinAll(second, 'b')]);
  for (const path of ['/a2.bin', '/b2.bin']) {
    const file = app.origin.file(path, { size: 1000 });
    await first.read(file);
    await first.stored(file);
    assert.equal((await first.call('get', path)).pinned, true);
  }
});

test('a new worker installs during playback and a download, under an old page, and nothing is lost', async (app) => {
  const video = app.origin.file('/film.mp4', { body: film(12, 2000), rate: 500 * KiB });
  const big = app.origin.file('/big.bin', { size: 12 * MiB, holdAt: 4 * MiB });
  const tab = await app.start({ before: 'self.version = 1' });
  const pinned = await keep(app, '/pinned.bin', MiB);
  await tab.call('pin', pinned.path);
  await tab.run(async () => {
    window.download = await cache.download('/big.bin');
    const media = await t.load('/film.mp4');
    media.playbackRate = 2;
    window.ended = t.happens(media, 'ended');
    await media.play();
  });
  await until(async () => (await tab.call('get', big.path))?.cachedBytes === 4 * MiB);

  app.setWorker({ before: "self.version = 2; addEventListener('install', () => skipWaiting())" });
  const version = await tab.run(async () => {
    await Promise.all([
      t.happens(navigator.serviceWorker, 'controllerchange'),
      (await navigator.serviceWorker.ready).update(),
    ]);
    await t.until(() => navigator.serviceWorker.controller.state === 'activated');
    return t.inWorker(() => self.version);
  });
  assert.equal(version, 2);
  big.holdAt = undefined;
  assert.deepEqual((await tab.run(() => download.done)).written, [big.path]);
  await tab.run(() => ended.then(() => {}));
  await tab.stored(video);
  assert.equal(app.origin.sent(big.path), big.size);
  await app.origin.stop();
  for (const file of [big, pinned]) assertBytes(await tab.read(file), file);
  assert.equal((await tab.call('get', pinned.path)).pinned, true);
});
