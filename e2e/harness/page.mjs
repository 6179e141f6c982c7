// What tests use inside the page, as `t`. `cache` is the connection, once `t.connect` has made it.
import * as client from '/dist/client.js';
import { isRight, pieces, random } from './bytes.mjs';
import * as see from './see.mjs';
import { until } from './until.mjs';

const EVENTS = [
  'progress',
  'stored',
  'evicted',
  'changed',
  'skipped',
  'limit-reached',
  'quota-exceeded',
  'write-failed',
  'fill-started',
  'idle',
  'download',
  'updated',
  'waiting',
  'resumed',
  'account-changed',
];
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const events = [];

async function connect(options = { serviceWorker: '/sw.js' }) {
  window.cache = await client.connect(options);
  for (const type of EVENTS) cache.on(type, (event) => events.push(event));
}

/** Registers a worker that claims its pages, and waits until it has activated and controls this one. */
async function register(script) {
  // Firefox updates a worker's `state` only while its registration is held (bug 1769652).
  const registration = await navigator.serviceWorker.register(script);
  await until(() => navigator.serviceWorker.controller && registration.active?.state === 'activated');
}

/** Starts a request. `next(n)` reads at least n more bytes, or to the end, and checks each of them. */
async function open(file, range, init = {}) {
  const response = await fetch(file.url ?? file.path, {
    ...init,
    headers: { ...(range && { range: `bytes=${range}` }), ...init.headers },
  });
  const headers = Object.fromEntries(response.headers);
  const start = Number(/^bytes (\d+)-/.exec(headers['content-range'])?.[1] ?? 0);
  const result = { status: response.status, headers, start, length: 0, right: true };
  const reader = response.body?.getReader();
  async function next(wanted = Infinity) {
    try {
      for (const goal = result.length + wanted; reader && result.length < goal; ) {
        const { value } = await reader.read();
        if (!value) break;
        result.right &&= isRight(file.seedFor?.(headers) ?? file.seed, start + result.length, value);
        result.length += value.length;
      }
    } catch (error) {
      result.broken = String(error);
    }
    return result;
  }
  return { result, next, cancel: () => reader?.cancel().catch(() => {}) };
}

/** A network error before the head is `{ failed }`, and one after it sets `broken`. */
function read(file, range, init) {
  return open(file, range, init).then(
    (opened) => opened.next(),
    (error) => ({ failed: String(error) }),
  );
}

function happens(target, type) {
  return new Promise((resolve, reject) => {
    target.addEventListener(type, resolve, { once: true });
    target.addEventListener('error', () =>
      reject(new Error(`media error ${target.error?.code}: ${target.error?.message}`)),
    );
  });
}

/** Resolves once the element has its first frame. It is also `window.video`. */
async function load(src, properties = {}) {
  window.video = document.body.appendChild(
    Object.assign(document.createElement('video'), { muted: true, preload: 'auto', ...properties, src }),
  );
  await happens(video, 'loadeddata');
  return video;
}

async function seek(media, seconds) {
  media.currentTime = seconds;
  await happens(media, 'seeked');
}

/** Plays the last moments, to the end. */
async function finish(media) {
  await seek(media, media.duration - 0.4);
  const ended = happens(media, 'ended');
  await Promise.race([ended, media.play()]); // WebKit may never settle the second
  await ended;
}

async function folder(path, create = false) {
  let handle = await navigator.storage.getDirectory();
  for (const name of path.split('/').filter(Boolean)) handle = await handle.getDirectoryHandle(name, { create });
  return handle;
}

const split = (path) => [path.slice(0, path.lastIndexOf('/') + 1), path.slice(path.lastIndexOf('/') + 1)];

const opfs = {
  /** Sizes by path. A file that goes meanwhile is left out. */
  async list(path = '.opfs-range-cache') {
    const found = {};
    try {
      for await (const [name, handle] of await folder(path)) {
        if (handle.kind === 'directory') Object.assign(found, await opfs.list(`${path}/${name}`));
        else
          await handle.getFile().then(
            ({ size }) => Object.assign(found, { [`${path}/${name}`]: size }),
            () => {},
          );
      }
    } catch (error) {
      if (error.name !== 'NotFoundError') throw error;
    }
    return found;
  },
  spans: async () =>
    Object.entries(await opfs.list())
      .filter(([path]) => /\.(span|pack)$/.test(path))
      .sort(),
  read: async (path) => (await (await folder(split(path)[0])).getFileHandle(split(path)[1])).getFile(),
  async write(path, ...parts) {
    const writable = await (
      await (await folder(split(path)[0], true)).getFileHandle(split(path)[1], { create: true })
    ).createWritable();
    await writable.write(new Blob(parts));
    await writable.close();
  },
  remove: async (path) => (await folder(split(path)[0])).removeEntry(split(path)[1], { recursive: true }),
};

/** Runs a function in the worker, which must have the harness's prelude. */
async function inWorker(run, ...args) {
  const { port1, port2 } = new MessageChannel();
  (await navigator.serviceWorker.ready).active.postMessage({ test: String(run), args }, [port2]);
  return new Promise((resolve) => {
    port1.onmessage = ({ data }) => resolve(data);
  });
}

const failure = (promise) =>
  promise.then(
    (value) => ({ unexpected: value ?? 'success' }),
    ({ name, code, message, result }) => ({ name, code, message, result }),
  );

const event = (type, test = () => true) => until(() => events.find((each) => each.type === type && test(each)));

window.t = {
  client,
  connect,
  events,
  event,
  failure,
  finish,
  happens,
  inWorker,
  isRight,
  load,
  open,
  opfs,
  pieces,
  random,
  read,
  register,
  see,
  seek,
  sleep,
  until,
};
