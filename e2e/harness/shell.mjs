// What the tests of the app shell share: small sites, and a look into the shell's database.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { AGENT, ENGINE } from './browser.mjs';
import { until } from './until.mjs';

export const svg = (width) => `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="1"/>`;

/** A page that a test can drive. */
export const page = (title, html = '') =>
  `<!doctype html><title>${title}</title><body>${html}<script type="module">import '/harness/page.mjs'; ${AGENT}</script>`;

const TYPES = { js: 'text/javascript', css: 'text/css', svg: 'image/svg+xml', json: 'application/json' };

/** Adds a logged file that is sent with `no-cache`. The type follows the ending, and is HTML with none. */
export function put(origin, path, text, { headers, ...fields } = {}) {
  const type = TYPES[path.split('.').at(-1)] ?? 'text/html';
  return origin.file(path, {
    body: Buffer.from(text),
    type,
    ...fields,
    headers: { 'cache-control': 'no-cache', ...headers },
  });
}

/** Deploys an app at `/app/` whose scripts have the version in their names, and removes the last version's. */
export function release({ origin }, version, fields) {
  for (const path of origin.files.keys()) if (path.startsWith('/assets/')) origin.files.delete(path);
  const scripts = {
    main: `import { version } from './view-${version}.js';
      Object.assign(self, { version, lazy: async () => (await import('./lazy-${version}.js')).version });`,
    view: `export * from './leaf-${version}.js';`,
    leaf: `export const version = ${version};`,
    lazy: `export const version = ${version};`,
  };
  const files = Object.entries(scripts).map(([name, text]) => put(origin, `/assets/${name}-${version}.js`, text).path);
  const html = page(version, `<script type="module" src="/assets/main-${version}.js"></script>`);
  const ofHarness = [...['page', 'bytes', 'see', 'until'].map((name) => `/harness/${name}.mjs`), '/dist/client.js'];
  return { document: put(origin, '/app/', html, fields), files: ['/app/', ...files, ...ofHarness] };
}

/** The version of the page's HTML, and that of its scripts, which is null if they did not run. */
export const versionsIn = (tab) =>
  tab.run(async () => {
    await t.until(() => document.readyState === 'complete');
    return [Number(document.title), self.version ?? null];
  });

/** Follows a link in this tab. */
export async function follow(tab, url) {
  const click = (href) =>
    void setTimeout(() => Object.assign(document.createElement('a'), { href: href + location.hash }).click());
  await Promise.all([once(tab, 'attached', { signal: AbortSignal.timeout(30_000) }), tab.run(click, url)]);
}

/** Over loopback, a page can reach WebKit before its event reaches the worker. This rules that out, for the app's tab's life. */
export function answerAfterEvent({ origin, tab }) {
  if (ENGINE !== 'webkit') return;
  origin.hold = ({ headers }) => headers['service-worker-navigation-preload'] && tab.run(() => t.inWorker(() => {}));
}

/** The records of one of the shell's stores. */
export const records = (tab, name) =>
  tab.run(async (store) => {
    const title = `opfs-range-cache shell ${(await navigator.serviceWorker.getRegistration()).scope}`;
    const request = indexedDB.open(title);
    // It is the worker's to create.
    request.onupgradeneeded = () => request.transaction.abort();
    const opened = await t.happens(request, 'success').catch(() => {});
    if (!opened) return [];
    const all = await t.happens(request.result.transaction(store).objectStore(store).getAll(), 'success');
    request.result.close();
    return JSON.parse(JSON.stringify(all.target.result).replaceAll(location.origin, ''));
  }, name);

/** The paths of the pages and files that have been copied. */
export async function stored(tab) {
  const pages = (await records(tab, 'pages')).map(({ document }) => document);
  return [...pages, ...(await records(tab, 'files'))].map(({ url }) => url).sort();
}

export const keeps = (tab, ...paths) =>
  until(async () => {
    const found = await stored(tab);
    return paths.every((path) => found.includes(path));
  });

/** Resolves once the page at `path` is stored together with `file`. */
export const keepsWith = (tab, path, file) =>
  until(async () =>
    (await records(tab, 'pages')).some(
      ({ document, files }) => document.url === path && files.some(({ url }) => url === file),
    ),
  );

/** Puts another server on the origin's port while `run` runs. It gets the requests that have come, and gives its result. */
export async function withServer({ origin }, handle, run) {
  await origin.stop();
  const asked = [];
  const server = createServer((request, response) => {
    asked.push(`${request.method} ${request.url}`);
    handle(request, response);
  });
  await once(server.listen(origin.port, '127.0.0.1'), 'listening');
  try {
    return await run(asked);
  } finally {
    const closed = once(server.close(), 'close');
    server.closeAllConnections();
    await closed;
  }
}
