// A file of which a little over half was played before the origin went away.
import { assert, generated, sleep, song, until } from './index.mjs';

const SHARE = 0.55;
const ARRIVAL_SECONDS = 5;
/** To open these or seek in them, a browser reads their end. */
const INDEXED_AT_END = ['webm', 'mkv', 'ogg', 'flac'];

const VIDEO_CODECS = {
  webm: 'libvpx -deadline realtime -cpu-used 16',
  mkv: 'libx264 -preset ultrafast',
};

export function recording(seconds, format) {
  if (!VIDEO_CODECS[format]) return song(seconds, format);
  const name = `film.${format}`;
  return generated(`-f lavfi -i color=gray:s=96x54:r=10,noise=alls=60:allf=t -t ${seconds} -pix_fmt yuv420p -g 10
    -c:v ${VIDEO_CODECS[format]} -b:v 400k -maxrate 400k -bufsize 400k -cluster_time_limit 1000 ${name}`)[name];
}

/** Whether the engine plays the format at all, from a URL that no folder takes. */
export async function isPlayable(app, format) {
  const { path } = app.origin.file(`/plain/a.${format}`, { body: recording(2, format) });
  const tries = (src) => t.see.playback(src, { to: 0.1 }).finally(() => t.see.unload(video));
  return !(await app.tab.run(tries, path)).startsWith('error');
}

export const HALF_WATCHED = { folder: { include: ['/media/*'] } };

/** Adds a file whose response stops a little past its half. With `burst` that much arrives at once. */
function addHalf(origin, format, seconds, burst) {
  const body = recording(seconds, format);
  const half = Math.floor(SHARE * body.length);
  // The last tenth can be had by asking for it, but no response gets there from the start.
  const wantsEnd = ({ range = '' }) => range.includes('=-') || Number(/\d+/.exec(range)) >= 0.9 * body.length;
  const script = (request) => (wantsEnd(request) ? { holdAt: undefined } : {});
  return origin.file(`/media/a.${format}`, {
    body,
    rate: burst ? 0 : body.length / ARRIVAL_SECONDS,
    holdAt: half,
    script,
  });
}

/**
 * Leaves the origin down and a new page open. Resolves to the file's path and the seconds that are stored.
 * With `burst` the half arrives at once, before the link's rate can be known.
 */
export async function watchHalf(app, format, seconds, { burst = false } = {}) {
  const { origin, tab } = app;
  const file = addHalf(origin, format, seconds, burst);
  const { path, body, holdAt: half } = file;
  assert.equal(await tab.run((src) => t.see.playback(src, { to: 0.2 }), path), 'played');
  const ranges = async () => (await tab.call('get', path))?.ranges ?? [];
  await until(async () => (await ranges()).some(({ start, end }) => start === 0 && end >= half));
  if (INDEXED_AT_END.includes(format)) await until(async () => (await ranges()).at(-1).end === body.length);
  origin.down = true;
  await tab.close();
  await until(() => !origin.open(path));
  file.holdAt = undefined;
  await app.open();
  return { path, storedSeconds: SHARE * seconds };
}

/** Plays from the start into the gap, and asserts that the element waits there. */
async function playUntilStill(tab, { path, storedSeconds }, playbackRate) {
  // Decoders keep back the last moments before a gap.
  const to = storedSeconds - 5;
  const timeoutMs = 30_000 + (1000 * to) / playbackRate;
  const options = { to, timeoutMs, playbackRate, defaultPlaybackRate: playbackRate };
  assert.equal(await tab.run((...given) => t.see.playback(...given), path, options), 'played');
  const stop = await tab.run(async () => {
    for (let before; before !== video.currentTime; await t.sleep(500)) before = video.currentTime;
    return { error: video.error?.message, ended: video.ended };
  });
  assert.deepEqual(stop, { ended: false });
}

/** The same, and asserts that the page is told. */
export async function playToGap({ tab }, file, playbackRate) {
  await playUntilStill(tab, file, playbackRate);
  const { url, reason } = await tab.event('waiting');
  assert.ok(url.endsWith(file.path) && reason, `waiting for ${url}: ${reason}`);
}

const passes = (tab, seconds) =>
  tab.run((to) => t.until(() => video.error?.code ?? (video.currentTime > to && 'on')), seconds);

/** Resolves to the milliseconds from `endOutage` until the element went on, with no call from the page. */
async function timeToGoOn(tab, endOutage) {
  const stoppedAt = await tab.run(() => video.currentTime);
  endOutage();
  const began = performance.now();
  assert.equal(await passes(tab, stoppedAt + 0.1), 'on');
  return performance.now() - began;
}

/** Brings the origin back. Resolves to the milliseconds until the element went on. */
export async function goesOnByItself({ origin, tab }, { path, storedSeconds }) {
  const took = await timeToGoOn(tab, () => {
    origin.down = false;
  });
  assert.equal(await passes(tab, storedSeconds + 3), 'on');
  await tab.event('resumed', { url: origin.url + path });
  return took;
}

/**
 * The milliseconds that an element with no worker takes to go on once its bytes flow again. Its connection stays open
 * through the outage, because WebKitGTK never asks again after a reset.
 */
export async function delayWithNoWorker(app, format, seconds, outageMs) {
  const tab = await app.open({ connect: false });
  const file = addHalf(app.origin, format, seconds);
  await playUntilStill(tab, { path: file.path, storedSeconds: SHARE * seconds }, 1);
  await sleep(outageMs);
  return timeToGoOn(tab, () => {
    file.holdAt = undefined;
  });
}
