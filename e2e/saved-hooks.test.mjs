import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { useCache, useSaved, useSavedList, useStats } from 'opfs-range-cache/react';
import { createElement } from 'react';
import { renderToString } from 'react-dom/server';
import { assert, MiB, ROOT, test } from './harness/index.mjs';
import { section } from './recipes/manual.mjs';

const APP = `
import { StrictMode } from 'react';
import { createRoot } from 'react-dom/client';
import * as library from 'opfs-range-cache/react';

window.renders = [];
function Screen({ id }) {
  window.hooks = { id, saved: library.useSaved(id), list: library.useSavedList(), stats: library.useStats(), cache: library.useCache() };
  Object.assign(hooks, { download: library.useDownload('/plain.bin'), entry: library.useEntryState('/plain.bin') });
  renders.push(hooks);
}
const root = createRoot(document.body.appendChild(document.createElement('div')));
window.render = (id) => root.render(<StrictMode><Screen id={id} /></StrictMode>);
`;

function serveApp(app, contents) {
  const stdin = { contents, loader: 'jsx', resolveDir: join(ROOT, 'e2e') };
  app.origin.assets.set(
    '/app.js',
    buildSync({ stdin, bundle: true, write: false, jsx: 'automatic' }).outputFiles[0].text,
  );
}

/** Returns the function that waits for a condition on the hooks. */
async function mount(app, tab, id) {
  serveApp(app, APP);
  await tab.run(async (given) => {
    await import('/app.js');
    render(given);
    await t.until(() => window.hooks);
  }, id);
  return (holds) => tab.run(`() => t.until(() => (${holds})(hooks), 15000).then(() => {})`);
}

test('on the server they are loading', () => {
  const Page = () => `${[useSaved('a'), useSavedList(), useStats()].map(({ loading }) => loading)} ${useCache()}`;
  assert.equal(renderToString(createElement(Page)), 'true,true,true undefined');
});

test('they tell loading from absent, and stay live after a reload and for another tab', async (app) => {
  const file = app.origin.file('/a.bin', { size: 4 * MiB, holdAt: MiB });
  app.origin.file('/b.bin', { size: 10 });
  const other = await app.start({ maxBytes: 50 * MiB });
  const tab = await app.open({ connect: false });
  let shows = await mount(app, tab, 'a');
  await shows(({ saved, list, stats, cache }) => !saved.loading && !list.loading && stats.stats && cache);
  await shows(
    ({ saved, list }) => !saved.item && !list.items.length && renders[0].saved.loading && renders[0].list.loading,
  );

  assert.equal(await tab.run(() => hooks.saved.save('/a.txt')), false);
  await shows(({ saved }) => saved.error?.code === 'folder-not-registered' && !saved.item);
  assert.equal(await tab.run(() => hooks.saved.save('/a.bin', { data: { title: 'A' } })), true);
  await shows(({ saved }) => saved.item?.loadedBytes === 2 ** 20 && !saved.error);

  await tab.reload();
  shows = await mount(app, tab, 'a');
  await shows(({ saved, list }) => saved.item?.state === 'running' && list.items[0]?.data.title === 'A');
  file.holdAt = 2 * MiB;
  await shows(({ saved, list }) => saved.item.loadedBytes === 2 ** 21 && list.items[0].loadedBytes === 2 ** 21);
  await tab.run(() => hooks.saved.pause());
  await shows(({ saved, list }) => saved.item.state === 'paused' && list.items[0].state === 'paused');
  file.holdAt = undefined;
  await tab.run(() => hooks.saved.resume());
  await shows(({ saved, stats }) => saved.item.state === 'completed' && stats.stats.pinnedBytes >= 2 ** 22);
  const sinceReload = await tab.run(() => ({
    everAbsent: renders.some(
      ({ saved, list }) => (!saved.loading && !saved.item) || (!list.loading && !list.items.length),
    ),
    copiesOfData: new Set(renders.flatMap(({ saved }) => saved.item?.data ?? [])).size,
  }));
  assert.deepEqual(sinceReload, { everAbsent: false, copiesOfData: 1 });

  await other.call('keepSaved', 'next', [{ id: 'b', items: '/b.bin' }]);
  await shows(({ list }) => list.items.map(({ id, state }) => id + state).join() === 'acompleted,bcompleted');
  await other.call('configure', { maxBytes: 16 * MiB });
  await shows(({ stats }) => stats.stats.limitBytes === 2 ** 24);
  await other.call('delete', '/a.bin');
  await shows(({ saved, stats }) => saved.item.state === 'failed' && stats.stats.usedBytes < 2 ** 20);

  await tab.run(() => render('b'));
  await shows(({ saved }) => saved.item?.id === 'b');
  assert.ok(await tab.run(() => renders.every(({ id, saved }) => !saved.item || saved.item.id === id)));
  await tab.run(() => hooks.saved.unsave());
  await shows(({ saved, list }) => !saved.item && list.items.length === 1);
  await other.call('clear');
  await shows(({ list }) => !list.items.length);
});

