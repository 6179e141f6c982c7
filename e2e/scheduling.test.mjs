import { assert, assertBytes, film, KiB, MiB, test, until } from './harness/index.mjs';

test('each fill mode stores what it says', async (app) => {
  const modes = { whole: [12, 12], ahead: [2.5, 3], requested: [1, 1], never: [0, 0] };
  const folders = Object.keys(modes).map((fill) => ({
    name: fill,
    include: [`/${fill}.bin`],
    fill,
    readAheadBytes: 2 * MiB,
  }));
  const tab = await app.start({ folders });
  for (const [fill, [least, most]] of Object.entries(modes)) {
    const file = app.origin.file(`/${fill}.bin`, { size: 12 * MiB });
    for (let start = 0; start < MiB; start += 256 * KiB) {
      assertBytes(await tab.read(file, `${start}-${start + 256 * KiB - 1}`), file, start, start + 256 * KiB);
    }
    await app.origin.quiet(1000);
    const stored = (await tab.call('get', file.path))?.cachedBytes ?? 0;
    assert.ok(least * MiB <= stored && stored <= most * MiB, `${fill}: ${stored}`);
    assert.equal(app.origin.sent(file.path), Math.max(stored, MiB), fill);
  }
  assert.deepEqual(
    (await tab.events('fill-started')).map(({ folder }) => folder),
    ['whole', 'ahead'],
  );
  const progress = await tab.event('progress', { folder: 'whole', cachedBytes: 12 * MiB });
  assert.deepEqual(progress.ranges, [{ start: 0, end: 12 * MiB }]);
  await tab.event('idle');
});

test('a reader who leaves stops the traffic', async (app) => {
  const file = app.origin.file('/a.bin', { size: 200 * MiB, rate: 4 * MiB });
  const tab = await app.start({ folder: { fill: 'ahead', readAheadBytes: 2 * MiB } });
  const read = await tab.run(async (given) => {
    const opened = await t.open(given, '0-');
    await opened.next(3_000_000);
    await opened.cancel();
    return opened.result.length;
  }, file);
  await app.origin.quiet(1000);
  assert.ok(app.origin.sent() <= read + 2 * MiB + 256 * KiB, `${app.origin.sent()} for ${read}`);
  assert.equal(app.origin.open(), 0);
});

test('so does closing its tab', async (app) => {
  const file = app.origin.file('/a.bin', { size: 200 * MiB, rate: 4 * MiB });
  await app.start({ folder: { fill: 'ahead', readAheadBytes: 2 * MiB } });
  const tab = await app.open();
  await tab.run(async (given) => void (await (await t.open(given, '0-')).next(1_000_000)), file);
  await tab.close();
  const sent = app.origin.sent();
  await app.origin.quiet(1000);
  assert.ok(app.origin.sent() <= sent + 4 * MiB, `${app.origin.sent() - sent} more bytes`);
});

test(
  'so does a stalled reader, and a paused player',
  { needs: 'back-pressure that reaches the worker' },
  async (app, context) => {
    const tab = await app.start({ folder: { fill: 'ahead', readAheadBytes: 4 * MiB } });
    const file = app.origin.file('/a.bin', { size: 200 * MiB });
    await tab.run(async (given) => {
      window.stalled = await t.open(given, '0-');
      await stalled.next(1_000_000);
    }, file);
    const video = app.origin.file('/film.mp4', { body: film(40, 20_100) });
    await tab.run(async (path) => void (await t.load(path)), video.path);
    await app.origin.quiet(1000);
    context.diagnostic(
      `stalled: ${app.origin.sent(file.path) / MiB} MiB; paused: ${app.origin.sent(video.path) / MiB} MiB`,
    );
    // The browser's own buffers count as read.
    assert.ok(app.origin.sent(file.path) < 16 * MiB && app.origin.sent(video.path) < video.size / 2);
    assertBytes(await tab.run(() => stalled.next()), file);
  },
);

