import { assert, MiB, until } from './index.mjs';

/** Makes many requests, abandons half of them, and asserts that what Go holds levels off. */
export async function churn(app, context, requests) {
  const files = Array.from({ length: 4 }, (_, index) => app.origin.file(`/${index}.bin`, { size: 4 * MiB }));
  const tab = await app.start({ maxBytes: 10 * MiB, folder: { fill: 'requested' } });
  const samples = [];
  for (let round = 0; round < 5; round++) {
    const wrong = await tab.run(
      async (given, seed, count) => {
        const next = t.random(seed);
        let [left, wrong] = [count, 0];
        const reader = async () => {
          while (left > 0) {
            const abandoned = left-- % 2;
            const start = Math.floor(next() * 48) * 65_536;
            const file = given[Math.floor(next() ** 3 * given.length)];
            const opened = await t.open(file, `${start}-${start + (abandoned ? 300_000 : 32_767)}`);
            if (abandoned) await opened.cancel();
            else if (!(await opened.next()).right || opened.result.length !== 32_768) wrong++;
          }
        };
        await Promise.all([reader(), reader(), reader(), reader()]);
        return wrong;
      },
      files,
      round,
      requests / 5,
    );
    assert.equal(wrong, 0);
    await tab.call('clear');
    samples.push(
      await until(async () => ((sample) => sample.goroutines < 12 && sample)(await tab.call('diagnostics'))),
    );
  }
  context.diagnostic(
    `${app.browser.engine}, after each ${requests / 5}: ${samples.map((each) => `${(each.wasmMemoryBytes / MiB).toFixed(1)} MiB, ${each.goroutines} goroutines, ${each.jsHandles} handles`).join('; ')}`,
  );
  const [early, last] = [samples[1], samples.at(-1)];
  assert.ok(
    last.wasmMemoryBytes <= early.wasmMemoryBytes + 2 * MiB &&
      last.goroutines <= early.goroutines + 4 &&
      last.jsHandles <= early.jsHandles + 50,
  );
  assert.equal(await tab.run(() => t.inWorker(() => self.goStarts)), 1);
}
