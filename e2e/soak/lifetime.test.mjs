// With no debugger attached, so that the engines' limits on a worker's life apply. Each case has an
// origin, and so a worker, of its own: none is kept alive by another's events.
import { describe } from 'node:test';
import { App, assert, assertBytes, film, KiB, sleep, test } from '../harness/index.mjs';

const starts = (app) => app.origin.requests('/started').length;

async function begin(browser, parent, folder) {
  const app = await App.create(browser);
  parent.onEnd(() => app.end());
  app.origin.file('/started', { size: 1 });
  await app.start({ folder, before: "fetch('/started')" });
  return app;
}

// The cases mostly wait, so the engines can run side by side.
describe('real lifetimes', { concurrency: true }, () => {
  for (const [engine, seconds] of Object.entries({ chromium: 330, firefox: 150, webkit: 150 })) {
    test(
      `${engine}: a slow fill and a slow read of ${seconds} s, and a video paused for two minutes`,
      { timeout: 900_000, launch: { engine } },
      async (parent, context) => {
        const slowly = { size: seconds * 64 * KiB, rate: 64 * KiB };
        const body = film(40, 20_100);
        const [filling, reading, pausing] = [
          await begin(parent.browser, parent),
          await begin(parent.browser, parent, { fill: 'requested' }),
          await begin(parent.browser, parent, { fill: 'ahead' }),
        ];

        async function fill({ origin, tab }) {
          const file = origin.file('/a.bin', slowly);
          await tab.read(file, '0-9');
          await tab.run(
            (limit) => t.until(() => t.events.some(({ type }) => type === 'stored'), limit),
            1500 * seconds,
          );
          assertBytes(await tab.read(file), file);
          assert.ok(origin.sent(file.path) <= 1.05 * file.size);
        }

        async function read({ origin, tab }) {
          const file = origin.file('/a.bin', slowly);
          assertBytes(await tab.read(file), file);
        }

        async function pause({ origin, tab }) {
          origin.file('/film.mp4', { body });
          await tab.run(async () => {
            await (await t.load('/film.mp4')).play();
            await t.until(() => video.currentTime > 1);
            video.pause();
          });
          await sleep(120_000);
          const played = await tab.run(async () => {
            video.playbackRate = 2;
            await Promise.all([t.happens(video, 'ended'), video.play()]);
            return [video.played.length, Math.round(video.played.end(0))];
          });
          assert.deepEqual(played, [1, 40]);
        }

        await Promise.all([fill(filling), read(reading), pause(pausing)]);
        context.diagnostic(
          `starts of the worker: fill ${starts(filling)}, read ${starts(reading)}, pause ${starts(pausing)}`,
        );
      },
    );
  }
});
