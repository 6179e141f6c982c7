import { assert, clip, KiB, MiB, test, until } from './harness/index.mjs';

const FOLDERS = [
  { name: 'video', include: ['*.bin', '*.webm'], exclude: ['/private/*'] },
  { name: 'audio', include: ['*.mp3'] },
];

async function start(app, options) {
  const tab = await app.start({ folders: FOLDERS, ...options });
  await tab.run(async () => {
    window.old = await import('/dist/compat.js');
    window.heard = {};
    for (const name of Object.keys(old).filter((each) => each.startsWith('onOPFS'))) {
      heard[name] = [];
      old[name]((event) => heard[name].push(event.data));
      old[name](() => heard[name].push('after unsubscribing'))();
    }
    await old.getRegisteredFolders();
  });
  tab.old = (name, ...args) => tab.run((called, given) => old[called](...given), name, args);
  tab.oldFailure = (name, ...args) =>
    tab.run((called, given) => old[called](...given).catch(({ code, reason }) => ({ code, reason })), name, args);
  tab.heard = (name) => tab.run((key) => t.until(() => heard[key].length && heard[key]), `onOPFS${name}`);
  return tab;
}

test('the functions that ask and remove', async (app) => {
  const [a, b] = [app.origin.file('/a.bin', { size: 10 }), app.origin.file('/b.bin', { size: 20 })];
  const tab = await start(app);
  assert.deepEqual(await tab.old('getRegisteredFolders'), ['video', 'audio']);
  assert.deepEqual(await tab.old('getBackgroundFetchFilter'), {
    include: ['*.bin', '*.webm', '*.mp3'],
    exclude: ['/private/*'],
  });
  assert.deepEqual(
    await tab.old(
      'filterAssetsForOpfs',
      ['/a.BIN', '/private/a.bin', '/a.txt', 'https://cdn.test/a.bin'],
      ['*.bin'],
      ['/private/*'],
    ),
    ['/a.BIN'],
  );
  assert.deepEqual(
    await tab.old('filterAssetsForOpfs', ['https://cdn.test/a.bin'], ['*.bin'], [], 'https://cdn.test'),
    ['https://cdn.test/a.bin'],
  );
  assert.deepEqual(await tab.old('estimateAssetsSizeInBytes', ['/a.bin', '/none.bin']), {
    totalSize: 10,
    sizes: { '/a.bin': 10, '/none.bin': 0 },
  });

  for (const file of [a, b]) await tab.read(file);
  const described = { url: app.origin.url + b.path, size: 20, type: b.type, lastModified: b.lastModified };
  await tab.old('deleteFromOpfsCache', b.path, 'audio');
  await tab.old('deleteFromOpfsCache', a.path);
  assert.deepEqual(await tab.old('listOpfsCachedResources', 'video'), [described]);
  for (const [folder, want] of Object.entries({ video: true, audio: false, none: false }))
    assert.equal(await tab.old('hasInOpfsCache', b.path, folder), want);
  assert.deepEqual(await tab.old('listOpfsCachedResources', 'none'), []);
  const unregistered = await tab.run(() => old.OPFS_ERROR_FOLDER_NOT_REGISTERED);
  for (const call of [
    ['deleteFromOpfsCache', b.path, 'none'],
    ['clearOpfsCache', 'none'],
    ['startDownloadAssetsToOpfs', { folderName: 'none', assets: [] }],
  ]) {
    assert.equal((await tab.oldFailure(...call)).code, unregistered);
  }
  await tab.old('clearOpfsCache', 'video');
  assert.deepEqual(await tab.call('list'), []);
});

test('with no worker, a download rejects with OPFS_ERROR_SERVICE_WORKER_UNAVAILABLE', async (app) => {
  const tab = await app.open({ connect: false });
  const got = await tab.run(async () => {
    Object.defineProperty(navigator, 'serviceWorker', { value: undefined });
    const old = await import('/dist/compat.js');
    const { code } = await t.failure(old.startDownloadAssetsToOpfs({ folderName: 'video', assets: [] }));
    return [
      code === old.OPFS_ERROR_SERVICE_WORKER_UNAVAILABLE,
      await old.getRegisteredFolders(),
      await old.getBackgroundFetchFilter(),
    ];
  });
  assert.deepEqual(got, [true, [], {}]);
});

