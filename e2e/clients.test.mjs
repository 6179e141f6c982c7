// Real clients from npm, each online once and then offline.
import { buildPdf, buildPmtiles, tileText } from './harness/documents.mjs';
import { assert, generated, MiB, test } from './harness/index.mjs';

/** Runs `use` online, and again in a new page with the files unreachable and a new worker. */
async function onceThenOffline(app, folder, use, ...args) {
  const tab = await app.start({ folder });
  const online = await tab.run(use, ...args);
  await tab.call('stats');
  await tab.close();
  app.origin.down = true;
  const again = await app.open();
  await app.killWorker();
  assert.deepEqual(await again.run(use, ...args), online);
  return online;
}

async function playHls() {
  const { default: Hls } = await import('/node_modules/hls.js/dist/hls.mjs');
  const media = document.body.appendChild(Object.assign(document.createElement('video'), { muted: true }));
  const hls = new Hls({ enableWorker: false });
  const errors = [];
  hls.on(Hls.Events.ERROR, (_, { type, details }) => type === Hls.ErrorTypes.NETWORK_ERROR && errors.push(details));
  hls.loadSource('/hls/index.m3u8');
  hls.attachMedia(media);
  await t.until(() => errors.length || (media.buffered.length && media.buffered.end(0) > 11.8));
  if (!errors.length) await t.finish(media);
  return { errors, ended: media.ended, width: media.videoWidth };
}

for (const [name, flags] of [
  ['segment files', ''],
  ['one file with byte ranges', '-hls_flags single_file'],
]) {
  test(`hls.js, with ${name}`, async (app) => {
    const files =
      generated(`-f lavfi -i testsrc2=s=320x180:r=24 -t 12 -c:v libx264 -preset ultrafast -g 24 -pix_fmt yuv420p
      -f hls -hls_time 2 -hls_playlist_type vod ${flags} index.m3u8`);
    for (const [file, body] of Object.entries(files)) app.origin.file(`/hls/${file}`, { body });
    assert.equal(String(files['index.m3u8']).includes('BYTERANGE'), flags !== '');
    assert.deepEqual(await onceThenOffline(app, { include: ['/hls/*'], fill: 'requested' }, playHls), {
      errors: [],
      ended: true,
      width: 320,
    });
  });
}

test('pdf.js, reading by ranges', async (app) => {
  // pdf.js asks for all of it and then cancels. Bare loopback can outrun that in WebKit, with no worker too.
  const file = app.origin.file('/book.pdf', { body: buildPdf(120, 300_000), rate: 5 * MiB });
  const read = async (pages) => {
    const pdfjs = await import('/node_modules/pdfjs-dist/legacy/build/pdf.mjs');
    pdfjs.GlobalWorkerOptions.workerSrc = '/node_modules/pdfjs-dist/legacy/build/pdf.worker.mjs';
    const book = await pdfjs.getDocument({ url: '/book.pdf', disableStream: true, disableAutoFetch: true }).promise;
    const texts = [];
    for (const number of pages) {
      const { value } = await (await book.getPage(number)).streamTextContent().getReader().read();
      texts.push(value.items[0].str);
    }
    return texts;
  };
  assert.deepEqual(await onceThenOffline(app, { include: ['*.pdf'], fill: 'requested' }, read, [1, 77, 120]), [
    'Page 1',
    'Page 77',
    'Page 120',
  ]);
  assert.equal(await app.tab.call('has', file.path), false, 'the whole book was not needed');
});

test('the pmtiles reader', async (app) => {
  const file = app.origin.file('/map.pmtiles', { body: buildPmtiles(5, 8000) });
  const tiles = Array.from({ length: 40 }, (_, index) => [5, (index * 7) % 32, (index * 13) % 31]);
  const read = async (wanted) => {
    await t.happens(
      document.head.appendChild(
        Object.assign(document.createElement('script'), { src: '/node_modules/pmtiles/dist/pmtiles.js' }),
      ),
      'load',
    );
    const archive = new pmtiles.PMTiles('/map.pmtiles');
    return Promise.all(
      wanted.map(async (tile) => new TextDecoder().decode((await archive.getZxy(...tile)).data).trim()),
    );
  };
  assert.deepEqual(
    await onceThenOffline(app, { include: ['*.pmtiles'], fill: 'requested' }, read, tiles),
    tiles.map(tileText),
  );
  assert.ok(app.origin.sent() < file.size / 10);
});
