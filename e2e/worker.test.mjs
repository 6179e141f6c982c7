import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { random } from './harness/bytes.mjs';
import { assert, assertBytes, clip, ENGINE, MiB, ROOT, sleep, test, until } from './harness/index.mjs';

const wasm = readFileSync(join(ROOT, 'dist/range-cache.wasm'));

/** Registers the worker as an app would, and waits until the page is controlled. It never starts Go. */
async function controlled(app, options) {
  app.setWorker({
    ...options,
    listen: `${options.listen ?? 'cache.listen()'}; addEventListener('activate', (e) => e.waitUntil(clients.claim()))`,
  });
  const tab = await app.open({ connect: false });
  await tab.run(() => t.register('/sw.js'));
  return tab;
}

const connectFailure = (tab, options = { serviceWorker: '/sw.js' }) =>
  tab.run((given) => t.failure(t.client.connect(given)), options);

test('an unmatched request is answered while Go has not loaded, and matched ones wait for it', async (app) => {
  const [file, other] = [app.origin.file('/a.bin', { size: 1000 }), app.origin.file('/other.txt', { size: 10 })];
  const before = `{ const start = WebAssembly.instantiate; const gate = new Promise((open) => { self.letGoStart = open; });
    WebAssembly.instantiate = async (...args) => { self.asked = true; await gate; return start(...args); }; }`;
  const tab = await controlled(app, { before });
  assertBytes(await tab.read(other), other);
  assert.equal(await tab.run(() => t.inWorker(() => self.asked)), undefined, 'it does not even start Go');

  const waiting = Promise.all([tab.read(file, '0-9'), tab.read(file, '10-19')]);
  await until(() => tab.run(() => t.inWorker(() => self.asked)));
  assertBytes(await tab.read(other), other);
  assert.equal(await tab.run(() => t.inWorker(() => self.goStarts)), 0);
  await tab.run(() => t.inWorker(() => self.letGoStart()));
  for (const [index, result] of (await waiting).entries()) {
    assertBytes(result, file, index * 10, index * 10 + 10);
    assert.ok(result.headers['x-range-cache']);
  }
});

test('when Go exits, a request in flight goes to the network and the next starts it again', async (app) => {
  const file = app.origin.file('/a.bin', { size: 1000, script: (_, nth) => ({ holdHead: nth === 0 }) });
  const tab = await app.start();
  const inFlight = tab.read(file, '0-9');
  await until(() => app.origin.open());
  await tab.run(() => t.inWorker(() => self.endGo()));
  assertBytes(await inFlight, file, 0, 10);
  await until(() => !app.origin.open());
  assert.equal((await tab.read(file)).headers['x-range-cache'], 'miss');
  await tab.stored(file);
});

test('when Go exits with the origin down, a request in flight gets the stored file', async (app) => {
  const file = app.origin.file('/a.bin', { size: 1000 });
  const tab = await app.start();
  await tab.read(file);
  await tab.stored(file);
  file.script = async (_, nth) => {
    if (nth === 1) await tab.run(() => t.inWorker(() => self.endGo()));
    return { reset: true };
  };
  assertBytes(await tab.read(file, '', { cache: 'reload' }), file);
  assert.equal(await tab.run(() => t.inWorker(() => self.goStarts)), 2);
});

test('when Go exits in the middle of a write, the file does not stay locked', async (app) => {
  const file = app.origin.file('/a.bin', { size: 1000 });
  const tab = await app.start({
    before: `const { createWritable } = FileSystemFileHandle.prototype;
      FileSystemFileHandle.prototype.createWritable = async function () {
        const writable = await createWritable.call(this);
        if (this.name.endsWith('.span') && !self.kept) {
          self.kept = writable; // or a collection could free the lock
          self.endGo();
        }
        return writable;
      };`,
  });
  await tab.read(file);
  await until(() => tab.run(() => t.inWorker(() => !!self.kept)));
  await tab.call('clear');
  assert.deepEqual(await tab.run(() => t.opfs.spans()), []);
});

