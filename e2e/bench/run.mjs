// Usage: node e2e/bench/run.mjs ENGINE... The variable ONLY, a regular expression, chooses groups by name.
import { readFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { brotliCompressSync, constants } from 'node:zlib';
import { Browser } from '../harness/browser.mjs';
import { film } from '../harness/generated.mjs';
import { KiB, MiB, ROOT } from '../harness/origin.mjs';
import { coldFirstByte, compare, firstByte, randomRanges, wholeFile } from './measure.mjs';
import { floor, noWorker, product, workbox } from './peers.mjs';

async function holding(app, size) {
  app.file = app.origin.file('/file.bin', { size });
  app.storedIn = await app.store(app.file);
  return app;
}

async function hits(browser) {
  const contestants = {};
  // Pinned, as nothing evicts the others' files either.
  const pinning = () => product(browser, { folder: { pinned: ['*'] } });
  for (const [name, start] of Object.entries({ product: pinning, floor, workbox }))
    contestants[name] = await holding(await start(browser), 256 * MiB);
  // Outside Chromium, Workbox reads the whole file for each range.
  const count = (name) => (name === 'workbox' && browser.engine !== 'chromium' ? 1 : 50);
  for (const [name, app] of Object.entries(contestants)) await randomRanges(app, app.file, 99, 4 * count(name) - 3);
  await compare('64 KiB at random in 256 MiB', contestants, 10, (app, round, name) =>
    randomRanges(app, app.file, round, count(name)),
  );
  await compare('The whole 256 MiB', contestants, 7, (app) => wholeFile(app, app.file));
}

async function cold(browser, keepCompiled = true) {
  if (browser.engine !== 'chromium') return console.log('Only Chromium lets us stop a worker.');
  const contestants = {
    product: await product(browser, {}, { keepCompiled }),
    floor: await floor(browser),
    workbox: await workbox(browser),
  };
  for (const app of Object.values(contestants)) await holding(app, 256 * MiB);
  await compare(`First byte from a stopped worker, keepCompiled: ${keepCompiled}`, contestants, 21, (app) =>
    coldFirstByte(app, app.file),
  );
}

/** As on a visit's first request, when no page has had the time to keep the code. */
const colder = (browser) => cold(browser, false);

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

async function count(browser) {
  const contestants = {};
  for (const total of [5000, 10]) {
    const app = await holding(await product(browser), 16 * MiB);
    const paths = Array.from(
      { length: total - 1 },
      (_, index) => app.origin.file(`/segments/${index}.bin`, { size: 4 * KiB, seed: 1 }).path,
    );
    const began = performance.now();
    await app.tab.run(async (items) => void (await (await cache.download(items, { pin: false })).done), paths);
    console.log(`${total} resources: stored\n  ${((performance.now() - began) / paths.length).toFixed(1)} ms each`);
    contestants[`${total} resources`] = app;
  }
  await sleep(10_000); // for the catalog to be written
  await compareScales(browser, contestants);
}

console.log(`${cpus().length} × ${cpus()[0].model}. Medians, with quartiles.`);
for (const engine of process.argv.slice(2)) {
  for (const group of [hits, cold, colder, fill, video, size, count].filter(({ name }) =>
    new RegExp(process.env.ONLY ?? '').test(name),
  )) {
    console.log(`\n== ${engine}: ${group.name}`);
    const browser = await Browser.launch({ engine });
    try {
      await group(browser);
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
