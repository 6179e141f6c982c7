// The package as users get it: installed outside the checkout.
import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { test as nodeTest } from 'node:test';
import { pathToFileURL } from 'node:url';
import { brotliCompressSync, constants, gzipSync } from 'node:zlib';
import { buildSync } from 'esbuild';
import { assert, KiB, ROOT, playwrightTest as test, until } from '../harness/index.mjs';
import { recipe, section } from '../recipes/manual.mjs';
import { emptyProject, fromTarball, run, scratch, tarball, write } from '../recipes/package.mjs';
import { playsOffline, serve } from '../recipes/visit.mjs';

const tool = (name) => join(ROOT, 'node_modules/.bin', name);
const cli = (folder, ...args) =>
  spawnSync(join(folder, 'node_modules/.bin/opfs-range-cache'), args, { cwd: folder, encoding: 'utf8' });

nodeTest('publint and attw find nothing, and the files are within their size limits', (context) => {
  run(ROOT, tool('publint'), 'run', '--strict', tarball());
  run(
    ROOT,
    tool('attw'),
    tarball(),
    '--profile',
    'esm-only',
    '--exclude-entrypoints',
    'sw.classic.js',
    'range-cache.wasm',
  );
  const dist = (name) => readFileSync(join(ROOT, 'dist', name));
  const client = gzipSync(dist('client.js'), { level: 9 }).length;
  const wasm = brotliCompressSync(dist('range-cache.wasm'), { params: { [constants.BROTLI_PARAM_LGWIN]: 24 } }).length;
  context.diagnostic(
    `client.js: ${(client / KiB).toFixed(1)} KiB with gzip; range-cache.wasm: ${Math.ceil(wasm / KiB)} KiB with brotli`,
  );
  assert.ok(client <= 10 * KiB && wasm <= 1150 * KiB);
});

nodeTest('every entry has types, and importing does no work', () => {
  const folder = fromTarball();
  assert.deepEqual(
    readdirSync(join(folder, 'node_modules')).filter((name) => !name.startsWith('.')),
    ['opfs-range-cache'],
  );
  for (const name of ['react', '@types'])
    symlinkSync(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name));
  const imports = ['sw', 'client', 'react', 'compat']
    .map((entry) => `import * as ${entry} from 'opfs-range-cache/${entry}';\n`)
    .join('');
  run(folder, process.execPath, '--input-type=module', '--eval', imports);
  write(folder, {
    'use.ts': `${imports}
      sw.createRangeCache({ folders: [{ name: 'video', include: ['*.mp4'], fill: 'ahead' }] }).listen();
      const cache = await client.connect();
      cache.on('evicted', (event) => event.size.toFixed());
      // @ts-expect-error: stored has no reason
      cache.on('stored', (event) => event.reason);
      export const uses: [boolean | undefined, string[]] = [react.useEntry('/a', cache)?.complete, await compat.getRegisteredFolders()];`,
  });
  run(
    folder,
    tool('tsc'),
    '--noEmit',
    '--strict',
    '--module',
    'nodenext',
    '--target',
    'es2022',
    '--lib',
    'es2022,dom',
    'use.ts',
  );
});

test("a CSP without 'wasm-unsafe-eval' is named", async (app) => {
  app.setWorker();
  const tab = await app.open({ connect: false });
  app.origin.assetHeaders = { 'content-security-policy': "default-src 'self'" };
  assert.match((await tab.run(() => t.failure(t.connect()))).message, /must allow 'wasm-unsafe-eval'/);
});

nodeTest("init replaces its own files, and none of the user's", () => {
  const folder = fromTarball();
  const init = (...args) => cli(folder, ...args);
  const read = (name) => readFileSync(join(folder, name), 'utf8');
  write(folder, {
    'a/sw.js': 'mine',
    'a/range-cache-sw.js': '/*! opfs-range-cache build 0.0.1 */',
    'b/range-cache-client.js': 'mine',
    c: 'a file',
  });
  for (let time = 0; time < 2; time++) assert.match(init('init', 'a').stdout, /kept .*sw\.js[\s\S]*importScripts/);
  assert.deepEqual(
    [read('a/sw.js'), read('a/range-cache-sw.js')],
    ['mine', read('node_modules/opfs-range-cache/dist/sw.classic.js')],
  );

  const refused = init('init', 'b');
  assert.match(refused.stderr, /range-cache-client\.js did not come from this package/);
  assert.deepEqual(
    [refused.status, readdirSync(join(folder, 'b')), read('b/range-cache-client.js')],
    [1, ['range-cache-client.js'], 'mine'],
  );
  assert.deepEqual([init('init', 'c').status, init('init').status, init('--help').status], [1, 2, 0]);
});

