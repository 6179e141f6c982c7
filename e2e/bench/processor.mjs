// The processor time of all the browser's processes, which is what a battery feels.
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { film } from '../harness/generated.mjs';
import { MiB } from '../harness/origin.mjs';
import { compare } from './measure.mjs';
import { noWorker, product, withWorker, workbox } from './peers.mjs';

/** Linux counts processor time in hundredths of a second. */
const TICK_MS = 10;

/** The least that a worker can do to keep what it relays: each chunk goes to the page, and to a file every two seconds. */
const RELAY = `
let count = 0;
async function write(chunks) {
  const file = await (await navigator.storage.getDirectory()).getFileHandle(String(count++), { create: true });
  const writable = await file.createWritable();
  await writable.write(new Blob(chunks));
  await writable.close();
}
async function relay(url, range) {
  const response = await fetch(url, { headers: range ? { range } : {}, cache: 'no-store' });
  const reader = response.body.getReader();
  let [chunks, since] = [[], Date.now()];
  const next = async () => {
    const { value } = await reader.read();
    if (value) chunks.push(value);
    if (!value || Date.now() - since > 2000) {
      const writing = write(chunks);
      [chunks, since] = [[], Date.now()];
      if (!value) await writing;
    }
    return value;
  };
  return { response, reader, next };
}
async function answer(request) {
  const { response, reader, next } = await relay(request.url, request.headers.get('range'));
  const pull = async (controller) => {
    const chunk = await next();
    if (chunk) controller.enqueue(chunk);
    else controller.close();
  };
  const headers = new Headers(response.headers);
  headers.set('cache-control', 'no-store');
  return new Response(new ReadableStream({ pull, cancel: () => reader.cancel() }, { highWaterMark: 0 }), { status: response.status, headers });
}
addEventListener('fetch', (event) => event.request.url.endsWith('.mp4') && event.respondWith(answer(event.request)));
self.storeAll = async ([path]) => {
  for (const { next } = await relay(path); await next(); );
};
self.forget = async () => {
  const root = await navigator.storage.getDirectory();
  for await (const name of root.keys()) await root.removeEntry(name).catch(() => {});
};`;

function processes() {
  return readdirSync('/proc').flatMap((name) => {
    try {
      // The fields after the program's name, which may have spaces. See proc_pid_stat(5).
      const fields = readFileSync(`/proc/${Number(name)}/stat`, 'utf8')
        .split(') ')
        .at(-1)
        .split(' ')
        .map(Number);
      return { id: Number(name), parent: fields[1], ticks: fields[11] + fields[12] + fields[13] + fields[14] };
    } catch {
      return []; // it is no process, or has ended
    }
  });
}

/** Milliseconds so far, of the browser and all that it has started. */
function processorTime(browser) {
  const all = processes();
  const ticksOf = ({ id, ticks }) =>
    all.filter(({ parent }) => parent === id).reduce((sum, child) => sum + ticksOf(child), ticks);
  return TICK_MS * ticksOf(all.find(({ id }) => id === browser.process.pid));
}

/** A browser is busy with its own start for some seconds. */
async function awaitRest(browser) {
  for (let tries = 0; tries < 10; tries++) {
    const before = processorTime(browser);
    await sleep(500);
    if (processorTime(browser) - before <= 2 * TICK_MS) return;
  }
}

async function cost(browser, work) {
  await awaitRest(browser);
  const before = processorTime(browser);
  await work();
  return processorTime(browser) - before;
}

/**
 * The film is of 5 Mbit/s, on a link of 20. It is played to its end, so that each contestant moves the same bytes.
 * Its picture is tiny, so decoding hides little of a worker's cost.
 */
export async function playing(browser) {
  const contestants = {
    product: await product(browser),
    'no worker': await noWorker(browser),
    'plain relay': await withWorker(browser, RELAY),
  };
  const body = film(15, 5000);
  await compare('Processor time for 15 s of an uncached film', contestants, 5, async (app, round) => {
    Object.assign(app.origin, { rate: 2.5e6, latency: 50 });
    const file = app.origin.file(`/${round}.mp4`, { body });
    const took = await cost(browser, async () => {
      const outcome = await app.tab.run((path) => t.see.playback(path, { width: 320 }), file.path);
      if (outcome !== 'played') throw new Error(outcome);
    });
    await app.tab.run(() => t.see.unload(video));
    await app.forget(file);
    return took;
  });
}

export async function downloading(browser) {
  const contestants = {
    product: await product(browser),
    'cache.add': await workbox(browser),
    'plain relay': await withWorker(browser, RELAY),
  };
  await compare('Processor time to download 64 MiB at 100 Mbit/s', contestants, 5, async (app, round, name) => {
    app.origin.rate = 12.5e6;
    const file = app.origin.file(`/${round}.bin`, { size: 64 * MiB });
    const took = await cost(browser, () => (name === 'cache.add' ? app.store(file) : app.storeAll([file.path])));
    await app.forget(file);
    return took;
  });
}
