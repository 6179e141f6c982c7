// The recipes in docs/media-server.md, each against a model of such a server. A title is watched or downloaded
// under one credential, and then plays offline under the next.
import { join } from 'node:path';
import { assert, ROOT, test } from '../harness/index.mjs';
import { section } from '../recipes/manual.mjs';
import { publish, SECONDS } from './generate.mjs';

/** Starts the recipe's worker, and a server that answers 403 unless `admits` takes the request. */
async function start(app, heading, { admits, folder = '/film' }) {
  const server = await app.addOrigin();
  const headers = {
    'access-control-allow-origin': app.origin.url,
    'access-control-allow-credentials': 'true',
    'access-control-allow-headers': 'Authorization, Range',
    'access-control-expose-headers': 'Content-Range, ETag, Content-Encoding, Retry-After',
  };
  const script = (request) => (request.method === 'OPTIONS' || admits(request) ? {} : { status: 403, body: '' });
  const url = server.url + publish(server, 'hls-fmp4', { folder, headers, script });
  const { files } = section('docs/media-server.md', heading);
  app.origin.mounts.set('/players/', join(ROOT, 'e2e/titles'));
  app.origin.assets.set('/range-cache.wasm', (_, response) =>
    response.writeHead(302, { location: '/dist/range-cache.wasm' }).end(),
  );
  app.setWorker();
  const prelude = app.origin.assets.get('/sw.js').split('const cache =')[0];
  const worker = files['sw.js'].replaceAll('https://media.example.com', server.url);
  app.origin.assets.set('/sw.js', `${prelude}const { createRangeCache } = OpfsRangeCache;\n${worker}`);
  return { server, url, files, tab: await app.open() };
}

/** Passes the manifest's query on to each of its links, as such servers do. */
function linkWith(server, query) {
  for (const file of server.files.values()) {
    if (!file.path.endsWith('.m3u8')) continue;
    const body = Buffer.from(String(file.body).replace(/\.(m3u8|m4s|mp4|vtt)/g, `$&?${query}`));
    Object.assign(file, { body, size: body.length });
  }
}

/** `config` is script for hls.js's options. */
const play = (tab, url, config = '{}') =>
  tab.run(`async () => {
    const { play } = await import('/players/players.mjs');
    const { seconds, error } = await play('hls.js', ${JSON.stringify(url)}, { config: ${config} });
    return error ?? Math.round(seconds);
  }`);

const download = (tab, item) => tab.run(async (given) => void (await (await cache.download(given)).done), item);

const refused = (server) => server.log.filter(({ status }) => status === 403).map(({ path }) => path);

async function playsOffline(app, server, url, config) {
  await app.tab.stored({ url });
  assert.deepEqual(refused(server), []);
  await server.stop();
  await app.killWorker();
  assert.equal(await play(app.tab, url, config), SECONDS);
}

test('a token in the query', async (app) => {
  const admits = ({ search }) => search === '?token=first';
  const { server, url, tab } = await start(app, 'A token in the query', { admits });
  linkWith(server, 'token=first');
  assert.equal(await play(tab, `${url}?token=first`), SECONDS);
  await playsOffline(app, server, `${url}?token=second`);
});

test('a token in the path', async (app) => {
  const { server, url, tab } = await start(app, 'A token in the path', { admits: () => true, folder: '/t/first/film' });
  assert.equal(await play(tab, url), SECONDS);
  await playsOffline(app, server, url.replace('first', 'second'));
});

const BEARER = { admits: ({ headers }) => headers.authorization === 'Bearer secret' };

/** Watches 5 s with a short buffer, which leaves the rest to the completion. */
const watchMost = (tab, url, config) =>
  tab.run(`async () => {
    const script = Object.assign(document.createElement('script'), { src: '/node_modules/hls.js/dist/hls.min.js' });
    await t.happens(document.head.appendChild(script), 'load');
    const video = document.body.appendChild(Object.assign(document.createElement('video'), { muted: true }));
    const player = new Hls({ maxBufferLength: 2, maxMaxBufferLength: 2, ...${config} });
    player.loadSource(${JSON.stringify(url)});
    player.attachMedia(video);
    video.defaultPlaybackRate = video.playbackRate = 2;
    video.play().catch(() => {});
    await t.until(() => video.played.length && video.played.end(0) - video.played.start(0) > 5);
    player.destroy();
  }`);

test("a bearer header: a watched title is completed with the player's", async (app) => {
  const { server, url, tab } = await start(app, 'A bearer header', BEARER);
  await watchMost(tab, url, `{ xhrSetup: (xhr) => xhr.setRequestHeader('Authorization', 'Bearer secret') }`);
  await playsOffline(app, server, url);
});

test('a bearer header: a download has the token that the page saved', async (app) => {
  const { server, url, tab, files } = await start(app, 'A bearer header', BEARER);
  await tab.run(`async (token) => { ${files['page.js']} }`, 'secret');
  await app.killWorker();
  await download(tab, { manifest: url });
  await playsOffline(app, server, url);
});

test('signed cookies', async (app) => {
  const admits = ({ headers }) => !!headers.cookie?.includes('signed=yes');
  const { server, url, tab } = await start(app, 'Signed cookies', { admits });
  // Cookies take no notice of ports.
  await tab.run(`() => void (document.cookie = 'signed=yes; path=/film; max-age=120')`);
  await download(tab, { manifest: url });
  await playsOffline(app, server, url);
});

test("a transcoder's session", async (app) => {
  const jobs = new Map();
  let restartsUnderViewer = 0;
  let watching = true;
  // A job makes one rendition in order, and starts again for a segment behind it or far ahead.
  function admits({ path, search }) {
    const [, rendition, number] = /(\d)-(\d)\.m4s/.exec(path) ?? [];
    const step = number - (jobs.get(rendition) ?? number);
    if (rendition) jobs.set(rendition, Number(number));
    if (watching && (step < 0 || step > 2)) restartsUnderViewer++;
    return search.includes('PlaySessionId=first');
  }
  const { server, url, tab } = await start(app, "A transcoder's session", { admits });
  const query = (session) => `VideoCodec=h264&PlaySessionId=${session}&DeviceId=d&api_key=${session}`;
  linkWith(server, query('first'));
  await watchMost(tab, `${url}?${query('first')}`, '{ startPosition: 4, startLevel: 2, testBandwidth: false }');
  watching = false;
  assert.equal(restartsUnderViewer, 0);
  await playsOffline(app, server, `${url}?${query('second')}`);
});
