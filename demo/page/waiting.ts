import type { RangeCache, WaitingEvent } from 'opfs-range-cache/client';
import { find } from './dom.js';

const WHY: Record<WaitingEvent['reason'], string> = {
  offline: 'this device is offline',
  network: 'the origin cannot be reached',
  origin: 'the origin answers with an error',
};

/** Says why playback stands still at a gap. The cache meets the gap earlier, since the element reads ahead. */
export function explainWaits(cache: RangeCache, video: HTMLVideoElement): void {
  let wait: WaitingEvent | undefined;

  function draw(): void {
    const starved = video.seeking || video.readyState < video.HAVE_FUTURE_DATA;
    find('#waiting').textContent =
      starved && wait?.url === video.currentSrc
        ? `This part is not stored, and ${WHY[wait.reason]}. It will play as soon as it arrives.`
        : '';
  }

  cache.on('waiting', (event) => {
    if (event.url === video.currentSrc) wait = event;
    draw();
  });
  cache.on('resumed', ({ url }) => {
    if (url === wait?.url) wait = undefined;
    draw();
  });
  for (const type of ['waiting', 'seeking', 'seeked', 'canplay', 'playing', 'emptied'])
    video.addEventListener(type, draw);
}
