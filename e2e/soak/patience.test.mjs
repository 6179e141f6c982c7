// Twin tests whose waits outlast the engines' limits on a worker's life, and ours on an origin's silence.
import { describe } from 'node:test';
import { assert, film, KiB, sleep } from '../harness/index.mjs';
import { digest, twinTest } from '../harness/twin.mjs';

describe('patience', { concurrency: true }, () => {
  for (const engine of ['chromium', 'firefox', 'webkit']) {
    const options = { timeout: 300_000, launch: { engine } };

    twinTest(`${engine}: a cold transcoder's first byte is awaited for 35 s`, options, async (twins) => {
      await twins.start();
      const [plain, cached] = await twins.each(async ({ origin, see }) => {
        origin.file('/a.mp4', { body: film(1, 2000), script: () => sleep(35_000) });
        const outcome = await see('playback', '/a.mp4', { timeoutMs: 100_000 });
        return { outcome, requests: origin.log.length };
      });
      assert.equal(cached.outcome, 'played');
      assert.ok(cached.requests <= plain.requests, `${cached.requests} requests, against ${plain.requests}`);
    });

    twinTest(`${engine}: responses that are passed on for 70 s come whole`, options, async (twins) => {
      const file = { seed: 1, size: 70 * 16 * KiB, rate: 16 * KiB };
      const whole = { status: 200, body: digest(file) };
      await twins.start({
        folders: [
          { name: 'never', include: ['/never.bin'], fill: 'never' },
          { name: 'rest', include: ['*.bin'] },
        ],
      });
      await twins.same(
        ({ origin, see }) => {
          origin.file('/never.bin', file);
          origin.file('/page.bin', { ...file, type: 'text/html' });
          return Promise.all([see('content', '/never.bin'), see('content', '/page.bin')]);
        },
        [whole, whole],
      );
    });
  }
});
