// Long enough for Chromium's own retries to run out, which takes about 30 s.
import { describe } from 'node:test';
import { goesOnByItself, HALF_WATCHED, playToGap, watchHalf } from '../harness/half-watched.mjs';
import { App, assert, sleep, test } from '../harness/index.mjs';

describe('half-watched, at real length', { concurrency: true }, () => {
  for (const engine of ['chromium', 'firefox', 'webkit']) {
    test(
      `${engine}: half of five minutes plays at normal speed, and goes on within 3 s of the end of a 45 s outage`,
      { timeout: 600_000, launch: { engine } },
      async (parent, context) => {
        async function listen(format) {
          const app = await App.create(parent.browser);
          parent.onEnd(() => app.end());
          await app.start(HALF_WATCHED);
          const file = await watchHalf(app, format, 300);
          await playToGap(app, file, 1);
          await sleep(45_000);
          const took = Math.round(await goesOnByItself(app, file));
          context.diagnostic(`.${format} went on after ${took} ms`);
          assert.ok(took < 3000, `.${format} went on after ${took} ms`);
        }
        await Promise.all(['mp3', 'm4a', 'ogg'].map(listen));
      },
    );
  }
});