test('a reader never queues behind fills and downloads on HTTP/1.1', async (app) => {
  const tab = await app.start({ maxConcurrentDownloads: 8 });
  const stuck = Array.from({ length: 10 }, (_, index) =>
    app.origin.file(`/${index}.bin`, { size: 8 * MiB, holdAt: KiB }),
  );
  for (const file of stuck.slice(0, 3)) await tab.read(file, '0-9');
  await tab.run(
    (paths) => cache.download(paths).then(() => {}),
    stuck.slice(3).map(({ path }) => path),
  );
  await until(() => app.origin.log.filter(({ open, range }) => open && range).length === 4);
  const wanted = app.origin.file('/wanted.bin', { size: MiB });
  assertBytes(await tab.read(wanted, '0-99'), wanted, 0, 100);
  assert.ok(app.origin.open() <= 5);
});

test('on a slow origin, an MP4 with its index at the end shows its first frame without the middle', async (app, context) => {
  app.origin.rate = MiB;
  const file = app.origin.file('/film.mp4', { body: film(60, 4000, { faststart: false }) });
  const tab = await app.start();
  await tab.run(async (path) => void (await t.load(path)), file.path);
  const requests = app.origin.log.map(({ start, sent }) => ({ start, end: start + sent }));
  context.diagnostic(`${app.origin.sent()} of ${file.size} bytes`);
  assert.ok(requests.some(({ end }) => end === file.size));
  assert.deepEqual(
    requests.filter(({ start, end }) => start < 0.9 * file.size && end > 0.25 * file.size),
    [],
  );
});

test('loadOnlyOnWiFi and Save-Data hold the fill until the connection changes', async (app) => {
  const before =
    "Object.defineProperty(navigator, 'connection', { value: Object.assign(new EventTarget(), { type: 'cellular' }) })";
  const tab = await app.start({
    before,
    folders: [
      { name: 'wifi', include: ['/wifi.bin'], loadOnlyOnWiFi: true },
      { name: 'any', include: ['*.bin'] },
    ],
  });
  const change = (fields) =>
    tab.run(
      (given) => t.inWorker((to) => Object.assign(navigator.connection, to).dispatchEvent(new Event('change')), given),
      fields,
    );
  const [wifi, any, saving] = ['wifi', 'any', 'saving'].map((name) => app.origin.file(`/${name}.bin`, { size: MiB }));
  for (const file of [wifi, any]) await tab.read(file, '0-99');
  await tab.stored(any);
  await change({ saveData: true });
  await tab.read(saving, '0-99');
  await app.origin.quiet(1000);
  assert.deepEqual([app.origin.sent(wifi.path), app.origin.sent(saving.path)], [100, 100]);
  await change({ type: 'wifi' });
  for (const { path } of [wifi, saving]) await tab.event('stored', { url: app.origin.url + path });
});

test('a stalled body times out, and Retry-After is honoured', async (app) => {
  const replies = [{}, { holdAt: 100 * KiB }, { status: 503, headers: { 'retry-after': '2' } }];
  const file = app.origin.file('/a.bin', { size: MiB, script: (_, nth) => replies[nth] });
  const tab = await app.start({ stallTimeoutSeconds: 1 });
  await tab.read(file, '0-9');
  await tab.event('stored');
  const [, , refused, retried] = app.origin.log;
  assert.ok(retried.at - refused.at >= 1990 && retried.range === `bytes=${100 * KiB}-${retried.range.split('-')[1]}`);
  assert.equal(app.origin.sent(), file.size);
});

test('the client notices a dead worker, and the fill goes on', async (app) => {
  const file = app.origin.file('/a.bin', { size: 6 * MiB, holdAt: 3 * MiB });
  const tab = await app.start();
  await tab.read(file, '0-9');
  await tab.event('progress', { cachedBytes: 3 * MiB });
  await app.killWorker();
  await until(() => !app.origin.open());
  file.holdAt = undefined;
  await tab.event('stored');
  assert.equal(app.origin.sent(), file.size);
});
