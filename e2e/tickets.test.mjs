// A ticket's answer is meant to be Go's, so these tests tell the two apart by keeping Go from starting.
import { random } from './harness/bytes.mjs';
import { AS_ELEMENT, holdGo, letGo, PRETENDING, ticketed, tickets } from './harness/cold.mjs';
import { assert, assertBytes, KiB, MiB, test, until } from './harness/index.mjs';

/**
 * Makes the requests while Go is held, and tells which had a hit by the time that later ones for `control` had theirs.
 * It then lets Go answer the rest.
 */
async function hitsWithoutGo(tab, requests, control) {
  await holdGo(tab);
  const hits = await tab.run(
    async (all, known) => {
      const early = [];
      window.reads = all.map(async ([file, ...rest]) => {
        const result = await t.read(file, ...rest.map((each) => each ?? undefined));
        if (result.headers?.['x-range-cache'] === 'hit') early.push(JSON.stringify([file.path, ...rest]));
        return result;
      });
      for (const range of ['0-9', '10-19', '20-29']) await t.read(known, range);
      return [...early];
    },
    requests.map(([file, ...rest]) => [{ ...file, body: undefined }, ...rest]),
    control,
  );
  await letGo(tab);
  return { hits, results: await tab.run(() => Promise.all(reads)) };
}

async function keep(app, path, fields, origin = app.origin) {
  const file = origin.file(path, { size: 300 * KiB, ...fields });
  file.url = origin.url + path;
  assertBytes(await app.tab.read(file), file);
  await app.tab.stored(file);
  return file;
}

const download = (tab, files) =>
  tab.run(
    async (paths) => void (await (await cache.download(paths)).done),
    files.map(({ path }) => path),
  );

test('a ticket answers as Go does, and Go counts the hit', async (app) => {
  const tab = await app.start({ maxBytes: 16 * MiB, folder: { ignoreSearch: ['sig'] } });
  const headers = { 'content-disposition': 'inline; filename="a \\"b\\".bin"', 'x-place': 'caf\u00e9' };
  const members = [1, 2, 3, 4, 5, 6].map((n) => app.origin.file(`/${n}.bin`, { size: n * 7000, headers }));
  await download(tab, members);
  // A reader that fell behind the disk would add to the count of bytes from the cache.
  const spans = app.origin.file('/spans.bin', { size: 3 * MiB + 5, headers });
  await tab.run(async (path) => (await cache.download(path, { pin: false })).done, spans.path);
  const files = [...members.slice(2, 5), spans, await keep(app, '/byte.bin', { size: 1, type: null, etag: null })];
  await ticketed(tab, ...files);

  const next = random(14);
  const pick = (n) => Math.floor(next() * n);
  const cases = Array.from({ length: 40 }, (_, index) => {
    const file = files[index % files.length];
    const [start, length] = [pick(file.size), pick(file.size * 1.2)];
    const range = [undefined, `${start}-`, `-${length + 1}`, `${start}-${start + length}`, '0-1'][pick(5)];
    const url = file.path + ['', '?sig=1', '#part', '?opfs_reconnect=1'][pick(4)];
    return [{ ...file, url }, range, [{}, { mode: 'same-origin' }, { cache: 'no-store' }][pick(3)]];
  });
  const readAll = (given) =>
    tab.run(async (all) => {
      const results = [];
      for (const each of all) results.push(await t.read(...each));
      return results;
    }, given);

  await holdGo(tab);
  const redeemed = await readAll(cases);
  await letGo(tab);
  const first = await tab.call('stats');
  const served = await readAll(cases);
  const second = await tab.call('stats');
  assert.deepEqual(redeemed, served);
  assert.ok(served.every(({ right, broken, headers }) => right && !broken && headers['x-range-cache'] === 'hit'));
  assert.equal(served[0].headers['content-disposition'], headers['content-disposition']);
  const bytes = served.reduce((sum, { length }) => sum + length, 0);
  assert.deepEqual([first.hits, first.bytesFromCache, second.hits, second.bytesFromCache], [40, bytes, 80, 2 * bytes]);
});

