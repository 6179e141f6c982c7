// The `appShell` option. Each app here is a page with a script, a module, a style sheet, and images.
import { gzipSync } from 'node:zlib';
import { AGENT } from './harness/browser.mjs';
import { assert, ENGINE, MiB, test, until } from './harness/index.mjs';
import { keeps, stored, svg } from './harness/shell.mjs';

/** Serves `text` afresh for each request. */
function serve(app, path, type, text, headers = {}) {
  app.origin.assets.set(path, (_, response) =>
    response.writeHead(200, { 'content-type': type, 'cache-control': 'no-cache', ...headers }).end(text),
  );
}

function deploy(app, base, version) {
  serve(
    app,
    base,
    'text/html',
    `<!doctype html><title>${version}</title><link rel="stylesheet" href="style.css"><script src="classic.js"></script>
    <body><img src="logo.svg"><script type="module">import '/harness/page.mjs'; import './module.js'; ${AGENT}</script>`,
    { 'x-release': version },
  );
  serve(app, `${base}classic.js`, 'text/javascript', gzipSync(`self.classic = ${version}`), {
    'content-encoding': 'gzip',
  });
  serve(app, `${base}module.js`, 'text/javascript', `self.module = ${version}`, { etag: `"${version}"` });
  serve(app, `${base}style.css`, 'text/css', '@import "more.css";');
  serve(app, `${base}more.css`, 'text/css', `body { margin: ${version}px }`);
  serve(app, `${base}logo.html`, 'text/html', '<img src="logo.svg">', { 'cache-control': 'no-store' });
  serve(app, `${base}logo.svg`, 'image/svg+xml', svg(version));
}

/** Which release each part of the page is from. */
const versions = (tab) =>
  tab.run(async () => {
    await t.until(() => document.readyState === 'complete');
    const { margin } = getComputedStyle(document.body);
    return [+document.title, self.classic, self.module, Number.parseInt(margin, 10), document.images[0].naturalWidth];
  });

/** WebKitGTK cannot ask its cache alone, and an image may be good only once: there it is kept when it next loads. */
async function showImageAgain(tab) {
  if (ENGINE !== 'webkit') return;
  await tab.run(async () => {
    const frame = document.body.appendChild(Object.assign(document.createElement('iframe'), { src: 'logo.html' }));
    await t.happens(frame, 'load');
  });
}

async function firstVisit(app, { base = '/', ...options } = {}) {
  deploy(app, base, 1);
  app.setWorker({ appShell: true, ...options });
  app.origin.assets.set(`${base}sw.js`, app.origin.assets.get('/sw.js'));
  const tab = await app.open({ connect: false, path: base });
  await versions(tab);
  await tab.run(() => t.failure(t.connect({ serviceWorker: 'sw.js' })));
  await showImageAgain(tab);
  const own = ['', 'classic.js', 'module.js', 'style.css', 'more.css', 'logo.svg'].map((name) => base + name);
  await keeps(tab, ...own, '/harness/page.mjs', '/harness/bytes.mjs', '/dist/client.js');
  return tab;
}

/** What a script gives the page, or null if it does not load. */
const runScript = (tab, path) =>
  tab.run(
    (src) =>
      new Promise((resolve) => {
        const script = Object.assign(document.createElement('script'), { src });
        Object.assign(script, { onload: () => resolve(self.value), onerror: () => resolve(null) });
        document.head.append(script);
      }),
    path,
  );

for (const base of ['/', '/apps/player/']) {
  test(`after one visit the page at ${base} opens offline, though the app has deleted every Cache`, async (app) => {
    const tab = await firstVisit(app, { base });
    await tab.run(async () => Promise.all((await caches.keys()).map((name) => caches.delete(name))));
    await app.origin.stop();
    await app.killWorker();
    assert.deepEqual(await versions(await app.open({ connect: false, path: base })), [1, 1, 1, 1, 1]);
  });
}

test('the shell needs no Go, prefers the network, and keeps the newest release', async (app) => {
  const tab = await firstVisit(app, { wasmUrl: '/missing.wasm' });
  deploy(app, '/', 2);
  serve(app, '/last.js', 'text/javascript', 'self.value = 2');
  await tab.reload();
  assert.deepEqual(await versions(tab), [2, 2, 2, 2, 2]);
  await runScript(tab, '/last.js');
  await keeps(tab, '/last.js');
  await app.origin.stop();
  await tab.reload();
  assert.deepEqual(await versions(tab), [2, 2, 2, 2, 2]);
});

