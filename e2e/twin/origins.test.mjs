// The origin sees the request that the browser would have made, so whatever plays with no worker plays with ours.
import { describe } from 'node:test';
import { assert, ENGINE, film, KiB, MiB, sleep, song, until } from '../harness/index.mjs';
import { assertStraightPlay, digest, playsAndIsStored, range, steadyMedia, twinTest } from '../harness/twin.mjs';

/** It takes three seconds to arrive, and four to play. */
const slowFilm = { body: film(4, 12_000), rate: 2 * MiB };
const steady = steadyMedia(4);
const STEADY_PATH = `/${steady.name}`;
const STEADY = { folder: { include: [STEADY_PATH] } };
const longFilm = { body: film(60, 4000), rate: 4 * MiB };
const refusal = (status, headers) => ({ status, headers, body: Buffer.from('no'), type: 'text/plain' });
const refused = (origin) => origin.log.filter(({ status }) => status >= 400);

const seeks = ({ tab }, src, times) =>
  tab.run(
    async (...given) => {
      await t.load(given[0]);
      for (const seconds of given[1]) await t.seek(video, seconds);
      return t.see.playing(video, { to: video.currentTime + 0.3 });
    },
    src,
    times,
  );

// WebKitGTK froze with six of these players at once.
describe('a straight play', { concurrency: ENGINE === 'webkit' ? 1 : 2 }, () => {
  for (const [path, file, fill, search = ''] of [
    ['/a.mp4', slowFilm, 'whole'],
    [STEADY_PATH, steady, 'played', '?sig=1'],
    ['/index-last.mp4', { ...slowFilm, body: film(4, 12_000, { faststart: false }) }, 'whole'],
    ['/a.mp3', { body: song(4), rate: 80 * KiB }, 'whole'],
  ]) {
    twinTest(
      `a straight play of ${path}${search} under fill: '${fill}' costs at most one request more`,
      async (twins, context) => {
        await twins.start({ folder: { include: [path], fill } });
        await twins.each(({ origin }) => void origin.file(path, file));
        await playsAndIsStored(twins, path + search);
        assertStraightPlay(context, await twins.each(({ origin }) => origin.log), file.body.length);
      },
    );
  }
});

describe('one request for one reading', { concurrency: 3 }, () => {
  for (const [name, refuses] of Object.entries({
    'a signed URL that expires a second after its first use': (log) => log.at(-1).at - log[0].at > 1000 && 403,
    'an origin that allows five requests': (log) => log.length > 5 && 429,
    'a link that works once': (log) => log.length > 1 && 410,
  })) {
    twinTest(`${name} plays, and is stored whole`, async (twins) => {
      await twins.start(STEADY);
      await twins.each(({ origin }) => {
        origin.file(STEADY_PATH, {
          ...steady,
          script: () => (refuses(origin.log) ? refusal(refuses(origin.log)) : {}),
        });
      });
      await playsAndIsStored(twins, STEADY_PATH);
    });
  }

  twinTest('the fill takes over the request of a reader that leaves', async (twins) => {
    await twins.start(STEADY);
    await twins.same(({ origin, tab }) => {
      origin.file(STEADY_PATH, { ...steady, script: (_, nth) => (nth ? refusal(410) : {}) });
      return tab.run((src) => t.see.playback(src, { to: 0.3 }).finally(() => t.see.unload(video)), STEADY_PATH);
    }, 'played');
    await twins.ours(({ tab }) => tab.stored({ path: STEADY_PATH }));
  });

  twinTest('a first byte that takes longer than stallTimeoutSeconds is waited for', async (twins) => {
    await twins.start({ stallTimeoutSeconds: 0.5 });
    await twins.same(
      async ({ origin, see }) => {
        const script = () => sleep(2000);
        const file = origin.file('/a.bin', { size: KiB, script });
        origin.file('/a.mp4', { body: film(1, 2000), script });
        const [{ body }, outcome] = await Promise.all([see('content', '/a.bin'), see('playback', '/a.mp4')]);
        return [body === digest(file), outcome, origin.log.length];
      },
      [true, 'played', 2],
    );
  });

  twinTest('a recording that is still growing costs no more traffic', async (twins, context) => {
    const [recording, bytesPerMs] = [song(120), 40];
    await twins.start({ folder: { include: ['*.mp3'] } });
    await twins.same(({ origin, see }) => {
      function script({ at }) {
        const size = Math.min(recording.length, Math.floor((20_000 + at - origin.log[0].at) * bytesPerMs));
        return { body: recording.subarray(0, size), size, etag: `"${size}"` };
      }
      origin.file('/a.mp3', { size: 1, rate: 400 * KiB, lastModified: null, script });
      return see('playback', '/a.mp3', { to: 3 });
    }, 'played');
    const [plain, cached] = await twins.each(({ origin }) => origin.quiet().then(() => origin.sent()));
    context.diagnostic(`${(cached / plain).toFixed(2)}× the traffic of no worker`);
    assert.ok(cached <= 1.05 * plain, `${cached} bytes, against ${plain} with no worker`);
  });

  twinTest('the usual hand-written video route plays, and is stored or says what it lacks', async (twins, context) => {
    await twins.start();
    const route = { most: 1_000_000, etag: null, lastModified: null, headers: { 'cache-control': null } };
    const [plain, cached] = await twins.each(({ origin, see }) => {
      origin.file('/a.mp4', {
        ...route,
        body: slowFilm.body,
        script: (request) => (request.range ? {} : refusal(400)),
      });
      return see('playback', '/a.mp4');
    });
    if (plain !== 'played') return context.skip(`this engine cannot play it with no worker: ${plain}`);
    assert.equal(cached, 'played');
    await twins.ours(async ({ tab }) => {
      if (await tab.call('has', '/a.mp4')) return;
      assert.match((await tab.event('skipped', { reason: 'no-validator' })).message, /ETag/);
    });
  });
});

