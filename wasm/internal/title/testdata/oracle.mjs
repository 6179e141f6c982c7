// Reads { url, text } from standard input with video.js's parsers, and prints each rendition's files.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);
const { Parser } = require('m3u8-parser');
const mpd = require('mpd-parser');

// mpd-parser resolves URLs against a window.
Object.assign(require('global/window'), { URL, BigInt });

const name = (url, range) => (range ? `${url} ${range.offset}-${Number(range.offset) + Number(range.length)}` : url);
const members = (groups) =>
  ['AUDIO', 'SUBTITLES'].flatMap((type) => Object.values(groups?.[type] ?? {}).flatMap(Object.values));

function readHls({ url, text }) {
  const parser = new Parser({ url });
  parser.push(`${text}\n`);
  parser.end();
  const { playlists = [], segments, mediaGroups } = parser.manifest;
  const file = (part) => (part?.uri && !part.uri.startsWith('skd:') ? [name(new URL(part.uri, url).href, part.byterange)] : []);
  return [
    ...[...playlists, ...members(mediaGroups)].flatMap(file),
    ...segments.flatMap((segment) => [segment, segment.key, segment.map, segment.map?.key].flatMap(file)),
  ];
}

function readDash({ url, text }) {
  const { playlists = [], mediaGroups } = mpd.parse(text, { manifestUri: url });
  return [...playlists, ...members(mediaGroups).flatMap((member) => member.playlists)].flatMap((playlist) =>
    playlist.sidx
      ? [playlist.sidx.resolvedUri, ...[playlist.sidx, playlist.sidx.map].map((part) => name(part.resolvedUri, part.byterange))]
      : playlist.segments
          .flatMap((segment) => [segment, segment.map])
          .filter((part) => part?.uri || part?.byterange || (part?.resolvedUri && part.duration))
          .map((part) => name(part.resolvedUri, part.byterange)),
  );
}

const answers = JSON.parse(readFileSync(0, 'utf8')).map((each) => {
  try {
    return { files: each.text.startsWith('#EXTM3U') ? readHls(each) : readDash(each) };
  } catch (error) {
    return { error: String(error) };
  }
});
console.log(JSON.stringify(answers));
