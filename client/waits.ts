import type { Broadcast } from '../protocol/messages.js';
import type { Link } from './link.js';

/** Gives `hear` a `waiting` event for each wait that began earlier, unless the returned function is called first. */
export function askForWaits(link: Link, hear: (event: Broadcast) => void): () => void {
  // A broadcast may overtake the reply, and is then the newer word.
  const heard = new Set<string | undefined>();
  let stopped = false;
  const stopListening = link.listen((message) => {
    if (message.type === 'waiting' || message.type === 'resumed') heard.add(message.url);
  });
  link
    .call('waits', {})
    .catch(() => [])
    .then((waits) => {
      for (const wait of waits) if (!stopped && !link.signal.aborted && !heard.has(wait.url)) hear(wait);
    })
    .catch(reportError)
    .finally(stopListening);
  return () => {
    stopped = true;
  };
}
