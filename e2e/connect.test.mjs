// Connecting, and a connection's life.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { assert, assertBytes, clip, MiB, ROOT, sha256, test, until } from './harness/index.mjs';

for (const [name, begin] of Object.entries({
  'just after': () => {
    void navigator.serviceWorker.register('/sw.js');
    return t.connect({});
  },
  before: () => {
    setTimeout(() => navigator.serviceWorker.register('/sw.js'), 100);
    return t.connect({});
  },
})) {
  test(`connect() may be called ${name} the app registers its worker`, async (app) => {
    app.setWorker();
    const script = app.origin.assets.get('/sw.js');
    app.origin.assets.set('/sw.js', (_, response) =>
      setTimeout(() => response.setHeader('content-type', 'text/javascript').end(script), 300),
    );
    const tab = await app.open({ connect: false });
    await tab.run(begin);
    assert.deepEqual(await tab.call('list'), []);
  });
}

test('a number that is not finite is refused, and named', async (app) => {
  app.origin.file('/a.bin', { size: 10 });
  const tab = await app.start();
  const errors = await tab.run(() =>
    Promise.all(
      [
        cache.download({ url: '/a.bin', size: Number.NaN }),
        cache.download(['/a.bin', { url: '/b.bin', size: Infinity }]),
        cache.download('/a.bin', { priority: -Infinity }),
        cache.download('/a.bin', { maxAttempts: Number.NaN }),
      ].map(t.failure),
    ),
  );
  assert.deepEqual(
    errors.map(({ code, message }) => `${code}: ${message}`),
    [
      'invalid-argument: `size` must be a finite number, not NaN.',
      'invalid-argument: `size` must be a finite number, not Infinity.',
      'invalid-argument: `priority` must be a finite number, not -Infinity.',
      'invalid-argument: `maxAttempts` must be a finite number, not NaN.',
    ],
  );
  assert.deepEqual(app.origin.requests(), []);
});

test('a connected page comes back from the back/forward cache, and catches up', async (app) => {
  const file = app.origin.file('/a.bin', { size: 2 * MiB, holdAt: MiB });
  const tab = await app.start();
  // An open WebSocket or an opener would keep a page out of that cache, so these pages report by fetch.
  const reports = [];
  app.origin.assets.set('/report', (request, response) => {
    reports.push(decodeURIComponent(request.url.split('?')[1]));
    response.end(String(reports.includes('return')));
  });
  const page = (script) => (_, response) =>
    response.setHeader('content-type', 'text/html').end(`<!doctype html><script type="module">
      const report = async (text) => (await fetch('/report?' + text)).json();
      ${script}</script>`);
  app.origin.assets.set(
    '/left.html',
    page(`
    if (sessionStorage.seen) await report('evicted').then(() => close());
    sessionStorage.seen = true;
    addEventListener('pageshow', ({ persisted }) => persisted && report('restored'));
    const cache = await (await import('/dist/client.js')).connect();
    cache.on('updated', ({ reason }) => report('updated ' + reason));
    cache.on('stored', () => report('stored'));
    const download = await cache.download('/a.bin');
    download.done.then(() => report('done'));
    const stop = cache.on('progress', () => {
      stop();
      setTimeout(() => location.assign('/away.html'), 100);
    });`),
  );
  app.origin.assets.set(
    '/away.html',
    page(`
    while (!(await report('away'))) await new Promise((resolve) => setTimeout(resolve, 50));
    history.back();`),
  );
  await tab.run(() => void open('/left.html', '_blank', 'noopener'));
  await until(() => reports.includes('away'));
  file.holdAt = undefined;
  await tab.event('download', { state: 'completed' });
  reports.push('return');
  await until(() => reports.includes('evicted') || reports.includes('restored'));
  assert.ok(reports.includes('restored'));
  await until(() => ['updated restored', 'stored', 'done'].every((report) => reports.includes(report)));
});

const RELEASE = '2cfb7f2';

function releasedClient() {
  const folder = mkdtempSync(join(tmpdir(), 'released-'));
  try {
    execFileSync('tar', ['-x'], {
      cwd: folder,
      input: execFileSync('git', ['archive', RELEASE, 'client'], { cwd: ROOT }),
    });
    const options = { bundle: true, format: 'esm', write: false, tsconfigRaw: {} };
    return buildSync({ ...options, entryPoints: [join(folder, 'client/index.ts')] }).outputFiles[0].text;
  } finally {
    rmSync(folder, { recursive: true });
  }
}

test('the released client works with this worker', {
  skip: spawnSync('git', ['cat-file', '-e', RELEASE], { cwd: ROOT }).status !== 0 && `commit ${RELEASE} is not here`,
}, async (app) => {
  app.origin.assets.set('/released.js', releasedClient());
  const file = app.origin.file('/a.bin', { size: MiB });
  app.origin.file('/a.webm', { body: clip('life.webm') });
  app.setWorker({ appShell: true });
  const tab = await app.open({ connect: false });
  const got = await tab.run(async (hash) => {
    window.cache = await (await import('/released.js')).connect({ serviceWorker: '/sw.js' });
    const stored = new Promise((resolve) => cache.on('stored', ({ url }) => url.endsWith('.webm') && resolve()));
    cache.rememberPosition(await t.load('/a.webm'));
    await stored;
    await cache.reconnect(video);
    await t.finish(video);
    const { total } = await cache.estimateSize(['/a.bin']);
    const result = await (await cache.download([{ url: '/a.bin', sha256: hash, size: total }, '/a.txt'])).done;
    await cache.unpin('/a.bin');
    await cache.pin('/a.webm');
    return {
      result,
      pins: (await cache.list()).map(({ pinned }) => pinned),
      available: await cache.available(['/a.bin', '/b.bin']),
      entries: (await cache.stats()).entries,
      unfinished: await cache.downloads(),
      refused: (await t.failure(cache.clear('other'))).code,
    };
  }, sha256(file));
  assert.deepEqual(got, {
    result: { written: ['/a.bin'], failed: [], filteredOut: ['/a.txt'] },
    pins: [false, true],
    available: ['/a.bin'],
    entries: 2,
    unfinished: [],
    refused: 'folder-not-registered',
  });
  await app.origin.stop();
  assertBytes(await tab.read(file), file);
  assert.equal(await tab.call('delete', file.path), true);
  await tab.call('clear');
  assert.deepEqual(await tab.call('list'), []);
});
