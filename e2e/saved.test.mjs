import { assert, assertBytes, KiB, MiB, test, until } from './harness/index.mjs';

const PLAYLIST = Buffer.from('#EXTM3U\n#EXTINF:2,\n0.ts\n#EXTINF:2,\n1.ts\n#EXT-X-ENDLIST\n');
const save = (tab, ...given) => tab.run(async (args) => (await cache.save(...args)).done, given);
const states = async (tab) => (await tab.call('listSaved')).map(({ id, state }) => `${id} ${state}`).join(', ');
const becomes = (tab, expected) => until(async () => (await states(tab)) === expected, 15_000);
const waits = (tab, id, reason) => until(async () => (await tab.call('getSaved', id)).waitingFor === reason, 15_000);

test('an item with a file, a title and a missing poster is saved, heard of, listed after a restart and removed', async (app) => {
  const file = app.origin.file('/a.bin', { size: 100 * KiB });
  app.origin.file('/film/main.m3u8', { body: PLAYLIST });
  for (const path of ['/film/0.ts', '/film/1.ts']) app.origin.file(path, { size: 1000 });
  const tab = await app.start({ folder: { include: ['*.bin', '/film/*'] } });
  const other = await app.open();
  await other.run(() => void cache.on('saved-changed', (event) => t.events.push(event)));
  const id = '<b>"é\n😀\\';
  const data = { title: '</script>\ud800\0', list: [1.5, null, { deep: true }] };

  const result = await save(tab, id, ['/a.bin', '/film/main.m3u8', { url: '/poster.bin', optional: true }], { data });
  assert.deepEqual(result.written, ['/a.bin', '/film/main.m3u8']);
  await other.event('saved-changed', { id });
  app.origin.down = true;
  await app.killWorker();
  const item = await other.call('getSaved', id);
  assert.deepEqual([item.id, item.data, item.state, item.savedByUser], [id, data, 'completed', true]);
  assert.deepEqual([item.loadedBytes, item.totalBytes], [file.size + 2000, file.size + 2000]);
  assert.deepEqual(
    item.files.map(({ state }) => state),
    ['written', 'written', 'failed'],
  );
  assert.deepEqual(await tab.call('listSaved'), [item]);
  assertBytes(await tab.read(file), file);

  await other.run(() => t.events.splice(0));
  assert.deepEqual([await tab.call('unsave', id), await tab.call('unsave', id)], [true, false]);
  await other.event('saved-changed', { id });
  assert.deepEqual(
    [await tab.call('getSaved', id), await tab.call('list'), await tab.call('titles')],
    [undefined, [], []],
  );
});

test('saving again fetches only what differs, and a shared file stays for its other owner', async (app) => {
  const [a, b, c] = ['a', 'b', 'c'].map((name) => app.origin.file(`/${name}.bin`, { size: 10 * KiB }).path);
  const tab = await app.start();
  await save(tab, 'one', [a, b], { data: 1 });
  await save(tab, 'two', b);
  await save(tab, 'one', [b, c], { data: false });
  await until(async () => !(await tab.call('has', a)));
  assert.deepEqual(
    [(await tab.call('listSaved')).map(({ data }) => data), app.origin.sent()],
    [[false, undefined], 30 * KiB],
  );
  await tab.call('unsave', 'one');
  assert.deepEqual(await tab.call('available', [a, b, c]), [b]);
  await tab.call('delete', b);
  await becomes(tab, 'two failed');
  await tab.call('resumeSaved', 'two');
  await becomes(tab, 'two completed');
});

test('a group is replaced only once the new entries can be fetched, and goes on after its worker is killed', async (app) => {
  const [a, b] = ['a', 'b'].map((name) => app.origin.file(`/${name}.bin`, { size: MiB }));
  const tab = await app.start();
  await tab.call('keepSaved', 'next', [{ id: 'a', items: a.path, data: { n: 1 } }]);
  await becomes(tab, 'a completed');
  const { group, savedByUser, data } = await tab.call('getSaved', 'a');
  assert.deepEqual([group, savedByUser, data], ['next', false, { n: 1 }]);

  app.origin.down = true;
  await tab.call('keepSaved', 'next', [{ id: 'b', items: b.path }]);
  await waits(tab, 'b', 'connection');
  assertBytes(await tab.read(a), a);
  Object.assign(b, { holdAt: 100 * KiB });
  app.origin.down = false;
  await until(() => app.origin.sent(b.path));
  // From here the page has no handle and makes no call: only its pings can start the worker again.
  await app.killWorker();
  b.holdAt = undefined;
  await tab.event('download', {
    state: 'completed',
    id: await tab.run(() => t.events.findLast((e) => e.type === 'download').id),
  });
  await becomes(tab, 'b completed');
  assert.equal(await tab.call('has', a.path), false);
});

test('an item is paused and resumed by its id, and one that expires is not served', async (app) => {
  const file = app.origin.file('/a.bin', { size: MiB, holdAt: KiB });
  const tab = await app.start();
  await tab.run(async () => void (await cache.save('a', '/a.bin')));
  await tab.call('pauseSaved', 'a');
  assert.equal(await states(tab), 'a paused');
  file.holdAt = undefined;
  await tab.call('resumeSaved', 'a');
  await becomes(tab, 'a completed');

  const expiresAt = Date.now() + 2500;
  await save(tab, 'a', file.path, { expiresAt });
  app.origin.down = true;
  assert.equal((await tab.call('getSaved', 'a')).expiresAt, expiresAt);
  await until(() => Date.now() > expiresAt);
  assert.ok((await tab.read(file)).failed);
  await becomes(tab, '');
});

