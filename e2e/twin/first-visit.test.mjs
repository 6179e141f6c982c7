// An element that began before the worker goes on from the cache, and its page cannot tell.
import { assert, ENGINE, film, KiB, test, until } from '../harness/index.mjs';
import { CORS, twinTest } from '../harness/twin.mjs';

const FILM = { body: film(60, 2000), rate: 2000 * KiB };
const skip = ENGINE === 'webkit' && 'in WebKit an element stays on the network';

/** Loads the markup's element, as `window.video`, and only then connects. */
async function visit(app, markup, connects = true) {
  const tab = await app.open({ connect: false });
  await tab.run(async (html) => {
    document.body.innerHTML = html;
    window.video = document.querySelector('video');
    await t.until(() => video.error || (video.readyState && !video.seeking));
  }, markup);
  if (connects) await tab.run(() => t.connect());
  return tab;
}

const playsFrom = (tab, seconds) =>
  tab.run((from) => {
    video.currentTime = from;
    return t.see.playing(video, { to: from + 0.5 });
  }, seconds);

/** Plays at two places, and gives all that would show a reload of the element. */
async function watch(tab) {
  await tab.run(() => {
    window.signs = [];
    for (const type of ['abort', 'emptied', 'error', 'loadstart', 'loadedmetadata'])
      video.addEventListener(type, () => signs.push(type));
  });
  const outcomes = [await playsFrom(tab, 50), await playsFrom(tab, 30)];
  const seen = await tab.run(async () => {
    const canvas = document.createElement('canvas').getContext('2d');
    canvas.drawImage(video, 0, 0);
    const { name = 'readable' } = await t.failure((async () => void canvas.getImageData(0, 0, 1, 1))());
    return { signs, markup: video.outerHTML, currentSrc: video.currentSrc, canvas: name };
  });
  return { outcomes, ...seen };
}

const video = (attributes, children = '') => `<video muted preload="metadata" ${attributes}>${children}</video>`;

const redirected =
  (headers) =>
  ({ origin, other }) => {
    other.file('/film.mp4', { ...FILM, headers });
    origin.redirect('/film.mp4', `${other.url}/film.mp4`);
    return video('src="/film.mp4"');
  };

/** Each adds its film, and returns its markup. */
const PAGES = {
  'a signed URL in a <source>, with a fragment': ({ origin }) => {
    origin.file('/film.mp4', { ...FILM, script: ({ search }) => (search === '?sig=a%2Fb' ? {} : { status: 403 }) });
    return video('', '<source src="/film.mp4?sig=a%2Fb#t=1">');
  },
  'a file with no validator': ({ origin }) => {
    origin.file('/film.mp4', { ...FILM, etag: null, lastModified: null });
    return video('src="/film.mp4"');
  },
  'a redirect within the origin': ({ origin }) => {
    origin.file('/real.mp4', FILM);
    origin.redirect('/film.mp4', '/real.mp4');
    return video('src="/film.mp4"');
  },
  'a redirect to an origin with CORS': redirected(CORS),
  'a redirect to an origin without CORS': redirected({}),
  "another origin's film": ({ other }) => {
    other.file('/film.mp4', { ...FILM, headers: CORS });
    return video(`src="${other.url}/film.mp4"`);
  },
  "another origin's film, with crossorigin": ({ other }) => {
    other.file('/film.mp4', { ...FILM, headers: CORS });
    return video(`src="${other.url}/film.mp4" crossorigin`);
  },
};

for (const [name, addFilm] of Object.entries(PAGES)) {
  twinTest(`on a first visit, the page sees nothing of us with ${name}`, { skip }, async (twins) => {
    await twins.addOther();
    await twins.ours((app) => app.setWorker({ folder: { fill: 'played', include: ['*.mp4', app.other.url] } }));
    const { outcomes } = await twins.same(async (app) => watch(await visit(app, addFilm(app), !!app.hasWorker)));
    assert.deepEqual(outcomes, ['played', 'played']);
  });
}

test('on a first visit, a film that is played after connect crosses the network once', {
  skip,
}, async (app) => {
  const file = app.origin.file('/film.mp4', FILM);
  app.setWorker({ folder: { fill: 'played' } });
  const tab = await app.open({ connect: false });
  // The element gets only a beginning, however long the worker takes to install.
  file.holdAt = 1000 * KiB;
  await tab.run(async () => {
    await t.load('/film.mp4', { preload: 'metadata' });
    await t.connect();
  });
  await until(() => app.origin.open() === 0);
  Object.assign(file, { holdAt: undefined, rate: 0 });
  const outcome = await tab.run(() => t.see.playing(Object.assign(video, { playbackRate: 8 }), { to: 20 }));
  assert.equal(outcome, 'played');
  await tab.stored(file);
  assert.ok(app.origin.sent() <= 1.1 * file.size, `${app.origin.sent()} bytes of ${file.size}`);
});

test('such an element plays on offline, after a restart, and so does a new one', { skip }, async (app) => {
  const file = app.origin.file('/film.mp4', FILM);
  app.setWorker({ folder: { fill: 'requested' } });
  const tab = await visit(app, video('src="/film.mp4"'));
  file.script = ({ headers }) => (headers['sec-fetch-dest'] === 'empty' ? { rate: 0 } : {});
  await tab.run(async () => void (await (await cache.download('/film.mp4')).done));
  await app.origin.stop();
  await app.killWorker();
  assert.equal(await playsFrom(tab, 55), 'played');
  await tab.run(async () => {
    t.see.unload(video);
    await t.load('/film.mp4');
  });
  assert.equal(await playsFrom(tab, 35), 'played');
});

test('an element that began on a newer file than the stored one gets none of the stored bytes', {
  skip,
}, async (app) => {
  const old = app.origin.file('/film.mp4', { body: film(60, 8000) });
  const first = await app.start();
  await first.run(async () => {
    await (await cache.download('/film.mp4')).done;
    await (await navigator.serviceWorker.getRegistration()).unregister();
  });
  await first.close();
  app.origin.file(old.path, FILM);
  const tab = await visit(app, video('src="/film.mp4"'));
  assert.equal(await playsFrom(tab, 50), 'played');
  assert.equal((await tab.call('get', old.path)).size, old.size);
  assert.equal((await tab.call('stats')).bytesFromCache, 0);
});

test('on a first visit, an element stays on the cache when its page later asks for a playlist', {
  needs: 'an HLS player of its own',
}, async (app) => {
  app.origin.file('/film.mp4', FILM);
  app.origin.file('/a.m3u8', { body: Buffer.from('#EXTM3U\n') });
  app.setWorker({ folder: { fill: 'requested' } });
  const tab = await visit(app, video('src="/film.mp4"'));
  assert.equal(await playsFrom(tab, 55), 'played');
  await tab.run(() => t.happens(Object.assign(document.createElement('video'), { src: '/a.m3u8' }), 'error'));
  assert.equal(await playsFrom(tab, 30), 'played');
});
