// listSaved() by the number of items, of which a tenth are titles. Usage: node e2e/bench/saved.mjs ENGINE...
// The variable COUNTS lists the numbers of items, in rising order, and ROUNDS sets how often each is timed.
import assert from 'node:assert/strict';
import { Browser } from '../harness/browser.mjs';
import { until } from '../harness/until.mjs';
import { compare, report } from './measure.mjs';
import { product } from './peers.mjs';

const COUNTS = (process.env.COUNTS ?? '1000').split(',').map(Number);
const SEGMENTS = 10;

function publishTitle(origin, folder) {
  const names = Array.from({ length: SEGMENTS }, (_, n) => `${n}.ts`);
  for (const name of names) origin.file(`${folder}/${name}`, { size: 200 });
  const lines = ['#EXTM3U', ...names.map((name) => `#EXTINF:2,\n${name}`), '#EXT-X-ENDLIST\n'];
  return origin.file(`${folder}/main.m3u8`, { body: Buffer.from(lines.join('\n')) }).path;
}

/** Saves the items from number `from` up to `to`, and waits until they are whole. */
async function grow(app, from, to) {
  const urlOf = (n) =>
    n % 10 ? app.origin.file(`/media/${n}.bin`, { size: 200 }).path : publishTitle(app.origin, `/media/${n}`);
  const began = performance.now();
  await app.tab.run(
    async (urls) => {
      const rest = urls.values();
      const lane = async () => {
        for (const url of rest) {
          const data = {
            title: `Lesson at ${url}`,
            poster: `${url}.jpg`,
            summary: 'About a hundred letters. '.repeat(4),
          };
          await (await cache.save(url, url, { data })).done;
        }
      };
      await Promise.all(Array.from({ length: 8 }, lane));
    },
    Array.from({ length: to - from }, (_, n) => urlOf(from + n)),
  );
  report(`Saving one item, from ${from} to ${to}`, [(performance.now() - began) / (to - from)]);
  const whole = () =>
    app.tab.run(async () => (await cache.listSaved()).filter(({ state }) => state === 'completed').length);
  await until(async () => (await whole()) === to);
  assert.equal((await app.tab.call('titles')).length, to / 10);
}

/** The peer is a list that the app keeps itself: the same records in IndexedDB. It becomes `listOwn`. */
const copyToIndexedDB = (app) =>
  app.tab.run(async () => {
    const items = await cache.listSaved();
    const result = (request) => t.happens(request, 'success').then(() => request.result);
    const opening = indexedDB.open(`list-${items.length}`);
    opening.onupgradeneeded = () => {
      const store = opening.result.createObjectStore('items', { keyPath: 'id' });
      for (const item of items) store.put(item);
    };
    const database = await result(opening);
    window.listOwn = () => result(database.transaction('items').objectStore('items').getAll());
  });

const LISTS = { 'listSaved()': '() => cache.listSaved()', IndexedDB: '() => listOwn()' };

for (const engine of process.argv.slice(2)) {
  console.log(`\n== ${engine}: saved items`);
  const browser = await Browser.launch({ engine });
  try {
    const app = await product(browser, { folder: { include: ['/media/*'] } });
    for (const [index, count] of COUNTS.entries()) {
      await grow(app, COUNTS[index - 1] ?? 0, count);
      await copyToIndexedDB(app);
      await compare(`Listing ${count} items`, LISTS, 21, (list) =>
        app.tab.run(`async () => {
          const began = performance.now();
          if ((await (${list})()).length !== ${count}) throw new Error('items are missing');
          return performance.now() - began;
        }`),
      );
    }
  } finally {
    await browser.close();
  }
}
process.exit();
