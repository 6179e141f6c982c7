// With `appShell`, the whole app opens when its origin is gone, failing or silent.
import { assert, KiB, test, until } from './harness/index.mjs';
import {
  keeps,
  keepsWith,
  page,
  put,
  records,
  release,
  stored,
  svg,
  versionsIn,
  withServer,
} from './harness/shell.mjs';

const openAt = (app, path) => app.open({ connect: false, path });
const opens = async (app, path = '/app/') => versionsIn(await openAt(app, path));

/** The worker comes first, so that the visit passes through it. */
async function visited(app, appShell = true) {
  const deployed = release(app, 1);
  await app.start({ appShell });
  await keepsWith(await openAt(app, '/app/'), '/app/', '/assets/leaf-1.js');
  return deployed;
}

/** A first visit to an app that lists its build. */
async function installed(app, options) {
  const { files } = release(app, 1);
  app.setWorker({ appShell: { files, fallback: '/app/', ...options } });
  const tab = await app.open({ path: '/app/' });
  await until(async () => (await records(tab, 'builds')).length);
  return tab;
}

test('any route opens, and a script that was never loaded, also after clear()', async (app) => {
  const tab = await installed(app);
  await app.origin.stop();
  for (const path of ['/downloads', '/course/1', '/app/?utm_source=pwa']) {
    assert.deepEqual(await opens(app, path), [1, 1]);
    assert.deepEqual(await app.tab.run(async () => [location.pathname + location.search, await lazy()]), [path, 1]);
  }
  await tab.call('clear');
  assert.deepEqual(await stored(tab), []);
  assert.deepEqual(await opens(app, '/downloads'), [1, 1]);
});

test('the fallback does not answer for a page that the origin has, lacks or is slow to make', async (app) => {
  const tab = await installed(app);
  const report = put(app.origin, '/report', page('Report'), { holdHead: true });
  app.origin.file('/gone', { status: 404, type: 'text/html', body: Buffer.from('<title>Gone</title>') });
  const seen = (url) => tab.run(async (src) => (await t.see.frame(src)).title, url);
  setTimeout(() => Object.assign(report, { holdHead: false }), 3600);
  assert.deepEqual(await Promise.all([seen('/report'), seen('/gone')]), ['Report', 'Gone']);
});

test("a new build replaces the last only when all of it is there, and a page keeps its own build's files", async (app) => {
  const tab = await installed(app);
  const update = () => tab.run(async () => void (await (await navigator.serviceWorker.ready).update()));
  const { files } = release(app, 2);
  const appShell = { files, fallback: '/app/' };
  const lazy = Object.assign(app.origin.files.get('/assets/lazy-2.js'), { status: 503 });
  app.setWorker({ appShell, before: 'skipWaiting();' });
  await Promise.all([tab.run(() => t.happens(navigator.serviceWorker, 'controllerchange').then(() => {})), update()]);
  await app.origin.stop();
  const old = await openAt(app, '/downloads');
  assert.deepEqual(await versionsIn(old), [1, 1]);

  await app.origin.restart();
  lazy.status = undefined;
  app.setWorker({ appShell, before: 'skipWaiting(); // again' });
  await Promise.all([tab.run(() => t.happens(navigator.serviceWorker, 'controllerchange').then(() => {})), update()]);
  await until(async () => !JSON.stringify(await records(tab, 'builds')).includes('main-1.js'));
  await app.origin.stop();
  assert.deepEqual(await opens(app, '/downloads'), [2, 2]);
  assert.equal(await old.run(() => lazy()), 1);
});

test("when the link drops between a deploy's HTML and its script, the last whole version opens", async (app) => {
  await visited(app);
  release(app, 2);
  app.origin.files.get('/assets/view-2.js').reset = true;
  assert.deepEqual(await opens(app), [2, null]);
  await keepsWith(app.tab, '/app/', '/assets/main-2.js');
  await app.origin.stop();
  assert.deepEqual(await opens(app), [1, 1]);
});

