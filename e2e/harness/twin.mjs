// Runs one scenario on two apps side by side, one with the worker and one with none, and compares what they saw.
// With NO_WORKER=1 neither has a worker, which shows whether a scenario is sound by itself.
// With COLD=1 the worker is stopped before each comparison at which it is at rest, as the browser may stop it.
import { createHash } from 'node:crypto';
import { pieces } from './bytes.mjs';
import { App, assert, ENGINE, film, song, test } from './index.mjs';

export const CORS = {
  'access-control-allow-origin': '*',
  'access-control-expose-headers': 'Content-Range, ETag, Content-Encoding, Retry-After',
};

/** What `t.see` gives as the body for these bytes of a file. */
export function digest(file, start = 0, end = file.size) {
  const hash = createHash('sha256');
  for (const piece of file.body ? [file.body.subarray(start, end)] : pieces(file.seed, start, end)) hash.update(piece);
  return `${end - start} bytes, ${hash.digest('hex').slice(0, 12)}`;
}

export const range = (bytes, init) => ({ ...init, headers: { ...init?.headers, range: `bytes=${bytes}` } });

/** The apps' ports differ, so their origins become `app`, `other1` and so on. */
function withoutPorts(app, seen) {
  let text = JSON.stringify(seen ?? null);
  for (const [index, { url }] of app.origins.entries()) text = text.replaceAll(url, index ? `other${index}` : 'app');
  return JSON.parse(text);
}

class Twins {
  constructor(plain, cached) {
    Object.assign(this, { plain, cached });
    cached.hasWorker = !process.env.NO_WORKER;
    for (const app of [plain, cached])
      app.see = (...args) => app.tab.run((how, ...rest) => t.see[how](...rest), ...args);
  }

  /** Gives each app a second origin, as `other`. */
  addOther() {
    return this.each(async (app) => {
      app.other = await app.addOrigin();
    });
  }

  /** Opens both pages. `options` are those of `setWorker`, or a function from the app to them. */
  async start(options, page) {
    await this.each(async (app) => {
      if (app.hasWorker) app.setWorker(typeof options === 'function' ? options(app) : options);
      await app.open({ connect: !!app.hasWorker, ...page });
    });
  }

  /** Resolves to what `run` gave with no worker, and with ours. */
  each(run) {
    return Promise.all([this.plain, this.cached].map(async (app) => withoutPorts(app, await run(app))));
  }

  /** Asserts that both saw the same. `expected` keeps a scenario from passing by failing twice. */
  async same(run, expected) {
    if (process.env.COLD) await this.stopWorkerAtRest();
    const [plain, cached] = await this.each(run);
    assert.deepEqual({ 'with no worker': plain }, { 'with no worker': expected ?? plain });
    assert.deepEqual({ 'with the worker': cached }, { 'with the worker': plain });
    return plain;
  }

  stopWorkerAtRest() {
    return this.ours(async (app) => {
      const isAtRest = () => app.origins.every((origin) => !origin.open());
      if (isAtRest()) await Promise.all(app.origins.map((origin) => origin.quiet(150)));
      if (isAtRest() && app.tab) await app.killWorker();
    });
  }

  /** For what only the app with the worker can do. */
  async ours(run) {
    if (this.cached.hasWorker) await run(this.cached);
  }
}

/** Like `test`, but `run` gets the twins. */
export function twinTest(name, ...rest) {
  test(name, rest.at(-2) ?? {}, async (cached, context) => {
    const plain = await App.create(cached.browser);
    cached.onEnd(() => plain.end());
    await rest.at(-1)(new Twins(plain, cached), context);
  });
}

/**
 * Media that the engine plays with one request, and the rate at which it arrives a little faster than it plays.
 * WebKitGTK asks again and again for an MP4 that is still arriving, so there it is an MP3.
 */
export function steadyMedia(seconds) {
  const [name, body] = ENGINE === 'webkit' ? ['a.mp3', song(seconds)] : ['a.mp4', film(seconds, 12_000)];
  return { name, body, rate: Math.round((1.3 * body.length) / seconds) };
}

/** Both apps play the file to its end, and ours then has all of it. */
export async function playsAndIsStored(twins, url) {
  await twins.same(({ see }) => see('playback', url), 'played');
  await twins.ours(({ tab }) => tab.stored({ url }));
}

/** Compares the origins' logs of one play from start to end. */
export function assertStraightPlay(context, [plain, cached], size) {
  const sent = (log) => log.reduce((sum, request) => sum + request.sent, 0);
  const told = (log) =>
    `${log.map((request) => request.range || 'no range').join(', ')} (${(sent(log) / size).toFixed(2)}× the size)`;
  const both = `with no worker: ${told(plain)}; with ours: ${told(cached)}`;
  context.diagnostic(both);
  assert.ok(cached.length <= plain.length + 1, both);
  assert.ok(sent(cached) <= Math.max(1.05 * size, sent(plain)), both);
}
