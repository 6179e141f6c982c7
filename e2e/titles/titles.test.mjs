import { join } from 'node:path';
import { assert, ENGINE, KiB, ROOT, test, until } from '../harness/index.mjs';
import { HEIGHTS, publish, SECONDS, TITLES } from './generate.mjs';

const NAMES = ENGINE === 'chromium' ? Object.keys(TITLES) : ['hls-fmp4', 'dash-number'];

function playersOf(url) {
  const isHls = url.includes('.m3u8');
  // In WebKitGTK, video.js plays neither title with no worker, and Shaka only the DASH one.
  if (ENGINE === 'webkit') return isHls ? ['hls.js'] : ['dash.js', 'shaka'];
  const native = isHls && ENGINE === 'chromium' ? ['native'] : [];
  return [isHls ? 'hls.js' : 'dash.js', 'shaka', 'video.js', ...native];
}

function start(app, folder) {
  app.origin.mounts.set('/players/', join(ROOT, 'e2e/titles'));
  return app.start({ folder: { include: ['/titles/*'], ...folder } });
}

const play = (tab, player, url, options = {}) =>
  tab.run(async (...args) => (await import('/players/players.mjs')).play(...args), player, url, options);

const download = (tab, items) => tab.run(async (given) => (await cache.download(given)).done, items);

/** The renditions of which the origin has been asked for any segment. */
function touched(app, url) {
  const folder = url.slice(0, url.lastIndexOf('/') + 1);
  const paths = app.origin.log
    .map(({ path }) => path)
    .filter((path) => path.startsWith(folder) && !path.endsWith('.m3u8'));
  return [...new Set(paths.map((path) => path[folder.length]).filter((first) => /\d/.test(first)))].sort();
}

async function goOffline(app, { restart = true } = {}) {
  if (restart) await app.browser.restart();
  app.origin.down = true;
  app.origin.log.length = 0;
  return restart ? app.open() : app.tab;
}

/** As online: dash.js hands over only the cues near the playhead, video.js only a first Period's, and Chromium none. */
function lastCue(player, url) {
  if (player === 'native') return undefined;
  if (player === 'dash.js') return 'Cue 0';
  return player === 'video.js' && url.includes('periods') ? 'Cue 2' : 'Cue 5';
}

/** Plays a title in each player at once, and checks that each saw so many seconds of it. */
function playEverywhere(tab, url, { seconds = SECONDS, height, subtitles = true } = {}) {
  return Promise.all(
    playersOf(url).map(async (player) => {
      const cue = subtitles ? lastCue(player, url) : undefined;
      const seen = await play(tab, player, url, { cue });
      const story = `${url} in ${player}: ${JSON.stringify(seen)}`;
      assert.ok(Math.abs(seen.seconds - seconds) < 1, story);
      if (cue) assert.ok(seen.cues.includes(cue), story);
      if (height) assert.deepEqual(seen.heights, [height], story);
    }),
  );
}

const LONG = { timeout: 240_000, launch: {} };

test('downloaded titles play in every player, in a restarted browser with the origin down', LONG, async (app) => {
  let tab = await start(app);
  const urls = NAMES.map((name) => publish(app.origin, name));
  for (const url of urls) {
    const info = await tab.call('inspect', url);
    assert.deepEqual(
      [
        info.live,
        Math.round(info.durationSeconds),
        ...['video', 'audio', 'text'].map((kind) => info[kind].map((each) => each.height || each.language)),
      ],
      [false, SECONDS, HEIGHTS, ['en', 'de'], ['fi']],
    );
    assert.deepEqual((await download(tab, [{ manifest: url, maxHeight: 100, audio: ['de'] }])).written, [url]);
    assert.deepEqual(touched(app, url), ['1', '4']);
    const { cachedBytes, complete, pinned } = (await tab.call('titles')).find((each) => each.url.endsWith(url));
    const estimate = info.video[1].estimatedBytes + info.audio[1].estimatedBytes;
    assert.ok(
      complete && pinned && Math.abs(cachedBytes / estimate - 1) < 0.35,
      `${url}: ${cachedBytes} of ${estimate}`,
    );
  }
  tab = await goOffline(app);
  for (const url of urls) await playEverywhere(tab, url, { height: HEIGHTS[1] });
  assert.deepEqual(
    app.origin.log.map(({ path }) => path),
    [],
  );
});

test('titles that were watched over a changing link play offline in every player', LONG, async (app) => {
  let tab = await start(app, { titles: true, fill: 'requested' });
  const urls = NAMES.map((name) => {
    let requests = 0;
    // The largest segment then takes 1.6 s. video.js gives a request up after 3 s, and may never go on.
    const script = ({ path }) => (/\/[0-2]-(?!.*init)/.test(path) && requests++ % 4 < 2 ? { rate: 140 * KiB } : {});
    return publish(app.origin, name, { script });
  });
  for (let first = 0; first < urls.length; first += 4) {
    await Promise.all(
      urls.slice(first, first + 4).map(async (url, i) => {
        assert.equal((await play(tab, playersOf(url)[(first + i) % playersOf(url).length], url)).error, undefined, url);
        await until(() => tab.call('has', url));
      }),
    );
  }
  assert.ok(
    urls.some((url) => touched(app, url).filter((first) => first < 3).length > 1),
    'no player changed its picture',
  );
  for (const url of urls) {
    const online = await tab.run(async (path) => (await fetch(path)).text(), url);
    assert.equal(online, String(app.origin.files.get(url).body));
  }
  assert.deepEqual(await tab.call('downloads'), []);
  tab = await goOffline(app);
  for (const url of urls) await playEverywhere(tab, url);
});

test('a stretch from the middle of a title plays offline', async (app) => {
  const tab = await start(app, { fill: 'requested' });
  const names = ENGINE === 'chromium' ? ['hls-aes', 'hls-ranges', 'dash-number', 'dash-periods'] : ['hls-fmp4'];
  const urls = names.map((name) => publish(app.origin, name));
  await download(
    tab,
    urls.map((manifest) => ({ manifest, startSeconds: 4.5, endSeconds: 9.5, text: [] })),
  );
  await goOffline(app, { restart: false });
  for (const url of urls) {
    assert.deepEqual(
      [await tab.call('has', url), (await tab.call('times', url)).stored],
      [false, [{ start: 4, end: 10 }]],
    );
    await playEverywhere(tab, url, { seconds: 6, subtitles: false });
  }
});

test('a title behind a redirect, with signed segments and any Content-Type, plays offline', async (app) => {
  const tab = await start(app, { ignoreSearch: true });
  const edge = publish(app.origin, 'hls-fmp4', { folder: '/titles/edge', type: 'text/plain' });
  for (const file of app.origin.files.values())
    if (file.path.endsWith('.m3u8')) {
      const text = `\ufeff${file.body}`
        .replace(/\.m4s/g, '$&?signature=1')
        .replace(/",/g, '", ')
        .replace(/\n/g, '\r\n');
      app.origin.file(file.path, { type: 'text/plain', body: Buffer.from(text) });
    }
  app.origin.redirect('/titles/film.m3u8', edge);
  await download(tab, [{ manifest: '/titles/film.m3u8?signature=1', maxHeight: 1 }]);
  await goOffline(app, { restart: false });
  await playEverywhere(tab, '/titles/film.m3u8?signature=2', { height: HEIGHTS[0] });
});
