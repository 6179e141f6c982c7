import { readdirSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { assert, assertBytes, KiB, ROOT, test, until } from './harness/index.mjs';

test('small files share a bundle, are served by a new worker with no network, and leave it when deleted', async (app) => {
  const tab = await app.start();
  const files = Array.from({ length: 100 }, (_, index) => app.origin.file(`/${index}.bin`, { size: 1 + index * 7 }));
  const secret = app.origin.file('/secret.bin', { body: Buffer.from('the s3cret body') });
  const paths = [...files.slice(0, 50), secret, ...files.slice(50)].map(({ path }) => path);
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
  assertBytes(await tab.read(files[49], '5-'), files[49], 5);
  assert.equal(await tab.call('delete', secret.path), true);
  assert.equal(await holders('s3cret'), 0);
  await app.killWorker();
  for (const file of [files[0], ...files.slice(47, 53), files[99]]) assertBytes(await tab.read(file), file);
  const { entries, usedBytes, pinnedBytes } = await tab.call('stats');
  const total = (await onDisk()).reduce((sum, [, size]) => sum + size, 0);
  assert.deepEqual([entries, usedBytes, pinnedBytes], [100, total, total]);

  await tab.call('clear');
  assert.deepEqual([await onDisk(), await holders('.bin')], [[], 0]);
});

test('in a run of quick files, one that is read as it arrives and one that is cut off both end up right', async (app) => {
  const tab = await app.start({ maxConcurrentDownloads: 1 });
  const files = Array.from({ length: 8 }, (_, index) => app.origin.file(`/${index}.mp4`, { size: 100 * KiB }));
  const [held, cut] = [files[5], files[7]];
  held.holdAt = 10 * KiB;
  cut.script = (_, nth) => (nth ? {} : { cutAt: 10 * KiB });
  const done = tab.run(
    async (items) => (await cache.download(items)).done,
    files.map(({ path }) => path),
  );
  await until(() => app.origin.sent(held.path));
  const reading = tab.read(held, '5-');
  await until(() => tab.run(() => cache.stats().then(({ entries }) => entries >= 5)));
  held.holdAt = undefined;
  assertBytes(await reading, held, 5);
  assert.equal((await done).written.length, files.length);
  assert.equal(app.origin.requests(held.path).length, 1);

  app.origin.down = true;
  await app.killWorker();
  for (const file of files) assertBytes(await tab.read(file), file);
});

for (const format of [2, 3]) {
  test(`the stored sample of format ${format} opens from real OPFS`, async (app) => {
    const sample = join(ROOT, `wasm/internal/cache/testdata/format-${format}`);
    app.setWorker({ folder: { include: ['https://app.test/*'], fill: 'never', revalidateAfterSeconds: Infinity } });
    const tab = await app.open({ connect: false });
    for (const entry of readdirSync(sample, { recursive: true, withFileTypes: true }).filter((each) => each.isFile())) {
      const path = join(entry.parentPath, entry.name);
      await tab.run(
        (to, bytes) => t.opfs.write(`.opfs-range-cache/${to}`, new Uint8Array(bytes)),
        relative(sample, path),
        [...readFileSync(path)],
      );
    }
    await tab.run(() => t.connect());
    for (const [name, size] of Object.entries({ whole: 3000, small3: 100 })) {
      const entry = await tab.call('get', `https://app.test/${name}.mp4`);
      assert.deepEqual([entry.complete, entry.pinned, entry.size], [true, true, size]);
    }
    await tab.call('setAccount', 'ann');
    assert.equal((await tab.call('get', 'https://app.test/whole.mp4'))?.size, format > 2 ? 2000 : undefined);
  });
}