test("the user's settings only tighten the worker's, outlive it, and hold a download back on cellular", async (app) => {
  app.origin.file('/a.bin', { size: KiB });
  const before = `Object.defineProperty(navigator, 'connection', { value: Object.assign(new EventTarget(), { type: 'cellular' }) });`;
  const tab = await app.start({ maxBytes: 8 * MiB, before });
  assert.deepEqual(await tab.call('configure', { maxBytes: 99 * MiB }), { wifiOnly: false, maxBytes: 8 * MiB });
  await tab.call('configure', { maxBytes: 2 * MiB, wifiOnly: true });
  await tab.event('updated', { reason: 'configured' });
  await app.killWorker();
  assert.deepEqual(await tab.call('configure'), { wifiOnly: true, maxBytes: 2 * MiB });
  assert.equal((await tab.call('stats')).limitBytes, 2 * MiB);

  await tab.run(async () => void (await cache.save('a', '/a.bin')));
  await waits(tab, 'a', 'wifi');
  assert.equal(app.origin.sent(), 0);
  assert.deepEqual(await tab.call('configure', { maxBytes: 0, wifiOnly: false }), {
    wifiOnly: false,
    maxBytes: 8 * MiB,
  });
  await becomes(tab, 'a completed');
});

test('calls that are made without waiting take effect in their order', async (app) => {
  app.origin.file('/a.bin', { size: 10 });
  const tab = await app.start();
  const ids = [...'abcdefghijkl'];
  await tab.run(async (given) => {
    await Promise.all(
      given.flatMap((id, n) => [
        cache.save(id, '/a.bin'),
        n % 2 && cache.unsave(id),
        cache.keepSaved('next', [{ id: `next-${id}`, items: '/a.bin' }]),
        cache.setPosition('/a.bin', n),
      ]),
    );
  }, ids);
  await becomes(tab, [...'acegik', 'next-l'].map((id) => `${id} completed`).join(', '));
  assert.equal((await tab.call('getPosition', '/a.bin')).seconds, 11);
});

test('bad input is refused with its cause, and changes nothing', async (app) => {
  app.origin.file('/a.bin', { size: KiB });
  const tab = await app.start();
  await save(tab, 'a', '/a.bin', { data: 'kept' });
  const before = await tab.call('listSaved');
  const entry = "{ id: 'a', items: '/a.bin' }";
  for (const [call, cause, expected = 'invalid-argument'] of [
    ["save(7, '/a.bin')", /`id`.*number 7/],
    ["save('\\ud800', '/a.bin')", /well-formed/],
    ["save('', '/a.bin')", /1024|1,024/],
    ["save('x'.repeat(1025), '/a.bin')", /1024|1,024/],
    ["save('a')", /"undefined" is not a URL/],
    ["save('a', [])", /URL|item/],
    ["save('a', '/a.txt')", /a\.txt/, 'folder-not-registered'],
    ["save('a', { url: '/a.bin', optinal: true })", /`optinal`/],
    ["save('a', '/a.bin', { pin: false })", /`pin`/],
    ["save('a', '/a.bin', { data: { tags: new Set() } })", /`data`.*Set/],
    ["save('a', '/a.bin', { data: { score: NaN } })", /`data`.*`score`/],
    ["save('a', '/a.bin', { data: ((o) => (o.self = o))({}) })", /`data` must be JSON/],
    ["save('a', '/a.bin', { data: 'x'.repeat(65536) })", /data/],
    ["save('a', '/a.bin', { expiresAt: 1 })", /expiresAt/],
    ["save('a', '/a.bin', { expiresAt: new Date() })", /expiresAt/],
    ['getSaved()', /`id`/],
    ["pauseSaved('b')", /"b"/, 'not-found'],
    [`keepSaved([${entry}])`, /`entries`/],
    [`keepSaved(null, [${entry}])`, /`group`/],
    ["keepSaved('g', [null])", /`id`/],
    ["keepSaved('g', ['/a.bin'])", /`id`/],
    [`keepSaved('g', [${entry}, ${entry}])`, /"a"/],
    ['configure({ wifi: true })', /`wifi`/],
    ["configure({ wifiOnly: 'yes' })", /`wifiOnly`/],
    ['configure({ maxBytes: -1 })', /maxBytes/],
  ]) {
    const { code, message } = await tab.run(`() => t.failure(cache.${call})`);
    assert.ok(code === expected && cause.test(message), `${call}: ${code} ${message}`);
  }
  assert.deepEqual(await tab.call('listSaved'), before);
});

test('a save goes on by Background Fetch with no tab open', { needs: 'Background Fetch' }, async (app) => {
  const file = app.origin.file('/a.bin', { size: MiB, holdAt: 100 * KiB });
  const tab = await app.start();
  assert.ok(await tab.run(async () => (await cache.save('a', '/a.bin', { background: true })).status.background));
  await until(() => app.origin.sent());
  await tab.close();
  file.holdAt = undefined;
  await until(() => app.origin.sent() === file.size);
  const next = await app.open();
  await becomes(next, 'a completed');
  assertBytes(await next.read(file), file);
  assert.equal(app.origin.sent(), file.size);
});