test('downloads, their subscriptions, and reconnecting the player', async (app) => {
  const video = app.origin.file('/a.webm', { body: clip('life.webm') });
  const slow = app.origin.file('/slow.bin', { size: MiB, holdAt: KiB });
  const tab = await start(app, { folders: FOLDERS.map((folder) => ({ ...folder, fill: 'never' })) });
  const { result, progress } = await tab.run(async () => {
    await t.load('/a.webm');
    old.onOPFSBackgroundFetchFileWritten(({ data }) =>
      old.reconnectPlayerOnFileLoadedIntoOpfs(window.video, data, 'video'),
    );
    const seen = [];
    const assets = ['/a.webm', '/missing.bin', '/a.mp3', '/a.txt'];
    const done = await old.startDownloadAssetsToOpfs({
      folderName: 'video',
      assets,
      title: 'Set',
      onProgress: (...counts) => seen.push(counts),
    });
    await t.until(() => window.video.currentSrc.includes('opfs_reconnect'));
    return { result: done, progress: seen.at(-1) };
  });
  const { registrationId } = result;
  assert.equal(
    await tab.old('getOpfsBackgroundFetchId', ['/missing.bin', '/a.mp3', '/a.webm'], 'video'),
    registrationId,
  );
  const summary = {
    registrationId,
    assets: ['/a.webm', '/missing.bin'],
    written: ['/a.webm'],
    failedOrSkipped: ['/missing.bin'],
  };
  assert.deepEqual([result, progress], [{ ...summary, filteredOut: ['/a.mp3', '/a.txt'] }, [video.size, video.size]]);
  assert.deepEqual(await tab.heard('BackgroundFetchCompleted'), [
    { type: 'OPFS_MSG_BACKGROUND_FETCH_COMPLETED', ...summary },
  ]);
  assert.deepEqual(await tab.heard('BackgroundFetchFileWritten'), [
    {
      type: 'OPFS_MSG_BACKGROUND_FETCH_FILE_WRITTEN',
      registrationId,
      asset: '/a.webm',
      loadedAssets: ['/a.webm'],
      totalCount: 2,
    },
  ]);

  assert.deepEqual(
    await tab.oldFailure('startDownloadAssetsToOpfs', { folderName: 'video', assets: ['/missing.bin'] }),
    { code: 'not-found', reason: 'fail' },
  );
  assert.deepEqual((await tab.heard('BackgroundFetchFailed'))[0].failedOrSkipped, ['/missing.bin']);

  const aborted = tab.run(() => {
    window.stopper = new AbortController();
    return old
      .startDownloadAssetsToOpfs({ folderName: 'video', assets: ['/slow.bin'], signal: stopper.signal })
      .catch(({ reason }) => reason);
  });
  await until(() => app.origin.sent(slow.path));
  await tab.run(() => stopper.abort());
  assert.equal(await aborted, 'abort');
  assert.deepEqual((await tab.heard('BackgroundFetchAborted'))[0].assets, [slow.path]);
});

