import { churn } from './harness/churn.mjs';
import { assert, MiB, test } from './harness/index.mjs';

test('scattered reads fetch what they ask for, and leave few files', async (app) => {
  const file = app.origin.file('/tiles.bin', { size: 500 * MiB });
  const tab = await app.start({ folder: { fill: 'ahead' } });
  const readAll = () =>
    tab.run(async (given) => {
      const next = t.random(1);
      const starts = Array.from(
        { length: 400 },
        () => Math.floor(next() * 500) * 2 ** 20 + Math.floor(next() * 8) * 2 ** 17,
      );
      let wrong = 0;
      const reader = async () => {
        for (let start = starts.pop(); start !== undefined; start = starts.pop()) {
          const { right, length } = await t.read(given, `${start}-${start + 4095}`);
          if (!right || length !== 4096) wrong++;
        }
      };
      await Promise.all([reader(), reader(), reader(), reader()]);
      return wrong;
    }, file);
  assert.equal(await readAll(), 0);
  await tab.call('get', file.path);
  assert.ok(app.origin.sent() <= 1.1 * 400 * 4096, `${app.origin.sent()} bytes`);
  assert.ok((await tab.run(() => t.opfs.spans())).length < 45);
  await app.origin.stop();
  await app.killWorker();
  assert.equal(await readAll(), 0);
});

test('after 2,000 requests, half of them abandoned, memory, goroutines and handles have levelled off', (app, context) =>
  churn(app, context, 2000));
