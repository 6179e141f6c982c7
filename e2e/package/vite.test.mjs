// The Vite plugin, beyond its recipe. e2e/recipes has that, and vite-plugin-pwa.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test as nodeTest } from 'node:test';
import { build, createLogger, createServer, resolveConfig } from 'vite';
import rangeCache from '../../dist/vite.js';
import { assert, ROOT, playwrightTest as test } from '../harness/index.mjs';
import { emptyProject, write } from '../recipes/package.mjs';
import { FILM, open, playsOffline, serve, watch } from '../recipes/visit.mjs';

const folders = [{ name: 'video', include: ['*.webm'] }];
const page = (film) => `<video src="${film}"></video><script type="module" src="/main.js"></script>`;

function project(options, files = {}, config = {}) {
  const root = emptyProject();
  write(root, {
    'index.html': page('film.webm'),
    'main.js': "import { connect } from 'client'; window.connected = connect();",
    ...files,
  });
  const resolve = { alias: { client: join(ROOT, 'dist/client.js') } };
  return { root, configFile: false, logLevel: 'silent', resolve, plugins: [rangeCache(options)], ...config };
}

async function output(config) {
  await build(config);
  return join(config.root, 'dist');
}

test('a build plays offline under a base, with a CSP that refuses inline scripts', async (app) => {
  const dist = await output(project({ folders, appShell: true, filename: 'worker.js' }, {}, { base: '/shop/' }));
  app.origin.assetHeaders = { 'content-security-policy': "default-src 'self'; script-src 'self' 'wasm-unsafe-eval'" };
  const offline = await playsOffline(app.browser, serve(app.origin, dist, '/shop/'));
  assert.match(await offline.evaluate(() => navigator.serviceWorker.controller.scriptURL), /\/shop\/worker\.js$/);
});

nodeTest('a page in a folder registers the worker at the root, under a relative base and from a CDN', async () => {
  for (const [base, src] of [
    ['./', '../../range-cache-register.js'],
    ['https://cdn.example.com/app/', '/range-cache-register.js'],
  ]) {
    const config = project({ folders }, { 'a/b/index.html': page('film.webm') }, { base });
    config.build = { rolldownOptions: { input: join(config.root, 'a/b/index.html') } };
    assert.ok(readFileSync(join(await output(config), 'a/b/index.html'), 'utf8').includes(`src="${src}"`));
  }
});

test('functions and Infinity reach the worker', async (app) => {
  const arrow = {
    name: 'a',
    include: ['/a.webm'],
    prepareRequest: (request) => new Request(`${request.url}?a`, request),
  };
  const method = {
    name: 'b',
    include: ['/b.webm'],
    revalidateAfterSeconds: Infinity,
    async prepareRequest(request) {
      return new Request(`${request.url}?b`, request);
    },
  };
  const { url } = serve(app.origin, await output(project({ folders: [arrow, method] })));
  const tab = await open(app.browser, url);
  await tab.evaluate(async () => void (await connected));
  for (const name of ['a', 'b']) {
    app.origin.file(`/${name}.webm`, { body: FILM });
    await tab.evaluate(async (path) => void (await (await fetch(path)).blob()), `/${name}.webm`);
    assert.equal(app.origin.requests(`/${name}.webm`)[0].search, `?${name}`);
  }
});

nodeTest('bad options, and a worker that would be lost, are named', async () => {
  assert.throws(() => rangeCache(), /`folders` must be/);
  assert.throws(() => rangeCache({ folders: [{ name: 'a', include: [/a/] }] }), /`folders\[0\]\.include`/);
  assert.throws(() => rangeCache({ folders, filename: 'js/sw.js' }), /`filename` must be/);
  await assert.rejects(build(project({ folders }, { 'public/sw.js': 'mine' })), /would replace .*public.sw\.js/);
  const emits = { build: { rolldownOptions: { output: { entryFileNames: 'sw.js' } } } };
  await assert.rejects(build(project({ folders }, {}, emits)), /has a sw\.js already/);
});

nodeTest('a pattern that is a likely slip is warned of in the terminal', async () => {
  const warnings = [];
  const customLogger = { ...createLogger('silent'), warn: (text) => warnings.push(text) };
  await resolveConfig(project({ folders: [{ name: 'a', include: ['.webm'] }] }, {}, { customLogger }), 'build');
  assert.match(warnings.join(), /Write '\*\.webm'/);
});

test('in dev an imported film is stored and its module is not, and new options take over', async (app) => {
  const main = `import { connect } from 'client';
    import film from './film.webm';
    window.connected = connect();
    document.querySelector('video').src = film;`;
  const config = project({ folders }, { 'main.js': main, 'film.webm': FILM, 'index.html': page('') });
  async function listen(name, port) {
    const plugins = [rangeCache({ folders: [{ name, include: ['*.webm'], ignoreSearch: true }] })];
    const server = await createServer({
      ...config,
      plugins,
      server: { host: '127.0.0.1', port, hmr: false, ws: false },
    });
    app.onEnd(() => server.close());
    return server.listen();
  }
  const first = await listen('first', 0);
  const { port } = first.httpServer.address();
  const tab = await open(app.browser, `http://127.0.0.1:${port}/`);
  await tab.evaluate(async () => void (await connected));
  await tab.reload();
  await watch(tab);
  const sizes = await tab.evaluate(async () => (await (await connected).list()).map(({ size }) => size));
  assert.deepEqual(sizes, [FILM.length]);

  await first.close();
  await listen('second', port);
  const name = await tab.evaluate(async () => {
    const replaced = new Promise((resolve) => navigator.serviceWorker.addEventListener('controllerchange', resolve));
    await (await navigator.serviceWorker.ready).update();
    await replaced;
    return (await (await connected).folders())[0].name;
  });
  assert.equal(name, 'second');
});