test('without its .wasm, requests go to the network, connect names the cause, and a later event mends it', async (app) => {
  const file = app.origin.file('/a.bin', { size: 1000 });
  const tab = await controlled(app, { wasmUrl: undefined });
  assertBytes(await tab.read(file, '5-9'), file, 5, 10);
  const other = Buffer.from(wasm);
  other[other.lastIndexOf('opfs-range-cache0.') + 25] ^= 1;
  for (const [served, message] of [
    [undefined, /range-cache\.wasm cannot be loaded \(HTTP 404\)/],
    ['<!doctype html>', /is not a WebAssembly file/],
    [other, /is from another build/],
  ]) {
    app.origin.assets.set('/range-cache.wasm', served);
    const error = await connectFailure(tab);
    assert.deepEqual([error.name, error.code], ['RangeCacheError', 'worker-unavailable']);
    assert.match(error.message, message);
  }
  app.origin.assets.set('/range-cache.wasm', (_, response) =>
    response.setHeader('content-type', 'text/plain').end(wasm),
  );
  assert.equal((await tab.read(file)).headers['x-range-cache'], 'miss', 'the MIME type does not matter');
});

test('the worker starts offline, even after the app has deleted every Cache', async (app) => {
  const tab = await controlled(app, {});
  await app.origin.stop();
  await tab.run(async () => Promise.all((await caches.keys()).map((name) => caches.delete(name))));
  await app.killWorker();
  await tab.run(() => t.connect({}));
  assert.deepEqual(await tab.call('folders'), [
    { name: 'media', include: ['*.mp4', '*.webm', '*.bin'], exclude: [], pinned: [] },
  ]);
});

async function playsWithoutStorage(app, options, reason) {
  const file = app.origin.file('/a.webm', { body: clip('life.webm') });
  const tab = await app.start(options);
  await tab.run(async (path) => t.finish(await t.load(path)), file.path);
  assert.match((await tab.call('stats')).storageOff, reason);
  assert.deepEqual([await tab.call('list'), await tab.call('has', file.path)], [[], false]);
  assert.equal((await tab.run((path) => t.failure(cache.download(path)), file.path)).code, 'storage');
}

test('where OPFS is refused, video plays and stats says why nothing is stored', (app) =>
  playsWithoutStorage(
    app,
    {
      before:
        "StorageManager.prototype.getDirectory = () => Promise.reject(new DOMException('private window', 'SecurityError'))",
    },
    /private window/,
  ));

test('where OPFS cannot be written, too', (app) =>
  playsWithoutStorage(app, { before: 'delete FileSystemFileHandle.prototype.createWritable' }, /lacks createWritable/));

test(
  'in a WebKit with no OPFS, too',
  { launch: { opfs: false }, skip: ENGINE !== 'webkit' && 'only WebKit can be started without OPFS' },
  (app) => playsWithoutStorage(app, {}, /has no Origin Private File System/),
);

test('an unknown or invalid option is an error that names it', async (app) => {
  const tab = await app.start();
  const folder = { name: 'a', include: ['*'] };
  for (const [options, named] of [
    [null, '`options` must be an object'],
    [{}, '`folders` must be'],
    [{ folders: [folder], maxByte: 1 }, 'no option `maxByte`'],
    [{ folders: [folder], maxCacheFraction: 2 }, '`maxCacheFraction` must be a number above 0 and at most 1, not 2'],
    [{ folders: [{ ...folder, fill: 'all' }] }, "`folders[0].fill` must be 'whole'"],
    [{ folders: [{ ...folder, include: '*.mp4' }] }, '`folders[0].include` must be'],
    [{ folders: [{ ...folder, cacheControl: 'a\r\nb: c' }] }, '`folders[0].cacheControl` must be'],
    [{ folders: [folder, folder] }, '`folders[1].name` repeats'],
    [{ folders: [{ ...folder, exclude: Array(1001).fill('a') }] }, 'at most 1000 patterns'],
    [{ folders: [{ ...folder, pinned: ['a'.repeat(1025)] }] }, '1 to 1024 characters'],
  ]) {
    const attempt = (given) =>
      Promise.resolve()
        .then(() => void OpfsRangeCache.createRangeCache(given))
        .catch(({ code, message }) => ({ code, message }));
    const error = await tab.run((source, given) => t.inWorker(source, given), String(attempt), options);
    assert.equal(error.code, 'invalid-argument');
    assert.ok(error.message.includes(named), error.message);
  }
});

