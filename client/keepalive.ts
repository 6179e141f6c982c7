import { NO_WORK } from '../protocol/messages.js';
import type { Link } from './link.js';

const PING_MS = 2000;

/**
 * Browsers stop a worker that gets no events, whatever it is doing. So while there is work we ping
 * it, which also starts it again if it has died. With no work we send nothing.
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
