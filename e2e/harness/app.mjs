import { AGENT } from './browser.mjs';
import { Origin } from './origin.mjs';
import { until } from './until.mjs';

/** Lets a page run code in the worker. That code can end Go as a crash would, or keep it from starting until `held` resolves. */
export const PRELUDE = `
addEventListener('message', ({ data, ports }) => {
  if (data?.test) Promise.resolve((0, eval)('(' + data.test + ')')(...data.args)).then((value) => ports[0].postMessage(value));
});
self.goStarts = 0;
const instantiate = WebAssembly.instantiate;
WebAssembly.instantiate = async (module, imports) => {
  self.goStarts++;
  const instance = await instantiate(module, imports);
  await self.held;
  self.endGo = () => {
    self.endGo = undefined;
    imports.gojs['runtime.wasmExit'](0);
  };
  return instance;
};`;

function source(value) {
  if (typeof value === 'function' || typeof value === 'number') return String(value);
  if (Array.isArray(value)) return `[${value.map(source)}]`;
  if (value && typeof value === 'object')
    return `{${Object.entries(value).map(([name, each]) => `${JSON.stringify(name)}: ${source(each)}`)}}`;
  return JSON.stringify(value);
}

/** An origin with the test page and a worker, and the tabs that are open on it. */
export class App {
  #ends = [];
  /** The app's own is the first. */
  origins = [];

  static async create(browser) {
    const app = Object.assign(new App(), { browser });
    app.origin = await app.addOrigin();
    app.origin.assets.set(
      '/',
      `<!doctype html><body><script type="module">import '/harness/page.mjs'; ${AGENT}</script>`,
    );
    return app;
  }

  onEnd(end) {
    this.#ends.unshift(end);
  }

  async addOrigin() {
    const origin = await Origin.start();
    this.onEnd(() => origin.stop());
    this.origins.push(origin);
    return origin;
  }

  /** `folder` adds to the one default folder. `before` and `listen` are script. The rest are options. */
  setWorker({ folder, before = '', listen = 'cache.listen()', ...options } = {}) {
    const folders = [{ name: 'media', include: ['*.mp4', '*.webm', '*.bin'], ...folder }];
    const all = { folders, wasmUrl: '/dist/range-cache.wasm', debug: !!process.env.VERBOSE, ...options };
    const create = `const cache = OpfsRangeCache.createRangeCache(${source(all)});`;
    this.origin.assets.set(
      '/sw.js',
      `${PRELUDE}\n${before}\nimportScripts('/dist/sw.classic.js');\n${create}\n${listen}`,
    );
  }

  async open({ connect = true, path = '/' } = {}) {
    const tab = await this.browser.open(this.origin.url + path);
    this.onEnd(() => tab.close());
    if (connect) await tab.run(() => t.connect());
    tab.read = (file, range, init) =>
      tab.run((...args) => t.read(...args), { ...file, body: undefined }, range, init ?? {});
    tab.call = (method, ...args) => tab.run((name, given) => cache[name](...given), method, args);
    tab.event = (type, fields = {}) =>
      tab.run(
        (name, wanted) =>
          t.event(name, (event) => Object.entries(wanted).every(([key, value]) => event[key] === value)),
        type,
        fields,
      );
    tab.events = (type) => tab.run((name) => t.events.filter((event) => event.type === name), type);
    tab.stored = (file) => until(() => tab.call('has', file.url ?? file.path), 60_000);
    this.tab = tab;
    return tab;
  }

  start(options) {
    this.setWorker(options);
    return this.open();
  }

  /** Only Chromium lets us stop a worker. Elsewhere Go is ended without warning, which loses the same state. */
  async killWorker(tab = this.tab) {
    if (this.browser.engine === 'chromium') await this.browser.killWorkers(this.origin.url);
    else await tab.run(() => t.inWorker(() => self.endGo?.()));
  }

  async end() {
    await this.tab
      ?.run(async () => void (await (await navigator.serviceWorker.getRegistration())?.unregister()))
      .catch(() => {});
    for (const end of this.#ends) await end();
  }
}
