// Manifests that are unlike ffmpeg's usual ones, judged by the browser's own URL parser and by real players.
import { createCipheriv } from 'node:crypto';
import { join } from 'node:path';
import { assert, ENGINE, ROOT, test } from '../harness/index.mjs';
import { publish, SECONDS } from './generate.mjs';

const DASH_PLAYERS = ['dash.js', 'shaka', 'video.js'];
const PLAYS_CUTS = { skip: ENGINE === 'webkit' && 'WebKitGTK stalls in a cut MPD, also one with no subtitles' };

function start(app) {
  app.origin.mounts.set('/players/', join(ROOT, 'e2e/titles'));
  return app.start({ folder: { include: ['/titles/*'], fill: 'requested' } });
}

const download = (tab, item) => tab.run(async (given) => (await cache.download([given])).done, item);

/** Changes the body of a file that is published. */
function edit(app, path, change) {
  const { type, body } = app.origin.files.get(path);
  app.origin.file(path, { type, body: Buffer.from(change(body)) });
}

/** Plays a title to its end, and adds the second of the player's clock at which each cue starts. */
function play(tab, player, url, options = {}) {
  return tab.run(
    async (...args) => {
      const starts = {};
      const watch = setInterval(() => {
        const tracks =
          window.videojs?.getAllPlayers()[0]?.textTracks() ?? document.querySelector('video')?.textTracks ?? [];
        const cues = Array.from(tracks).flatMap((track) => Array.from(track.cues ?? []));
        for (const cue of cues.filter(({ text }) => text?.startsWith('Cue'))) {
          if (cues.filter(({ text }) => text === cue.text).length > 1) starts[`${cue.text} twice`] = true;
          starts[cue.text] = Math.round(cue.startTime);
        }
      }, 10);
      const seen = await (await import('/players/players.mjs')).play(...args);
      clearInterval(watch);
      return { ...seen, starts };
    },
    player,
    url,
    options,
  );
}

function randomLinks(count, origin) {
  let state = 1;
  const pick = (list) => {
    state = (state * 48271) % 2147483647;
    return list[state % list.length];
  };
  const starts = [
    '',
    '',
    '',
    './',
    '../a/',
    '/titles/',
    `${origin}/titles/`,
    `${origin.toUpperCase()}/titles/`,
    `${origin.slice(5)}/titles/`,
  ];
  const pieces = [
    ...'^|[]{}`"\'<> \\/?#é日😀-_~=&,;:@+$!*()',
    '%41',
    '%5e',
    '%7C',
    '%2e',
    '/./',
    '/b/../',
    '/b/%2E%2e/',
    '//',
  ];
  return Array.from(
    { length: count },
    (_, i) => `${pick(starts)}${i}${pick(pieces)}x${pick(pieces)}${pick(pieces)}.ts`,
  );
}

test("a playlist's links are stored under the URLs that this browser makes of them", async (app) => {
  const tab = await start(app);
  const manifest = `${app.origin.url}/titles/a/main.m3u8`;
  const links = ['a^b.ts', ...randomLinks(100, app.origin.url).filter((link) => !link.includes('{$'))];
  const urls = await tab.run((all, base) => all.map((link) => new URL(link, base).href), links, manifest);
  for (const url of urls) app.origin.file(decodeURIComponent(new URL(url).pathname), { size: 100, type: 'video/mp2t' });
  const body = Buffer.from(`#EXTM3U\n${links.map((link) => `#EXTINF:1,\n${link}\n`).join('')}#EXT-X-ENDLIST\n`);
  app.origin.file('/titles/a/main.m3u8', { body });
  await download(tab, { manifest });
  app.origin.down = true;
  const missed = await tab.run(async (all) => {
    const found = await Promise.all(
      all.map((url) =>
        fetch(url).then(
          ({ ok }) => ok,
          () => false,
        ),
      ),
    );
    return all.filter((_, i) => !found[i]);
  }, urls);
  assert.deepEqual(missed, []);
});

test('side-loaded subtitles stay in step in an MPD that is cut', PLAYS_CUTS, async (app) => {
  const tab = await start(app);
  // Cue n goes with the two seconds from 2n of the title. Segments last as long.
  const cases = [
    { name: 'late', stretches: [{ startSeconds: 6.5 }], cues: [3, 4, 5] },
    { name: 'holed', stretches: [{ endSeconds: 1.5 }, { startSeconds: 8.5 }], cues: [0, 4, 5] },
    { name: 'both', stretches: [{ startSeconds: 2.5, endSeconds: 3.5 }, { startSeconds: 8.5 }], cues: [1, 4, 5] },
  ];
  for (const each of cases) {
    each.manifest = publish(app.origin, 'dash-number', { folder: `/titles/${each.name}` });
    for (const stretch of each.stretches) await download(tab, { manifest: each.manifest, maxHeight: 1, ...stretch });
  }
  app.origin.down = true;
  const [seen, wanted] = [{}, {}];
  for (const player of DASH_PLAYERS)
    for (const { name, manifest, cues } of cases) {
      // dash.js lists the cues of the next 20 s divided by the rate, and renews the list only every 10 s.
      const { error, starts } = await play(tab, player, manifest, { cue: 'Cue 5', rate: 4 });
      seen[`${player}, ${name}`] = error ?? starts;
      wanted[`${player}, ${name}`] = Object.fromEntries(cues.map((n, i) => [`Cue ${n}`, 2 * i]));
    }
  assert.deepEqual(seen, wanted);
});

test('a DASH title with AES-128 is stored with its key, and plays in Shaka', async (app) => {
  const tab = await start(app);
  const manifest = publish(app.origin, 'dash-timeline');
  const [key, iv] = [Buffer.alloc(16, 7), Buffer.alloc(16, 1)];
  for (const path of app.origin.files.keys())
    if (/\.m(4s|p4)$/.test(path))
      edit(app, path, (body) => {
        const cipher = createCipheriv('aes-128-cbc', key, iv);
        return Buffer.concat([cipher.update(body), cipher.final()]);
      });
  app.origin.file(manifest.replace('main.mpd', 'key.bin'), { body: key });
  const protection = `<ContentProtection schemeIdUri="urn:mpeg:dash:sea:2012" xmlns:sea="urn:mpeg:dash:schema:sea:2012">
    <sea:SegmentEncryption schemeIdUri="urn:mpeg:dash:sea:aes128-cbc:2013"/>
    <sea:CryptoPeriod IV="0x${iv.toString('hex')}" keyUriTemplate="key.bin"/></ContentProtection>`;
  edit(app, manifest, (body) => String(body).replace(/<AdaptationSet id="[012]"[^>]*>/g, `$&${protection}`));
  assert.equal((await tab.call('inspect', manifest)).drm, false);
  await download(tab, { manifest, maxHeight: 1 });
  app.origin.down = true;
  const seen = await play(tab, 'shaka', manifest);
  assert.ok(Math.abs(seen.seconds - SECONDS) < 1, JSON.stringify(seen));
});
