import type { Link } from './link.js';
import { mediaIn, rootsOf } from './media.js';

/** The worker has begun to read a `blob:` URL long before this. */
const URL_LASTS_MS = 10_000;

function urlFor(blob: Blob): string {
  const url = URL.createObjectURL(blob);
  setTimeout(() => URL.revokeObjectURL(url), URL_LASTS_MS);
  return url;
}

function isSource(url: string): boolean {
  return mediaIn(rootsOf()).some(({ currentSrc }) => currentSrc.split('#')[0] === url);
}

/** Answers the worker's questions, and returns the name under which they reach this connection. */
export function answerQuestions(link: Link): string {
  const inbox = crypto.randomUUID();
  link.listen((message) => {
    if (message.type !== 'question' || message.inbox !== inbox) return;
    const answer = 'urlFor' in message ? urlFor(message.urlFor) : isSource(message.isSource);
    link.call('answer', { id: message.id, answer }).catch(() => {});
  });
  return inbox;
}