describe('redirects', { concurrency: 2 }, () => {
  /** Each visit leads to an edition of its own. */
  function stitch(origin, path, edition) {
    origin.redirect(path, '', {
      script: (_, nth) => ({ headers: { location: origin.file(`/edition${nth}${path}`, edition(nth)).path } }),
    });
  }

  twinTest('a podcast that is stitched anew for each visit is one file in one reading, and is kept', async (twins) => {
    const edition = (nth) => ({ seed: nth + 1, size: 3 * MiB + nth, rate: 3 * MiB });
    const first = { status: 200, body: digest(edition(0)) };
    await twins.start({ folder: { revalidateAfterSeconds: 0 } });
    await twins.same(({ origin, see }) => {
      stitch(origin, '/a.bin', edition);
      return see('content', '/a.bin');
    }, first);
    await twins.ours(async ({ origin, tab, see }) => {
      await tab.stored({ path: '/a.bin' });
      assert.deepEqual(await see('content', '/a.bin'), first);
      await origin.quiet();
      await origin.stop();
      assert.deepEqual(await see('content', '/a.bin'), first);
    });
  });

  twinTest('an element that seeks in such a podcast stays with one edition', async (twins) => {
    await twins.start();
    const [plain, cached] = await twins.each(async (app) => {
      stitch(app.origin, '/a.mp4', (nth) => ({
        ...longFilm,
        body: Buffer.concat([longFilm.body, Buffer.alloc(8 * nth)]),
      }));
      return [await seeks(app, '/a.mp4', [50, 25]), app.origin.requests('/a.mp4').length];
    });
    assert.equal(plain[0], 'played');
    await twins.ours(() => assert.deepEqual(cached, ['played', 1]));
  });

  function track(origin, target) {
    const script = () => sleep(400);
    origin.redirect('/a.mp4', '/second', { script });
    origin.redirect('/second', '/third', { script });
    origin.redirect('/third', '', { script: () => script().then(() => ({ headers: { location: target() } })) });
  }

  twinTest('three tracking redirects are visited once, however often the element seeks', async (twins, context) => {
    await twins.start();
    await twins.same((app) => {
      track(app.origin, () => app.origin.file('/final', { ...longFilm, seed: 1, type: 'video/mp4' }).path);
      return seeks(app, '/a.mp4', [50, 20, 35]);
    }, 'played');
    const [plain, cached] = await twins.each(({ origin }) => origin.requests('/a.mp4').length);
    context.diagnostic(`visits: ${plain} with no worker, ${cached} with ours`);
    await twins.ours(() => assert.equal(cached, 1));
  });

  twinTest('when the final URL is refused, the first is asked again', async (twins) => {
    const file = { seed: 1, size: MiB, type: 'video/mp4' };
    await twins.start({ folder: { fill: 'requested' } });
    await twins.each(({ origin }) => {
      origin.file('/final', { ...file, script: ({ search }) => (search === origin.signature ? {} : refusal(403)) });
      track(origin, () => `/final${origin.signature}`);
    });
    for (const [signature, start] of [
      ['?old', 0],
      ['?new', 500_000],
    ]) {
      await twins.same(
        ({ origin, see }) => {
          origin.signature = signature;
          return see('content', '/a.mp4', range(`${start}-${start + 99}`));
        },
        { status: 206, body: digest(file, start, start + 100) },
      );
    }
  });
});

