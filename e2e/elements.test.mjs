// Media elements that began without the cache, and what the client tells about playback.
import { assert, ENGINE, film, generated, KiB, test } from './harness/index.mjs';

/** Long enough that no engine has it all by the time of a seek. */
const addFilm = (origin, path = '/film.mp4', fields = {}) =>
  origin.file(path, { body: film(60, 2000), rate: 600 * KiB, ...fields });

const sound = () => generated('-f lavfi -i sine -t 60 -ar 96000 -ac 1 a.wav')['a.wav'];

/** Seeks `window.media`, and plays on from there. */
const playsFrom = (tab, seconds) =>
  tab.run(async (from) => {
    await t.seek(media, from);
    await Promise.race([media.play(), t.sleep(1000)]);
    await t.until(() => media.error || media.currentTime > from + 0.3);
    if (media.error) throw new Error(media.error.message);
  }, seconds);

const ELEMENTS = {
  'in the document': () => document.body.appendChild(document.createElement('video')),
  'in a closed shadow root': () =>
    document.body
      .appendChild(document.createElement('div'))
      .attachShadow({ mode: 'closed' })
      .appendChild(document.createElement('video')),
  'made by new Audio()': () => new Audio(),
};

for (const [name, create] of Object.entries(ELEMENTS)) {
  test(`an element ${name} that began before the worker plays on, also after a restart, and its film is stored`, async (app) => {
    const file = addFilm(app.origin, '/film.mp4', name.includes('Audio') && { body: sound(), type: 'audio/wav' });
    app.setWorker();
    const tab = await app.open({ connect: false });
    await tab.run(`async () => {
      window.media = Object.assign((${create})(), { muted: true, preload: 'auto', src: '/film.mp4#t=0' });
      await t.happens(media, 'loadeddata');
      await t.connect();
    }`);
    await playsFrom(tab, 30);
    await app.killWorker();
    await playsFrom(tab, 50);
    file.rate = 0;
    await tab.stored(file);
    await playsFrom(tab, 20);
  });
}

test('on a first visit, an element that began through the worker is served offline after a restart', async (app) => {
  const file = app.origin.file('/film.mp4', { body: film(60, 8000) });
  const tab = await app.start();
  await tab.run(async () => {
    await (await cache.download('/film.mp4')).done;
    window.media = await t.load('/film.mp4', { preload: 'metadata' });
  });
  await app.origin.stop();
  await app.killWorker();
  await playsFrom(tab, 55);
  assert.equal(app.origin.sent(), file.size);
});

test('offline, a new element gets the stored film of one that began before the worker', {
  skip: ENGINE === 'chromium' && "Chromium's new element goes on from the old one's buffer",
}, async (app) => {
  const file = addFilm(app.origin, '/film.mp4', { rate: 0, headers: { 'cache-control': 'no-store' } });
  app.setWorker();
  const tab = await app.open({ connect: false });
  await tab.run(() => t.load('/film.mp4').then(() => t.connect()));
  await tab.stored(file);
  await app.origin.stop();
  await tab.run(async () => {
    video.removeAttribute('src');
    video.load();
    window.media = await t.load('/film.mp4');
  });
  await playsFrom(tab, 40);
});

test("another origin's video under fill 'never' plays on when it is downloaded meanwhile", async (app) => {
  const other = await app.addOrigin();
  const file = addFilm(other, '/film.mp4', {
    headers: { 'access-control-allow-origin': '*', 'access-control-expose-headers': '*' },
    script: ({ headers }) => (headers.origin ? { rate: 0 } : {}),
  });
  const tab = await app.start({ folder: { include: [other.url], fill: 'never' } });
  await tab.run(async (url) => {
    window.media = await t.load(url);
    await (await cache.download(url)).done;
  }, other.url + file.path);
  await playsFrom(tab, 30);
  await app.killWorker();
  await playsFrom(tab, 50);
});

