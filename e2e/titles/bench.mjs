// A title of two hours. Usage: node e2e/titles/bench.mjs ENGINE... The variable ONLY, a regular
// expression, chooses groups by name. ROUNDS sets how often the download is timed.
import assert from 'node:assert/strict';
import { compare } from '../bench/measure.mjs';
import { noWorker, product } from '../bench/peers.mjs';
import { Browser } from '../harness/browser.mjs';
import { KiB } from '../harness/origin.mjs';
import { TITLES } from './generate.mjs';

const SEGMENTS = 3600;
const FOLDER = { folder: { include: ['/titles/*'] } };

/** Segments of two seconds. The first few are a real picture; the rest only have a size. */
function publish(origin, name, count, size) {
  const real = TITLES['hls-fmp4']();
  const put = (file, fields) => origin.file(`/titles/${name}/${file}`, { type: 'video/mp4', ...fields });
  const playlist = (file, lines) =>
    put(file, { type: 'application/vnd.apple.mpegurl', body: Buffer.from(['#EXTM3U', ...lines, ''].join('\n')) }).path;
  put('init.mp4', { body: real['0-init.mp4'] });
  const segments = Array.from({ length: count }, (_, n) =>
    put(`${n}.m4s`, n < 6 ? { body: real[`0-${n}.m4s`] } : { size }),
  );
  const entries = segments.map((_, n) => `#EXTINF:2,\n${n}.m4s`);
  playlist('video.m3u8', ['#EXT-X-TARGETDURATION:2', '#EXT-X-MAP:URI="init.mp4"', ...entries, '#EXT-X-ENDLIST']);
  const variant = `#EXT-X-STREAM-INF:BANDWIDTH=${size * 4},RESOLUTION=64x36,CODECS="avc1.42c00a"`;
  return { manifest: playlist('main.m3u8', [variant, 'video.m3u8']), segments };
}

const download = (app, manifest) =>
  app.tab.run(async (url) => {
    const began = performance.now();
    await (await cache.download([{ manifest: url }])).done;
    return performance.now() - began;
  }, manifest);

const fetchAndPut = (app, segments) =>
  app.tab.run(
    async (paths) => {
      const began = performance.now();
      const store = await caches.open('title');
      const rest = paths.values();
      const work = async () => {
        for (const path of rest) await store.put(path, await fetch(path, { cache: 'no-store' }));
      };
      await Promise.all([work(), work(), work()]);
      const took = performance.now() - began;
      await caches.delete('title');
      return took;
    },
    segments.map(({ path }) => path),
  );

async function downloading(browser) {
  const ours = await product(browser, FOLDER);
  // WebKitGTK counts a deleted cache against the quota for a while, so the peer gets a new origin for each round.
  const contestants = { product: () => ours, 'cache.put': () => noWorker(browser) };
  await compare(
    `${SEGMENTS} segments of 150 KB`,
    contestants,
    Number(process.env.ROUNDS ?? 3),
    async (open, round, name) => {
      const app = await open();
      const { manifest, segments } = publish(app.origin, round, SEGMENTS, 150_000);
      if (name !== 'product') return fetchAndPut(app, segments);
      const took = await download(app, manifest);
      assert.ok(await app.tab.call('has', manifest));
      await app.tab.call('delete', manifest);
      return took;
    },
  );
}

/** The player's own script is loaded off the clock. */
const firstFrame = (app, manifest) =>
  app.tab.run(async (url) => {
    const { default: Hls } = await import('/node_modules/hls.js/dist/hls.mjs');
    const video = Object.assign(document.createElement('video'), { muted: true });
    const began = performance.now();
    const player = new Hls({ maxMaxBufferLength: 4 });
    player.loadSource(url);
    player.attachMedia(video);
    await t.happens(video, 'loadeddata');
    const took = performance.now() - began;
    player.destroy();
    return took;
  }, manifest);

async function killedAndOpened(browser) {
  const [long, short] = [await product(browser, FOLDER), await product(browser, FOLDER)];
  const { manifest, segments } = publish(long.origin, 'film', SEGMENTS, 16 * KiB);
  const done = download(long, manifest);
  for (let kill = 1; kill <= 10; kill++) {
    while (long.origin.log.length < (kill * SEGMENTS) / 11) await new Promise((resolve) => setTimeout(resolve, 20));
    await long.killWorker();
  }
  await done;
  const requests = long.origin.log.length;
  await download(short, publish(short.origin, 'film', 30, 16 * KiB).manifest);
  long.origin.down = short.origin.down = true;
  const wrong = await long.tab.run(
    async (files) => {
      const rest = files.values();
      let count = 0;
      const work = async () => {
        for (const file of rest) {
          const { right, length } = await t.read(file);
          if (!right || length !== file.size) count++;
        }
      };
      await Promise.all([work(), work(), work(), work()]);
      return count;
    },
    segments.slice(6).map(({ path, seed, size }) => ({ path, seed, size })),
  );
  assert.equal(wrong, 0);
  console.log(`Ten kills\n  every segment is right; ${(requests / (SEGMENTS + 3)).toFixed(2)} requests for each file`);
  await compare(
    'First frame in hls.js, offline, from a stopped worker',
    { 'two hours': long, 'one minute': short },
    11,
    async (app) => {
      await app.killWorker();
      return firstFrame(app, manifest);
    },
  );
}

for (const engine of process.argv.slice(2)) {
  for (const group of [downloading, killedAndOpened].filter(({ name }) =>
    new RegExp(process.env.ONLY ?? '').test(name),
  )) {
    console.log(`\n== ${engine}: ${group.name}`);
    const browser = await Browser.launch({ engine });
    await group(browser).finally(() => browser.close());
  }
}
process.exit();
