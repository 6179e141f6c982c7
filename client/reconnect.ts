import { RangeCacheError } from '../protocol/errors.js';
import type { Link } from './link.js';
import { isServable } from './media.js';

const underWay = new WeakMap<HTMLMediaElement, Promise<void>>();

const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

/** Shows the current frame over the element, and holds its size, until the returned function is called. */
function freeze(media: HTMLMediaElement): () => void {
  if (!(media instanceof HTMLVideoElement) || media.readyState < 2) return () => {};
  const still = Object.assign(document.createElement('canvas'), { width: media.videoWidth, height: media.videoHeight });
  still.getContext('2d')?.drawImage(media, 0, 0);
  const { width, height, objectFit, objectPosition, borderRadius, zIndex } = getComputedStyle(media);
  const own = { width: media.style.width, height: media.style.height };
  Object.assign(media.style, { width, height });
  const box = media.getBoundingClientRect();
  Object.assign(still.style, {
    position: 'absolute',
    pointerEvents: 'none',
    objectFit,
    objectPosition,
    borderRadius,
    zIndex,
  });
  Object.assign(still.style, { width: `${box.width}px`, height: `${box.height}px`, maxWidth: 'none' });
  media.after(still);
  const placed = still.getBoundingClientRect();
  still.style.translate = `${box.left - placed.left}px ${box.top - placed.top}px`;
  return () => {
    still.remove();
    Object.assign(media.style, own);
  };
}

async function move(link: Link, media: HTMLMediaElement, timeoutMs: number): Promise<void> {
  const url = media.currentSrc || media.src;
  const [route] = await link.call('route', { urls: [url] });
  if (!route?.folder)
    throw new RangeCacheError('folder-not-registered', `No folder takes ${url}. Add it to a folder's \`include\`.`);
  // Where no worker sees the requests there is nothing to gain, and nothing would keep our parameter from the origin.
  if (url !== (media.currentSrc || media.src) || !isServable({ currentSrc: url, crossOrigin: media.crossOrigin }))
    return;

  // With the same URL the element would go on with what it has buffered, and its old connection.
  const bare = url.replace(/#.*/, '').replace(/[?&]opfs_reconnect=\w*$/, '');
  const source = `${bare}${bare.includes('?') ? '&' : '?'}opfs_reconnect=${Date.now()}`;
  const { currentTime, paused, playbackRate, volume, muted, preload, autoplay } = media;
  const thaw = freeze(media);
  const stopper = new AbortController();
  try {
    Object.assign(media, { preload: 'auto', autoplay: false, src: source });
    await new Promise<void>((resolve, reject) => {
      const on = (type: string, listener: () => void) =>
        media.addEventListener(type, listener, { signal: stopper.signal });
      setTimeout(() => reject(new RangeCacheError('network-timeout', `${url} did not load again in time.`)), timeoutMs);
      on('error', () => reject(new RangeCacheError('network', `${url} failed to load again. ${media.error?.message}`)));
      on('emptied', () => media.src !== source && resolve());
      on('loadedmetadata', () => {
        Object.assign(media, { playbackRate, volume, muted });
        if (currentTime) media.currentTime = currentTime;
        on(currentTime ? 'seeked' : 'loadeddata', resolve);
      });
    });
    if (!paused && media.src === source) await Promise.race([media.play().catch(() => {}), sleep(500)]);
    await sleep(50); // `seeked` can come before the frame is on screen
  } finally {
    stopper.abort();
    thaw();
    // WebKit takes the sound's settings from the new source's pipeline, as late as when it starts to play.
    Object.assign(media, { preload, volume, muted });
    // Turning autoplay back on would start an element that was paused.
    if (paused && media.paused && media.src === source) media.pause();
    media.autoplay = autoplay;
  }
}

export function reconnect(link: Link, media: HTMLMediaElement, timeoutMs: number): Promise<void> {
  const moving = underWay.get(media) ?? move(link, media, timeoutMs).finally(() => underWay.delete(media));
  underWay.set(media, moving);
  return moving;
}
