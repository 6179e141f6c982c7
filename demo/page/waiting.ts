import type { RangeCache, WaitingEvent } from 'opfs-range-cache/client';
import { find } from './dom.js';

const WHY: Record<WaitingEvent['reason'], string> = {
  offline: 'this device is offline',
  network: 'the origin cannot be reached',
  origin: 'the origin answers with an error',
};

/** Says why playback stands still at a gap. The cache meets the gap earlier, since the element reads ahead. */
export function explainWaits(cache: RangeCache, video: HTMLVideoElement): void {
  // Events name a file by its key, which may differ from the element's URL.
  const waits = new Map<string, WaitingEvent>();
  let playingKey = '';

  function draw(): void {
    const starved = video.seeking || video.readyState < video.HAVE_FUTURE_DATA;
    const wait = waits.get(playingKey);
    find('#waiting').textContent =
      starved && wait ? `This part is not stored, and ${WHY[wait.reason]}. It will play as soon as it arrives.` : '';
  }

  cache.on('waiting', (event) => {
    waits.set(event.url, event);
    draw();
  });
  cache.on('resumed', ({ url }) => {
    waits.delete(url);
    draw();
  });
  video.addEventListener('loadstart', async () => {
    const source = video.currentSrc;
    playingKey = '';
    const route = source.startsWith('http') && (await cache.route(source).catch(console.warn));
    if (route && source === video.currentSrc) playingKey = route.key;
    draw();
  });
  for (const type of ['waiting', 'seeking', 'seeked', 'canplay', 'playing', 'emptied'])
    video.addEventListener(type, draw);
}