test('a response that begins without Go is the one that Go gives, whatever is stored', async (app) => {
  await app.start({ before: PRETENDING, folder: { fill: 'requested' } });
  const tab = await app.open(); // in the first, an element that asks for the middle would have begun without us
  const next = random(25);
  const pick = (n) => Math.floor(next() * n);
  const size = 12 * MiB;
  const runs = ['0-299999', '300000-9999999', '10500000-10999999', '11500000-'];
  const cases = [];
  for (let index = 0; index < 12; index++) {
    // Each has a double, of which the same is stored, for Go to answer.
    const fields = { size, seed: index, type: 'video/mp4', ...[{}, { etag: null }, { etag: 'W/"a"' }][pick(3)] };
    const files = ['early', 'double'].map((name) => app.origin.file(`/${name}-${index}.bin`, fields));
    const stored = index % 3 ? runs.filter((_, at) => at === index % 4 || next() < 0.5) : [];
    for (const file of files) for (const run of stored) await tab.read(file, run);
    const start = stored.length
      ? Number.parseInt(stored[pick(stored.length)], 10) + pick(2) * pick(200_000)
      : pick(2) * pick(size);
    const range = [`${start}-`, `${start}-${start + pick(2 * MiB)}`, start ? `${start}-${start + 9}` : undefined][
      pick(3)
    ];
    cases.push({ files, stored, range });
  }
  for (const { files, stored } of cases.filter((each) => each.stored.length)) {
    const ends = stored.map((run) => `"end":${Number(run.split('-')[1] || size - 1) + 1},`);
    const lineOf = async () => (await tickets(tab)).split('\n').find((line) => line.includes(files[0].path));
    await until(() => lineOf().then((line) => line?.includes(ends.at(-1))));
  }

  await holdGo(tab);
  await tab.run(
    async (all, init) => {
      window.opened = [];
      for (const { files, range } of all) {
        opened.push(await t.open(files[0], range, init));
        await opened.at(-1).next(1);
      }
    },
    cases,
    AS_ELEMENT,
  );
  assert.equal(await tab.run(() => t.inWorker(() => !!self.endGo)), false, 'Go is running');
  await letGo(tab);
  const begun = await tab.run(() => Promise.all(opened.map(({ next: read }) => read())));
  // Go leaves out the headers that are about one exchange.
  const lasting = ({ headers: { date, connection, ...headers }, ...rest }) => ({ ...rest, headers });
  for (const [index, { files, stored, range }] of cases.entries()) {
    const served = await tab.read(files[1], range, AS_ELEMENT);
    assert.ok(served.right && !served.broken && served.length > 0);
    assert.deepEqual(lasting(begun[index]), served, `${range} of ${stored}`);
    if (!stored.length) assert.equal(app.origin.sent(files[0].path), served.length);
  }
});

test('nothing is asked early for what is stored without a ticket', async (app) => {
  const tab = await app.start({ before: PRETENDING });
  await tab.call('setAccount', 'ann');
  const members = [1, 2, 3, 4, 5, 6].map((n) => app.origin.file(`/${n}.bin`, { size: 5000 }));
  await download(tab, members);
  const files = [members.at(-1), await keep(app, '/caf\u00e9.bin')];
  await until(() => tab.run(async () => (await t.opfs.list())['.opfs-range-cache/directory']));
  await ticketed(tab, members.at(-1));
  for (const file of files) {
    await app.killWorker();
    await tab.run(() => t.opfs.remove('.opfs-range-cache/tickets').catch(() => {}));
    assertBytes(await tab.read(file, '0-', AS_ELEMENT), file);
    assert.equal(app.origin.requests(file.path).length, 1, file.path);
  }
});