test('a malformed glob is named by connect, and its requests still reach the network', async (app) => {
  const file = app.origin.file('/a.bin', { size: 10 });
  const tab = await controlled(app, { folder: { include: ['*.bin', '*.{mp4'] } });
  assert.match((await connectFailure(tab)).message, /Folder "media" has a bad pattern in `include`: "\*\.\{mp4"/);
  assertBytes(await tab.read(file), file);
});

test('connect names a wrong scope, a missing script, a silent worker and a bad option', async (app) => {
  app.origin.assets.set('/js/sw.js', '');
  app.origin.assets.set('/silent.js', '');
  const tab = await app.open({ connect: false });
  for (const [options, code, message] of [
    [{ serviceWorker: '/js/sw.js' }, 'worker-unavailable', /outside the worker's scope/],
    [{ serviceWorker: '/missing.js' }, 'worker-unavailable', /missing\.js cannot be registered/],
    [{ timeoutMs: 100 }, 'worker-unavailable', /No service worker has this page in its scope/],
    [{ serviceworker: '/sw.js' }, 'invalid-argument', /no option `serviceworker`/],
    [{ serviceWorker: '/silent.js', timeoutMs: 2000 }, 'worker-unavailable', /does not answer/],
  ]) {
    const error = await connectFailure(tab, options);
    assert.equal(error.code, code);
    assert.match(error.message, message);
  }
});

test('connect names an insecure context', { needs: 'a switch that gives loopback another name' }, async (app) => {
  const tab = await app.browser.open(`http://insecure.test:${app.origin.port}/`);
  app.onEnd(() => tab.close());
  assert.match((await connectFailure(tab)).message, /secure context/);
});

test('claim: false leaves the page uncontrolled', async (app) => {
  app.setWorker();
  const tab = await app.open({ connect: false });
  await tab.run(() => t.connect({ serviceWorker: '/sw.js', claim: false }));
  assert.deepEqual([await tab.run(() => navigator.serviceWorker.controller), await tab.call('list')], [null, []]);
});

test('connect takes control after a hard reload', {
  needs: 'a hard reload on demand',
  launch: { playwright: true },
}, async (app) => {
  const tab = await app.start();
  const attached = new Promise((resolve) => tab.once('attached', resolve));
  await (await app.browser.context.newCDPSession(tab.page)).send('Page.reload', { ignoreCache: true });
  await attached;
  assert.equal(await tab.run(() => navigator.serviceWorker.controller), null);
  assert.equal(await tab.run(() => t.connect().then(() => !!navigator.serviceWorker.controller)), true);
});

test("a host's routing and messages are left alone, and with no work the client sends nothing", async (app) => {
  const file = app.origin.file('/a.bin', { size: MiB });
  const listen = `cache.listen({ fetch: false });
    self.calls = 0;
    addEventListener('message', ({ data, source }) => { if (data === 'ping') source.postMessage('pong'); if (data?.opfsRangeCache) self.calls++; });
    addEventListener('fetch', (event) => event.respondWith(event.request.url.endsWith('?own') ? new Response(String(cache.matches(event.request))) : (cache.handleFetch(event) ?? fetch(event.request))))`;
  const tab = await app.start({ listen });
  await tab.run(() => {
    window.heard = [];
    navigator.serviceWorker.onmessage = ({ data }) => heard.push(data);
    for (const message of [null, 5, {}, 'ping']) navigator.serviceWorker.controller.postMessage(message);
  });
  await tab.read(file, '0-9');
  await tab.event('stored');
  await tab.event('idle');
  assert.deepEqual(
    await tab.run(() => Promise.all(['/a.bin?own', '/a.txt?own'].map(async (url) => (await fetch(url)).text()))),
    ['true', 'false'],
  );
  assert.deepEqual(await tab.run(() => heard), ['pong']);
  const calls = () => tab.run(() => t.inWorker(() => self.calls));
  await tab.call('stats');
  const before = await calls();
  await sleep(4500); // two periods of the keep-alive, in which nothing may happen
  assert.equal(await calls(), before);
});

test('past the limits, and for malformed messages, the answer is a clear refusal and the worker lives on', async (app) => {
  const file = app.origin.file('/a.bin', { size: 1000 });
  const tab = await app.start();
  const post = (fields) =>
    tab.run((given) => {
      const { port1, port2 } = new MessageChannel();
      const call = { opfsRangeCache: 1, id: crypto.randomUUID(), method: 'get', params: {}, ...given };
      if (call.params === 'cyclic') call.params = call;
      navigator.serviceWorker.controller.postMessage(call, [port2]);
      return new Promise((resolve) => {
        port1.onmessage = ({ data }) => resolve(data.error);
      });
    }, fields);
  for (const [fields, code, message] of [
    [{ opfsRangeCache: 2 }, 'worker-unavailable', /speaks protocol 2/],
    [{ method: 5 }, 'invalid-argument', /malformed/],
    [{ params: null }, 'invalid-argument', /malformed/],
    [{ params: 'cyclic' }, 'invalid-argument', /malformed/],
    [{ method: 'explode' }, 'invalid-argument', /no method "explode"/],
    [{ params: { url: 7 } }, 'invalid-argument', /`url` must be a string/],
    [{ params: { url: 'data:,' } }, 'invalid-argument', /not an http or https URL/],
    [{ method: 'download', params: { items: [[]] } }, 'invalid-argument', /`items\[0\]` must be an object/],
    [{ method: 'control', params: { id: 'x', action: 'pause' } }, 'not-found', /no download "x"/],
  ]) {
    const error = await post(fields);
    assert.equal(error.code, code, error.message);
    assert.match(error.message, message);
  }
  for (const [call, code, message] of [
    [() => cache.available(Array(20_001).fill('/a.bin')), 'invalid-argument', /at most 20000 items/],
    [() => cache.has(`/${'a'.repeat(16_384)}.bin`), 'invalid-argument', /may have 16384 characters/],
    [() => cache.get(undefined), 'invalid-argument', /is not a URL/],
    [() => cache.available('/a.bin'), 'invalid-argument', /Pass an array/],
    [() => cache.download({ url: '/a.bin', sha256: 'abc' }), 'invalid-argument', /64 hexadecimal digits/],
    [() => cache.download('/a.bin', { priority: 'high' }), 'invalid-argument', /`priority` must be a whole number/],
    [async () => cache.on('done', () => {}), 'invalid-argument', /no event "done"/],
    [() => cache.list('other'), 'folder-not-registered', /no folder "other"/],
    [() => cache.clear('other'), 'folder-not-registered', /no folder "other"/],
    [() => cache.pin('/a.txt'), 'folder-not-registered', /No folder takes/],
  ]) {
    const error = await tab.run(`() => t.failure((${call})())`);
    assert.equal(error.code, code, error.message);
    assert.match(error.message, message);
  }
  assert.equal((await tab.read(file, '0-0,'.repeat(257))).status, 416);
  assertBytes(await tab.read(file), file);
  assert.deepEqual(
    await tab.run(() => cache.available(['/a.bin', ...Array.from({ length: 19_999 }, (_, n) => `/${n}.bin`)])),
    ['/a.bin'],
  );
  assert.equal(await tab.run(() => t.inWorker(() => self.goStarts)), 1);
});

test("the pre-filter takes exactly what Go's matcher takes", async (app, context) => {
  const tab = await app.open({ connect: false });
  const next = random(7);
  const pick = (choices) => choices[Math.floor(next() * choices.length)];
  const some = (choices, most) => Array.from({ length: 1 + Math.floor(next() * most) }, () => pick(choices)).join('');
  const letters = [
    'a',
    'A',
    'b',
    '/',
    '.',
    ' ',
    'é',
    'É',
    'e\u0301',
    'Σ',
    'İ',
    '😀',
    '%20',
    '%5B',
    '%2f',
    '%',
    '%ff',
    ',',
    '-',
    '!',
  ];
  const syntax = [
    '*',
    '*',
    '*',
    '**',
    '?',
    '[ab]',
    '[!a]',
    '[a-é]',
    '[!a-b]',
    '[\\]a-]',
    '{a,b*}',
    '{,{.,/}?}',
    '\\*',
    '\\[',
  ];
  const origins = ['', '', '', '/', 'https://*.test/', 'HTTPS://CDN.test:443/', `${app.origin.url}/`];
  const counts = { taken: 0, declined: 0 };
  for (let round = 0; round < 12; round++) {
    const patterns = (count) =>
      Array.from(
        { length: count },
        () => pick(origins) + some(next() < 0.3 ? letters : [...letters, ...syntax, ...syntax], 4),
      );
    const folder = { include: patterns(5).filter((pattern) => !/^\*+$/.test(pattern)), exclude: patterns(1) };
    const urls = Array.from(
      { length: 1500 },
      () =>
        `${pick([app.origin.url, app.origin.url, 'https://cdn.test'])}/${pick(['', `${round}/`])}${some([...letters, '[', '*'], 3)}`,
    );
    app.setWorker({ folder, listen: 'self.filter = cache.listen()' });
    app.origin.assets.set(`/${round}/sw.js`, app.origin.assets.get('/sw.js'));
    // Nothing is fetched: both sides are only asked.
    const [byGo, byFilter] = await tab.run(
      async (script, given) => {
        const registration = await navigator.serviceWorker.register(script);
        await t.until(() => registration.active?.state === 'activated');
        const ask = (message) =>
          new Promise((resolve) => {
            const { port1, port2 } = new MessageChannel();
            port1.onmessage = ({ data }) => resolve(data);
            registration.active.postMessage(message, [port2]);
          });
        const hrefs = given.map((url) => new URL(url).href);
        const routed = await ask({ opfsRangeCache: 1, id: script, method: 'route', params: { urls: hrefs } });
        const filtered = await ask({
          test: '(urls) => urls.map((url) => filter.matches(new Request(url)))',
          args: [hrefs],
        });
        await registration.unregister();
        return [routed.error?.message ?? routed.value.map((route) => route.folder !== ''), filtered];
      },
      `/${round}/sw.js`,
      urls,
    );
    assert.ok(Array.isArray(byGo), byGo);
    assert.deepEqual(
      urls.filter((_, index) => byGo[index] !== byFilter[index]).slice(0, 5),
      [],
      JSON.stringify(folder),
    );
    for (const taken of byGo) counts[taken ? 'taken' : 'declined']++;
  }
  context.diagnostic(JSON.stringify(counts));
  assert.ok(counts.taken > 1000 && counts.declined > 1000);
});

test('a worker gets the store after another has overtaken it between its two locks', async (app) => {
  const before = `
    const request = navigator.locks.request.bind(navigator.locks);
    navigator.locks.request = async (name, ...rest) => {
      if (name.endsWith(':store')) await self.overtaken?.();
      return request(name, ...rest);
    };`;
  const tab = await app.start({ before });
  app.origin.assets.set('/other/', app.origin.assets.get('/'));
  app.origin.assets.set('/other/sw.js', app.origin.assets.get('/sw.js'));
  const other = await app.open({ path: '/other/', connect: false });
  await other.run(() => t.connect({ serviceWorker: '/other/sw.js' }));
  await other.run(() => t.inWorker(() => self.endGo()));

  await tab.run(async () => {
    await t.inWorker(() => {
      self.overtaken = () => new Promise((resolve) => Object.assign(self, { goOn: resolve, overtaken: undefined }));
    });
    cache.stats().then(() => Object.assign(window, { answered: true }));
    await t.until(() => t.inWorker(() => !!self.goOn));
  });
  await other.call('stats');
  await tab.run(() => t.inWorker(() => self.goOn()));
  await tab.run(() => t.until(() => window.answered, 10_000));
});
