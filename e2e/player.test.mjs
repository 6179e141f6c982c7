import { assert, clip, MiB, test, until } from './harness/index.mjs';

/** What the worker has saved, to the nearest second. */
const position = (tab, path) =>
  tab.run((src) => {
    const { port1, port2 } = new MessageChannel();
    const call = {
      opfsRangeCache: 1,
      id: crypto.randomUUID(),
      method: 'position',
      params: { url: location.origin + src },
    };
    navigator.serviceWorker.controller.postMessage(call, [port2]);
    return new Promise((resolve) => {
      port1.onmessage = ({ data }) => resolve(Math.round(data.value));
    });
  }, path);

const restores = (tab, path, seconds) =>
  tab.run(
    async (src, expected) => {
      const media = document.body.appendChild(Object.assign(document.createElement('video'), { preload: 'auto' }));
      cache.rememberPosition(media);
      media.src = src;
      await t.until(() => Math.round(media.currentTime) === expected);
    },
    path,
    seconds,
  );

test('rememberPosition saves on pause, on a change of source, on leaving and now and then, and forgets at the end', async (app) => {
  for (const name of ['a', 'b']) app.origin.file(`/${name}.webm`, { body: clip('life.webm') });
  const tab = await app.start();
  const observer = await app.open();
  async function savedIs(path, seconds) {
    let saved;
    const isSaved = async () => {
      saved = await position(observer, path);
      return saved === seconds;
    };
    await until(isSaved).catch(() => assert.equal(saved, seconds));
  }
  /** Plays on into what rounds to the next second, so slowly that a busy machine does not get past that. */
  async function playFrom(path, seconds) {
    await tab.run(
      async (src, from) => {
        window.stopRemembering?.();
        window.video?.removeAttribute('src');
        window.video?.load();
        window.stopRemembering = cache.rememberPosition(await t.load(src));
        await t.seek(video, from + 0.4);
      },
      path,
      seconds,
    );
    await savedIs(path, seconds);
    await tab.run(async (from) => {
      video.playbackRate = 0.1;
      await video.play();
      while (video.currentTime < from + 0.55) await t.happens(video, 'timeupdate');
    }, seconds);
  }

  await playFrom('/a.webm', 3);
  await tab.run(() => video.pause());
  await savedIs('/a.webm', 4);

  await playFrom('/a.webm', 7);
  await tab.run(() => Reflect.set(video, 'src', '/b.webm'));
  await savedIs('/a.webm', 8);
  assert.equal(await position(observer, '/b.webm'), 0);

  await playFrom('/b.webm', 1);
  await tab.run(() => t.seek(video, 0.7));
  await tab.run(async () => {
    video.playbackRate = 1;
    await t.until(() => video.currentTime > 4.5);
    video.playbackRate = 0.25;
  });
  await savedIs('/b.webm', 6);
  await tab.run(() => t.finish(video));
  await savedIs('/b.webm', 0);

  await playFrom('/a.webm', 11);
  await tab.reload();
  await savedIs('/a.webm', 12);
  await observer.call('delete', '/a.webm'); // it waits its turn behind the position's write
  await app.killWorker(observer);
  await restores(observer, '/a.webm', 12);
});

test('eviction does not erase a position', async (app) => {
  app.origin.file('/a.webm', { body: clip('life.webm') });
  const tab = await app.start({ maxBytes: 1.5 * MiB });
  await tab.run(async () => {
    cache.rememberPosition(await t.load('/a.webm'));
    await t.seek(video, 9);
  });
  await until(async () => (await position(tab, '/a.webm')) === 9);
  await tab.stored({ path: '/a.webm' });
  await tab.reload();
  await tab.run(() => t.connect());
  await tab.read(app.origin.file('/b.bin', { size: 1_500_000 }));
  await tab.event('evicted');
  await restores(tab, '/a.webm', 9);
});

for (const paused of [true, false]) {
  test(`reconnect moves a ${paused ? 'paused' : 'playing'} element onto the cache, keeping its state and its picture`, async (app) => {
    const file = app.origin.file('/a.webm', { body: clip('fractal.webm') });
    app.setWorker();
    const tab = await app.open({ connect: false });
    const result = await tab.run(async (stayPaused) => {
      const media = await t.load('/a.webm?sig=1');
      Object.assign(media, { volume: 0.4, playbackRate: 1.5 });
      await t.seek(media, 10);
      if (!stayPaused) await media.play();
      await t.connect();
      media.muted = true; // WebKitGTK unmutes an element that starts to play at another rate

      // Whenever the element has no picture, a still that is not black must lie exactly over it.
      const box = (element) =>
        JSON.stringify(['x', 'y', 'width', 'height'].map((side) => Math.round(element.getBoundingClientRect()[side])));
      const [before, covered, from] = [box(media), [], media.currentTime];
      for (const type of ['emptied', 'loadedmetadata', 'seeking']) {
        media.addEventListener(type, () => {
          const still = document.querySelector('canvas');
          const bright = still
            ?.getContext('2d')
            .getImageData(0, 0, still.width, still.height)
            .data.some((value, index) => index % 4 === 1 && value > 100);
          covered.push(bright && box(still) === before && box(media) === before);
        });
      }
      await cache.reconnect(media);
      const { volume, muted, playbackRate, currentTime } = media;
      return {
        volume: volume.toFixed(1),
        muted,
        playbackRate,
        paused: media.paused,
        kept: Math.abs(currentTime - from) < 1,
        covered: [...new Set(covered)],
        left: document.querySelector('canvas'),
        style: media.style.cssText,
      };
    }, paused);
    assert.deepEqual(result, {
      volume: '0.4',
      muted: true,
      playbackRate: 1.5,
      paused,
      kept: true,
      covered: [true],
      left: null,
      style: '',
    });
    await tab.stored({ url: '/a.webm?sig=1' });
    assert.deepEqual([...new Set(app.origin.requests(file.path).map(({ search }) => search))], ['?sig=1']);
    await app.origin.stop();
    await tab.run(() => t.finish(video));
  });
}