test('useDownload(url) follows a download from before a reload and from another tab, and useEntryState tells loading from absent', async (app) => {
  const file = app.origin.file('/plain.bin', { size: 4 * MiB, holdAt: MiB });
  const other = await app.start();
  const tab = await app.open({ connect: false });
  let shows = await mount(app, tab, 'a');
  await shows(({ entry }) => renders[0].entry.loading && !entry.loading && !entry.entry);
  await other.run(async () => void (await cache.download('/plain.bin')));
  await shows(({ download }) => download.status === 'running' && download.progress.loadedBytes === 2 ** 20);
  await tab.run(() => hooks.download.reset());
  await other.event('download', { state: 'cancelled' });
  await shows(({ download }) => download.status === 'idle');

  await tab.run(() => void hooks.download.start('/plain.bin'));
  await shows(({ download }) => download.progress?.loadedBytes === 2 ** 20);
  await tab.reload();
  shows = await mount(app, tab, 'a');
  await shows(({ download }) => download.status === 'running');
  file.holdAt = undefined;
  await shows(
    ({ download, entry }) => download.status === 'completed' && download.result.written.length && entry.entry?.complete,
  );
});

const GUIDE = ['2. Put a button on each lesson', '3. List what is saved'];
for (const [where, code] of Object.entries({
  README: () => /## A Downloads screen.*?```jsx\n(.*?)```/s.exec(readFileSync(join(ROOT, 'README.md'), 'utf8'))[1],
  guide: () =>
    GUIDE.flatMap((heading) => Object.values(section('docs/downloads-screen.md', heading).files))
      .join('')
      .replace(/import .*SaveButton.*/, ''),
})) {
  test(`the ${where}'s components save a lesson, list it and remove it`, async (app) => {
    const [src, captions] = ['/a.mp4', '/a.bin'].map((path) => app.origin.file(path, { size: 1000 }).path);
    const lesson = JSON.stringify({ id: 'a', title: 'First', src, captions, poster: '/missing.bin' });
    serveApp(
      app,
      `${code()}
      import { createRoot } from 'react-dom/client';
      createRoot(document.body.appendChild(document.createElement('main'))).render(<><SaveButton lesson={${lesson}} /><Downloads /></>);`,
    );
    const tab = await app.start();
    await tab.run(async () => {
      await import('/app.js');
      const main = document.querySelector('main');
      const click = async (label) =>
        (
          await t.until(() => [...main.querySelectorAll('button')].findLast((each) => each.textContent === label))
        ).click();
      await click('Download');
      await t.until(() => /First.*completed/.test(main.textContent));
      await click('Remove');
      await t.until(() => !main.textContent.includes('First'));
    });
    assert.deepEqual([app.origin.sent(), await tab.call('list')], [2000, []]);
  });
}

test('where the worker cannot run they stop loading, and say why', async (app) => {
  app.setWorker({ wasmUrl: '/missing.wasm' });
  const tab = await app.open({ connect: false });
  await tab.run(async () => void (await navigator.serviceWorker.register('/sw.js')));
  const shows = await mount(app, tab, 'a');
  await shows(({ saved, list, stats }) =>
    [saved, list, stats].every(({ loading, error }) => !loading && error?.code === 'worker-unavailable'),
  );
});
