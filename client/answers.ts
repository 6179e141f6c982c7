import type { Question } from '../protocol/messages.js';
import type { Link } from './link.js';
import { knownMedia } from './media.js';

/** The worker has begun to read a `blob:` URL long before this. */
const URL_LASTS_MS = 10_000;

type Reload = (media: HTMLMediaElement) => Promise<void>;

function urlFor(blob: Blob): string {
  const url = URL.createObjectURL(blob);
  setTimeout(() => URL.revokeObjectURL(url), URL_LASTS_MS);
  return url;
}

function mediaWith(url: string): HTMLMediaElement[] {
  return knownMedia().filter(({ currentSrc }) => currentSrc.split('#')[0] === url);
}

function answerTo(question: Question, reload: Reload): string | boolean {
  if ('reload' in question) return mediaWith(question.reload).map((media) => reload(media).catch(() => {})).length > 0;
  if ('urlFor' in question) return urlFor(question.urlFor);
  if ('isSource' in question) return mediaWith(question.isSource).length > 0;
  const found = mediaWith(question.isLoaded);
  const isBeginning = (media: HTMLMediaElement) => !media.readyState && media.networkState === media.NETWORK_LOADING;
  return found.some(({ readyState }) => readyState) && !found.some(isBeginning);
}

/** Answers the worker's questions, and returns the name under which they reach this connection. */
export function answerQuestions(link: Link, reload: Reload): string {
  const inbox = crypto.randomUUID();
  link.listen((message) => {
    if (message.type !== 'question' || message.inbox !== inbox) return;
    link.call('answer', { id: message.id, answer: answerTo(message, reload) }).catch(() => {});
  });
  return inbox;
}
