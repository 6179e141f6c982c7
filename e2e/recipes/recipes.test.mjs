// Every recipe, built from its text in docs/recipes.md with the packed package and the real framework.
import { test as nodeTest } from 'node:test';
import { assert, playwrightTest as test, until } from '../harness/index.mjs';
import { recipe } from './manual.mjs';
import { built, start } from './project.mjs';
import * as starters from './starters.mjs';
import { open, playsOffline, shellHas, watch } from './visit.mjs';

const VITE_DEV = 'vite --host 127.0.0.1 --strictPort';
const VITE_PREVIEW = 'vite preview --host 127.0.0.1 --strictPort';
const NEXT_START = 'next start --hostname 127.0.0.1';
const INJECT = "strategies: 'injectManifest', srcDir: 'src', filename: 'sw.ts'";

/** `pwa` stands for the options that the reader already gives to VitePWA. `routes` open offline with no visit. */
const CASES = [
  {
    name: 'Vite',
    starter: starters.vite,
    server: VITE_PREVIEW,
    routes: ['downloads', 'course/1/downloads?utm_source=pwa'],
  },
  { name: 'Vite in dev', heading: 'Vite', starter: starters.vite, server: `${VITE_DEV} --base /shop/`, base: '/shop/' },
  { name: 'generateSW', heading: 'vite-plugin-pwa', starter: starters.generateSW, server: VITE_PREVIEW },
  {
    name: 'injectManifest',
    heading: 'vite-plugin-pwa',
    starter: starters.injectManifest,
    server: VITE_PREVIEW,
    pwa: INJECT,
  },
  { name: 'Workbox', starter: starters.workbox, server: VITE_PREVIEW, commandsLast: true },
  { name: 'Next.js', starter: starters.next, server: NEXT_START, routes: ['downloads'] },
  { name: 'Serwist', starter: starters.serwist, server: NEXT_START },
  { name: 'SvelteKit', starter: starters.sveltekit, server: VITE_PREVIEW, routes: ['downloads'] },
];

function build({ name, heading = name, starter, pwa, commandsLast }) {
  const { files, commands } = recipe(heading);
  if (pwa) files['vite.config.ts'] = files['vite.config.ts'].replace('VitePWA()', `VitePWA({ ${pwa} })`);
  const steps = commandsLast ? [starter.build, ...commands] : [...commands, starter.build];
  return built(pwa ? name : heading, { ...starter, files: { ...starter.files, ...files } }, steps);
}

function addedLines({ name, heading = name, starter }) {
  const lines = (text = '') => text.split('\n').map((line) => line.trim());
  return Object.entries(recipe(heading).files).flatMap(([file, code]) =>
    lines(code)
      .slice(1)
      .filter((line) => line && !lines(starter.files[file]).includes(line)),
  );
}

const cachedPaths = (page) =>
  page.evaluate(async () => {
    const requests = await Promise.all((await caches.keys()).map(async (name) => (await caches.open(name)).keys()));
    return requests.flat().map(({ url }) => new URL(url).pathname);
  });

for (const each of CASES) {
  nodeTest(`${each.name} builds under strict TypeScript, from at most ten lines`, (context) => {
    const added = addedLines(each);
    context.diagnostic(`${added.length} lines`);
    assert.ok(added.length > 0 && added.length <= 10, added.join('\n'));
    build(each);
  });

  test(`${each.name} plays offline, and stores nothing twice`, async (app) => {
    const server = await start(app, build(each), each.server, each.base);
    const routes = (each.routes ?? []).map((route) => server.url + route);
    const page = await playsOffline(app.browser, server, (first) =>
      Promise.all(routes.map((url) => shellHas(first, url))),
    );
    const twice = (await cachedPaths(page)).filter((path) => /\.(webm|wasm)$/.test(path));
    assert.deepEqual(twice, []);
    for (const url of routes) {
      await page.goto(url);
      await until(async () => (await page.title()) === 'Downloads');
    }
    await page.close();
  });
}

for (const [name, starter, options] of [
  ['generateSW', starters.generateSW, 'devOptions: { enabled: true }'],
  ['injectManifest', starters.injectManifest, `${INJECT}, devOptions: { enabled: true, type: 'module' }`],
]) {
  test(`the dev worker of ${name} is joined`, async (app) => {
    const folder = build({
      name: `${name} in dev`,
      heading: 'vite-plugin-pwa',
      starter: { ...starter, build: 'tsc' },
      pwa: options,
    });
    const page = await open(app.browser, (await start(app, folder, VITE_DEV)).url);
    await watch(page);
    assert.match(await page.evaluate(() => navigator.serviceWorker.controller.scriptURL), /dev-sw\.js/);
    await page.close();
  });
}

nodeTest('a vite-plugin-pwa worker that has the cache already, or that cannot be found, stops the build', () => {
  const attempt = (name, pwa, files) => () =>
    build({
      name,
      heading: 'vite-plugin-pwa',
      starter: {
        ...starters.injectManifest,
        build: 'vite build',
        files: { ...starters.injectManifest.files, ...files },
      },
      pwa,
    });
  const own = `import { createRangeCache } from 'opfs-range-cache/sw';
    createRangeCache({ folders: [{ name: 'video', include: ['*.webm'] }] }).listen();
    ${starters.injectManifest.files['src/sw.ts']}`;
  assert.throws(attempt('twice', INJECT, { 'src/sw.ts': own }), /imports opfs-range-cache\/sw already/);
  assert.throws(attempt('renamed', "filename: 'other.js', injectRegister: false"), /its worker's `filename`/);
});
