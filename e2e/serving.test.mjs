import { assert, assertBytes, clip, ENGINE, KiB, MiB, test, until } from './harness/index.mjs';

test('a file that was read once is served with the origin stopped and the worker killed', async (app) => {
  const file = app.origin.file('/a.bin', { size: 5 * MiB + 7 });
  const tab = await app.start();
  const miss = await tab.read(file, '100-199');
  assertBytes(miss, file, 100, 200);
  await tab.event('stored', { url: `${app.origin.url}/a.bin`, folder: 'media', size: file.size });
  await app.origin.stop();
  await app.killWorker();

  const hit = await tab.read(file, '100-199');
  assert.deepEqual(hit, { ...miss, headers: { ...miss.headers, 'x-range-cache': 'hit' } });
  assert.deepEqual(hit.headers, {
    'accept-ranges': 'bytes',
    'cache-control': 'no-store',
    'content-length': '100',
    'content-range': `bytes 100-199/${file.size}`,
    'content-type': 'application/octet-stream',
    etag: file.etag,
    'last-modified': file.lastModified,
    'x-range-cache': 'hit',
  });
  assertBytes(await tab.read(file), file);
  assertBytes(await tab.read(file, '-10'), file, file.size - 10);
  assertBytes(await tab.read(file, ' 5 - 99999999999'), file, 5);
  assert.equal(app.origin.sent(), file.size);
});

test('HEAD, conditions, 416, multipart, malformed ranges and empty files', async (app) => {
  const file = app.origin.file('/a.bin', { body: Buffer.from('0123456789') });
  const empty = app.origin.file('/empty.bin', { size: 0 });
  const tab = await app.start();
  const ask = (path, headers, method) =>
    tab.run(
      async (...[url, init]) => {
        const response = await fetch(url, init);
        const boundary = /boundary=(.*)/.exec(response.headers.get('content-type'))?.[1];
        const text = (await response.text()).replaceAll(boundary, 'B');
        return [response.status, response.headers.get('content-range') ?? response.headers.get('content-length'), text];
      },
      path,
      { headers, method },
    );
  const part = (range, text) =>
    `--B\r\nContent-Range: bytes ${range}/10\r\nContent-Type: application/octet-stream\r\n\r\n${text}\r\n`;
  const rows = [
    [{}, 200, '10', '0123456789'],
    [{ range: 'bytes=10-' }, 416, 'bytes */10', ''],
    [{ range: 'bytes=5-2' }, 200, '10', '0123456789'],
    [{ range: 'bytes=2-3', 'if-range': file.etag }, 206, 'bytes 2-3/10', '23'],
    [{ range: 'bytes=2-3', 'if-range': '"other"' }, 200, '10', '0123456789'],
    [{ 'if-none-match': file.etag }, 304, null, ''],
    [{ 'if-modified-since': file.lastModified }, 304, null, ''],
  ];
  for (const state of ['missing', 'stored']) {
    const fresh = () => state === 'missing' && tab.call('clear');
    for (const [headers, ...want] of rows) {
      await fresh();
      assert.deepEqual(await ask(file.path, headers), want, `${state} ${JSON.stringify(headers)}`);
    }
    await fresh();
    assert.deepEqual(await ask(file.path, {}, 'HEAD'), [200, '10', '']);
    assert.equal(
      (await ask(file.path, { range: 'bytes=0-1,-2' }))[2],
      `${part('0-1', '01')}${part('8-9', '89')}--B--\r\n`,
    );
    assert.deepEqual(await ask(empty.path, { range: 'bytes=0-' }), [200, '0', '']);
    if (state === 'missing') {
      await Promise.all([tab.stored(file), tab.stored(empty)]);
      await app.origin.stop();
    }
  }
});

test('a miss streams before the origin has finished, and a partly stored file serves what it has offline', async (app) => {
  const file = app.origin.file('/a.bin', { size: 4 * MiB, holdAt: MiB });
  const tab = await app.start();
  const first = await tab.run(async (given) => {
    const opened = await t.open(given, '0-');
    await opened.next(1024 * 1024);
    await opened.cancel();
    return opened.result;
  }, file);
  assertBytes(first, file, 0, MiB);
  await until(async () => (await tab.call('get', file.path))?.cachedBytes === MiB);
  await app.origin.stop();
  await app.killWorker();

  assertBytes(await tab.read(file, `10-${MiB - 1}`), file, 10, MiB);
  const across = await tab.read(file, '0-');
  assert.ok(across.right && across.length > 0, JSON.stringify(across));
  // Not every engine tells the page why a body ended early, but none may make up a status or bytes.
  assert.ok(across.length <= MiB);
  assert.ok((await tab.read(file, `${2 * MiB}-`)).failed, 'a gap is a network error');
  const entry = await tab.call('get', file.path);
  assert.deepEqual([entry.ranges, entry.complete, entry.size], [[{ start: 0, end: MiB }], false, file.size]);
});

test('one response joins stored bytes and new ones', async (app) => {
  const file = app.origin.file('/a.bin', { size: 3 * MiB });
  const tab = await app.start({ folder: { fill: 'requested' } });
  for (const range of ['1000-1999', '500000-1499999', '-5']) await tab.read(file, range);
  assertBytes(await tab.read(file), file);
  await tab.stored(file);
  assert.equal(app.origin.sent(), file.size);
});

