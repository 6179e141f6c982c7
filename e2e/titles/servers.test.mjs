// hls.js against small models of media servers, with the worker and with none.
import { join } from 'node:path';
import { assert, generated, ROOT, sleep, until } from '../harness/index.mjs';
import { twinTest } from '../harness/twin.mjs';
import { publish, SECONDS } from './generate.mjs';

const MANIFEST = '/titles/long/main.m3u8';
const SEGMENTS = 40;
const WATCH_ONCE = { folder: { include: ['/titles/*'], titles: true, fill: 'requested' } };

/** A title of one rendition, in segments of two seconds. `script(request, n)` is given each segment's number. */
function publishLong(origin, script) {
  const files = generated(`-f lavfi -i testsrc2=s=64x36:r=6 -t ${2 * SEGMENTS} -c:v libx264 -preset ultrafast -g 12
    -pix_fmt yuv420p -f hls -hls_time 2 -hls_playlist_type vod -hls_segment_filename %d.ts main.m3u8`);
  for (const [name, body] of Object.entries(files)) {
    const type = name.endsWith('.ts') ? 'video/mp2t' : 'application/vnd.apple.mpegurl';
    origin.file(`/titles/long/${name}`, { body, type, script: (request) => script(request, parseInt(name, 10)) });
  }
}

/** Runs in the page. It starts hls.js with a short buffer, as `player`. `signs` is how each request is signed. */
async function open(url, { from = -1, signs } = {}) {
  const script = Object.assign(document.createElement('script'), { src: '/node_modules/hls.js/dist/hls.min.js' });
  await t.happens(document.head.appendChild(script), 'load');
  const video = document.body.appendChild(Object.assign(document.createElement('video'), { muted: true }));
  const xhrSetup = (xhr, address) => {
    xhr.open('GET', signs === 'query' ? `${address}?token=secret` : address);
    if (signs === 'bearer') xhr.setRequestHeader('authorization', 'Bearer secret');
    if (signs === 'each') xhr.setRequestHeader('x-signature', new URL(address, location.href).pathname);
    xhr.withCredentials = signs === 'cookie';
  };
  const hls = new Hls({ startPosition: from, maxBufferLength: 8, maxMaxBufferLength: 8, xhrSetup });
  let error;
  hls.on(Hls.Events.ERROR, (_, { fatal, details }) => (error ??= fatal ? details : undefined));
  hls.loadSource(url);
  hls.attachMedia(video);
  window.player = {
    async playTo(seconds) {
      await t.until(() => error || video.readyState >= 2);
      video.playbackRate = 8;
      video.play().catch(() => {});
      await t.until(() => error || video.error || video.ended || video.currentTime >= seconds);
      video.pause();
      return error ?? video.error?.message ?? 'played';
    },
    stop: () => hls.destroy(),
  };
}

const playTo = ({ tab }, seconds) => tab.run((end) => player.playTo(end), seconds);

/** One job, which makes 25 segments a second. It starts over for a segment that is behind it or far ahead. */
function transcoder() {
  const job = { starts: [], since: 0 };
  job.script = async (_, n) => {
    if (Number.isNaN(n)) return;
    const first = job.starts.at(-1);
    if (!(n >= first && n <= first + (Date.now() - job.since) / 40 + 4)) {
      job.starts.push(n);
      job.since = Date.now();
    }
    const { length } = job.starts;
    await sleep(job.since + 40 * (n - job.starts.at(-1) + 1) - Date.now());
    return job.starts.length === length ? {} : { status: 500, body: 'The job was killed.' };
  };
  return job;
}

twinTest('a transcoder with one job is not restarted under a viewer who resumes in the middle', async (twins) => {
  await twins.start(WATCH_ONCE);
  await twins.same(async (app) => {
    app.job = transcoder();
    publishLong(app.origin, app.job.script);
    await app.tab.run(open, MANIFEST, { from: 20.5 });
    return playTo(app, 60);
  }, 'played');
  // The paused player has buffered up to 70 s, so only the completion asks for the last segment.
  await twins.ours(({ origin }) => until(() => origin.requests(`/titles/long/${SEGMENTS - 1}.ts`).length));
  await twins.same(async (app) => [await playTo(app, 76), app.job.starts], ['played', [10]]);
  await twins.ours(async (app) => {
    await playTo(app, 2 * SEGMENTS);
    await app.tab.stored({ url: MANIFEST });
    assert.deepEqual(app.job.starts, [10, 0]);
  });
});

