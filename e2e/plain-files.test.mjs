// Elements outside the document, files that are replaced under an element, and the manual's examples for events.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { assert, film, generated, KiB, ROOT, test, until } from './harness/index.mjs';

const sound = () => generated('-f lavfi -i sine -t 1800 -ar 8000 -ac 1 a.wav')['a.wav'];

test("under fill 'played', new Audio() and howler.js count as played at 10 s, and not for preloading", async (app) => {
  const body = sound();
  for (const name of ['audio', 'howler', 'preloaded']) app.origin.file(`/${name}.wav`, { body, type: 'audio/wav' });
  const tab = await app.start({ folder: { include: ['*.wav'], fill: 'played', readAheadBytes: 256 * KiB } });
  const seconds = await tab.run(async () => {
    const script = Object.assign(document.createElement('script'), { src: '/node_modules/howler/dist/howler.js' });
    await t.happens(document.head.appendChild(script), 'load');
    window.preloaded = new Howl({ src: '/preloaded.wav', html5: true });
    const howl = new Howl({ src: '/howler.wav', html5: true, mute: true, rate: 3 });
    const audio = Object.assign(new Audio('/audio.wav'), { muted: true, playbackRate: 3 });
    howl.play();
    audio.play();
    const countsAt = async (url, position) => {
      await t.until(async () => position() > 1 && !(await cache.explain(url)).some(({ reason }) => reason === 'fill'));
      return position();
    };
    return Promise.all([countsAt('/audio.wav', () => audio.currentTime), countsAt('/howler.wav', () => howl.seek())]);
  });
  for (const path of ['/audio.wav', '/howler.wav']) await tab.stored({ path });
  // Only Chromium reads no further than it needs. Elsewhere a file is whole before it counts.
  if (app.browser.engine !== 'chromium') return;
  assert.ok(
    seconds.every((each) => each >= 10 && each < 20),
    String(seconds),
  );
  assert.equal(await tab.call('has', '/preloaded.wav'), false);
});

const ASKS_AGAIN = { needs: 'an element that asks again in each round' };

const CHECKS = {
  'is asked first': { headers: { 'cache-control': 'no-cache' } },
  'is checked behind each hit': { folder: { revalidateAfterSeconds: 0 } },
};

for (const [how, { headers, folder }] of Object.entries(CHECKS)) {
  test(`a looping element keeps its version until it loads again, where the origin ${how}`, ASKS_AGAIN, async (app) => {
    // Too long for Chromium to hold in memory, so that each round asks again.
    const file = app.origin.file('/loop.mp4', { body: film(60, 8000), headers });
    const tab = await app.start({ folder });
    await tab.run(async () => {
      await (await cache.download('/loop.mp4', { pin: false })).done;
      await (await t.load('/loop.mp4', { loop: true })).play();
      window.round = async () => {
        for (const seconds of [15, 30, 45, 59.5]) await t.seek(video, seconds);
        await t.until(() => video.error || (video.currentTime > 0.5 && video.currentTime < 10));
        return video.error?.message ?? video.duration;
      };
    });
    assert.equal(await tab.run(() => round()), 60);
    app.origin.file(file.path, { body: film(8, 200), headers });
    await until(async () => {
      assert.equal(await tab.run(() => round()), 60);
      return (await tab.events('changed')).length;
    });
    await app.killWorker();
    assert.equal(await tab.run(() => round()), 60);
    assert.equal((await tab.events('changed')).length, 1);
    // After load(), Chromium may go on from what it has buffered of that URL.
    assert.equal(await tab.run(() => cache.reconnect(video).then(() => video.duration)), 8);
  });
}

/** The first example under a heading of the guide to playing offline, as a function for the page. */
function example(heading) {
  const text = readFileSync(join(ROOT, 'docs/play-offline.md'), 'utf8').split(`## ${heading}\n`)[1];
  return `async () => { ${/```js\n(.*?)```/s.exec(text)[1]} }`;
}

test("the manual's example for a gap works under ignoreSearch", async (app) => {
  const file = app.origin.file('/film.mp4', { body: film(60, 2000) });
  const tab = await app.start({ folder: { fill: 'requested', ignoreSearch: true } });
  await tab.read(file, '0-3999999');
  await tab.event('progress', { cachedBytes: 4_000_000 });
  app.origin.down = true;
  await tab.run(async () => {
    window.note = document.createElement('p');
    await t.load('/film.mp4?token=1');
    video.currentTime = 14;
    video.play().catch(() => {});
  });
  await tab.run(example('Waiting at a gap'));
  await tab.run(() => t.until(() => note.textContent));
  app.origin.down = false;
  await tab.run(() => t.until(() => !note.textContent));
});

test("the manual's example for reconnect works under ignoreSearch", async (app) => {
  const file = app.origin.file('/film.mp4', { body: film(60, 2000), holdAt: 4_000_000 });
  app.setWorker({ folder: { ignoreSearch: true } });
  const tab = await app.open({ connect: false });
  await tab.run(() => t.load('/film.mp4?token=1').then(() => t.connect()));
  await tab.run(example('Handle the first visit'));
  file.holdAt = undefined;
  await tab.run(() => t.until(() => cache.serves(video)));
});
