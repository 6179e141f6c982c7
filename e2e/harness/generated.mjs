import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT } from './origin.mjs';

/**
 * Runs ffmpeg, once for each command line, and returns the files that it wrote by name. Quotes group words.
 * No origin answers meanwhile, so a file whose tests run together makes its long recordings before they begin.
 */
export function generated(commandLine) {
  const folder = generatedFolder(commandLine);
  return Object.fromEntries(readdirSync(folder).map((name) => [name, readFileSync(join(folder, name))]));
}

function generatedFolder(commandLine) {
  const folder = join(ROOT, '.build/media', createHash('sha256').update(commandLine).digest('hex').slice(0, 12));
  if (!existsSync(folder)) {
    mkdirSync(dirname(folder), { recursive: true });
    const cwd = mkdtempSync(`${folder}.partial-`);
    const words = commandLine.match(/"[^"]*"|\S+/g).map((word) => word.replaceAll('"', ''));
    execFileSync('ffmpeg', ['-v', 'error', ...words], {
      cwd,
      stdio: ['ignore', 'inherit', 'inherit'],
    });
    try {
      renameSync(cwd, folder);
    } catch (error) {
      if (!existsSync(folder)) throw error;
      rmSync(cwd, { recursive: true }); // another test file has made the same meanwhile
    }
  }
  return folder;
}

/** Repeats a minute of picture and sound, which is quicker than encoding all of it. Returns the file's path. */
export function longRecording(minutes, name, encoding) {
  const minute = generatedFolder(`-f lavfi -i color=gray:s=64x36:r=25,noise=alls=60:allf=t
    -f lavfi -i anoisesrc=a=0.1:seed=1 -t 60 ${encoding} ${name}`);
  return join(generatedFolder(`-stream_loop ${minutes - 1} -i "${join(minute, name)}" -c copy ${name}`), name);
}

/** An H.264 film that is cheap to decode, padded to the given rate. Its index is at the end unless `faststart`. */
export function film(seconds, kilobits, { faststart = true } = {}) {
  return generated(`-f lavfi -i testsrc2=s=320x180:r=24 -t ${seconds} -c:v libx264 -preset ultrafast -g 24 -pix_fmt yuv420p
    -b:v ${kilobits}k -minrate ${kilobits}k -maxrate ${kilobits}k -bufsize ${kilobits / 4}k -x264-params filler=1
    ${faststart ? '-movflags +faststart' : ''} film.mp4`)['film.mp4'];
}

const AUDIO_CODECS = {
  mp3: 'libmp3lame -b:a 320k',
  m4a: 'aac -aac_coder fast -b:a 256k -movflags +faststart',
  ogg: 'libopus -b:a 256k -vbr off -compression_level 0',
  flac: 'flac -ac 1 -ar 22050 -sample_fmt s16',
};

/** Noise, whose bytes are spread evenly over its time. */
export function song(seconds, format = 'mp3') {
  const name = `song.${format}`;
  return generated(`-f lavfi -i anoisesrc=d=${seconds}:a=0.1:seed=1 -ac 2 -c:a ${AUDIO_CODECS[format]} ${name}`)[name];
}
