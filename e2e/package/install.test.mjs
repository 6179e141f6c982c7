// The package as users get it: installed outside the checkout.
import { execFileSync, spawnSync } from 'node:child_process';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { after } from 'node:test';
import { pathToFileURL } from 'node:url';
import { brotliCompressSync, constants, gzipSync } from 'node:zlib';
import { buildSync } from 'esbuild';
import { assert, clip, KiB, ROOT, playwrightTest as test, until } from '../harness/index.mjs';

const scratch = mkdtempSync(join(tmpdir(), 'opfs-range-cache-install-'));
after(() => rmSync(scratch, { recursive: true }));

const run = (cwd, program, ...args) =>
  execFileSync(program, args, { cwd, encoding: 'utf8', stdio: ['ignore', 'pipe', 'pipe'] });
const tool = (name) => join(ROOT, 'node_modules/.bin', name);

function write(folder, files) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
}

let packed;
function tarball() {
  packed ??= join(
    scratch,
    run(ROOT, 'npm', 'pack', '--ignore-scripts', '--silent', '--pack-destination', scratch).trim().split('\n').at(-1),
  );
  return packed;
}

function project(spec, ...flags) {
  const folder = mkdtempSync(join(scratch, 'app-'));
  write(folder, { 'package.json': '{ "private": true, "type": "module" }' });
  run(folder, 'npm', 'install', '--no-audit', '--no-fund', ...flags, spec);
  return folder;
}

/** The tarball is installed with no scripts and no network, so it can need neither Go nor another package. */
const fromTarball = () => project(tarball(), '--ignore-scripts', '--offline');

/** The code blocks of a document whose first line names a file, by that name. */
function snippets(document) {
  const blocks = readFileSync(join(ROOT, document), 'utf8').matchAll(
    /```\w+\n((?:\/\/|<!--) ([\w./-]+\.\w+)(?: -->)?\n.*?)```/gs,
  );
  return Object.fromEntries([...blocks].map(([, code, name]) => [name, code]));
}

/** Serves `folder` at `base`, plays the page's video once, and plays it in a new page with no origin for it. */
async function playsOffline(app, folder, base, beforeOffline = async () => {}) {
  app.origin.assets.clear();
  app.origin.mounts = new Map([[base, folder]]);
  app.origin.file(`${base}film.webm`, { body: clip('life.webm') });
  const visit = async () => {
    const page = await app.browser.context.newPage();
    await page.goto(app.origin.url + base);
    await until(() => page.evaluate(() => document.querySelector('video').readyState >= 1));
    return page;
  };
  const first = await visit();
  await until(() => app.origin.sent() >= clip('life.webm').length);
  await until(() => first.evaluate(async () => (await fetch('film.webm')).headers.get('x-range-cache') === 'hit'));
  await first.close();
  app.origin.down = true;
  await beforeOffline();
  await app.browser.killWorkers();
  const second = await visit();
  await second.evaluate(() => {
    const video = document.querySelector('video');
    video.currentTime = 19.5;
    return video.play();
  });
  await until(() => second.evaluate(() => document.querySelector('video').ended));
  await second.close();
}

test('publint and attw find nothing, and the files are within their size limits', (_, context) => {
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
  assert.ok(client <= 8 * KiB && wasm <= 1100 * KiB);
});

test('every entry has types, and importing does no work', () => {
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

test("the README's snippet, set up by init under a sub-path and a CSP, plays offline", async (app) => {
  const folder = fromTarball();
  const printed = run(folder, 'npx', '--offline', 'opfs-range-cache', 'init', 'public/');
  const readme = snippets('README.md');
  assert.equal(readme['public/sw.js'], `// public/sw.js\n${readFileSync(join(folder, 'public/sw.js'), 'utf8')}`);
  assert.ok(
    printed.includes("connect({ serviceWorker: './sw.js' })") &&
      readme['public/index.html'].includes("connect({ serviceWorker: './sw.js' })"),
  );
  write(folder, readme);
  app.origin.assetHeaders = {
    'content-security-policy': "default-src 'self'; script-src 'self' 'unsafe-inline' 'wasm-unsafe-eval'",
  };
  await playsOffline(app, join(folder, 'public'), '/my/app/');
});

test("a CSP without 'wasm-unsafe-eval' is named", async (app) => {
  app.setWorker();
  const tab = await app.open({ connect: false });
  app.origin.assetHeaders = { 'content-security-policy': "default-src 'self'" };
  assert.match((await tab.run(() => t.failure(t.connect()))).message, /must allow 'wasm-unsafe-eval'/);
});

test("init replaces its own files, and none of the user's", () => {
  const folder = fromTarball();
  const init = (...args) =>
    spawnSync(join(folder, 'node_modules/.bin/opfs-range-cache'), args, { cwd: folder, encoding: 'utf8' });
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

test('installed from a git URL it builds itself, and the Vite recipe plays offline', {
  timeout: 600_000,
}, async (app) => {
  const repository = join(scratch, 'repository');
  for (const name of run(ROOT, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard').split('\0')) {
    if (name && existsSync(join(ROOT, name))) cpSync(join(ROOT, name), join(repository, name));
  }
  for (const command of ['init', 'add .', '-c user.name=test -c user.email=test@localhost commit -m test'])
    run(repository, 'git', ...command.split(' '));
  const folder = project(`git+${pathToFileURL(repository)}`, '--prefer-offline');
  const {
    'vite.config.js': config,
    'index.html': page,
    'src/sw.js': worker,
    'src/main.js': main,
  } = snippets('docs/recipes.md');
  write(folder, { 'vite.config.js': config, 'index.html': page, 'src/sw.js': worker, 'src/main.js': main });
  run(folder, tool('vite'), 'build', '--base', '/shop/');
  await playsOffline(app, join(folder, 'dist'), '/shop/');
});

test('the Workbox recipe shares one worker with precaching and routes', async (app) => {
  const folder = fromTarball();
  run(folder, 'npx', '--offline', 'opfs-range-cache', 'init', 'public');
  write(folder, { 'public/index.html': snippets('README.md')['public/index.html'], 'public/api/news': 'fresh' });
  buildSync({
    stdin: { contents: snippets('docs/recipes.md')['workbox-sw.js'], resolveDir: folder },
    nodePaths: [join(ROOT, 'node_modules')],
    define: {
      'self.__WB_MANIFEST': JSON.stringify(
        ['index.html', 'range-cache-client.js'].map((url) => ({ url, revision: '1' })),
      ),
    },
    bundle: true,
    minify: true,
    outfile: join(folder, 'public/sw.js'),
  });
  const news = async () => {
    const page = await app.browser.context.newPage();
    await page.goto(app.origin.url);
    const text = await page.evaluate(async () => (await fetch('/api/news')).text());
    await until(() => page.evaluate(async () => !!(await caches.match('/api/news'))));
    await page.close();
    return text;
  };
  await playsOffline(app, join(folder, 'public'), '/', async () => {
    await news();
    await app.origin.stop();
  });
  assert.equal(await news(), 'fresh');
});
