// <video src="main.m3u8"> in Chromium, which takes no constructed response.
import { join } from 'node:path';
import { assert, film, generated, ROOT, until } from '../harness/index.mjs';
import { CORS, twinTest } from '../harness/twin.mjs';
import { publish, SECONDS } from '../titles/generate.mjs';

const OPTIONS = { needs: 'an HLS player of its own' };
const ALL = { folder: { include: ['/titles/*'] } };

async function start(twins, options, page) {
  await twins.each(({ origin }) => void origin.mounts.set('/players/', join(ROOT, 'e2e/titles')));
  await twins.start(options, page);
}

/** Resolves to the seconds that were played, or to the error. */
const play = ({ tab }, url) =>
  tab.run(async (src) => {
    const { seconds, error } = await (await import('/players/players.mjs')).play('native', src, { rate: 16 });
    return error ?? Math.round(seconds);
  }, url);

const download = ({ tab }, manifest) => tab.run(async (item) => (await cache.download(item)).done, { manifest });

function edit(origin, path, change, fields) {
  const file = origin.files.get(path);
  origin.file(path, { type: file.type, body: Buffer.from(change(String(file.body))), ...fields });
}

/** Six seconds, in segments of 2 MB: too long for a `data:` URL. */
function publishHeavy(origin, folder, options = '') {
  const files = generated(`-f lavfi -i testsrc2=s=192x108:r=12 -t 6 -c:v libx264 -preset ultrafast -g 24
    -pix_fmt yuv420p -b:v 8M -minrate 8M -maxrate 8M -bufsize 8M -x264-params filler=1
    -f hls -hls_time 2 -hls_playlist_type vod ${options} main.m3u8`);
  for (const [name, body] of Object.entries(files)) origin.file(`${folder}/${name}`, { body: Buffer.from(body) });
  return `${folder}/main.m3u8`;
}

twinTest('a title plays whichever of its files a folder takes', OPTIONS, async (twins) => {
  const patterns = ['*.mp4', '*.m4s', '*.m3u8', 'main.m3u8', '{?.m3u8,*.m4s}', '*'];
  const titles = patterns.map((_, index) => `/titles/${index}`);
  await twins.each(({ origin }) => {
    for (const folder of titles) publish(origin, 'hls-fmp4', { folder });
  });
  await start(twins, { folder: { include: patterns.map((pattern, index) => `${titles[index]}/${pattern}`) } });
  for (const folder of titles) {
    await twins.each(async (app) => void (await app.open({ connect: !!app.hasWorker })));
    await twins.same((app) => play(app, `${folder}/main.m3u8`), SECONDS);
  }
});

twinTest('what it plays is stored, and plays again from the store', OPTIONS, async (twins) => {
  const names = ['hls-aes', 'hls-ranges'];
  await twins.each(({ origin }) => names.map((name) => publish(origin, name)));
  await start(twins, { folder: { include: ['/titles/*'], titles: true } });
  for (const url of names.map((name) => `/titles/${name}/main.m3u8`)) {
    await twins.same((app) => play(app, url), SECONDS);
    await twins.ours(async (app) => {
      await app.tab.stored({ url });
      app.origin.down = true;
      assert.equal(await play(app, url), SECONDS);
      app.origin.down = false;
    });
  }
});

