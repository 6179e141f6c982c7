// Titles of twelve seconds, made by ffmpeg. Each has three pictures, English and German sound, and
// subtitles. A file's name begins with its rendition: 0, 1 and 2 are the pictures, 3 and 4 the sounds.
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { generated } from '../harness/generated.mjs';
import { ROOT } from '../harness/origin.mjs';

export const SECONDS = 12;
export const HEIGHTS = [36, 72, 108];
const KILOBITS = [60, 250, 900];
const KEY = Buffer.from('0123456789abcdef');

function encode(seconds) {
  const pictures = HEIGHTS.map((height, i) => {
    const rate = ['b', 'minrate', 'maxrate', 'bufsize'].map((option) => `-${option}:v:${i} ${KILOBITS[i]}k`);
    return `-map 0:v -s:v:${i} ${(height * 16) / 9}x${height} ${rate.join(' ')}`;
  });
  return `-f lavfi -i testsrc2=s=192x108:r=12 -f lavfi -i sine=440:r=48000 -f lavfi -i sine=660:r=48000 -t ${seconds}
    ${pictures.join(' ')} -map 1:a -map 2:a -metadata:s:a:0 language=en -metadata:s:a:1 language=de
    -c:v libx264 -preset ultrafast -g 24 -pix_fmt yuv420p -x264-params filler=1 -c:a aac -b:a 24k`;
}

const clock = (seconds) => `00:00:${String(seconds).padStart(2, '0')}.000`;
const cue = (n, shift = 0) => `\n${clock(2 * n - shift)} --> ${clock(2 * n + 2 - shift)}\nCue ${n}\n`;
const count = (n) => [...Array(n).keys()];

