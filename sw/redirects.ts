// A response that we construct has the URL that was asked for, and a no-cors request cannot be sent
// elsewhere with its Range. So the page is redirected, and its next request is answered from here.
import { onAccountLeft } from './account.js';
import { askAsBrowser, handBack } from './navigation.js';
import type { FolderOptions } from './options.js';
import { DECIDING_HEADERS, withoutFragment } from './request.js';

const EXPECT_FOR_MS = 10_000;

interface Expected {
  url: string;
  folder: FolderOptions;
  /** Without one, the request goes to the network as it is. */
  answer: Answer | undefined;
}

/** A response that is ready, and the request that it was made for. */
interface Answer {
  request: Request;
  response: Response;
}

const expected = new Set<Expected>();
/** The last URLs that a request was sent on to as it is. Chromium's elements go on with them. */
const reached: string[] = [];
const MAX_REACHED = 64;

// The requests that are expected then go to the network.
onAccountLeft(() => {
  for (const entry of expected) {
    entry.answer?.response.body?.cancel().catch(() => {});
    entry.answer = undefined;
  }
  reached.length = 0;
});

export function redirectTo(url: string, folder: FolderOptions, answer?: Answer): Response {
  const entry = { url: withoutFragment(url), folder, answer };
  expected.add(entry);
  if (!answer && folder.prepareRequest && !isPrepared(url) && reached.push(entry.url) > MAX_REACHED) reached.shift();
  setTimeout(() => {
    if (expected.delete(entry)) answer?.response.body?.cancel().catch(() => {});
  }, EXPECT_FOR_MS);
  return Response.redirect(url, 302);
}

/** Tells whether a URL is one that `prepareRequest` has made. */
export function isPrepared(url: string): boolean {
  return reached.includes(withoutFragment(url));
}

function asksTheSame(one: Request, other: Request): boolean {
  return (
    one.method === other.method && DECIDING_HEADERS.every((name) => one.headers.get(name) === other.headers.get(name))
  );
}

export function findRedirected(request: Request): Expected | undefined {
  for (const entry of expected) {
    const fits = !entry.answer || asksTheSame(entry.answer.request, request);
    if (fits && entry.url === withoutFragment(request.url)) return entry;
  }
  return undefined;
}

/** Answers a request that follows one of our redirects, or returns nothing. */
export function answerRedirected(request: Request): Response | Promise<Response> | undefined {
  const entry = findRedirected(request);
  if (!entry) return;
  expected.delete(entry);
  if (request.mode === 'navigate') return askAsBrowser(request).then((response) => response ?? handBack(request));
  // What was judged fit for one kind of request is not for any other that comes by.
  return entry.answer && /^(audio|video|)$/.test(request.destination) ? entry.answer.response : fetch(request);
}