test("a proxy's 502, 503 and 504 give way to the copy", async (app) => {
  await visited(app);
  for (const status of [502, 503, 504]) {
    const proxy = (_, response) => response.writeHead(status, { 'content-type': 'text/html' }).end(page(status));
    assert.deepEqual(await withServer(app, proxy, () => opens(app)), [1, 1]);
  }
});

test('a server that never answers is waited for once, and connect uses the active worker', async (app) => {
  await visited(app);
  const silent = () => {};
  await withServer(app, silent, async (asked) => {
    for (let openings = 0; openings < 2; openings++) {
      assert.deepEqual(await opens(app), [1, 1]);
      await app.tab.run(() => t.connect({ serviceWorker: '/sw.js', timeoutMs: 20_000 }));
    }
    assert.deepEqual(
      asked.filter((request) => /assets|harness|dist\/client/.test(request)),
      [],
    );
  });
});

test('a copy has the newest headers, though the ETag stays', async (app) => {
  const unchanged = (file) => (request) =>
    request.headers['if-none-match'] === file.etag ? { status: 304, body: undefined } : {};
  const files = [
    put(app.origin, '/strict', page('Strict')),
    put(app.origin, '/worker.js', "try { eval('1'); postMessage('allowed'); } catch { postMessage('blocked'); }"),
  ];
  for (const file of files) file.script = unchanged(file);
  const policies = async () =>
    (await openAt(app, '/strict')).run(
      async (image) => [await t.see.image(image), (await t.happens(new Worker('/worker.js'), 'message')).data],
      `data:image/svg+xml,${svg(1)}`,
    );
  await app.start({ appShell: true });
  assert.deepEqual(await policies(), ['readable', 'allowed']);
  await keepsWith(app.tab, '/strict', '/worker.js');

  files[0].headers['content-security-policy'] = "img-src 'none'";
  files[1].headers['content-security-policy'] = "script-src 'self'";
  const online = await policies();
  await until(async () => JSON.stringify(await records(app.tab, 'pages')).includes("img-src 'none'"));
  await app.origin.stop();
  assert.deepEqual(
    { online, offline: await policies() },
    { online: ['error', 'blocked'], offline: ['error', 'blocked'] },
  );
});

test('after clear() and a new connect the app opens, but what was personal does not', async (app) => {
  await visited(app, { data: ['/api/*'] });
  const { tab } = app;
  put(app.origin, '/api/me.json', '"ann"');
  await tab.run(() => Promise.all([t.connect(), fetch('/api/me.json')]).then(() => {}));
  await keeps(tab, '/api/me.json');
  await tab.call('clear');
  await tab.run(() => t.connect());
  await keepsWith(tab, '/app/', '/assets/leaf-1.js');
  await app.origin.stop();
  assert.deepEqual(await opens(app), [1, 1]);
  assert.deepEqual(await app.tab.run(() => t.see.content('/api/me.json')), { status: 'network error' });
});

