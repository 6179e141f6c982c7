import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pieces } from './harness/bytes.mjs';
import { assert, assertBytes, clip, ENGINE, KiB, MiB, ROOT, test, until } from './harness/index.mjs';
import { listen } from './harness/origin.mjs';

const startOf = ({ range }) => Number(/=(\d*)/.exec(range)?.[1] ?? 0);

// Bodies that break come slowly, as a browser drops what it has not handed over when one does.
const AWKWARD = {
  'ignores Range': { ignoreRange: true },
  'ignores Range sometimes': { script: (_, nth) => ({ ignoreRange: nth % 2 === 1 }) },
  'returns less than was asked': { most: 300 * KiB },
  'starts its ranges earlier': { alignTo: 64 * KiB },
  'starts its ranges later': { shiftBy: 4096 },
  'cuts bodies short': { rate: 5 * MiB, script: (request) => ({ endAt: startOf(request) + 700 * KiB }) },
  'resets connections': { rate: 5 * MiB, script: (request) => ({ cutAt: startOf(request) + 700 * KiB }) },
  'gives no Content-Length': { noLength: true },
  'gives no Content-Length and ignores Range': { noLength: true, ignoreRange: true },
  'gives no validator': { etag: null, lastModified: null },
  'gives a weak ETag': { etag: 'W/"1"' },
  'gives a weak ETag alone': { etag: 'W/"1"', lastModified: null },
  // Slowly, so that the second read comes while the size is unknown.
  'compresses whole responses': { gzip: true, ignoreRange: true, rate: 5 * MiB },
  'compresses ranges': { gzip: true },
  'compresses sometimes': {
    etag: '"1"',
    script: (_, nth) => (nth % 2 ? { gzip: true, ignoreRange: true, etag: 'W/"1"' } : {}),
  },
};

test('awkward origins give the right bytes, and are stored', async (app, context) => {
  const tab = await app.start();
  const files = [];
  for (const [name, behaviour] of Object.entries(AWKWARD)) {
    await context.test(name, async () => {
      const file = app.origin.file(`/${name}.bin`, { size: 3 * MiB + 1, ...behaviour });
      files.push(file);
      assertBytes(await tab.read(file, '1000000-1999999'), file, 1_000_000, 2_000_000);
      assertBytes(await tab.read(file, '5-'), file, 5);
      await tab.stored(file);
      assert.ok(app.origin.requests(file.path).length <= 14, `${app.origin.requests(file.path).length} requests`);
    });
  }
  assert.deepEqual(await tab.events('changed'), []);
  await app.origin.stop();
  await app.killWorker();
  for (const file of files) assertBytes(await tab.read(file), file);
});

test('an origin that ignores Range gives an exact 206 as soon as those bytes have arrived', async (app) => {
  const file = app.origin.file('/a.bin', { size: 8 * MiB, ignoreRange: true, holdAt: MiB });
  const tab = await app.start();
  const result = await tab.read(file, '500000-599999');
  assertBytes(result, file, 500_000, 600_000);
  assert.deepEqual([result.status, result.headers['content-range']], [206, `bytes 500000-599999/${file.size}`]);
  file.holdAt = undefined;
  await tab.stored(file);
  assert.equal(app.origin.log.length, 1);
});

test('where versions cannot be told apart it restarts a few times, then serves without storing and says why', async (app) => {
  const tab = await app.start();
  for (const [reason, behaviour] of Object.entries({
    unstable: { script: (_, nth) => ({ etag: `"server-${nth % 2}"` }), most: MiB },
    'no-validator': { etag: null, lastModified: null, cutAt: MiB, rate: 8 * MiB },
  })) {
    const file = app.origin.file(`/${reason}.bin`, { size: 6 * MiB, ...behaviour });
    assertBytes(await tab.read(file, '0-99'), file, 0, 100);
    assert.match((await tab.event('skipped', { reason })).message, /ETag/);
    assert.ok(app.origin.requests(file.path).length <= 6);
    Object.assign(file, { cutAt: undefined, most: undefined });
    assertBytes(await tab.read(file, '0-'), file);
    assert.equal(await tab.call('get', file.path), undefined);
  }
});

