import { assert, assertBytes, test } from './harness/index.mjs';

test('small files share a bundle, are served by a new worker with no network, and leave it when deleted', async (app) => {
  const tab = await app.start();
  const files = Array.from({ length: 300 }, (_, index) => app.origin.file(`/${index}.bin`, { size: 1 + index * 7 }));
  const secret = app.origin.file('/secret.bin', { body: Buffer.from('the s3cret body') });
  const paths = [...files.slice(0, 150), secret, ...files.slice(150)].map(({ path }) => path);
  await tab.run(async (items) => void (await (await cache.download(items)).done), paths);
  const onDisk = () => tab.run(() => t.opfs.spans());
  const holders = (text) =>
    tab.run(async (wanted) => {
      const read = (path) => t.opfs.read(path).then((file) => file.text());
      const texts = await Promise.all(Object.keys(await t.opfs.list()).map((path) => read(path).catch(() => '')));
      return texts.filter((each) => each.includes(wanted)).length;
    }, text);
  assert.ok((await onDisk()).length < paths.length / 2, 'they were written one by one');
  assert.equal(await holders('s3cret'), 1);

  app.origin.down = true;
  await app.killWorker();
  assertBytes(await tab.read(files[149], '5-'), files[149], 5);
  assert.equal(await tab.call('delete', secret.path), true);
  assert.equal(await holders('s3cret'), 0);
  await app.killWorker();
  for (const file of [files[0], ...files.slice(145, 155), files[299]]) assertBytes(await tab.read(file), file);
  const { entries, usedBytes, pinnedBytes } = await tab.call('stats');
  const total = (await onDisk()).reduce((sum, [, size]) => sum + size, 0);
  assert.deepEqual([entries, usedBytes, pinnedBytes], [300, total, total]);

  await tab.call('clear');
  assert.deepEqual([await onDisk(), await holders('.bin')], [[], 0]);
});