function hls(options, { firstTimestamp = 0, ...more } = {}) {
  const files =
    generated(`${encode(SECONDS)} -f hls -hls_time 2 -hls_playlist_type vod ${options} -master_pl_name main.m3u8
    -var_stream_map "v:0,agroup:a v:1,agroup:a v:2,agroup:a a:0,agroup:a,language:en,default:yes a:1,agroup:a,language:de" %v.m3u8`);
  const subtitles = '#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s",NAME="Suomi",LANGUAGE="fi",URI="text.m3u8"\n';
  files['main.m3u8'] = String(files['main.m3u8'])
    .replace(/#EXT-X-STREAM-INF(?!.*RESOLUTION).*\n.*\n/g, '')
    .replace('#EXT-X-STREAM-INF', `${subtitles}$&`)
    .replace(/#EXT-X-STREAM-INF.*/g, '$&,SUBTITLES="s"');
  const entries = count(SECONDS / 2).map((n) => {
    files[`text-${n}.vtt`] = `WEBVTT\nX-TIMESTAMP-MAP=MPEGTS:${firstTimestamp},LOCAL:${clock(0)}\n${cue(n)}`;
    return `#EXTINF:2,\ntext-${n}.vtt\n`;
  });
  files['text.m3u8'] =
    `#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-PLAYLIST-TYPE:VOD\n${entries.join('')}#EXT-X-ENDLIST\n`;
  return { ...files, ...more };
}

function keyInfo() {
  mkdirSync(join(ROOT, '.build/media'), { recursive: true });
  for (const [name, content] of Object.entries({ 'title.key': KEY, 'title.keyinfo': 'secret.key\n../title.key\n' })) {
    const path = join(ROOT, '.build/media', name);
    writeFileSync(`${path}.${process.pid}`, content);
    renameSync(`${path}.${process.pid}`, path);
  }
  return '../title.keyinfo';
}

/** `from` is the title's time at which this Period starts. */
function dash(options, { seconds = SECONDS, from = 0 } = {}) {
  const name = `$RepresentationID$-${from}`;
  const files =
    generated(`${encode(seconds)} -f dash -seg_duration 2 -adaptation_sets "id=0,streams=v id=1,streams=3 id=2,streams=4"
    -init_seg_name ${name}-init.mp4 ${options.replace('NAME', () => name)} main.mpd`);
  files[`text-${from}.vtt`] = `WEBVTT\n${count(seconds / 2)
    .map((n) => cue(n + from / 2, from))
    .join('')}`;
  const subtitles = `<AdaptationSet id="3" contentType="text" mimeType="text/vtt" lang="fi">
    <Representation id="text" bandwidth="200"><BaseURL>text-${from}.vtt</BaseURL></Representation></AdaptationSet>`;
  files['main.mpd'] = String(files['main.mpd']).replace('</Period>', `${subtitles}$&`);
  return files;
}

/** ffmpeg lists the ranges of a single file. This points at its index instead. */
function segmentBase() {
  const files = dash('-single_file_name NAME.mp4 -global_sidx 1');
  files['main.mpd'] = files['main.mpd']
    .replace('isoff-live', 'isoff-on-demand')
    .replace(/<BaseURL>([^<]*)<\/BaseURL>\s*<SegmentList.*?<\/SegmentList>/gs, (_, name) => {
      const start = files[name].indexOf('sidx') - 4;
      const index = `${start}-${start + files[name].readUInt32BE(start) - 1}`;
      return `<BaseURL>${name}</BaseURL><SegmentBase indexRange="${index}"><Initialization range="0-${start - 1}"/></SegmentBase>`;
    });
  return files;
}

function twoPeriods() {
  const seconds = SECONDS / 2;
  const halves = [0, seconds].map((from) =>
    dash('-use_timeline 0 -media_seg_name NAME-$Number$.m4s', { seconds, from }),
  );
  const period = /<Period[^>]*>(.*<\/Period>)/s;
  const periods = halves.map(
    (half, i) =>
      `<Period id="${i}" start="PT${i * seconds}S" duration="PT${seconds}S">${period.exec(half['main.mpd'])[1]}`,
  );
  const mpd = halves[0]['main.mpd']
    .replace(period, () => periods.join('\n'))
    .replace(/mediaPresentationDuration="[^"]*"/, `mediaPresentationDuration="PT${SECONDS}S"`);
  return { ...halves[0], ...halves[1], 'main.mpd': mpd };
}

const FMP4 = '-hls_segment_type fmp4';

export const TITLES = {
  'hls-fmp4': () => hls(`${FMP4} -hls_fmp4_init_filename %v-init.mp4 -hls_segment_filename %v-%d.m4s`),
  'hls-aes': () =>
    hls(`-hls_key_info_file ${keyInfo()} -hls_segment_filename %v-%d.ts`, {
      firstTimestamp: 126000,
      'secret.key': KEY,
    }),
  'hls-ranges': () => hls(`${FMP4} -hls_flags single_file -hls_segment_filename %v-all.mp4`),
  'dash-number': () => dash('-use_timeline 0 -media_seg_name NAME-$Number%03d$.m4s'),
  'dash-timeline': () => dash('-media_seg_name NAME-$Number$.m4s'),
  'dash-base': segmentBase,
  'dash-periods': twoPeriods,
};

const TYPES = {
  m3u8: 'application/vnd.apple.mpegurl',
  mpd: 'application/dash+xml',
  vtt: 'text/vtt',
  ts: 'video/mp2t',
  key: 'application/octet-stream',
};

/** Puts a title on an origin, and returns the path of its manifest. `fields` are for each of its files. */
export function publish(origin, name, { folder = `/titles/${name}`, ...fields } = {}) {
  for (const [file, body] of Object.entries(TITLES[name]()))
    origin.file(`${folder}/${file}`, {
      body: Buffer.from(body),
      type: TYPES[file.split('.').at(-1)] ?? 'video/mp4',
      ...fields,
    });
  return `${folder}/main.${name.startsWith('hls') ? 'm3u8' : 'mpd'}`;
}
