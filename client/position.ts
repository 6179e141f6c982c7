import type { Link } from './link.js';

const SAVE_EVERY_SECONDS = 5;

export function rememberPosition(link: Link, media: HTMLMediaElement): () => void {
  const stopper = new AbortController();
  const on = (target: EventTarget, types: string[], listener: () => void) => {
    for (const type of types) target.addEventListener(type, listener, { signal: stopper.signal });
  };
  // Set once the source's position has been restored, so that the 0 before that is never saved.
  let tracked: { url: string; seconds: number; saved: number } | undefined;

  function note(): void {
    if (tracked?.url === media.currentSrc && media.readyState) tracked.seconds = media.ended ? 0 : media.currentTime;
  }

  function save(): void {
    note();
    if (!tracked || tracked.seconds === tracked.saved) return;
    tracked.saved = tracked.seconds;
    link.call('savePosition', { url: tracked.url, seconds: tracked.seconds }).catch(() => {});
  }

  async function restore(): Promise<void> {
    const url = media.currentSrc;
    if (!url.startsWith('http') || !Number.isFinite(media.duration)) return;
    const saved = await link.call('position', { url }).catch(() => 0);
    if (stopper.signal.aborted || url !== media.currentSrc) return;
    // A seek by the user, or a #t= fragment, wins.
    if (saved && saved < media.duration && media.currentTime < 1 && !media.seeking) media.currentTime = saved;
    tracked = { url, seconds: media.currentTime, saved };
    if (tracked.seconds >= 1) save();
  }

  on(media, ['loadedmetadata'], restore);
  on(media, ['pause', 'seeked', 'ended'], save);
  on(media, ['timeupdate'], () => {
    note();
    if (tracked && Math.abs(tracked.seconds - tracked.saved) >= SAVE_EVERY_SECONDS) save();
  });
  on(media, ['emptied'], () => {
    save();
    tracked = undefined;
  });
  on(window, ['pagehide'], save);
  on(document, ['visibilitychange'], save);
  if (media.readyState) void restore();

  return () => {
    save();
    stopper.abort();
  };
}
