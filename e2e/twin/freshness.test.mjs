// Never stale, and never the wrong thing.
import { describe } from 'node:test';
import { assert, ENGINE, generated, KiB, sleep, song, until } from '../harness/index.mjs';
import { digest, range, twinTest } from '../harness/twin.mjs';

const MEDIA = { folder: { include: ['/media/*'] } };
const text = (content, fields) => ({ body: Buffer.from(content), size: Buffer.byteLength(content), ...fields });
const whole = (file) => ({ status: 200, body: digest(file) });
const mp3 = { body: song(4), size: song(4).length };

/** The origin's answer counts for two seconds. */
const outlastCheck = () => sleep(2100);

describe('live streams', { concurrency: 2 }, () => {
  const playlist = (count) =>
    `#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXT-X-MEDIA-SEQUENCE:${count}\n#EXTINF:1,\n${count}.ts\n`;
  const manifest = (count) => `<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" type="dynamic"><Period id="${count}"/></MPD>`;

  twinTest('a live playlist or a dynamic MPD comes from the network, whatever its headers', async (twins) => {
    await twins.start(MEDIA);
    const lasting = { etag: '"same"', headers: { 'cache-control': 'max-age=3600, immutable' } };
    for (const [path, write, fields] of [
      ['/media/a.m3u8', playlist, {}],
      ['/media/lasting.m3u8', playlist, lasting],
      ['/media/untyped', playlist, { type: 'text/plain' }],
      ['/media/packed.m3u8', playlist, { gzip: true, ignoreRange: true }],
      ['/media/a.mpd', manifest, {}],
      ['/media/lasting.mpd', manifest, lasting],
    ]) {
      for (const count of [1, 2, 3]) {
        await twins.same(
          async ({ origin, see }) => {
            origin.file(path, text(write(count), fields));
            return [path, await see('content', path, { cache: 'no-store' })];
          },
          [path, whole(text(write(count)))],
        );
      }
    }
    await twins.ours(async ({ tab }) => {
      await tab.event('skipped', { reason: 'live' });
      assert.deepEqual(await tab.call('list'), []);
    });
  });

  const { 'index.m3u8': ended, ...segments } = generated(`-f lavfi -i testsrc2=s=160x90:r=10 -t 60 -c:v libx264
    -preset ultrafast -g 10 -pix_fmt yuv420p -f hls -hls_time 1 -hls_list_size 0 -hls_segment_type fmp4 index.m3u8`);

  const PLAYERS = {
    'hls.js': [
      'hls.js/dist/hls.min.js',
      (src) => {
        const player = new Hls();
        player.loadSource(src);
        player.attachMedia(video);
      },
    ],
    Shaka: [
      'shaka-player/dist/shaka-player.compiled.js',
      async (src) => {
        const player = new shaka.Player();
        await player.attach(video);
        await player.load(src);
      },
    ],
    'video.js': [
      'video.js/dist/video.min.js',
      (src) => void videojs(video, { autoplay: 'muted', html5: { vhs: { overrideNative: true } } }).src(src),
    ],
  };

  async function play({ tab, see }, name, src, to) {
    const [library, attach] = PLAYERS[name];
    await see('script', `/node_modules/${library}`);
    await tab.run(() => {
      window.video = document.body.appendChild(Object.assign(document.createElement('video'), { muted: true }));
    });
    await tab.run(attach, src);
    return tab.run(async (goal) => {
      await t.until(() => video.readyState >= 2);
      return t.see.playing(video, { to: goal });
    }, to);
  }

  for (const name of Object.keys(PLAYERS)) {
    const skip = ENGINE === 'webkit' && name !== 'hls.js' && 'in WebKitGTK it does not play this stream with no worker';
    twinTest(`${name} plays a live stream past the end of its first playlist`, { skip }, async (twins) => {
      await twins.start(MEDIA);
      const [head, ...entries] = String(ended).split(/(?=#EXTINF)/);
      await twins.same((app) => {
        for (const [file, body] of Object.entries(segments)) app.origin.file(`/media/${file}`, { body });
        let began;
        function script({ at }) {
          began ??= at;
          const count = Math.min(4 + Math.floor((at - began) / 1000), entries.length - 1);
          return text(head + entries.slice(0, count).join(''), { etag: `"${count}"`, lastModified: null });
        }
        app.origin.file('/media/live.m3u8', { size: 1, script });
        return play(app, name, '/media/live.m3u8', 4.5);
      }, 'played');
    });
  }

  twinTest('hls.js finds the segments of a playlist that redirects, offline too', async (twins) => {
    await twins.start(MEDIA);
    const short = `${String(ended)
      .split(/(?=#EXTINF)/)
      .slice(0, 2)
      .join('')}#EXT-X-ENDLIST\n`;
    await twins.same((app) => {
      for (const [file, body] of Object.entries(segments)) app.origin.file(`/media/edge/${file}`, { body });
      app.origin.file('/media/edge/index.m3u8', text(short));
      app.origin.redirect('/media/film.m3u8', '/media/edge/index.m3u8');
      return play(app, 'hls.js', '/media/film.m3u8');
    }, 'played');
    await twins.ours(async (app) => {
      for (const path of ['film.m3u8', 'edge/init.mp4', 'edge/index0.m4s'])
        await app.tab.stored({ path: `/media/${path}` });
      app.origin.down = true;
      await app.open();
      assert.equal(await play(app, 'hls.js', '/media/film.m3u8'), 'played');
    });
  });

  const unframed = { type: 'audio/mpeg', noLength: true, ignoreRange: true, etag: null, lastModified: null };

  twinTest('a radio stream whose connection ended cleanly gives the broadcast of now', async (twins) => {
    await twins.start(MEDIA);
    const stations = { '/media/radio': {}, '/media/icecast': { 'icy-name': 'Radio', 'icy-br': '320' } };
    for (const from of [0, 48_000]) {
      const broadcast = { body: mp3.body.subarray(from, from + 96_000), size: 96_000 };
      if (from) await outlastCheck();
      for (const [path, headers] of Object.entries(stations)) {
        await twins.same(
          async ({ origin, see }) => {
            origin.file(path, { ...unframed, ...broadcast, headers });
            return [path, await see('content', path)];
          },
          [path, whole(broadcast)],
        );
      }
    }
  });

  twinTest('a chunked transcode is still stored', async (twins) => {
    await twins.start(MEDIA);
    await twins.same(({ origin, see }) => {
      origin.file('/media/a.mp3', { ...unframed, ...mp3 });
      return see('content', '/media/a.mp3');
    }, whole(mp3));
    await twins.ours(async ({ origin, tab, see }) => {
      await tab.stored({ path: '/media/a.mp3' });
      await origin.stop();
      await outlastCheck();
      assert.deepEqual(await see('content', '/media/a.mp3'), whole(mp3));
    });
  });
});

describe('asking first', { concurrency: 3 }, () => {
  const [before, after] = [
    { seed: 1, size: 40 * KiB },
    { seed: 2, size: 200 * KiB },
  ];

  /** Both apps read the file, and ours has it stored. */
  async function store(twins, path, fields) {
    await twins.same(({ origin, see }) => {
      origin.file(path, { ...before, ...fields });
      return see('content', path);
    }, whole(before));
    await twins.ours(({ tab }) => tab.stored({ path }));
  }

  twinTest('a preview gives way to the paid song under no-store, no-cache and Vary', async (twins) => {
    const cases = Object.entries({
      '/no-store.bin': { 'cache-control': 'private, no-store' },
      '/no-cache.bin': { 'cache-control': 'No-Cache' },
      '/cookie.bin': { vary: 'Accept-Encoding, Cookie' },
      '/authorization.bin': { vary: 'authorization' },
    });
    await twins.start();
    for (const [path, headers] of cases) await store(twins, path, { headers });
    await outlastCheck();
    for (const [path, headers] of cases) {
      await twins.same(
        async ({ origin, see }) => {
          origin.file(path, { ...after, headers });
          return [path, await see('content', path, { headers: { authorization: 'Bearer paid' } })];
        },
        [path, whole(after)],
      );
    }
  });

  twinTest('only the start of a reading asks, and a silent or absent origin leaves the stored copy', async (twins) => {
    await twins.start();
    await store(twins, '/a.bin', { headers: { 'cache-control': 'no-cache' } });
    await store(twins, '/default.bin');
    await twins.ours(async ({ origin, see }) => {
      async function cost(path, init) {
        const count = origin.log.length;
        assert.equal((await see('response', path, init)).headers['x-range-cache'], 'hit');
        return origin.log.slice(count).map((request) => request.range);
      }
      await outlastCheck();
      assert.deepEqual(await cost('/default.bin'), [], 'max-age=0');
      assert.deepEqual(await cost('/a.bin', range('100-')), [], 'a seek');
      assert.deepEqual(await cost('/a.bin', range('0-')), ['bytes=0-0'], 'a start');
      assert.deepEqual(await cost('/a.bin'), [], 'a start just after a check');
      origin.files.get('/a.bin').holdHead = true;
      await outlastCheck();
      assert.deepEqual(await see('content', '/a.bin'), whole(before));
      await origin.stop();
      assert.deepEqual(await see('content', '/a.bin', { cache: 'reload' }), whole(before));
    });
  });

  twinTest("cache: 'reload' and 'no-cache' get the new bytes, whatever the range", async (twins) => {
    await twins.start();
    for (const cache of ['reload', 'no-cache']) {
      for (const [name, init, expected] of [
        ['whole', { cache }, whole(after)],
        ['part', range('1000-1999', { cache }), { status: 206, body: digest(after, 1000, 2000) }],
      ]) {
        const path = `/${cache}-${name}.bin`;
        await store(twins, path);
        await twins.same(
          async ({ origin, see }) => {
            origin.file(path, after);
            return [path, await see('content', path, init)];
          },
          [path, expected],
        );
      }
    }
    await store(twins, '/no-store.bin');
    await twins.ours(async ({ origin, see }) => {
      origin.file('/no-store.bin', after);
      assert.deepEqual(await see('content', '/no-store.bin', { cache: 'no-store' }), whole(before));
    });
  });

  twinTest('a read after a PUT, POST or DELETE gets what that left', async (twins) => {
    await twins.start();
    const part = { status: 206, body: digest(after, 1000, 2000) };
    const gone = text('gone', { status: 404, type: 'text/plain' });
    for (const [method, left, expected] of [
      ['PUT', after, part],
      ['POST', after, part],
      ['DELETE', gone, { status: 404, body: digest(gone) }],
    ]) {
      const path = `/${method}.bin`;
      await store(twins, path, { headers: { 'cache-control': 'max-age=3600' } });
      await twins.same(
        async ({ origin, see }) => {
          origin.file(path, {
            ...left,
            script: (request) => (request.method === method ? text('', { status: 204 }) : {}),
          });
          const { status } = await see('content', path, { method, body: 'new' });
          return [method, status, await see('content', path, range('1000-1999'))];
        },
        [method, 204, expected],
      );
    }
  });
});

describe('the wrong thing', { concurrency: 2 }, () => {
  const xml = '<?xml version="1.0"?><Error><Code>SlowDown</Code></Error>';
  const json = '{"error":"try again"}';
  const MISTAKES = {
    empty: text(''),
    xml: text(xml, { type: 'application/xml' }),
    json: text(json, { type: 'application/json' }),
    'json-as-audio': text(json),
  };

  twinTest('a 200 that is empty or an error is passed on, and is not kept as the song', async (twins) => {
    await twins.start(MEDIA);
    for (const [name, mistake] of Object.entries(MISTAKES)) {
      const path = `/media/${name}.mp3`;
      for (const file of [mistake, mp3]) {
        await twins.same(
          async ({ origin, see }) => {
            origin.file(path, { ...file, ignoreRange: file === mistake });
            return [path, await see('content', path)];
          },
          [path, whole(file)],
        );
      }
    }
    await twins.ours(async ({ origin, tab }) => {
      for (const [name, mistake] of Object.entries(MISTAKES)) {
        const { path } = origin.file(`/media/download-${name}.mp3`, { ...mistake, ignoreRange: true });
        const { result } = await tab.run(
          async (url) => t.failure((await cache.download([url], { maxAttempts: 1 })).done),
          path,
        );
        assert.deepEqual([result?.failed, await tab.call('get', path)], [[path], undefined]);
      }
    });
  });

  twinTest('real JSON, XML and empty files are stored', async (twins) => {
    await twins.start(MEDIA);
    for (const [name, file] of Object.entries({
      'a.json': MISTAKES.json,
      'a.xml': MISTAKES.xml,
      'a.bin': MISTAKES.empty,
    })) {
      const path = `/media/${name}`;
      await twins.same(({ origin, see }) => see('content', origin.file(path, file).path), whole(file));
      await twins.ours(({ tab }) => tab.stored({ path }));
    }
  });

  twinTest('an MP3 served as text/html is stored, and never answers a navigation', async (twins) => {
    await twins.start(MEDIA);
    const path = '/media/a.mp3';
    await twins.same(
      ({ origin, see }) => see('content', origin.file(path, { ...mp3, type: 'text/html' }).path),
      whole(mp3),
    );
    await twins.ours(({ tab }) => tab.stored({ path }));
    await twins.same(
      ({ origin, see }) => see('frame', origin.file(path, text('<title>Now</title>', { type: 'text/html' })).path),
      { url: `app${path}`, title: 'Now' },
    );
    await twins.ours(async ({ origin, see }) => {
      await origin.stop();
      assert.deepEqual(await see('content', path), whole(mp3));
    });
  });

  twinTest('estimateSize gives the size that a GET finds, where HEAD gets a 404', async (twins) => {
    await twins.start();
    const script = ({ method }) => (method === 'HEAD' ? { status: 404 } : {});
    await twins.same(async ({ origin, tab, see, hasWorker }) => {
      origin.file('/a.bin', { size: 500 * KiB, script });
      if (!hasWorker) return Number((await see('response', '/a.bin')).headers['content-length']);
      const { total } = await tab.call('estimateSize', ['/a.bin']);
      await until(() => !origin.open());
      assert.ok(origin.sent() < KiB, 'the file itself is not fetched');
      return total;
    }, 500 * KiB);
  });
});
