// A constructed response counts as the app's own. No body from another origin may gain that standing.
import { assert, test } from './harness/index.mjs';

const CORS = { 'access-control-allow-origin': '*', 'access-control-expose-headers': '*' };

/** Puts `body` on another origin, behind a redirect from ours. */
async function upload(app, path, type, body) {
  const other = await app.addOrigin();
  other.file('/upload', { body: Buffer.from(body), type, headers: CORS });
  app.origin.file(path, { status: 302, size: 0, headers: { location: `${other.url}/upload` } });
  return other;
}

const frameOrigin = (tab, path) =>
  tab.run(
    (src) =>
      new Promise((resolve) => {
        addEventListener('message', ({ origin }) => resolve(origin), { once: true });
        document.body.append(Object.assign(document.createElement('iframe'), { src }));
      }),
    path,
  );

const workerRuns = (tab, path) =>
  tab.run(
    (src) =>
      new Promise((resolve) => {
        Object.assign(new Worker(src), { onmessage: () => resolve(true), onerror: () => resolve(false) });
      }),
    path,
  );

const withoutGo = { wasmUrl: '/missing.wasm' };

for (const [name, options] of Object.entries({ 'a miss and a hit': {}, 'a relay': { folder: { fill: 'never' } } })) {
  test(`another origin's page or worker is never ours: ${name}`, async (app) => {
    const other = await upload(app, '/page.mp4', 'text/html', "<script>parent.postMessage('', '*')</script>");
    await upload(app, '/worker.mp4', 'text/javascript', "postMessage('')");
    const tab = await app.start(options);
    for (const round of ['before', 'after']) {
      assert.equal(await frameOrigin(tab, '/page.mp4'), other.url, round);
      assert.equal(await workerRuns(tab, '/worker.mp4'), false, round);
      await tab.run(async () => (await cache.download(['/worker.mp4'])).done);
    }
  });
}

test("another origin's page or worker is never ours: a fallback", async (app) => {
  const other = await upload(app, '/page.mp4', 'text/html', "<script>parent.postMessage('', '*')</script>");
  await upload(app, '/worker.mp4', 'text/javascript', "postMessage('')");
  app.setWorker({ ...withoutGo, folder: { prepareRequest: (request) => new Request(request.url) } });
  const tab = await app.open({ connect: false });
  await tab.run(() => t.failure(t.connect()));
  await tab.run(() => t.until(() => navigator.serviceWorker.controller));
  assert.equal(await frameOrigin(tab, '/page.mp4'), other.url);
  assert.equal(await workerRuns(tab, '/worker.mp4'), false);
});

test('nor is a page that prepareRequest takes from another origin', async (app) => {
  const other = await app.addOrigin();
  other.file('/upload', {
    body: Buffer.from("<script>parent.postMessage('', '*')</script>"),
    type: 'text/html',
    headers: CORS,
  });
  const prepareRequest = (request) => new Request(new URL(request.url).searchParams.get('from'));
  const tab = await app.start({ folder: { prepareRequest } });
  assert.equal(await frameOrigin(tab, `/page.mp4?from=${other.url}/upload`), other.url);
});
