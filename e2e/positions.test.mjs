import { join } from 'node:path';
import { assert, clip, ROOT, test } from './harness/index.mjs';

test('positions are set, read, listed, merged by date and refused, in every tab and after a restart', async (app) => {
  const tab = await app.start({ folder: { ignoreSearch: ['sig'] } });
  const before = Date.now();
  await tab.call('setPosition', '/a.mp4?sig=1', 12.5, { durationSeconds: 60 });
  await tab.call('setPosition', '/in-no-folder', 3);
  await tab.call('setPosition', '/a.mp4', 50, { updatedAt: before - 60_000 });
  await tab.call('setPosition', '/b.mp4', 0, { durationSeconds: 9, finished: true, updatedAt: 1000 });
  await app.killWorker();

  const other = await app.open();
  const { updatedAt, ...position } = await other.call('getPosition', '/a.mp4?sig=2');
  assert.deepEqual(position, { url: `${app.origin.url}/a.mp4`, seconds: 12.5, durationSeconds: 60, finished: false });
  assert.ok(Math.abs(updatedAt - before) < 30_000);
  assert.equal(await other.call('getPosition', '/never.mp4'), undefined);
  const list = await other.call('listPositions');
  assert.deepEqual(
    list.map(({ url, seconds, finished }) => `${new URL(url).pathname} ${seconds} ${finished}`),
    ['/in-no-folder 3 false', '/a.mp4 12.5 false', '/b.mp4 9 true'],
  );

  const refusals = await tab.run(() =>
    Promise.all(
      [['/a.mp4'], ['/a.mp4', '5'], ['/a.mp4', NaN], ['/a.mp4', -1], ['/a.mp4', 1, { done: true }], ['blob:x', 1]].map(
        (given) => t.failure(cache.setPosition(...given)),
      ),
    ),
  );
  for (const [index, cause] of [/`seconds`/, /`seconds`/, /finite/, /from 0/, /`done`/, /blob:x/].entries()) {
    assert.equal(refusals[index].code, 'invalid-argument');
    assert.match(refusals[index].message, cause);
  }
  assert.deepEqual(await tab.call('listPositions'), list);
  await tab.call('clear');
  assert.deepEqual(await other.call('listPositions'), []);
});

test('a film that is played to its end is finished, and starts again from 0', async (app) => {
  app.origin.file('/a.webm', { body: clip('life.webm') });
  const tab = await app.start();
  const [left, ended, reopened, startsAt] = await tab.run(async () => {
    const stop = cache.rememberPosition(await t.load('/a.webm'));
    await t.seek(video, 8);
    const middle = await t.until(() => cache.getPosition('/a.webm'));
    await t.finish(video);
    stop();
    const end = await cache.getPosition('/a.webm');
    const stopAgain = cache.rememberPosition(await t.load('/a.webm'));
    await cache.getPosition('/a.webm');
    stopAgain();
    return [middle, end, await cache.getPosition('/a.webm'), video.currentTime];
  });
  assert.deepEqual([Math.round(left.seconds), Math.round(left.durationSeconds), left.finished], [8, 20, false]);
  assert.deepEqual([ended.seconds, ended.finished, startsAt], [ended.durationSeconds, true, 0]);
  assert.deepEqual(reopened, ended);
});

test('with hls.js, rememberPosition follows the url that it is given, and warns without one', async (app) => {
  app.origin.mounts.set('/waves/', join(ROOT, 'demo/media/waves'));
  for (const height of [180, 360, 540]) app.origin.file(`/waves/${height}.m4s`, { body: clip(`waves/${height}.m4s`) });
  const tab = await app.start();
  const result = await tab.run(async (url) => {
    const { default: Hls } = await import('/node_modules/hls.js/dist/hls.mjs');
    const warnings = [];
    console.warn = (text) => warnings.push(text);
    async function watch(options, act) {
      const media = document.body.appendChild(Object.assign(document.createElement('video'), { muted: true }));
      const [hls, stop] = [new Hls(), cache.rememberPosition(media, options)];
      hls.loadSource(url);
      hls.attachMedia(media);
      await t.until(() => media.readyState >= 2);
      await act(media);
      hls.destroy();
      await t.until(() => !media.readyState);
      stop();
      return cache.listPositions();
    }
    const unnamed = await watch(undefined, (media) => t.seek(media, 5));
    const [named] = await watch({ url }, async (media) => {
      await t.seek(media, 11);
      await t.until(() => cache.getPosition(url));
    });
    const [resumed] = await watch({ url }, async (media) => {
      await t.until(() => media.currentTime > 10 && !media.seeking);
      await media.play();
      await t.until(() => media.currentTime > 11.3);
    });
    return { warnings, unnamed, named, resumed };
  }, '/waves/main.m3u8');
  assert.deepEqual([result.unnamed, result.warnings.length], [[], 1]);
  assert.match(result.warnings[0], /rememberPosition\(media, \{ url \}\)/);
  const { url, seconds, durationSeconds } = result.named;
  assert.deepEqual(
    [url, Math.round(seconds), Math.round(durationSeconds)],
    [`${app.origin.url}/waves/main.m3u8`, 11, 20],
  );
  assert.ok(result.resumed.seconds > 11 && result.resumed.seconds < 15 && !result.resumed.finished);
});
