import type { Methods } from '../protocol/messages.js';
import type { Position } from '../protocol/types.js';
import type { Link } from './link.js';
import { absolute, checkNames, invalid, type UrlLike } from './urls.js';

/** Any URL may have a position, in a folder or not, stored or not. */
export interface PositionCalls {
  getPosition(url: UrlLike): Promise<Position | undefined>;
  /** The newest is first. */
  listPositions(): Promise<Position[]>;
  /** 0 forgets the position, unless it is `finished`. With `updatedAt`, a newer position stays as it is. */
  setPosition(
    url: UrlLike,
    seconds: number,
    details?: Partial<Pick<Position, 'durationSeconds' | 'finished' | 'updatedAt'>>,
  ): Promise<void>;
  /**
   * Restores and saves the playback position. Returns the function that stops it. `url` names what is played, for a
   * player that gives the element a `blob:`.
   */
  rememberPosition(media: HTMLMediaElement, options?: { url?: UrlLike }): () => void;
}

const SAVE_EVERY_SECONDS = 5;

export function positionCalls({ call, listen }: Link): PositionCalls {
  // Reads wait for this, so that the screen after a player sees where that player stopped.
  let written: Promise<unknown> | undefined;

  function write(params: Methods['savePosition']['params']): Promise<unknown> {
    const writing = call('savePosition', params);
    written = writing.catch(() => {});
    return writing;
  }

  async function resumeAt(url: string): Promise<number> {
    await written;
    return call('position', { url }).catch(() => 0);
  }

  return {
    async getPosition(url) {
      await written;
      return (await call('getPosition', { url: absolute(url) })) ?? undefined;
    },
    async listPositions() {
      await written;
      return call('listPositions', {});
    },
    async setPosition(url, seconds, details = {}) {
      checkNames(details, ['durationSeconds', 'finished', 'updatedAt']);
      if (typeof seconds !== 'number') throw invalid(`\`seconds\` must be a number, not "${seconds}".`);
      await write({ ...details, url: absolute(url), seconds });
    },
    rememberPosition(media, options) {
      // A released program may pass this to forEach, which adds an index.
      checkNames(Object(options), ['url']);
      return follow(media, options?.url === undefined ? undefined : absolute(options.url), resumeAt, write, listen);
    },
  };
}

function follow(
  media: HTMLMediaElement,
  givenUrl: string | undefined,
  resumeAt: (url: string) => Promise<number>,
  write: (params: Methods['savePosition']['params']) => Promise<unknown>,
  listen: Link['listen'],
): () => void {
  const stopper = new AbortController();
  const on = (target: EventTarget, types: string[], listener: () => void) => {
    for (const type of types) target.addEventListener(type, listener, { signal: stopper.signal });
  };
  // Set once the source's position has been restored, so that the 0 before that is never saved.
  let tracked: { source: string; seconds: number; durationSeconds: number; saved: number } | undefined;

  function note(): void {
    if (tracked?.source !== media.currentSrc || !media.readyState) return;
    if (Number.isFinite(media.duration)) tracked.durationSeconds = media.duration;
    tracked.seconds = media.ended ? Infinity : media.currentTime;
  }

  function save(): void {
    note();
    if (!tracked || tracked.seconds === tracked.saved) return;
    const { source, seconds, durationSeconds } = tracked;
    const finished = seconds === Infinity;
    tracked.saved = seconds;
    // An older worker knows nothing of `finished`, and takes the 0 as "start again".
    void write({ url: givenUrl ?? source, seconds: finished ? 0 : seconds, durationSeconds, finished });
  }

  async function restore(): Promise<void> {
    const source = media.currentSrc;
    const url = givenUrl ?? source;
    if (url.startsWith('blob:'))
      console.warn(
        'opfs-range-cache: a position cannot be saved for a blob: URL. Call rememberPosition(media, { url }).',
      );
    if (!url.startsWith('http') || !Number.isFinite(media.duration)) return;
    const saved = await resumeAt(url);
    // WebKitGTK can freeze when a MediaSource is sought before its first frame.
    if (saved && url !== source && media.readyState < 2)
      await new Promise<void>((resolve) => on(media, ['loadeddata'], resolve));
    if (stopper.signal.aborted || source !== media.currentSrc) return;
    // A seek by the user, or a #t= fragment, wins. A player's own seek to its first frame does not.
    const isAtStart = media.currentTime < 1 && (!media.seeking || url !== source);
    if (saved && saved < media.duration && isAtStart) media.currentTime = saved;
    tracked = { source, seconds: media.currentTime, durationSeconds: 0, saved };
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
  // What the last account was playing is none of the next one's business.
  const stopListening = listen(({ type }) => {
    if (type === 'account-changed') tracked = undefined;
  });
  if (media.readyState) void restore();

  return () => {
    save();
    stopper.abort();
    stopListening();
  };
}