test("`data` keeps JSON and another origin's images, from the first visit too, and prefers the network", async (app) => {
  const other = await app.addOrigin();
  const cors = { headers: { 'access-control-allow-origin': '*' } };
  const images = ['/first.svg', '/later.svg'].map((path) => other.url + put(other, path, svg(1), cors).path);
  const closed = other.url + put(other, '/closed.svg', svg(1)).path;
  put(app.origin, '/api/lessons.json', '[1]');
  put(app.origin, '/api/later.json', '[2]');
  put(app.origin, '/api/secret.json', '[3]', { headers: { 'cache-control': 'no-store' } });
  put(app.origin, '/unlisted.json', '[4]');
  app.setWorker({ appShell: { data: ['/api/*', `${other.url}/*`] } });
  const tab = await openAt(app, '/');
  const json = (path) =>
    tab.run(
      (url) =>
        fetch(url).then(
          (response) => response.json(),
          () => 'failed',
        ),
      path,
    );
  const shows = async (url) => (await tab.run((src) => t.see.image(src), url)) !== 'error';

  await Promise.all([json('/api/lessons.json'), shows(images[0])]);
  await tab.run(() => t.connect());
  await keeps(tab, '/', '/api/lessons.json', images[0]);
  assert.deepEqual(await Promise.all([shows(images[1]), shows(closed)]), [true, true]);
  await Promise.all(['/api/secret.json', '/unlisted.json', '/api/later.json'].map(json));
  put(app.origin, '/api/later.json', '[2,2]');
  assert.deepEqual(await json('/api/later.json'), [2, 2]);
  await until(async () =>
    (await records(tab, 'files')).some(({ url, size }) => url === '/api/later.json' && size === 5),
  );
  await keeps(tab, images[1]);

  await Promise.all([app.origin.stop(), other.stop()]);
  await tab.reload();
  const paths = ['/api/lessons.json', '/api/later.json', '/api/secret.json', '/unlisted.json'];
  assert.deepEqual(await Promise.all(paths.map(json)), [[1], [2, 2], 'failed', 'failed']);
  assert.deepEqual(await Promise.all(images.map(shows)), [true, true]);
});

test("a folder's file that a script fetches before the worker runs is stored", async (app) => {
  const file = app.origin.file('/model.bin', { size: 300 * KiB });
  app.setWorker({ folder: { fill: 'played' } });
  const tab = await openAt(app, '/');
  await tab.read(file);
  await tab.run(() => t.connect());
  await tab.stored(file);
});

test('explain speaks of the shell, and never advises a pattern that takes the app', async (app) => {
  const first = async (url) => (await app.tab.call('explain', url))[0];
  await installed(app, { data: ['/api/*'] });
  const reasons = async (...urls) => (await Promise.all(urls.map(first))).map(({ reason }) => reason);
  assert.deepEqual(await reasons('/app/', '/assets/lazy-1.js', '/downloads', '/api/new.json', '/a.mkv'), [
    'shell-stored',
    'shell-stored',
    'shell-fallback',
    'shell-not-stored',
    'no-pattern',
  ]);
  assert.doesNotMatch((await first('/downloads')).message, /'\/\*'/);
});

test('the copies that format 2 kept still open', async (app) => {
  const { files } = release(app, 1);
  const tab = await openAt(app, '/');
  await tab.run(async (paths) => {
    const request = indexedDB.open(`opfs-range-cache ${location.origin}/`, 1);
    request.onupgradeneeded = () =>
      ['shell', 'bodies', 'elements'].map((name) => request.result.createObjectStore(name));
    await t.happens(request, 'success');
    for (const path of paths) {
      const response = await fetch(path);
      const [{ url }, body] = [response, await response.arrayBuffer()];
      const headers = [...response.headers].filter(([name]) => !/^(content-length|transfer-encoding)$/.test(name));
      const transaction = request.result.transaction(['shell', 'bodies'], 'readwrite');
      transaction
        .objectStore('shell')
        .put({ url, headers, size: body.byteLength, image: false, seenAt: Date.now() }, url);
      transaction.objectStore('bodies').put(body, url);
      await t.happens(transaction, 'complete');
    }
    request.result.close();
  }, files);
  app.setWorker({ appShell: true });
  await tab.run(async () => {
    const registration = await navigator.serviceWorker.register('/sw.js');
    await t.until(() => registration.active?.state === 'activated');
  });
  await app.origin.stop();
  assert.deepEqual(await opens(app), [1, 1]);
  assert.equal(await app.tab.run(() => lazy()), 1);
});

test('a bad option of the shell is named', async (app) => {
  const tab = await openAt(app, '/');
  for (const [appShell, named] of [
    [{ files: '/a.js' }, /`appShell\.files` must be an array/],
    [{ fallback: true }, /`appShell\.fallback` must be/],
    [{ pages: [] }, /appShell\.pages/],
  ]) {
    app.setWorker({ appShell });
    assert.match((await tab.run(() => t.failure(t.connect()))).message, named);
  }
});