test('a stream without end is passed on once it outgrows the budget', async (app) => {
  const file = app.origin.file('/live.bin', {
    size: 12 * MiB,
    ignoreRange: true,
    noLength: true,
    etag: null,
    lastModified: null,
  });
  const tab = await app.start({ maxBytes: 2 * MiB });
  assertBytes(await tab.read(file, '0-'), file);
  await tab.event('skipped', { reason: 'endless', url: app.origin.url + file.path });
  await until(async () => (await tab.call('stats')).usedBytes === 0);
});

test('redirects are followed, and the file is stored under the URL that was asked for', async (app) => {
  const target = app.origin.file('/cdn/real', { body: clip('life.webm'), type: 'video/webm' });
  const file = app.origin.file('/a.webm', { status: 302, size: 0, headers: { location: target.path } });
  const tab = await app.start();
  await tab.run(async (path) => t.finish(await t.load(path)), file.path);
  await tab.stored(file);
  assert.ok(app.origin.requests(target.path).every(({ range }) => range));
});

test("prepareRequest and the page's own headers reach the origin on every request, and never the disk", async (app) => {
  const guarded = {
    size: 5 * MiB,
    script: ({ headers }) => (headers.authorization === 'Bearer s3cret' ? {} : { status: 401 }),
  };
  const prepareRequest = (request) => new Request(request, { headers: { authorization: 'Bearer s3cret' } });
  const tab = await app.start({
    folders: [
      { name: 'prepared', include: ['/prepared*'], prepareRequest },
      { name: 'plain', include: ['/plain*'] },
    ],
  });
  const [prepared, plain] = [app.origin.file('/prepared.bin', guarded), app.origin.file('/plain.bin', guarded)];
  assertBytes(await tab.read(prepared, '0-99'), prepared, 0, 100);
  assert.equal((await tab.read(plain, '0-99')).status, 401);
  assertBytes(await tab.read(plain, '0-99', { headers: { authorization: 'Bearer s3cret' } }), plain, 0, 100);
  await Promise.all([tab.stored(prepared), tab.stored(plain)]);
  assert.equal(app.origin.sent(), 10 * MiB);
  const leaks = await tab.run(async () => {
    const texts = await Promise.all(
      Object.keys(await t.opfs.list()).map((path) =>
        t.opfs
          .read(path)
          .then((file) => file.slice(-9999).text())
          .catch(() => ''),
      ),
    );
    return texts.filter((text) => text.includes('s3cret')).length;
  });
  assert.equal(leaks, 0);
});

test('when a signed URL expires midway, the bytes are kept and the newest URL goes on', async (app) => {
  const file = app.origin.file('/a.bin', {
    size: 9 * MiB,
    script: ({ search }, nth) => (nth >= 1 && search.includes('old') ? { status: 403 } : {}),
  });
  const tab = await app.start({ folder: { ignoreSearch: ['sig'] } });
  await tab.read({ ...file, url: '/a.bin?id=1&sig=old' }, '0-99');
  await until(() => app.origin.log.some(({ status }) => status === 403));
  await tab.read({ ...file, url: '/a.bin?id=1&sig=new' }, '0-99');
  await tab.event('stored', { url: `${app.origin.url}/a.bin?id=1` });
  assert.equal(app.origin.sent(), file.size);
});

test('a file that is replaced, grows or shrinks while partly stored is never mixed', async (app) => {
  const tab = await app.start({ folder: { fill: 'requested' } });
  for (const size of [2 * MiB, 3 * MiB, 1000]) {
    const path = `/${size}.bin`;
    await tab.read(app.origin.file(path, { size: 2 * MiB }), '0-499999');
    await tab.call('get', path);
    await app.killWorker();
    const fresh = app.origin.file(path, { size });
    assertBytes(await tab.read(fresh), fresh);
    await tab.event('changed', { url: app.origin.url + path });
    const entry = await tab.call('get', path);
    assert.deepEqual([entry.etag, entry.complete], [fresh.etag, true]);
  }
});