const ADMITS = {
  bearer: ({ headers }) => headers.authorization === 'Bearer secret',
  query: ({ search }) => search === '?token=secret',
  cookie: ({ headers }) => headers.cookie?.includes('pass=secret'),
  each: ({ headers, path }) => headers['x-signature'] === path,
};

for (const [signs, admits] of Object.entries(ADMITS)) {
  const outcome = signs === 'each' ? 'says that it needs prepareRequest' : 'is completed';
  twinTest(`a title whose player signs its requests (${signs}) ${outcome}`, async (twins) => {
    await twins.addOther();
    await twins.start(({ other }) => ({
      folder: { ...WATCH_ONCE.folder, include: [`${other.url}/titles/*`], ignoreSearch: ['token'] },
    }));
    await twins.same(async (app) => {
      const headers = {
        'access-control-allow-origin': app.origin.url,
        'access-control-allow-credentials': 'true',
        'access-control-allow-headers': 'authorization, x-signature',
      };
      publishLong(app.other, (request) => ({
        headers,
        ...(request.method !== 'OPTIONS' && !admits(request) && { status: 403, body: 'Forbidden' }),
      }));
      app.other.file('/login', { size: 1, headers: { ...headers, 'set-cookie': 'pass=secret' } });
      await app.tab.run(async (url) => (await fetch(url, { credentials: 'include' })).ok, `${app.other.url}/login`);
      await app.tab.run(open, app.other.url + MANIFEST, { from: 20.5, signs });
      return playTo(app, 2 * SEGMENTS);
    }, 'played');
    await twins.ours(async ({ tab, other }) => {
      const url = other.url + MANIFEST;
      if (signs !== 'each') return tab.stored({ url });
      assert.match((await tab.event('skipped', { reason: 'not-completed', url })).message, /403.*prepareRequest/);
      assert.match(JSON.stringify(await tab.call('explain', url)), /not-completed.*prepareRequest/);
    });
  });
}

twinTest('a title that is packaged again with AES at the same URLs plays, and is downloaded', async (twins) => {
  const play = ({ tab }, url) =>
    tab.run(async (given) => {
      const { seconds, error } = await (await import('/players/players.mjs')).play('hls.js', given);
      return error ?? Math.round(seconds);
    }, url);
  const encoding = `-f lavfi -i testsrc2=s=64x36:r=6 -t ${SECONDS} -c:v libx264 -preset ultrafast -g 12 -pix_fmt yuv420p
    -f hls -hls_time 2 -hls_playlist_type vod -hls_segment_filename 0-%d.ts clear.m3u8`;
  const folders = ['/titles/played', '/titles/downloaded'];
  await twins.start({ folder: { include: ['/titles/*'] } });
  await twins.same(
    async (app) => {
      app.origin.mounts.set('/players/', join(ROOT, 'e2e/titles'));
      for (const folder of folders)
        for (const [name, body] of Object.entries(generated(encoding))) app.origin.file(`${folder}/${name}`, { body });
      const seen = await Promise.all(folders.map((folder) => play(app, `${folder}/clear.m3u8`)));
      for (const folder of folders) publish(app.origin, 'hls-aes', { folder });
      return [...seen, await play(app, '/titles/played/0.m3u8')];
    },
    [SECONDS, SECONDS, SECONDS],
  );
  await twins.ours(async (app) => {
    await app.tab.run(async (manifest) => (await cache.download({ manifest })).done, '/titles/downloaded/0.m3u8');
    app.origin.down = true;
    assert.equal(await play(app, '/titles/downloaded/0.m3u8'), SECONDS);
  });
});