test('the client tells what has been loaded, and what has really been played', async (app) => {
  for (const name of ['early', 'lazy', 'shadow', 'skipped', 'watched'])
    app.origin.file(`/${name}.mp4`, { body: film(8, 200) });
  app.setWorker({
    folder: { fill: 'requested' },
    before: `self.told = [];
      addEventListener('message', ({ data }) => data?.method === 'played' && !told.some(({ id }) => id === data.id) && told.push(data));`,
  });
  const tab = await app.open({ connect: false });
  const told = await tab.run(async () => {
    const root = document.body.appendChild(document.createElement('div')).attachShadow({ mode: 'open' });
    await t.load('/early.mp4');
    await t.connect();
    document.body.append(Object.assign(document.createElement('video'), { preload: 'none', src: '/lazy.mp4' }));
    await t.happens(
      root.appendChild(Object.assign(document.createElement('video'), { preload: 'auto', src: '/shadow.mp4' })),
      'loadeddata',
    );
    await t.finish(await t.load('/skipped.mp4'));
    await (await t.load('/watched.mp4')).play();
    await t.until(() => video.currentTime > 5);
    await cache.stats();
    return t.inWorker(() => self.told.map(({ params }) => `${new URL(params.url).pathname} ${params.enough}`));
  });
  assert.deepEqual(told, [
    '/early.mp4 false',
    '/shadow.mp4 false',
    '/skipped.mp4 false',
    '/watched.mp4 false',
    '/watched.mp4 true',
  ]);
});

test("on a first visit under fill 'played', a film is stored once it has been played, and a poster is not", async (app) => {
  const [poster, watched] = ['/poster.mp4', '/watched.mp4'].map((path) =>
    app.origin.file(path, { body: film(8, 200) }),
  );
  app.setWorker({ folder: { fill: 'played' } });
  const tab = await app.open({ connect: false });
  await tab.run(async () => {
    await t.load('/poster.mp4');
    await (await t.load('/watched.mp4')).play();
    await t.connect();
  });
  await tab.stored(watched);
  assert.ok((await tab.run(() => video.currentTime)) >= 4);
  assert.equal(await tab.call('get', poster.path), undefined);
});

test('while an element waits at a gap, the page hears why and keeps the worker alive', async (app) => {
  const file = app.origin.file('/film.mp4', { body: film(60, 2000) });
  const tab = await app.start({
    folder: { fill: 'requested' },
    before: "self.pings = 0; addEventListener('message', ({ data }) => data?.method === 'ping' && self.pings++);",
  });
  await tab.read(file, '0-3999999');
  await tab.event('progress', { cachedBytes: 4_000_000 });
  app.origin.down = true;
  await tab.run(async () => {
    const heard = (type) => new Promise((resolve) => cache.on(type, resolve));
    const waiting = heard('waiting');
    window.resumed = heard('resumed');
    const media = document.body.appendChild(
      Object.assign(document.createElement('video'), { muted: true, preload: 'auto' }),
    );
    media.src = '/film.mp4';
    media.currentTime = 14;
    media.play().catch(() => {});
    await waiting;
    const before = await t.inWorker(() => self.pings);
    await t.until(async () => (await t.inWorker(() => self.pings)) >= before + 2);
  });
  const later = await app.open();
  assert.equal((await later.event('waiting')).url, app.origin.url + file.path, 'a page that connects late hears it');
  app.origin.down = false;
  assert.equal((await tab.run(() => resumed)).url, app.origin.url + file.path);
});

test('a page keeps the worker awake only while it is visible and has an element that may need it', async (app) => {
  app.setWorker();
  for (const path of ['/a.mp4', '/in-no-folder']) app.origin.file(path, { body: film(4, 1500), type: 'video/mp4' });
  const tab = await app.open({ connect: false });
  const counts = await tab.run(async () => {
    const timers = [];
    window.setInterval = new Proxy(setInterval, {
      apply: (set, _, [tick, ms]) => (ms >= 10_000 ? timers.push({ tick, ms }) : set(tick, ms)),
    });
    let sent = 0;
    ServiceWorker.prototype.postMessage = new Proxy(ServiceWorker.prototype.postMessage, {
      apply(post, worker, given) {
        if (given[0].method === 'route') sent = 1;
        return Reflect.apply(post, worker, given);
      },
    });
    await t.connect();
    const [{ tick, ms }] = timers;
    async function inSecondTick() {
      await tick();
      sent = 0;
      await tick();
      return sent;
    }
    const seen = { inTime: ms < 30_000, none: await inSecondTick() };
    await t.load('/in-no-folder');
    seen.inNoFolder = await inSecondTick();
    video.removeAttribute('src');
    video.load();
    await t.until(() => !video.networkState);
    seen.emptied = await inSecondTick();
    await t.happens(Object.assign(video, { src: '/a.mp4' }), 'loadeddata');
    seen.inFolder = await inSecondTick();
    Object.defineProperty(document, 'hidden', { value: true });
    return { ...seen, hidden: await inSecondTick() };
  });
  assert.deepEqual(counts, { inTime: true, none: 0, inNoFolder: 0, emptied: 1, inFolder: 1, hidden: 0 });
});