test('revalidation finds a change behind a hit, and a pinned copy stays until its replacement is whole', async (app) => {
  const tab = await app.start({ folder: { revalidateAfterSeconds: 0, pinned: ['/pinned*'] } });
  for (const path of ['/loose.bin', '/pinned.bin']) {
    const old = app.origin.file(path, { size: 4 * MiB });
    await tab.read(old);
    await tab.stored(old);
    const fresh = app.origin.file(path, { size: 4 * MiB, holdAt: 3 * MiB });
    assertBytes(await tab.read(old), old);
    await tab.event('changed', { url: app.origin.url + path });
    await until(() => app.origin.sent(path) >= 7 * MiB);
    assert.equal(await tab.call('has', path), path === '/pinned.bin');
    if (path === '/pinned.bin') assertBytes(await tab.read(old), old);
    fresh.holdAt = undefined;
    await until(async () => (await tab.call('list')).some(({ etag, complete }) => complete && etag === fresh.etag));
    assertBytes(await tab.read(fresh), fresh);
  }
});

test("an error or somebody's page in place of the file drops nothing and stores nothing", async (app) => {
  const tab = await app.start({ folder: { fill: 'requested', revalidateAfterSeconds: 0 } });
  const page = Buffer.from('<h1>Sign in</h1>');
  for (const status of [200, 403, 404, 503]) {
    const [part, unseen] = ['part', 'unseen'].map((name) => app.origin.file(`/${name}${status}.bin`, { size: MiB }));
    await tab.read(part, '0-999');
    for (const file of [part, unseen]) file.script = () => ({ status, body: page, type: 'text/html' });
    for (const file of [part, unseen]) {
      const result = await tab.read(file, '5000-');
      assert.deepEqual(
        [result.status, result.length, result.headers['content-type']],
        [status, page.length, 'text/html'],
      );
    }
    assertBytes(await tab.read(part, '0-999'), part, 0, 1000);
    assert.deepEqual(
      [(await tab.call('get', part.path)).cachedBytes, await tab.call('get', unseen.path)],
      [1000, undefined],
    );
  }
  await tab.event('skipped', { reason: 'not-the-file' });
  assert.deepEqual(await tab.events('changed'), []);
});

const EXPOSED = { 'access-control-expose-headers': 'Content-Range, ETag, Content-Encoding' };

for (const [name, headers, cached] of [
  ['with CORS and exposed headers is cached by ranges', { 'access-control-allow-origin': '*', ...EXPOSED }, 'ranges'],
  ['with CORS alone is cached by a full GET', { 'access-control-allow-origin': '*' }, 'whole'],
  ['without CORS plays untouched', {}, 'not'],
]) {
  test(`a video without crossorigin, from another origin ${name}`, async (app) => {
    const other = await app.addOrigin();
    const file = other.file('/a.webm', { body: clip('fractal.webm'), headers, rate: 3 * MiB });
    const url = other.url + file.path;
    const tab = await app.start({ folder: { include: [`${other.url}/*.webm`] } });
    const play = (page, properties) =>
      page.run(async (src, given) => t.finish(await t.load(src, given)), url, properties);
    await play(tab, {});
    // Firefox keeps such requests from every service worker, so there it takes the attribute.
    const properties = ENGINE === 'firefox' ? { crossOrigin: 'anonymous' } : {};
    if (ENGINE === 'firefox') {
      assert.deepEqual(await tab.call('list'), []);
      if (cached === 'not') return;
      await play(tab, properties);
    }
    if (cached === 'not') {
      assert.match((await tab.event('skipped', { reason: 'no-cors', url })).message, /Access-Control-Allow-Origin/);
      return assert.deepEqual(await tab.call('list'), []);
    }
    await tab.stored({ url });
    assert.equal(other.log.filter(({ range }) => !range).length, cached === 'whole' ? 1 : 0);
    assert.ok(
      other.log.every(({ method }) => method === 'GET'),
      'no preflight is needed',
    );
    await tab.close();
    await other.stop();
    await play(await app.open(), properties);
  });
}