test('two tabs reading at once, and the fill, take at most 1.1 times the file from the origin', async (app, context) => {
  const first = await app.start();
  const second = await app.open();
  for (const [name, rate, ranges] of [
    ['slow, same place', 8 * MiB, ['0-', '0-']],
    ['slow, apart', 8 * MiB, ['0-3000000', '5000000-7000000']],
    ['fast, overlapping', 0, ['0-', '1500000-']],
  ]) {
    app.origin.rate = rate;
    const file = app.origin.file(`/${name}.bin`, { size: 10 * MiB });
    const results = await Promise.all([first.read(file, ranges[0]), second.read(file, ranges[1])]);
    assert.ok(results.every(({ right, broken }) => right && !broken));
    await first.stored(file);
    const ratio = app.origin.sent(file.path) / file.size;
    context.diagnostic(`${name}: ${ratio.toFixed(3)}`);
    assert.ok(ratio <= 1.1, `${name}: ${ratio}`);
  }
});

test(
  'a 1 GiB file is stored and read back exactly, in under 32 MiB of WASM memory',
  { timeout: 400_000 },
  async (app, context) => {
    // WebKitGTK gives an origin 1000 MiB in all.
    const file = app.origin.file('/big.bin', { size: (ENGINE === 'webkit' ? 900 : 1024) * MiB });
    const tab = await app.start({ maxCacheFraction: 1 });
    assertBytes(await tab.read(file, '0-0'), file, 0, 1);
    await until(() => tab.call('has', file.path), 300_000);
    await app.origin.stop();
    assertBytes(await tab.read(file), file);
    // WASM memory never shrinks, so the last figure is the highest.
    const { wasmMemoryBytes } = await tab.call('diagnostics');
    context.diagnostic(`WASM memory: ${(wasmMemoryBytes / MiB).toFixed(1)} MiB`);
    assert.ok(wasmMemoryBytes < 32 * MiB);
    assert.equal(await tab.run(() => t.inWorker(() => self.goStarts)), 1);
    await tab.call('clear');
  },
);

test('offsets past 4 GiB', async (app) => {
  const file = app.origin.file('/huge.bin', { size: 5 * 2 ** 30 + 3 });
  const tab = await app.start({ folder: { fill: 'requested' } });
  const [start, end] = [2 ** 32 - 100, 2 ** 32 + 300 * KiB];
  await tab.read(file, `${start}-${end - 1}`);
  await tab.read(file, '-100');
  assert.deepEqual((await tab.call('get', file.path)).ranges, [
    { start, end },
    { start: file.size - 100, end: file.size },
  ]);
  await app.origin.stop();
  await app.killWorker();
  assertBytes(await tab.read(file, `${start}-${end - 1}`), file, start, end);
  assertBytes(await tab.read(file, `${file.size - 50}-`), file, file.size - 50);
});

for (const name of ['fractal.webm', 'test-card.mp4']) {
  test(`${name} plays once, and then plays and seeks with no origin`, async (app) => {
    const file = app.origin.file(`/${name}`, { body: clip(name) });
    const tab = await app.start();
    await tab.run(async (path) => (await t.load(path)).play(), file.path);
    await tab.stored(file);
    await tab.close();
    app.origin.down = true;
    const again = await app.open();
    await app.killWorker();
    const played = await again.run(async (path) => {
      await t.seek(await t.load(path), 9);
      await t.finish(video);
      return [video.videoWidth, video.ended];
    }, file.path);
    assert.deepEqual(played, [640, true]);
  });
}

test('names, letter case, queries and methods are routed as their author expects', async (app) => {
  const paths = ['/my videos/été 1.bin', '/CLIP.MP4', '/q.bin', '/private/x.bin', '/other.txt', '/sounds/a.ogg'];
  for (const path of paths) app.origin.file(path, { size: 100 });
  const tab = await app.start({
    folders: [
      { name: 'first', include: ['/My Videos/ÉTÉ*', 'sounds/*'], pinned: ['*.ogg'] },
      { name: 'rest', include: ['*.{mp4,bin}'], exclude: ['/private/*'] },
    ],
  });
  for (const path of [...paths, '/q.bin?id=1', '/q.bin?id=2#t=5', '/q.bin?id=1&opfs_reconnect=5'])
    await tab.read({ path, seed: 0 });
  await tab.read({ path: '/q.bin?id=3', seed: 0 }, undefined, { method: 'POST' });
  const entries = await tab.call('list');
  assert.deepEqual(
    entries.map(({ url, folder, pinned }) => [decodeURI(url.slice(app.origin.url.length)), folder, pinned]),
    [
      ['/CLIP.MP4', 'rest', false],
      ['/my videos/été 1.bin', 'first', false],
      ['/q.bin', 'rest', false],
      ['/q.bin?id=1', 'rest', false],
      ['/q.bin?id=2', 'rest', false],
      ['/sounds/a.ogg', 'first', true],
    ],
  );
  assert.equal(app.origin.log.at(-1).method, 'POST');
});

test('a stored page is never shown as a document without the headers that sandbox it', async (app) => {
  const headers = { 'content-security-policy': 'sandbox' };
  const page = app.origin.file('/upload.html', {
    body: Buffer.from('<script>parent.escaped = true</script>'),
    headers,
  });
  const tab = await app.start({ folder: { include: ['/upload*'] } });
  await tab.read(page);
  await tab.stored(page);
  const escaped = await tab.run(async () => {
    const frame = Object.assign(document.createElement('iframe'), { src: '/upload.html' });
    await t.happens(document.body.appendChild(frame), 'load');
    return window.escaped ?? false;
  });
  assert.equal(escaped, false);
});
