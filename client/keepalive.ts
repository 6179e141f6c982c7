import { NO_WORK } from '../protocol/messages.js';
import type { Link } from './link.js';
import { knownMedia } from './media.js';

const PING_MS = 2000;
/** Browsers stop a worker 30 s after its last event. */
const AWAKE_MS = 20_000;

/**
 * Browsers stop a worker that gets no events, whatever it is doing. So while there is work we ping
 * it, which also starts it again if it has died.
 */
export function keepAlive(link: Link, ping: () => Promise<void>, waiting: () => boolean) {
  let work = NO_WORK;
  let timer: ReturnType<typeof setTimeout> | undefined;
  const { signal } = link;
  const needed = () =>
    !signal.aborted && (work.state === 'busy' || work.reading || (work.state === 'idle' && waiting()));
  const send = () =>
    ping().catch(() => {
      work = { ...work, state: 'idle' };
    });

  function review(): void {
    if (timer !== undefined || !needed()) return;
    timer = setTimeout(async () => {
      if (needed()) await send();
      timer = undefined;
      review();
    }, PING_MS);
  }

  link.listen((message) => {
    if (message.type === 'work' && message.revision > work.revision) work = message;
    review();
  });
  const reconnected = () => work.state !== 'idle' && void send();
  addEventListener('online', reconnected, { signal });
  (navigator as { connection?: EventTarget }).connection?.addEventListener('change', reconnected, { signal });
  addEventListener('pageshow', ({ persisted }) => persisted && void send(), { signal });
  return { review, reading: () => work.reading };
}

/** `currentSrc` keeps its value when the element is emptied. */
function sourceOf(media: HTMLMediaElement): string {
  return media.networkState === media.NETWORK_EMPTY || media.networkState === media.NETWORK_NO_SOURCE
    ? ''
    : media.currentSrc;
}

/**
 * Keeps the worker running while the page is visible and has a media element that may need it, so that a play does
 * not wait for a start. That is any element but one whose source no folder takes.
 */
export function keepAwakeForMedia(link: Link): void {
  let untaken: string[] = [];
  async function wake(): Promise<void> {
    const sources = document.hidden ? [] : knownMedia().map(sourceOf);
    if (sources.every((source) => untaken.includes(source))) return;
    const urls = sources.filter((source) => source.startsWith('http'));
    const routes = await link.call('route', { urls }).catch(() => []);
    untaken = urls.filter((_, index) => routes[index] && !routes[index].folder);
  }
  const timer = setInterval(wake, AWAKE_MS);
  link.signal.addEventListener('abort', () => clearInterval(timer));
  document.addEventListener('visibilitychange', wake, { signal: link.signal });
}
