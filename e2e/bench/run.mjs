// Usage: node e2e/bench/run.mjs ENGINE... The variable ONLY lists the rows to run, with commas between their names.
// ROUNDS sets how often each is measured, and FILES the size of the large store.
import { readFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { brotliCompressSync, constants } from 'node:zlib';
import { Browser } from '../harness/browser.mjs';
import { film, generated, longRecording } from '../harness/generated.mjs';
import { KiB, MiB, ROOT } from '../harness/origin.mjs';
import { follow, page, put } from '../harness/shell.mjs';
import { idle, opening, stopped } from './first-frame.mjs';
import { firstVisit } from './first-visit.mjs';
import { coldFirstByte, compare, firstByte, randomRanges, report, wholeFile } from './measure.mjs';
import { floor, noWorker, product, withWorker, workbox } from './peers.mjs';
import { downloading, playing } from './processor.mjs';

async function holding(app, size) {
  app.file = app.origin.file('/file.bin', { size });
  app.storedIn = await app.store(app.file);
  return app;
}

/** Ours is pinned, as nothing evicts the others' files either. */
async function threeHolding(browser, size) {
  const contestants = {};
  const pinning = () => product(browser, { folder: { pinned: ['*'] } });
  for (const [name, start] of Object.entries({ product: pinning, floor, workbox }))
    contestants[name] = await holding(await start(browser), size);
  return contestants;
}

async function hit(browser) {
  const contestants = await threeHolding(browser, 256 * MiB);
  // Outside Chromium, Workbox reads the whole file for each range.
  const count = (name) => (name === 'workbox' && browser.engine !== 'chromium' ? 1 : 50);
  for (const [name, app] of Object.entries(contestants)) await randomRanges(app, app.file, 99, 4 * count(name) - 3);
  await compare('64 KiB at random in 256 MiB', contestants, 10, (app, round, name) =>
    randomRanges(app, app.file, round, count(name)),
  );
}

async function whole(browser, mebibytes) {
  const contestants = await threeHolding(browser, mebibytes * MiB);
  await compare(`The whole ${mebibytes} MiB`, contestants, 9, (app) => wholeFile(app, app.file));
}

/** Without `keepCompiled` it is as on a visit's first request, when no page has had the time to keep the code. */
async function cold(browser, keepCompiled) {
  if (browser.engine !== 'chromium') return console.log('Only Chromium lets us stop a worker.');
  const contestants = {
    product: await product(browser, {}, { keepCompiled }),
    floor: await floor(browser),
    workbox: await workbox(browser),
  };
  for (const app of Object.values(contestants)) await holding(app, 256 * MiB);
  await sleep(1500); // for the catalog and the tickets to be written
  await compare(`First byte from a stopped worker, keepCompiled: ${keepCompiled}`, contestants, 21, (app) =>
    coldFirstByte(app, app.file),
  );
  const ways = { 'no ticket': contestants.product, workbox: contestants.workbox };
  await compare('The same for a request that has to wait for Go', ways, 9, (app) =>
    coldFirstByte(app, app.file, { 'if-none-match': '"other"' }),
  );
}

const segments = (app, folder, count, size, type = 'video/mp4') =>
  Array.from({ length: count }, (_, index) => app.origin.file(`/${folder}/${index}.bin`, { size, type, seed: 1 }).path);

async function small(browser, count, rounds, type) {
  const contestants = { product: await product(browser), 'cache.put': await workbox(browser) };
  const [firstProgress, requests] = [[], []];
  await compare(`Downloading ${count} files of 150 KB`, contestants, rounds, async (app, round, name) => {
    const paths = segments(app, round, count, 150_000, type);
    app.origin.log.length = 0;
    const took = await app.storeAll(paths);
    if (name === 'product') {
      firstProgress.push(app.firstProgress);
      requests.push(app.origin.log.length / count);
    }
    await app.clear();
    await sleep(500);
    return took;
  });
  report('Requests for each file', requests, '');
  report('The first byte of progress', firstProgress);
}

async function clear(browser) {
  const app = await product(browser);
  await compare('clear() of 1,800 downloaded files', { product: app }, 3, async (_, round) => {
    await app.storeAll(segments(app, round, 1800, 150_000));
    return app.clear();
  });
}

async function fill(browser) {
  const contestants = { product: await product(browser), 'cache.add': await workbox(browser) };
  await compare('Storing 256 MiB', contestants, 7, async (app, round) => {
    const file = app.origin.file(`/${round}.bin`, { size: 256 * MiB });
    const took = await app.store(file);
    await app.forget(file);
    await sleep(500);
    return took;
  });
}

async function video(browser) {
  const contestants = { product: await product(browser), 'no worker': await noWorker(browser) };
  for (const app of Object.values(contestants)) Object.assign(app.origin, { rate: 2.5e6, latency: 50 });
  const body = film(120, 5000);
  let count = 0;
  const watching = (measure) => async (app, round) => {
    const file = app.origin.file(`/${count++}.mp4`, { body });
    const took = await app.tab.run(measure, file.path, round);
    await app.tab.run(() => {
      video.removeAttribute('src');
      video.load();
      video.remove();
    });
    await app.forget(file);
    await sleep(300);
    return took;
  };
  const firstFrame = async (path) => {
    const began = performance.now();
    await t.load(path);
    return performance.now() - began;
  };
  const seek = async (path, round) => {
    await (await t.load(path)).play();
    await t.sleep(1500);
    const began = performance.now();
    await t.seek(video, 60.5 + 3 * round);
    return performance.now() - began;
  };
  await compare('First frame at 20 Mbit/s and 50 ms', contestants, 15, watching(firstFrame));
  await compare('A seek to an uncached place, same link', contestants, 9, watching(seek));

  const { origin, tab } = contestants.product;
  const file = origin.file('/once.mp4', { body: film(30, 4000) });
  await tab.run(async (path) => {
    const media = await t.load(path);
    media.playbackRate = 2;
    await media.play();
    await t.sleep(1500);
    await t.seek(media, 18);
    await t.happens(media, 'ended');
  }, file.path);
  await tab.stored(file);
  console.log(
    `Origin bytes to watch once, with a seek, and have it offline\n  ${(origin.sent(file.path) / file.size).toFixed(3)}× its size`,
  );
}

async function compareScales(browser, contestants) {
  const [title] = Object.keys(contestants);
  for (const app of Object.values(contestants)) await randomRanges(app, app.file, 99, 600);
  await compare(`${title}: seek`, contestants, 10, (app, round) => randomRanges(app, app.file, round, 50));
  await compare(`${title}: first byte of bytes=0-`, contestants, 15, (app) => firstByte(app, app.file, '0-'));
  const { wasmMemoryBytes } = await contestants[title].tab.call('diagnostics');
  console.log(`${title}: WASM memory\n  ${(wasmMemoryBytes / MiB).toFixed(1)} MiB`);
  if (browser.engine === 'chromium')
    await compare(`${title}: cold first byte`, contestants, 15, (app) => coldFirstByte(app, app.file));
}

async function size(browser) {
  // WebKitGTK gives an origin 1000 MiB in all.
  const mebibytes = browser.engine === 'webkit' ? 896 : 4096;
  const small = await holding(await product(browser, { folder: { pinned: ['*'] } }), 256 * MiB);
  const large = await holding(await product(browser, { folder: { pinned: ['*'] } }), mebibytes * MiB);
  console.log(
    `${mebibytes} MiB: fill time for each MiB\n  ${((large.storedIn / mebibytes / small.storedIn) * 256).toFixed(2)}× that of 256 MiB`,
  );
  await compareScales(browser, { [`${mebibytes} MiB`]: large, '256 MiB': small });
}

async function reportMemory(title, app) {
  report(title, [(await app.tab.call('diagnostics')).wasmMemoryBytes / MiB], 'MiB');
}

async function count(browser) {
  const contestants = {};
  for (const total of [Number(process.env.FILES) || 50_000, 500]) {
    const app = await product(browser);
    const paths = segments(app, 'segments', total, 4 * KiB);
    let took = 0;
    // As several films would be stored.
    for (let from = 0; from < total; from += 2500) took += await app.storeAll(paths.slice(from, from + 2500));
    report(`${total} files: storing each`, [took / total]);
    await reportMemory(`${total} files: WASM memory of the worker that stored them`, app);
    await holding(app, 16 * MiB);
    app.member = (round) => ({ path: paths[Math.floor(((round * 0.618) % 1) * (total - 300))] });
    contestants[`${total} files`] = app;
  }
  await sleep(5000); // for the catalog to be written
  if (browser.engine === 'chromium') {
    await compare('A cold hit on a file that was used lately', contestants, 11, (app) => coldFirstByte(app, app.file));
    await compare('A cold hit on any other', contestants, 11, (app, round) => coldFirstByte(app, app.member(round)));
  }
  await compare('The first stats() of a new worker', contestants, 3, async (app) => {
    await app.killWorker();
    return app.time('stats');
  });
  for (const app of Object.values(contestants)) await app.time('stats');
  await sleep(5000); // for the work that follows a start
  await compare('stats()', contestants, 21, async (app) => {
    let took = 0;
    for (let call = 0; call < 5; call++) took += await app.time('stats');
    return took / 5;
  });
  await compare('One more download', contestants, 21, (app, round) => app.storeAll(segments(app, round, 1, 150_000)));
  await compare('64 KiB at random', contestants, 10, (app, round) => randomRanges(app, app.file, round, 50));
  const [[title, large]] = Object.entries(contestants);
  await reportMemory(`${title}: WASM memory of a later worker, after all that`, large);
}

/** Each switch finds Go running with its index loaded, as in an app that has been in use. */
async function accounts(browser) {
  const contestants = { 'an account': await product(browser), nobody: await product(browser) };
  const app = contestants['an account'];
  for (const id of ['ann', 'bob']) {
    await app.tab.call('setAccount', id);
    await app.storeAll(segments(app, id, 2500, 4 * KiB));
  }
  const [switches, lists] = [[], []];
  for (let round = 0; round < 10; round++) {
    await sleep(500);
    switches.push(await app.time('setAccount', round % 2 ? 'bob' : 'ann'));
    lists.push(await app.time('stats'));
  }
  report('setAccount() with 5,000 files', switches);
  report('The first stats() after it', lists);
  await contestants.nobody.storeAll(segments(contestants.nobody, 'all', 5000, 4 * KiB));
  for (const each of Object.values(contestants)) await randomRanges(await holding(each, 16 * MiB), each.file, 99, 200);
  await compare('64 KiB at random', contestants, 10, (each, round) => randomRanges(each, each.file, round, 50));
}

async function times(browser) {
  const encoding = '-c:v libx264 -preset ultrafast -g 50 -pix_fmt yuv420p -b:v 30k -c:a aac -b:a 16k';
  const app = await product(browser, { folder: { fill: 'requested' } });
  const { path } = app.origin.file('/film.mp4', { body: readFileSync(longRecording(180, 'film.mp4', encoding)) });
  for (let startSeconds = 0; startSeconds < 3 * 3600; startSeconds += 600)
    await app.storeAll([{ url: path, startSeconds, endSeconds: startSeconds + 300 }]);
  await app.killWorker();
  await app.time('stats');
  const memory = async () => (await app.tab.call('diagnostics')).wasmMemoryBytes / MiB;
  const before = await memory();
  report('The first times() of a three-hour film, stored in 18 stretches', [await app.time('times', path)]);
  const later = [];
  while (later.length < 21) later.push(await app.time('times', path));
  report('Each later one', later);
  report('The WASM memory that they added', [(await memory()) - before], 'MiB');
  const { exact, stored } = await app.tab.call('times', path);
  if (!exact || stored.length !== 18) throw new Error(`times() gave ${JSON.stringify({ exact, stored })}`);
}

/** The images are in the browser's own cache, which is what the shell must not slow down. */
async function gallery(browser) {
  const contestants = {
    product: await product(browser, { appShell: true }),
    'no worker': await noWorker(browser),
    'a relay': await withWorker(
      browser,
      `addEventListener('fetch', (event) => event.respondWith(fetch(event.request)));`,
    ),
  };
  const body = generated('-f lavfi -i color=gray:s=96x96,noise=alls=60 -frames:v 1 a.png')['a.png'];
  const headers = { 'cache-control': 'max-age=31536000, immutable' };
  const loadTime = async ({ tab }) => {
    await follow(tab, '/');
    await sleep(1000); // for the shell to store its copies
    await follow(tab, '/gallery');
    return tab.run(() => t.until(() => performance.getEntriesByType('navigation')[0].loadEventStart));
  };
  for (const app of Object.values(contestants)) {
    const images = Array.from({ length: 200 }, (_, index) =>
      app.origin.file(`/${index}.png`, { body, type: 'image/png', headers }),
    );
    put(app.origin, '/gallery', page('Gallery', images.map(({ path }) => `<img src="${path}">`).join('')));
    await follow(app.tab, '/gallery');
    await sleep(3000);
  }
  await compare('A warm page of 200 immutable images', contestants, 15, loadTime);
}

const ROWS = {
  idle,
  stopped,
  opening,
  small: (browser) => small(browser, 600, 5),
  untyped: (browser) => small(browser, 600, 5, 'application/octet-stream'),
  small10: (browser) => small(browser, 6000, 1),
  clear,
  cold: (browser) => cold(browser, true),
  colder: (browser) => cold(browser, false),
  hit,
  whole128: (browser) => whole(browser, 128),
  whole256: (browser) => whole(browser, 256),
  fill,
  count,
  accounts,
  video,
  visit: firstVisit,
  playing,
  downloading,
  times,
  gallery,
  size,
};
const chosen = process.env.ONLY?.split(',').filter(Boolean) ?? [];
const unknown = chosen.find((name) => !Object.hasOwn(ROWS, name));
if (unknown) throw new Error(`There is no row "${unknown}". There are: ${Object.keys(ROWS).join(', ')}.`);

console.log(`${cpus().length} × ${cpus()[0].model}. Medians, with quartiles.`);
for (const engine of process.argv.slice(2)) {
  for (const name of chosen.length ? chosen : Object.keys(ROWS)) {
    console.log(`\n== ${engine}: ${name}`);
    const browser = await Browser.launch({ engine });
    try {
      await ROWS[name](browser);
    } catch (error) {
      console.error(error); // and the other rows are still measured
      process.exitCode = 1;
    } finally {
      await browser.close();
    }
  }
}
if (!process.env.ONLY) {
  const wasm = brotliCompressSync(readFileSync(join(ROOT, 'dist/range-cache.wasm')), {
    params: { [constants.BROTLI_PARAM_LGWIN]: 24 },
  });
  console.log(`\nrange-cache.wasm: ${Math.ceil(wasm.length / KiB)} KiB with brotli`);
}
process.exit(); // the origins are still listening
