import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { useCache, useSaved, useSavedList, useStats } from 'opfs-range-cache/react';
import { createElement } from 'react';
import { renderToString } from 'react-dom/server';
import { assert, MiB, overlapping, ROOT } from './harness/index.mjs';

const test = overlapping('the hooks of saved items');

const APP = `
import { StrictMode } from 'react';
import { createRoot } from 'react-dom/client';
import * as library from 'opfs-range-cache/react';

window.renders = [];
function Screen({ id }) {
  window.hooks = { id, saved: library.useSaved(id), list: library.useSavedList(), stats: library.useStats(), cache: library.useCache() };
  renders.push(hooks);
}
const root = createRoot(document.body.appendChild(document.createElement('div')));
window.render = (id) => root.render(<StrictMode><Screen id={id} /></StrictMode>);
`;

/** Returns the function that waits for a condition on the hooks. */
async function mount(app, tab, id) {
  const stdin = { contents: APP, loader: 'jsx', resolveDir: join(ROOT, 'e2e') };
  app.origin.assets.set(
    '/app.js',
    buildSync({ stdin, bundle: true, write: false, jsx: 'automatic' }).outputFiles[0].text,
  );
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

test('where the worker cannot run they stop loading, and say why', async (app) => {
  app.setWorker({ wasmUrl: '/missing.wasm' });
  const tab = await app.open({ connect: false });
  await tab.run(async () => void (await navigator.serviceWorker.register('/sw.js')));
  const shows = await mount(app, tab, 'a');
  await shows(({ saved, list, stats }) =>
    [saved, list, stats].every(({ loading, error }) => !loading && error?.code === 'worker-unavailable'),
  );
});
