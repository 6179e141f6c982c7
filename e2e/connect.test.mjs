// Connecting, and a connection's life.
import { assert, MiB, test, until } from './harness/index.mjs';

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

test('a connected page comes back from the back/forward cache, and catches up', async (app, context) => {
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
  context.diagnostic(reports.join());
  assert.ok(reports.includes('restored'));
  await until(() => ['updated restored', 'stored', 'done'].every((report) => reports.includes(report)));
});