test('anything but a plain hit waits for Go', async (app) => {
  const other = await app.addOrigin();
  const tab = await app.start({ folder: { include: ['*.bin', '*.m3u8', `${other.url}/*`] } });
  app.origin.file('/target', { size: 1000, seed: 77 });
  app.origin.redirect('/redirected.bin', '/target');
  const redirected = { path: '/redirected.bin', size: 1000, seed: 77 };
  const playlist = '#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\na.ts\n#EXT-X-ENDLIST\n';
  const manifest = app.origin.file('/list.m3u8', { body: Buffer.from(playlist) });
  for (const file of [redirected, manifest]) {
    await tab.read(file);
    await tab.stored(file);
  }
  const askFirst = await keep(app, '/ask.bin', { headers: { 'cache-control': 'no-cache' } });
  const foreign = await keep(app, '/foreign.bin', { headers: { 'access-control-allow-origin': '*' } }, other);
  const plain = await keep(app, '/plain.bin');
  await ticketed(tab, plain, foreign);

  const requests = [
    [redirected],
    [manifest],
    [askFirst],
    [foreign, undefined, { mode: 'same-origin' }],
    [{ ...plain, url: `${plain.url}?other` }],
    [plain, '0-1,5-6'],
    [plain, `${plain.size}-`],
    [plain, '5-4'],
    [plain, '-0'],
    [plain, '0-9', { method: 'HEAD' }],
    [plain, '0-9', { cache: 'reload' }],
    [plain, '0-9', { cache: 'no-cache' }],
    [plain, '0-9', { headers: { 'if-range': plain.etag } }],
    [plain, '0-9', { headers: { 'if-none-match': plain.etag } }],
    [plain, undefined, { headers: { 'x-ms-range': 'bytes=0-9' } }],
  ];
  assert.deepEqual((await hitsWithoutGo(tab, [...requests, [foreign]], plain)).hits, ['["/foreign.bin"]']);
});

test('no ticket serves what was deleted, replaced, written, damaged or has expired', async (app) => {
  const folders = [
    { name: 'brief', include: ['/brief*'], maxAgeSeconds: 3 },
    { name: 'media', include: ['*.bin'] },
  ];
  const tab = await app.start({ folders });
  const control = await keep(app, '/control.bin');
  const members = [1, 2, 3, 4].map((n) => app.origin.file(`/${n}.bin`, { size: 5000 }));
  await download(tab, members);
  const changes = {
    deleted: (file) => tab.call('delete', file.path),
    async written(file) {
      await tab.run(async (path) => void (await fetch(path, { method: 'PUT', body: 'new' })), file.path);
      await tab.read(control, '0-0'); // a read waits until Go has heard of the write
    },
    async replaced(file) {
      const newer = app.origin.file(file.path, { size: file.size });
      assertBytes(await tab.read(newer, undefined, { cache: 'reload' }), newer);
      await until(async () => (await tab.call('get', file.path))?.etag === newer.etag);
    },
  };
  for (const [name, change] of Object.entries(changes)) {
    const files = [members.pop(), await keep(app, `/${name}.bin`)];
    await ticketed(tab, ...files);
    for (const file of files) await change(file);
    // Go ends at once, and what is left on disk must be right.
    await holdGo(tab);
    const text = await tickets(tab);
    for (const { etag } of files) assert.ok(!text.includes(JSON.stringify(etag)), `${name} has its ticket`);
    await letGo(tab);
    await tab.call('stats');
  }

  const [damaged, brief] = [await keep(app, '/damaged.bin', { size: 777 }), await keep(app, '/brief.bin')];
  await ticketed(tab, control, damaged);
  // Reading keeps it from expiring first.
  await until(async () => (await tab.read(brief, '0-0')) && /brief.*\n/.test(await tickets(tab)));
  await holdGo(tab);
  const ticketOf = async ({ path }) => JSON.parse((await tickets(tab)).split('\n').find((line) => line.includes(path)));
  const [{ dir, extents }, { until: expires }] = [await ticketOf(damaged), await ticketOf(brief)];
  await until(() => Date.now() > expires);
  await tab.run(
    (path, size) => t.opfs.write(path, new Uint8Array(size)),
    `.opfs-range-cache/${dir}/${extents[0].file}`,
    extents[0].fileSize,
  );
  await letGo(tab);
  const { hits, results } = await hitsWithoutGo(tab, [[damaged], [brief], [control]], control);
  assert.deepEqual(hits, ['["/control.bin"]']);
  assertBytes(results[0], damaged);
});

test('a worker with other options takes no ticket of the one before', async (app) => {
  const tab = await app.start();
  const file = await keep(app, '/a.bin');
  await ticketed(tab, file);
  app.setWorker({ folder: { cacheControl: 'no-cache' }, before: "addEventListener('install', () => skipWaiting())" });
  await tab.run(async () => {
    await cache.close();
    const { serviceWorker } = navigator;
    await Promise.all([t.happens(serviceWorker, 'controllerchange'), (await serviceWorker.ready).update()]);
  });
  assert.equal((await tab.read(file)).headers['cache-control'], 'no-cache');
});
