// Offline, what is stored of a file plays and seeks. The same at real length is in soak/half-watched.test.mjs.
import { describe } from 'node:test';
import { goesOnByItself, HALF_WATCHED, isPlayable, playToGap, recording, watchHalf } from './harness/half-watched.mjs';
import { assert, sleep, test } from './harness/index.mjs';

function formatTest(format, name, seconds, run) {
  recording(seconds, format);
  test(`half of a .${format} ${name}`, async (app, context) => {
    await app.start(HALF_WATCHED);
    if (!(await isPlayable(app, format))) return context.skip('this engine does not play the format');
    await run(app, await watchHalf(app, format, seconds, { burst: format === 'mkv' }), context);
  });
}

describe('half-watched', { concurrency: 3 }, () => {
  for (const format of ['mp3', 'm4a', 'ogg']) {
    formatTest(
      format,
      'plays to the gap, waits, and goes on when the origin is back',
      // Firefox reads on, and does not seek, to an Ogg's last page that is less than 1 MiB past the gap.
      format === 'ogg' ? 90 : 40,
      async (app, file, context) => {
        await playToGap(app, file, 4);
        await sleep(2000);
        context.diagnostic(`it went on after ${Math.round(await goesOnByItself(app, file))} ms`);
      },
    );
  }

  for (const format of ['webm', 'mkv', 'flac']) {
    formatTest(format, 'resumes and seeks inside what is stored', 300, async ({ tab }, { path }) => {
      const outcomes = await tab.run(async (src) => {
        const seen = [await t.see.playback(`${src}#t=100`, { to: 100.3, timeoutMs: 20_000 })];
        for (const seconds of [30, 140]) {
          video.currentTime = seconds;
          await t.until(() => !video.seeking, 20_000).catch(() => seen.push(`no seek to ${seconds} s`));
          seen.push(await t.see.playing(video, { to: seconds + 0.3, timeoutMs: 20_000 }));
        }
        return seen;
      }, path);
      assert.deepEqual(outcomes, ['played', 'played', 'played']);
    });
  }

  formatTest(
    'mp3',
    'is a network error for fetch(), as a file with nothing stored is for an element',
    40,
    async (app, file) => {
      const { status, body } = await app.tab.run((src) => t.see.content(src), file.path);
      assert.ok(status === 'network error' || body === 'broken', `${status}, ${body}`);
      app.origin.file('/media/unseen.mp3', { size: 1000 });
      assert.equal(await app.tab.run(() => t.see.metadata('/media/unseen.mp3')), 'error');
    },
  );
});
