// What is left out of a key: a player's CMCD, and whatever a folder's cacheKey drops.
import { join } from 'node:path';
import { assert, assertBytes, film, MiB, ROOT, test, until } from './harness/index.mjs';
import { CORS } from './harness/twin.mjs';
import { publish, SECONDS } from './titles/generate.mjs';

/** No pattern takes its keys, no server has them, and it would shorten them again. */
const dropToken = (url) => `https://keys.invalid${url.pathname.replace(/^\/t\/\w+|^\/\w+/, '')}${url.search}`;
const KEY = 'https://keys.invalid/films/a.mp4';
const FOLDER = { include: ['/t/*'], cacheKey: dropToken, ignoreSearch: ['signature'] };

function play(app, url, player = 'hls.js', options = {}) {
  app.origin.mounts.set('/players/', join(ROOT, 'e2e/titles'));
  return app.tab.run(
    async (...args) => {
      const { seconds, error } = await (await import('/players/players.mjs')).play(...args);
      return error ?? Math.round(seconds);
    },
    player,
    url,
    options,
  );
}

test('a title that hls.js played with CMCD in the query plays offline with other reports', async (app) => {
  const url = publish(app.origin, 'hls-fmp4');
  const tab = await app.start({ folder: { include: ['/titles/*'], titles: true } });
  const reporting = (sessionId) => ({ config: { cmcd: { sessionId, contentId: 'film' } } });
  assert.equal(await play(app, url, 'hls.js', reporting('first')), SECONDS);
  assert.ok(app.origin.log.some(({ path, search }) => path.endsWith('.m4s') && /CMCD=.*first/.test(search)));
  await tab.stored({ url });
  assert.deepEqual(
    (await tab.call('list')).filter((entry) => entry.url.includes('CMCD')),
    [],
  );
  app.origin.down = true;
  assert.equal(await play(app, url, 'hls.js', reporting('second')), SECONDS);
});

test('under a cacheKey, each call and event speaks of one file whatever its token', async (app) => {
  const file = app.origin.file('/t/first/films/a.mp4', { body: film(8, 200) });
  const later = '/t/second/films/a.mp4?signature=2';
  const tab = await app.start({ folder: FOLDER });
  await tab.run(async (url) => void (await (await cache.download(url)).done), `${file.path}?signature=1`);
  await tab.event('stored', { url: KEY, folder: 'media' });
  assert.deepEqual([...new Set(app.origin.log.map(({ search }) => search))], ['?signature=1']);
  app.origin.down = true;
  await app.killWorker();

  const [listed] = await tab.call('list', 'media');
  assert.deepEqual([listed.url, listed.pinned], [KEY, true]);
  for (const url of [later, KEY]) {
    assert.deepEqual(await tab.call('route', url), { folder: 'media', key: KEY });
    assert.equal((await tab.call('get', url)).url, KEY);
    assert.deepEqual(await tab.call('available', [url]), [url]);
    assert.equal((await tab.call('times', url)).durationSeconds, 8);
    assert.equal((await tab.call('estimateSize', [url])).total, file.size);
    assert.equal((await tab.call('explain', url))[0].reason, 'stored');
  }
  const resumedAt = await tab.run(async (url) => {
    cache.rememberPosition(await t.load(url));
    await t.seek(video, 5);
    const other = await t.load(url.replace('second', 'third'));
    // Nothing tells when the position has been saved, so it is asked for until it is there.
    return t.until(() => {
      if (!other.currentTime) cache.rememberPosition(other);
      return other.currentTime;
    });
  }, later);
  assert.equal(resumedAt, 5);
  await tab.call('unpin', later);
  await tab.event('updated', { url: KEY, reason: 'unpinned' });
  assert.equal(await tab.call('delete', later), true);
  assert.deepEqual(await tab.call('list'), []);
});

test('a stopped worker serves another token from a ticket', { needs: 'a way to stop a worker' }, async (app) => {
  const file = app.origin.file('/t/first/films/a.mp4', { size: 2 * MiB });
  const tab = await app.start({ folder: FOLDER });
  await tab.read(file);
  const tickets = () => t.opfs.read('.opfs-range-cache/tickets').then((found) => found.text());
  await until(async () => (await tab.run(tickets).catch(() => '')).includes(KEY));
  await tab.call('close');
  await app.killWorker();
  await tab.run(() =>
    t.inWorker(() => {
      WebAssembly.instantiate = () => new Promise(() => {}); // Go never starts
    }),
  );
  assertBytes(await tab.read({ ...file, path: '/t/second/films/a.mp4?signature=2&CMCD=su' }, '5-99'), file, 5, 100);
});

test('a cacheKey that fails leaves the request to the network, and explain says why', async (app) => {
  const cacheKey = (url) => {
    if (url.pathname.includes('throws')) throw new Error('no token');
    return { '/relative.bin': '/key', '/urn.bin': 'urn:key' }[url.pathname];
  };
  const tab = await app.start({ folder: { cacheKey } });
  const causes = { throws: /threw "no token"/, relative: /gave "\/key"/, urn: /gave "urn:key"/, none: /"undefined"/ };
  for (const [name, cause] of Object.entries(causes)) {
    const file = app.origin.file(`/${name}.bin`, { size: 1000 });
    const read = await tab.read(file, '10-19');
    assertBytes(read, file, 10, 20);
    assert.equal(read.headers['x-range-cache'], undefined);
    const [{ reason, message }] = await tab.call('explain', file.path);
    assert.equal(reason, 'cache-key');
    assert.match(message, cause);
    assert.equal(await tab.call('has', file.path), false);
  }
  assert.deepEqual(await tab.call('list'), []);
});

test('a title that was downloaded from one host and token plays offline from another', async (app) => {
  const [first, second] = [await app.addOrigin(), await app.addOrigin()];
  const url = first.url + publish(first, 'hls-aes', { folder: '/t/first/film', headers: CORS });
  const later = `${second.url}/t/second/film/main.m3u8`;
  const tab = await app.start({ folder: { ...FOLDER, include: [first.url, second.url] } });
  await tab.run(async (manifest) => void (await (await cache.download({ manifest })).done), url);
  await Promise.all([first.stop(), second.stop()]);
  await app.killWorker();
  const [title] = await tab.call('titles');
  assert.deepEqual([title.complete, title.pinned], [true, true]);
  assert.deepEqual(await tab.call('available', [later, title.url]), [later, title.url]);
  assert.equal(await play(app, later), SECONDS);
  if (app.browser.engine === 'chromium') assert.equal(await play(app, later, 'native'), SECONDS);
  assert.equal(await tab.call('delete', later), true);
  assert.deepEqual([await tab.call('list'), await tab.call('titles')], [[], []]);
});
