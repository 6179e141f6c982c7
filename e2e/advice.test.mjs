// What the developer is told when the set-up is not what they meant.
import { assert, clip, ENGINE, MiB, test, until } from './harness/index.mjs';

const reasons = (found) => found.map(({ reason }) => reason);

test("'./', '../' and '//' start a pattern as they start a URL, for Go and for the pre-filter", async (app) => {
  app.origin.assets.set('/app[1]/deep/', app.origin.assets.get('/'));
  app.setWorker({
    folder: { include: ['./v/*', '../up/*', '//cdn.test/*'], exclude: ['./v/no*'] },
    listen: 'self.filter = cache.listen()',
  });
  app.origin.assets.set('/app[1]/deep/sw.js', app.origin.assets.get('/sw.js'));
  const tab = await app.open({ connect: false, path: '/app[1]/deep/' });
  const taken = ['v/a', '../up/a', 'http://cdn.test/a'];
  const left = ['/v/a', 'v/not', 'up/a', '/app1/deep/v/a', 'https://cdn.test/a'];
  const [byGo, byFilter] = await tab.run(
    async (urls) => {
      await t.connect({ serviceWorker: 'sw.js' });
      return [
        await Promise.all(urls.map(async (url) => !!(await cache.route(url)).folder)),
        await t.inWorker(
          (hrefs) => hrefs.map((href) => filter.matches(new Request(href))),
          urls.map((url) => new URL(url, location).href),
        ),
      ];
    },
    [...taken, ...left],
  );
  assert.deepEqual(byGo, [...taken.map(() => true), ...left.map(() => false)]);
  assert.deepEqual(byFilter, byGo);
});

test('a pattern that is likely a slip keeps its meaning, and the warning gives one that works', async (app) => {
  const slips = [
    ['.webm', '*.webm', '/x/a.webm'],
    ['/[^a].mp3', '/[!a].mp3', '/b.mp3'],
    ['/w/**/*.mp4', '/w/*.mp4', '/w/a.mp4'],
    ['/w/**/a.ogg', '/w/{,*/}a.ogg', '/w/a.ogg'],
    ['/get?id=*', '/get', '/get?id=1'],
  ];
  const folders = (column, exclude) => [
    { name: 'own', include: [...slips.map((slip) => slip[column]), './v/*', '**/*.flac'], exclude: ['*.txt'] },
    { name: 'cdn', include: ['https://cdn.test/*'], exclude },
  ];
  const before = 'console.warn = (line) => new BroadcastChannel("warnings").postMessage(line);';
  app.setWorker({ folders: folders(0, ['*.m3u8']), before });
  const tab = await app.open({ connect: false });
  const warnings = await tab.run(async () => {
    window.heard = [];
    window.channel = Object.assign(new BroadcastChannel('warnings'), { onmessage: ({ data }) => heard.push(data) });
    await t.connect();
    await t.until(() => heard.length >= 6);
    return heard.splice(0);
  });
  assert.deepEqual(
    warnings.map((line) => /pattern '(.*?)' .*(?:Write|Add) '(.*)'\.$/.exec(line).slice(1)),
    [...slips.map((slip) => slip.slice(0, 2)), ['*.m3u8', 'https://cdn.test/*.m3u8']],
  );
  const taken = () =>
    tab.run(
      (urls) => Promise.all(urls.map(async (url) => !!(await cache.route(url)).folder)),
      [...slips.map((slip) => slip[2]), 'https://cdn.test/a.m3u8'],
    );
  assert.deepEqual(await taken(), [...slips.map(() => false), true]);

  app.setWorker({ folders: folders(1, ['*.m3u8', 'https://cdn.test/*.m3u8']), before });
  await tab.call('update');
  assert.deepEqual(await taken(), [...slips.map(() => true), false]);
  assert.deepEqual(await tab.run(() => heard), []);
});