describe('what an origin will bear', { concurrency: 3 }, () => {
  for (const status of [429, 503]) {
    twinTest(`the Retry-After of a ${status} holds while another transfer runs`, async (twins) => {
      await twins.start();
      await twins.same(async ({ origin, tab, see }) => {
        origin.file('/running.bin', { size: 2 * MiB, rate: 512 * KiB });
        const busy = ({ range: asked }) => asked !== 'bytes=0-99' && refused(origin).length < 2;
        origin.file('/a.bin', {
          size: MiB,
          script: (request) => (busy(request) ? refusal(status, { 'retry-after': '2' }) : {}),
        });
        await tab.run(() => {
          window.running = t.see.content('/running.bin');
        });
        await until(() => origin.sent());
        return [await see('content', '/a.bin', range('0-99')), await tab.run(() => running)];
      });
      await twins.ours(async ({ origin, tab }) => {
        await tab.stored({ path: '/a.bin' });
        const log = origin.requests('/a.bin');
        const waits = log.flatMap(({ at, status: got }, index) => (got === status ? [log[index + 1].at - at] : []));
        assert.ok(waits.length === 2 && waits.every((ms) => ms > 1950), `waits of ${waits.map(Math.round)} ms`);
      });
    });
  }

  twinTest('an origin that allows one connection gets one', async (twins, context) => {
    const paths = ['/a.bin', '/b.bin', '/c.bin', '/a.mp4'];
    await twins.start();
    await twins.same(async ({ origin, see }) => {
      const others = (request) => origin.log.some((each) => each !== request && each.open && !(each.status >= 400));
      const script = (request) => (others(request) ? refusal(429, { 'retry-after': '1' }) : {});
      const seen = [];
      for (const path of paths.slice(0, -1)) {
        origin.file(path, { size: 2 * MiB, rate: 4 * MiB, script });
        seen.push(await see('content', path, range('0-99')));
        await sleep(100);
      }
      origin.file('/a.mp4', { body: film(1, 2000), script });
      assert.deepEqual(
        [...seen.map(({ status }) => status), await see('playback', '/a.mp4')],
        [206, 206, 206, 'played'],
      );
      return seen;
    });
    await twins.ours(async ({ origin, tab }) => {
      for (const path of paths) await tab.stored({ path });
      context.diagnostic(`${refused(origin).length} requests were refused`);
      assert.ok(refused(origin).length <= 3);
    });
  });

  for (const [name, connection, folder] of [
    ['loadOnlyOnWiFi', { type: 'cellular' }, { loadOnlyOnWiFi: true }],
    ['Save-Data', { type: 'cellular', saveData: true }, {}],
  ]) {
    twinTest(
      `on cellular under ${name}, a download with background: true waits and a reading does not`,
      async (twins) => {
        const fake = `Object.defineProperty(navigator, 'connection', { value: Object.assign(new EventTarget(), ${JSON.stringify(connection)}) });`;
        await twins.each(({ origin }) => {
          origin.assets.set('/', origin.assets.get('/').replace('<body>', `<body><script>${fake}</script>`));
          origin.file('/a.bin', { size: MiB });
          origin.file('/download.bin', { size: MiB });
        });
        await twins.start({ before: fake, folder });
        await twins.ours(({ tab }) =>
          tab.run(async (size) => {
            window.download = await cache.download([{ url: '/download.bin', size }], { background: true });
          }, MiB),
        );
        await twins.same(async ({ origin, see }) => {
          const seen = await see('content', '/a.bin', range('0-99'));
          await origin.quiet(1000);
          return [seen, origin.sent()];
        });
        await twins.ours(async ({ tab }) => {
          const written = await tab.run(async () => {
            const join = () =>
              Object.assign(navigator.connection, { type: 'wifi', saveData: false }).dispatchEvent(new Event('change'));
            await t.inWorker(join);
            join();
            return (await download.done).written;
          });
          assert.deepEqual(written, ['/download.bin']);
        });
      },
    );
  }
});