test("credentials follow the page's request, into the fill too", async (app) => {
  const other = await app.addOrigin();
  const headers = {
    'access-control-allow-origin': app.origin.url,
    'access-control-allow-credentials': 'true',
    ...EXPOSED,
  };
  const tab = await app.start({ folder: { include: [other.url] } });
  await tab.run(() => Reflect.set(document, 'cookie', 'session=1; max-age=60'));
  for (const credentials of ['include', 'same-origin', 'omit']) {
    const file = other.file(`/${credentials}.bin`, { size: 3 * MiB, headers });
    const url = other.url + file.path;
    assertBytes(await tab.read({ ...file, url }, '0-9', { credentials }), file, 0, 10);
    await tab.stored({ url });
    assert.deepEqual(
      [...new Set(other.requests(file.path).map((request) => request.headers.cookie))],
      [credentials === 'include' ? 'session=1' : undefined],
    );
  }
});

test('nginx, with gzip on', async (app) => {
  const folder = mkdtempSync(join(tmpdir(), 'nginx-'));
  chmodSync(folder, 0o755);
  const probe = createServer();
  const port = await listen(probe);
  await once(probe.close(), 'close');
  const file = { path: '/data.bin', seed: 3, size: 5 * MiB };
  const files = {
    'data.bin': Buffer.concat([...pieces(file.seed, 0, file.size)]),
    'a.webm': clip('life.webm'),
    'nginx.conf': `daemon off; master_process off; pid nginx.pid; events {}
      http {
        ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path temp;`).join(' ')}
        log_format brief '$uri $status $sent_http_content_encoding'; access_log access.log brief;
        types { text/html html; text/javascript js mjs; video/webm webm; application/octet-stream bin; }
        gzip on; gzip_types *;
        server {
          listen 127.0.0.1:${port}; root ${folder};
          location = /favicon.ico { return 204; }
          location /dist/ { root ${ROOT}; }
          location /harness/ { root ${join(ROOT, 'e2e')}; }
          location /no-ranges/ { alias ${folder}/; max_ranges 0; }
        }
      }`,
  };
  app.setWorker();
  Object.assign(files, { 'index.html': app.origin.assets.get('/'), 'sw.js': app.origin.assets.get('/sw.js') });
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  const nginx = spawn(
    existsSync('/usr/sbin/nginx') ? '/usr/sbin/nginx' : 'nginx',
    ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'],
    { stdio: 'inherit' },
  );
  const exited = once(nginx, 'exit');
  app.onEnd(() => {
    nginx.kill();
    rmSync(folder, { recursive: true });
  });
  app.origin.url = `http://localhost:${port}`;
  await until(() => fetch(`http://127.0.0.1:${port}/`).catch(() => {}));

  const tab = await app.open();
  const unranged = { ...file, path: '/no-ranges/data.bin' };
  for (const each of [file, unranged]) {
    assertBytes(await tab.read(each, '3000000-3000099'), each, 3_000_000, 3_000_100);
    assertBytes(await tab.read(each), each);
  }
  await tab.run(async () => t.finish(await t.load('/a.webm')));
  for (const each of [file, unranged, { path: '/a.webm' }]) await tab.stored(each);
  assert.deepEqual(await tab.call('estimateSize', ['/data.bin?unseen']), {
    total: file.size,
    sizes: { '/data.bin?unseen': file.size },
  });
  nginx.kill();
  await exited;
  assert.match(readFileSync(join(folder, 'access.log'), 'utf8'), /range-cache\.wasm 200 gzip/);
  await app.killWorker();
  for (const each of [file, unranged]) assertBytes(await tab.read(each), each);
  assert.deepEqual(await tab.events('changed'), []);
});
