import type { Link } from './link.js';
import { isServable, mediaIn, rootsOf, watchStarts } from './media.js';

const ENOUGH_SECONDS = 10;

/** Seeks do not count: these ranges hold only what has really played. */
function hasPlayedEnough({ played, duration }: HTMLMediaElement): boolean {
  let seconds = 0;
  for (let index = 0; index < played.length; index++) seconds += played.end(index) - played.start(index);
  return seconds >= Math.min(ENOUGH_SECONDS, duration / 2);
}

/** Tells the worker when an element has loaded a file, and when it has played enough of it for `fill: 'played'`. */
export function reportPlayback(link: Link): void {
  const told = new WeakMap<EventTarget, boolean>();

  function report(media: EventTarget | null): void {
    // Until it has metadata, an element with preload="none" may never ask for a byte.
    if (!(media instanceof HTMLMediaElement && media.readyState && isServable(media))) return;
    const enough = told.get(media) || hasPlayedEnough(media);
    if (told.get(media) === enough) return;
    told.set(media, enough);
    link.call('played', { url: media.currentSrc, enough }).catch(() => {}); // an older worker has no such method
  }

  function hear({ type, target }: Event): void {
    if (type === 'emptied' && target) told.delete(target);
    else report(target);
  }

  function listenTo(target: EventTarget): void {
    for (const type of ['emptied', 'loadedmetadata', 'timeupdate'])
      target.addEventListener(type, hear, { capture: true, signal: link.signal });
  }

  const roots = rootsOf();
  roots.forEach(listenTo);
  watchStarts(listenTo, link.signal);
  mediaIn(roots).forEach(report);
}
