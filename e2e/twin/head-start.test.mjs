// A media element's first bytes come before Go has started, and Go goes on from there.
import { holdGo, letGo, ticketed } from '../harness/cold.mjs';
import { assert, ENGINE, film, song, until } from '../harness/index.mjs';
import { follow, page, put } from '../harness/shell.mjs';
import { assertStraightPlay, CORS, twinTest } from '../harness/twin.mjs';

/** WebKitGTK asks again and again for an MP4 that is still arriving. */
const NAME = ENGINE === 'webkit' ? '/a.mp3' : '/a.mp4';
const media = (seconds, options) => (ENGINE === 'webkit' ? song(seconds) : film(seconds, 1500, options));
/** It opens no MP3 without the last bytes. */
const HALF = '/half.mp4';
const FAST = { playbackRate: 4, defaultPlaybackRate: 4 };

/** Ours must have the first frame while Go is held. */
async function loadWithoutGo(app, url, properties) {
  if (app.hasWorker) await holdGo(app.tab);
  const duration = await app.tab.run(async (...given) => Math.round((await t.load(...given)).duration), url, {
    ...FAST,
    ...properties,
  });
  if (app.hasWorker) {
    assert.equal(await app.tab.run(() => t.inWorker(() => !!self.endGo)), false, 'Go is running');
    await letGo(app.tab);
  }
  return duration;
}

const playOn = ({ tab }) => tab.run(() => t.see.playing(video));

/** Stores the first half, as a viewing that was broken off would. */
async function halfStored(twins, body) {
  await twins.start({ folder: { include: [HALF], fill: 'requested' } });
  await twins.each(({ origin }) => void origin.file(HALF, { body }));
  await twins.ours(async ({ tab }) => {
    await tab.read({ path: HALF }, `0-${body.length >> 1}`);
    await until(async () => (await tab.call('get', HALF))?.cachedBytes > body.length / 2);
    await ticketed(tab, { path: HALF });
  });
}

for (const fill of ['whole', 'played']) {
  twinTest(
    `an uncached file shows its first frame without Go, and crosses the network once under '${fill}'`,
    async (twins) => {
      const body = media(8);
      await twins.start({ folder: { include: [NAME], fill } });
      await twins.each(({ origin }) => void origin.file(NAME, { body, rate: body.length / 2 }));
      await twins.same((app) => loadWithoutGo(app, NAME), 8);
      await twins.same(playOn, 'played');
      await twins.ours(async ({ tab, origin }) => {
        await tab.stored({ path: NAME });
        assert.equal(origin.sent(NAME), body.length);
        if (fill === 'whole') assert.equal(origin.requests(NAME).length, 1);
        assert.equal(await tab.run(() => cache.serves(video)), true);
      });
    },
  );
}

twinTest('a file with its index at the end, on another origin, plays and is stored', async (twins) => {
  await twins.addOther();
  await twins.start(({ other }) => ({ folder: { include: [`${other.url}/*`] } }));
  await twins.each(({ other }) => void other.file(NAME, { body: media(4, { faststart: false }), headers: CORS }));
  await twins.same((app) => loadWithoutGo(app, app.other.url + NAME, { crossOrigin: 'anonymous' }), 4);
  await twins.same(playOn, 'played');
  await twins.ours(({ tab, other }) => tab.stored({ url: other.url + NAME }));
});

twinTest(
  'an element that comes back from an index at the end causes no second transfer',
  { skip: ENGINE === 'webkit' && 'WebKitGTK asks again and again for an MP4 that is still arriving' },
  async (twins, context) => {
    const body = film(4, 12_000, { faststart: false });
    await twins.start();
    await twins.each(({ origin }) => void origin.file(NAME, { body, rate: body.length / 2 }));
    await twins.same((app) => loadWithoutGo(app, NAME), 4);
    await twins.same(playOn, 'played');
    await twins.ours(({ tab }) => tab.stored({ path: NAME }));
    assertStraightPlay(context, await twins.each(({ origin }) => origin.log), body.length);
  },
);

twinTest('a half-stored file shows its first frame without Go and without the origin', async (twins) => {
  const body = film(8, 1500);
  await halfStored(twins, body);
  await twins.ours(({ origin }) => Object.assign(origin.files.get(HALF), { holdHead: true }));
  await twins.same((app) => loadWithoutGo(app, HALF), 8);
  await twins.ours(({ origin }) => Object.assign(origin.files.get(HALF), { holdHead: false }));
  await twins.same(playOn, 'played');
  await twins.ours(({ origin }) => assert.equal(origin.sent(HALF), body.length));
});

twinTest('an element that began on a half-stored file which has been replaced plays the new one', async (twins) => {
  await halfStored(twins, film(8, 1500));
  await twins.each(({ origin }) => void origin.file(HALF, { body: film(4, 1500) }));
  await twins.each(async (app) => assert.equal(await loadWithoutGo(app, HALF), app.hasWorker ? 8 : 4));
  await twins.each(({ tab }) => tab.run(() => t.until(() => Math.round(video.duration) === 4 && video.readyState > 1)));
  await twins.same(playOn, 'played');
  await twins.ours(({ tab }) => tab.event('changed'));
});

twinTest('a page that never connects is not given the start of a file that has been replaced', async (twins) => {
  await halfStored(twins, film(8, 1500));
  await twins.each(async (app) => {
    app.origin.file(HALF, { body: film(4, 1500) });
    await follow(app.tab, put(app.origin, '/plain', page('Plain')).path);
    if (app.hasWorker) await app.killWorker();
  });
  await twins.same(({ tab }) => tab.run(async (url) => Math.round((await t.load(url)).duration), HALF), 4);
});

twinTest('calls follow the request whose first bytes the page has had', async (twins) => {
  const body = media(8);
  await twins.start({ folder: { include: [NAME] } });
  await twins.each(({ origin }) => void origin.file(NAME, { body, rate: body.length / 2 }));
  await twins.ours((app) => app.killWorker());
  await twins.each(({ tab, hasWorker }) =>
    tab.run(
      async (url, properties, deletes) => {
        await t.load(url, properties);
        if (deletes) await cache.delete(url);
      },
      NAME,
      FAST,
      !!hasWorker,
    ),
  );
  await twins.same(playOn, 'played');
  await twins.ours(async ({ tab }) => assert.equal(await tab.call('get', NAME), undefined));
});
