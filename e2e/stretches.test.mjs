// A stretch of time is downloaded by itself, and plays offline. ffprobe tells what its own bytes are.
import { execFileSync } from 'node:child_process';
import { readFileSync, statSync } from 'node:fs';
import { longRecording } from './harness/generated.mjs';
import { isPlayable } from './harness/half-watched.mjs';
import { assert, ENGINE, KiB, MiB, test } from './harness/index.mjs';

const [START, END] = [901, 931];
const OPENING_SECONDS = 2;
const PICTURE = '-g 50 -pix_fmt yuv420p -b:v 200k -maxrate 200k -bufsize 200k';
const ENCODINGS = {
  mp4: `-c:v libx264 -preset ultrafast ${PICTURE} -c:a aac -aac_coder fast -b:a 64k`,
  webm: `-c:v libvpx -deadline realtime -cpu-used 16 ${PICTURE} -c:a libopus -compression_level 0 -b:a 64k`,
  mp3: '-vn -c:a libmp3lame -b:a 192k',
};

function packetsOf(path) {
  const asked = ['-v', 'error', '-show_entries', 'packet=pts_time,size,pos', '-of', 'csv=p=0', path];
  const lines = execFileSync('ffprobe', asked, { encoding: 'utf8', maxBuffer: 64 * MiB }).match(/^[-\d.]+,\d+,\d+/gm);
  return lines.map((line) => line.split(',').map(Number)).map(([seconds, size, pos]) => ({ seconds, size, pos }));
}

/** The stretch's own bytes, and those of the index and the opening: all before 2 s or after the last packet. */
function sizesOf(path, fileSize) {
  const packets = packetsOf(path);
  const own = packets.filter(({ seconds }) => seconds >= START && seconds < END);
  const opening = packets.find(({ seconds }) => seconds >= OPENING_SECONDS).pos;
  const end = packets.reduce((last, { pos, size }) => Math.max(last, pos + size), 0);
  return { own: own.reduce((sum, { size }) => sum + size, 0), rest: opening + fileSize - end };
}

for (const [format, encoding] of Object.entries(ENCODINGS)) {
  const source = longRecording(30, `long.${format}`, encoding);
  const { own, rest } = sizesOf(source, statSync(source).size);

  test(`30 s from the middle of a 30-minute .${format} plays offline in a new page`, async (app, context) => {
    const tab = await app.start({ folder: { include: ['/media/*'], fill: 'requested' } });
    if (format === 'webm' && !(await isPlayable(app, format)))
      return context.skip('this engine does not play the format');
    const { path } = app.origin.file(`/media/long.${format}`, { body: readFileSync(source) });
    const item = { url: path, startSeconds: START, endSeconds: END };
    assert.deepEqual((await tab.run(async (given) => (await cache.download([given])).done, item)).written, [path]);

    const cost = (app.origin.sent(path) - rest) / own;
    const told = `${cost.toFixed(2)}× its own ${Math.round(own / KiB)} KiB, and ${Math.round(rest / KiB)} KiB of index and opening`;
    context.diagnostic(told);
    assert.ok(cost <= 1.5, told);

    app.origin.down = true;
    await tab.close();
    await app.open();
    const { durationSeconds, stored } = await app.tab.call('times', path);
    assert.ok(Math.abs(durationSeconds - 1800) < 5, `it lasts ${durationSeconds} s`);
    assert.ok(
      stored.some(({ start, end }) => start <= START && end >= END),
      JSON.stringify(stored),
    );
    if (format === 'mp3' && ENGINE === 'webkit')
      return context.skip('WebKitGTK reads all of an MP3 up to where it seeks, with no worker too');
    const options = { to: END, playbackRate: 4, defaultPlaybackRate: 4 };
    assert.equal(await app.tab.run((...given) => t.see.playback(...given), `${path}#t=${START}`, options), 'played');
    const from = await app.tab.run(() => video.played.start(video.played.length - 1));
    assert.ok(from < START + 1, `it played from ${from} s`);
  });
}