test('a silent network is waited for only when there is no copy', async (app) => {
  const tab = await firstVisit(app);
  serve(app, '/known.js', 'text/javascript', 'self.value = "copy"');
  await runScript(tab, '/known.js');
  await keeps(tab, '/known.js');
  await tab.reload();
  const held = [];
  for (const path of ['/known.js', '/new.js']) app.origin.assets.set(path, (_, response) => held.push(response));
  const fresh = runScript(tab, '/new.js');
  assert.equal(await runScript(tab, '/known.js'), 'copy');
  for (const response of held)
    response.writeHead(200, { 'content-type': 'text/javascript' }).end('self.value = "late"');
  assert.equal(await fresh, 'late');
});

test("no-store, errors, data, redirects and other origins' files are not kept, and clear() empties the shell", async (app) => {
  const other = await app.addOrigin();
  const cors = { 'access-control-allow-origin': '*' };
  other.file('/x.js', { body: Buffer.from('self.value = "theirs"'), headers: cors });
  other.file('/x.html', { body: Buffer.from("<script>parent.postMessage('', '*')</script>"), headers: cors });
  const redirect = (path, location) =>
    app.origin.assets.set(path, (_, response) => response.writeHead(302, { location }).end());
  redirect('/away.js', `${other.url}/x.js`);
  redirect('/away.html', `${other.url}/x.html`);
  redirect('/moved.js', '/classic.js');
  serve(app, '/secret.js', 'text/javascript', 'self.value = 1', { 'cache-control': 'private, no-store' });
  serve(app, '/data.json', 'application/json', '{}');
  const scripts = ['/away.js', '/moved.js', '/secret.js', '/missing.js', `${other.url}/x.js`];
  const load = async (page) => {
    for (const path of scripts) await runScript(page, path);
    const frameOrigin = await page.run(async () => {
      await fetch('/data.json');
      document.body.append(Object.assign(document.createElement('iframe'), { src: '/away.html' }));
      return (await t.happens(window, 'message')).origin;
    });
    assert.equal(frameOrigin, other.url);
  };

  // Once before the worker runs, and once through it.
  deploy(app, '/', 1);
  app.setWorker({ appShell: true });
  const tab = await app.open({ connect: false });
  await load(tab);
  await tab.run(() => t.connect());
  await showImageAgain(tab);
  await keeps(tab, '/', '/classic.js', '/logo.svg');
  await tab.reload();
  await load(tab);
  serve(app, '/last.js', 'text/javascript', '');
  await runScript(tab, '/last.js');
  await keeps(tab, '/last.js');
  assert.deepEqual(
    (await stored(tab)).filter((path) => /away|moved|secret|missing|data|x\./.test(path)),
    [],
  );

  // A file that becomes private loses its copy.
  serve(app, '/classic.js', 'text/javascript', '', { 'cache-control': 'no-store' });
  await tab.reload();
  await until(async () => !(await stored(tab)).includes('/classic.js'));

  await versions(tab);
  await tab.run(() => t.connect());
  await tab.call('clear', 'media');
  await keeps(tab, '/');
  await tab.call('clear');
  assert.deepEqual(await stored(tab), []);
});

test('the shell stays within its limits, and images go first', async (app) => {
  const tab = await firstVisit(app);
  const show = async (path, bytes) => {
    // Equal bodies would be stored once.
    serve(app, path, 'image/svg+xml', `${svg(1)}<!--${path}-->`.padEnd(bytes));
    await tab.run((src) => t.happens(Object.assign(new Image(), { src }), 'load').then(() => {}), path);
  };
  await show('/huge.svg', 16 * MiB + 1);
  for (const index of [0, 1, 2, 3, 4]) {
    await show(`/${index}.svg`, 13 * MiB);
    await keeps(tab, `/${index}.svg`);
  }
  await until(async () => !(await stored(tab)).includes('/0.svg'));
  assert.deepEqual(
    (await stored(tab)).filter((path) => path.endsWith('.svg')),
    ['/1.svg', '/2.svg', '/3.svg', '/4.svg'],
  );
  await keeps(tab, '/', '/classic.js', '/style.css');
});