twinTest('a live playlist is followed, across a stopped worker', OPTIONS, async (twins) => {
  await twins.addOther();
  await twins.each(({ other: origin }) => {
    publish(origin, 'hls-fmp4');
    const whole = String(origin.files.get('/titles/hls-fmp4/0.m3u8').body).replace(/#EXT-X-PLAYLIST-TYPE.*\n/, '');
    origin.ending = Buffer.from(whole);
    origin.file('/titles/hls-fmp4/live.m3u8', {
      body: Buffer.from(whole.slice(0, whole.indexOf('0-3.m4s') + 8)),
      headers: CORS,
    });
  });
  await start(twins, ({ other }) => ({ folder: { include: [other.url] } }));
  await twins.same(async (app) => {
    await app.tab.run(
      async (src) => void (await (await t.load(src)).play()),
      `${app.other.url}/titles/hls-fmp4/live.m3u8`,
    );
    if (app.hasWorker) await app.killWorker();
    app.other.file('/titles/hls-fmp4/live.m3u8', { body: app.other.ending, headers: CORS });
    await until(() => app.other.sent('/titles/hls-fmp4/0-5.m4s'));
    return app.tab.run(async () => {
      video.playbackRate = 4;
      await t.until(() => video.error || video.currentTime > 9 || video.ended);
      return video.error?.message ?? 'played';
    });
  }, 'played');
});

twinTest('a title of another origin plays, whichever of its files CORS lets us read', OPTIONS, async (twins) => {
  const cases = [
    { taken: '*', readable: /./ },
    { taken: '*.m3u8', readable: /./ },
    { taken: '*', readable: /m3u8/ },
    { taken: '*', readable: /m3u8|ts/ },
    { taken: '*', readable: /ts|key/ },
  ];
  await twins.addOther();
  await twins.each(({ other }) => {
    for (const [index, { readable }] of cases.entries()) {
      const script = ({ path }) => ({ headers: readable.test(path.split('.')[1]) ? CORS : {} });
      publish(other, 'hls-aes', { folder: `/${index}`, script });
    }
  });
  await start(twins, ({ other }) => ({
    folder: { include: cases.map(({ taken }, index) => `${other.url}/${index}/${taken}`) },
  }));
  for (const index of cases.keys()) {
    await twins.each(async (app) => void (await app.open({ connect: !!app.hasWorker })));
    await twins.same((app) => play(app, `${app.other.url}/${index}/main.m3u8`), SECONDS);
  }
  await twins.ours(async (app) => {
    await download(app, `${app.other.url}/0/main.m3u8`);
    app.other.down = true;
    assert.equal(await play(app, `${app.other.url}/0/main.m3u8`), SECONDS);
  });
});

twinTest('a title that CORS keeps from the page taints a canvas', OPTIONS, async (twins) => {
  await twins.addOther();
  await twins.each(({ other }) => publish(other, 'hls-fmp4'));
  await start(twins, ({ other }) => ({ folder: { include: [other.url] } }));
  const readPixel = ({ tab, other }) =>
    tab.run(async (src) => {
      await t.load(src);
      video.playbackRate = 16;
      await Promise.all([t.happens(video, 'ended'), video.play()]);
      const context = document.createElement('canvas').getContext('2d');
      context.drawImage(video, 0, 0);
      return (await t.failure(Promise.resolve().then(() => context.getImageData(0, 0, 1, 1)))).name;
    }, `${other.url}/titles/hls-fmp4/main.m3u8`);
  await twins.same(readPixel, 'SecurityError');
});

twinTest('a playlist may have any name, a redirect and variables', OPTIONS, async (twins) => {
  await twins.each(({ origin }) => {
    const main = publish(origin, 'hls-fmp4');
    const define = (text, how) => text.replace('\n', `\n#EXT-X-DEFINE:${how}\n`);
    edit(origin, main, (text) => define(text, 'NAME="here",VALUE="../hls-fmp4"'));
    for (const n of [0, 1, 2, 3, 4]) {
      const imports = (text) => define(text, 'IMPORT="here"').replace(/^\d-/gm, '{$here}/$&');
      edit(origin, `/titles/hls-fmp4/${n}.m3u8`, imports);
    }
    origin.file('/titles/hls-fmp4/watch', { ...origin.files.get(main), path: undefined });
    origin.redirect('/titles/film.m3u8', main);
  });
  await start(twins, ALL);
  for (const url of ['/titles/hls-fmp4/watch', '/titles/film.m3u8']) await twins.same((app) => play(app, url), SECONDS);
  await twins.ours(async (app) => {
    await download(app, '/titles/film.m3u8');
    app.origin.down = true;
    assert.equal(await play(app, '/titles/film.m3u8'), SECONDS);
  });
});

twinTest('long segments play online in any page, and offline in one that connects', OPTIONS, async (twins) => {
  const urls = ['/titles/files/main.m3u8', '/titles/ranges/main.m3u8'];
  await twins.each(({ origin }) => {
    publishHeavy(origin, '/titles/files');
    publishHeavy(origin, '/titles/ranges', '-hls_flags single_file -hls_segment_type fmp4');
  });
  await start(twins, ALL);
  await twins.each(async (app) => void (await app.open({ connect: false })));
  for (const url of urls) await twins.same((app) => play(app, url), 6);
  await twins.ours(async (app) => {
    await app.open();
    for (const url of urls) await download(app, url);
    app.origin.down = true;
    for (const url of urls) {
      const tab = await app.open({ connect: false });
      await app.killWorker();
      const playing = play(app, url);
      await tab.run(() => t.sleep(500).then(t.connect));
      assert.equal(await playing, 6);
    }
  });
});

twinTest('a stored title goes on from tickets when the worker is stopped, and seeks', OPTIONS, async (twins) => {
  await twins.each(({ origin }) => publishHeavy(origin, '/titles/heavy'));
  await start(twins, ALL);
  await twins.ours(async (app) => {
    await download(app, '/titles/heavy/main.m3u8');
    await until(() =>
      app.tab.run(() =>
        t.opfs
          .read('.opfs-range-cache/tickets')
          .then(
            (file) => file.text(),
            () => '',
          )
          .then((text) => text.includes('main2.ts')),
      ),
    );
    app.origin.down = true;
  });
  await twins.same(async (app) => {
    await app.tab.run(async () => void (await t.load('/titles/heavy/main.m3u8')));
    for (const seconds of [2.5, 0.5]) {
      if (app.hasWorker) await app.killWorker();
      await app.tab.run((to) => t.seek(video, to).then(() => {}), seconds);
    }
    return app.tab.run(async () => {
      video.playbackRate = 16;
      await Promise.all([t.happens(video, 'ended'), video.play()]);
      return 'played';
    });
  }, 'played');
});

twinTest(
  'a title that began before the worker plays on, and a plain file beside it is cached',
  OPTIONS,
  async (twins) => {
    await twins.each(({ origin }) => {
      publish(origin, 'hls-fmp4', {
        script: ({ path }) => ({
          get holdHead() {
            return /-[1-5]\.m4s/.test(path) && !origin.released;
          },
        }),
      });
      origin.file('/titles/film.mp4', { body: film(2, 500) });
    });
    await start(twins, ALL, { connect: false });
    await twins.same(async ({ tab, origin, hasWorker }) => {
      await tab.run(async () => void (await t.load('/titles/hls-fmp4/main.m3u8')));
      if (hasWorker) await tab.run(() => t.connect());
      origin.released = true;
      return tab.run(async () => {
        video.playbackRate = 16;
        await Promise.all([t.happens(video, 'ended'), video.play()]);
        return 'played';
      });
    }, 'played');
    await twins.ours(async ({ tab }) => {
      assert.equal(await tab.run(async () => cache.serves(await t.load('/titles/film.mp4'))), true);
    });
  },
);