test('the subscriptions to fills, limits and failures', async (app) => {
  const before = `{ const write = FileSystemWritableFileStream.prototype.write;
    FileSystemWritableFileStream.prototype.write = function (data) {
      return self.failWith && (data.size ?? data.length) > 9999 ? Promise.reject(new DOMException('refused', self.failWith)) : write.call(this, data); } }`;
  const tab = await start(app, { maxBytes: 2 * MiB, before });
  const failWith = (name) =>
    tab.run((given) => t.inWorker((value) => Reflect.set(self, 'failWith', value), given), name);
  const expect = async (name, file) => {
    const payloads = await tab.heard(name);
    assert.ok(payloads.every(({ type }) => type?.startsWith('OPFS_MSG_')));
    assert.equal(payloads[0].url, file && app.origin.url + file.path, name);
    return payloads[0];
  };
  const [a, b] = ['a', 'b'].map((name) => app.origin.file(`/${name}.bin`, { size: 1.5 * MiB }));
  await tab.read(a, '0-9');
  await expect('RangeCacheFetchStarted', a);
  await tab.stored(a);
  await expect('RangeCacheFetchAllDone');
  await tab.read(b);
  assert.equal((await expect('CacheLimitReached', b)).limit, 2 * MiB);
  assert.equal((await expect('EvictionCompleted', a)).count, 1);

  for (const [name, error, fields] of [
    ['WriteSkipped', null, { size: 3 * MiB }],
    ['SkipQuotaExceeded', null, { size: 30 * MiB, ignoreRange: true, noLength: true }],
    ['WriteFailed', 'UnknownError', { size: 100 * KiB }],
    ['QuotaExceeded', 'QuotaExceededError', { size: 100 * KiB }],
  ]) {
    await tab.call('clear');
    await failWith(error);
    const file = app.origin.file(`/${name}.bin`, fields);
    assert.equal((await tab.read(file)).length, file.size);
    assert.match((await expect(name, file)).reason, /\w+ \w+/);
  }
});

test('before the app has a worker, the answers are those of the original, and subscriptions wait for one', async (app) => {
  const file = app.origin.file('/a.bin', { size: 10 });
  app.setWorker({ folders: FOLDERS });
  const tab = await app.open({ connect: false });
  const got = await tab.run(async () => {
    window.old = await import('/dist/compat.js');
    window.heard = new Promise((resolve) => old.onOPFSBackgroundFetchCompleted(({ data }) => resolve(data.type)));
    return [
      await old.hasInOpfsCache('/a.bin', 'video'),
      await old.listOpfsCachedResources('video'),
      await old.deleteFromOpfsCache('/a.bin'),
      await old.clearServedFromNetworkForReconnect('/a.bin'),
      await old.reconnectPlayerOnFileLoadedIntoOpfs(new Audio(), { asset: '/a.bin' }, 'video'),
      (await t.failure(old.clearOpfsCache('video'))).code === old.OPFS_ERROR_SERVICE_WORKER_UNAVAILABLE,
      await old.estimateAssetsSizeInBytes(['/a.bin', '/none.bin']),
      old.filterAssetsForOpfs(['/a.bin']),
      old.filterAssetsForOpfs(['/a.bin'], [], ['*.mp3']),
    ];
  });
  assert.deepEqual(got, [
    false,
    [],
    null,
    null,
    null,
    true,
    { totalSize: 10, sizes: { '/a.bin': 10, '/none.bin': 0 } },
    [],
    [],
  ]);
  const same = await tab.run(async (path) => {
    await t.connect();
    await old.startDownloadAssetsToOpfs({ folderName: 'video', assets: [path] });
    return (await heard) === old.OPFS_MSG_BACKGROUND_FETCH_COMPLETED;
  }, file.path);
  assert.equal(same, true);
});

test('clearServedFromNetworkForReconnect lets an element that began on the network load from the cache', async (app) => {
  const file = app.origin.file('/a.webm', { body: clip('life.webm'), headers: { 'cache-control': 'no-store' } });
  app.setWorker({ folders: FOLDERS });
  const tab = await app.open({ connect: false });
  await tab.run(async (path) => {
    await t.load(`${path}?v=1`);
    await t.connect();
    await (await cache.download(video.src)).done;
  }, file.path);
  const asked = app.origin.requests().length;
  await tab.run(async (path) => {
    await (await import('/dist/compat.js')).clearServedFromNetworkForReconnect(path);
    video.load();
    await t.happens(video, 'loadeddata');
  }, file.path);
  assert.equal(app.origin.requests().length, asked);
});