nodeTest('init prints the recipe for the project that it is in, and copies what that needs', () => {
  const worker = ['range-cache-sw.js', 'range-cache.wasm', 'sw.js'];
  for (const [heading, uses, copied] of [
    ['Vite', ['vite'], []],
    ['vite-plugin-pwa', ['vite', 'vite-plugin-pwa'], []],
    ['SvelteKit', ['vite', '@sveltejs/kit'], []],
    ['Next.js', ['next'], worker],
    ['Serwist', ['next', '@serwist/turbopack'], ['range-cache.wasm']],
  ]) {
    const folder = fromTarball();
    const devDependencies = Object.fromEntries(uses.map((name) => [name, '*']));
    write(folder, { 'package.json': JSON.stringify({ devDependencies }) });
    const printed = cli(folder, 'init').stdout.replace(/^ {2}/gm, '');
    assert.ok(printed.includes(`uses ${heading}.`), printed);
    assert.ok(printed.includes(Object.values(recipe(heading).files).join('\n')), printed);
    assert.deepEqual(existsSync(join(folder, 'public')) ? readdirSync(join(folder, 'public')).sort() : [], copied);
    assert.match(cli(folder, 'init', 'site').stdout, /wrote site.range-cache-client\.js[\s\S]*run init with no folder/);
  }
});

nodeTest('wasm copies the binary alone, and a broken package.json does not stop init', () => {
  const folder = fromTarball();
  write(folder, { 'package.json': '{', 'b/range-cache.wasm': 'mine' });
  const statuses = [['wasm', 'a'], ['wasm', 'b'], ['wasm'], ['init', 'c']].map((args) => cli(folder, ...args).status);
  assert.deepEqual(statuses, [0, 1, 2, 0]);
  assert.deepEqual(readdirSync(join(folder, 'a')), ['range-cache.wasm']);
  assert.equal(readFileSync(join(folder, 'b/range-cache.wasm'), 'utf8'), 'mine');
});

test('installed from a git URL it builds itself, and a worker that Vite bundles plays offline', {
  timeout: 600_000,
}, async (app) => {
  const repository = join(scratch, 'repository');
  for (const name of run(ROOT, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard').split('\0')) {
    if (name && existsSync(join(ROOT, name))) cpSync(join(ROOT, name), join(repository, name));
  }
  for (const command of ['init', 'add .', '-c user.name=test -c user.email=test@localhost commit -m test'])
    run(repository, 'git', ...command.split(' '));
  const folder = emptyProject();
  run(folder, 'npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', `git+${pathToFileURL(repository)}`);
  write(folder, {
    ...recipe('Vite with a worker of your own').files,
    'index.html': '<video src="film.webm" controls></video><script type="module" src="/src/main.js"></script>',
  });
  run(folder, tool('vite'), 'build', '--base', '/shop/');
  await playsOffline(app.browser, serve(app.origin, join(folder, 'dist'), '/shop/'));
});

test('handleFetch shares one worker with precaching and routes', async (app) => {
  const folder = fromTarball();
  cli(folder, 'init', 'public');
  const page = section('README.md', 'Install').files['public/index.html'];
  write(folder, { 'public/index.html': page, 'public/api/news': 'fresh' });
  const contents = `
    import { createRangeCache } from 'opfs-range-cache/sw';
    import { precacheAndRoute } from 'workbox-precaching';
    import { registerRoute } from 'workbox-routing';
    import { NetworkFirst } from 'workbox-strategies';

    const ranges = createRangeCache({ folders: [{ name: 'video', include: ['*.webm'] }] }).listen({ fetch: false });
    registerRoute(({ request }) => ranges.matches(request), ({ event }) => ranges.handleFetch(event));
    precacheAndRoute(['index.html', 'range-cache-client.js'].map((url) => ({ url, revision: '1' })));
    registerRoute(({ url }) => url.pathname.startsWith('/api/'), new NetworkFirst());`;
  buildSync({
    stdin: { contents, resolveDir: folder },
    nodePaths: [join(ROOT, 'node_modules')],
    bundle: true,
    minify: true,
    outfile: join(folder, 'public/sw.js'),
  });
  const news = (page) => page.evaluate(async () => (await fetch('/api/news')).text());
  const offline = await playsOffline(app.browser, serve(app.origin, join(folder, 'public')), async (online) => {
    await news(online);
    await until(() => online.evaluate(async () => !!(await caches.match('/api/news'))));
  });
  assert.equal(await news(offline), 'fresh');
});
