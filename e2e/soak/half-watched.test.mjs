// Long enough for Chromium's own retries to run out, which takes about 30 s.
import { describe } from 'node:test';
import { delayWithNoWorker, goesOnByItself, HALF_WATCHED, playToGap, watchHalf } from '../harness/half-watched.mjs';
import { App, assert, sleep, song, test } from '../harness/index.mjs';

const SECONDS = 300;
const OUTAGE_MS = 45_000;
const FORMATS = ['mp3', 'm4a', 'ogg'];
for (const format of FORMATS) song(SECONDS, format);

describe('half-watched, at real length', { concurrency: true }, () => {
  for (const engine of ['chromium', 'firefox', 'webkit']) {
    test(
      `${engine}: half of five minutes plays at normal speed, and goes on within 3 s of the end of a 45 s outage`,
      { timeout: 600_000, launch: { engine } },
      async (parent, context) => {
        async function newApp() {
          const app = await App.create(parent.browser);
          parent.onEnd(() => app.end());
          return app;
        }
        async function delayWithWorker(format) {
          const app = await newApp();
          await app.start(HALF_WATCHED);
          const file = await watchHalf(app, format, SECONDS);
          await playToGap(app, file, 1);
          await sleep(OUTAGE_MS);
          return goesOnByItself(app, file);
        }
        async function listen(format) {
          // With no worker too, WebKitGTK waits for the rest of an MP3 before it goes on. The 3 s come on top of that.
          const hasOwnDelay = engine === 'webkit' && format === 'mp3';
          const [took, own] = await Promise.all([
            delayWithWorker(format),
            hasOwnDelay ? delayWithNoWorker(await newApp(), format, SECONDS, OUTAGE_MS) : 0,
          ]);
          const twin = hasOwnDelay ? `, and with no worker after ${Math.round(own)} ms` : '';
          const told = `.${format} went on after ${Math.round(took)} ms${twin}`;
          context.diagnostic(told);
          assert.ok(took < own + 3000, told);
        }
        await Promise.all(FORMATS.map(listen));
      },
    );
  }
});