test("a RegExp in include is named by the page's error, however the worker is registered", async (app) => {
  const broken =
    "importScripts('/dist/sw.classic.js'); OpfsRangeCache.createRangeCache({ folders: [{ name: 'a', include: [/mp4$/] }] })";
  const assertNamed = ({ code, message }) => {
    assert.equal(code, 'worker-unavailable');
    assert.match(message, /`folders\[0\]\.include` must be .* glob string .*, not \/mp4\$\//);
  };
  app.origin.assets.set('/sw.js', broken);
  const tab = await app.open({ connect: false });
  assertNamed(await tab.run(() => t.failure(t.connect())));
  assertNamed(
    await tab.run(() => {
      // Until that has settled, the browser would give its outcome to the next registration too.
      const registering = navigator.serviceWorker.register('/sw.js').catch(() => {});
      return t.failure(t.connect({})).finally(() => registering);
    }),
  );
  app.setWorker();
  await tab.run(() => t.connect());
  app.origin.assets.set('/sw.js', broken);
  assertNamed(await tab.run(() => t.failure(cache.update())));
  assert.deepEqual(await tab.call('list'), [], 'the old worker goes on');
});

test('a waiting worker brings a warning and an event, and update() lets it take over', async (app) => {
  const file = app.origin.file('/a.dat', { size: 10 });
  const tab = await app.start();
  assert.equal(await tab.call('update'), false);
  app.setWorker({ folder: { include: ['*.dat'] } });
  const warnings = await tab.run(async () => {
    const lines = [];
    console.warn = (line) => lines.push(line);
    const heard = () => new Promise((resolve) => cache.on('update-waiting', resolve));
    await Promise.all([heard(), (await navigator.serviceWorker.ready).update()]);
    await heard(); // a listener that comes late hears it too
    return lines;
  });
  assert.match(warnings.join(), /^[^\n]*is waiting\. Call cache\.update\(\)/);
  assert.deepEqual(reasons(await tab.call('explain', file.path)), ['no-pattern', 'update-waiting']);
  assert.equal(await tab.call('update'), true);
  assert.equal((await tab.read(file)).headers['x-range-cache'], 'miss');
  await until(() => tab.call('has', file.path));
});

test('explain says why a request never reaches the cache', async (app) => {
  app.origin.file('/a.webm', { body: clip('life.webm') });
  app.setWorker({ folder: { include: ['*.webm', '.mp3'], exclude: ['/private/*'] } });
  const tab = await app.open({ connect: false });
  await tab.run(() => t.load('/a.webm').then(() => t.connect({ serviceWorker: '/sw.js', claim: false })));
  const explained = async (url) =>
    (await tab.call('explain', url)).map(({ reason, message }) => `${reason}: ${message}`).join('\n');
  assert.match(
    await explained('/a.mp3'),
    /^no-pattern: .* Add '\*\.mp3'.*\npattern: .*Write '\*\.mp3'.*\nnot-controlled: .*$/,
  );
  await tab.run(() => t.connect());
  assert.match(await explained('https://cdn.test/v/1?x'), /^no-pattern: .* Add 'https:\/\/cdn\.test\/v\/\*'/);
  assert.match(await explained('/private/a.webm'), /^excluded: .*"media".*'\/private\/\*'/);
  assert.match(await explained(`blob:${app.origin.url}/1`), /^not-http: [^\n]*$/);
  assert.equal((await tab.run(() => t.failure(cache.explain(new Audio())))).code, 'invalid-argument');
});

test('explain says what is stored, and what keeps the rest from being', async (app) => {
  const other = await app.addOrigin();
  other.file('/closed.webm', { body: clip('life.webm') });
  app.origin.file('/early.webm', { body: clip('life.webm') });
  const [small, large] = [
    app.origin.file('/small.bin', { size: 10 }),
    app.origin.file('/large.bin', { size: 3 * MiB }),
  ];
  app.setWorker({
    maxBytes: 2 * MiB,
    folders: [
      { name: 'files', include: ['*.bin', other.url] },
      { name: 'films', include: ['*.webm'], fill: 'never' },
    ],
  });
  const tab = await app.open({ connect: false });
  const ofElement = async () => reasons(await tab.run(() => cache.explain(video)));
  await tab.run(() => t.load('/early.webm').then(() => t.connect()));
  assert.deepEqual(await ofElement(), ['began-on-network', 'not-stored', 'fill']);

  await tab.read(small);
  await tab.stored(small);
  assert.deepEqual(reasons(await tab.call('explain', small.path)), ['stored']);
  await tab.read(large, '0-9');
  await until(async () => reasons(await tab.call('explain', large.path)).includes('too-large'));

  await tab.run((url) => t.load(url).then(() => {}), `${other.url}/closed.webm`);
  await until(async () => (await ofElement()).includes(ENGINE === 'firefox' ? 'no-crossorigin' : 'no-cors'));
});

test('what a removed folder stored is listed and deleted, and its pins give way', async (app) => {
  const files = ['/a.mp4', '/b.mp4', '/c.mp4'].map((path) => app.origin.file(path, { size: 3 * MiB }));
  const tab = await app.start({ maxBytes: 10 * MiB });
  await tab.run(
    async (paths) => (await cache.download(paths)).done,
    files.map(({ path }) => path),
  );
  app.setWorker({ maxBytes: 10 * MiB, folder: { name: 'other', include: ['*.dat'] } });
  assert.equal(await tab.call('update'), true);
  assert.deepEqual(
    (await tab.call('list', 'media')).map(({ folder, pinned }) => [folder, pinned]),
    Array(3).fill(['media', false]),
  );
  assert.equal(await tab.call('delete', '/a.mp4'), true);

  const later = app.origin.file('/later.dat', { size: 6 * MiB });
  await tab.run(async (path) => (await cache.download(path)).done, later.path);
  await tab.call('clear', 'media');
  assert.deepEqual(
    (await tab.call('list')).map(({ url, complete }) => [url, complete]),
    [[app.origin.url + later.path, true]],
  );
});
