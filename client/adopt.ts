import type { Link } from './link.js';
import { isServable, mediaIn, rootsOf } from './media.js';

/** How long `connect` waits for the app shell to be stored. */
const PATIENCE_MS = 2000;

const told = new Set<string>();

/** Each URL is told once, however many connections the page makes. */
function untold(urls: (string | null | undefined)[]): string[] {
  return urls.filter((url): url is string => !!url?.startsWith('http') && !told.has(url) && !!told.add(url));
}

function loadedBy(entries: PerformanceEntry[], initiators: RegExp): string[] {
  return entries
    .filter((entry) => initiators.test((entry as PerformanceResourceTiming).initiatorType))
    .map(({ name }) => name);
}

/**
 * Tells the worker what this page loaded without it: files for the app shell, and media that must stay on
 * the network. Call it before asking the worker to claim the page. It never rejects.
 */
export function adoptEarlierLoads(link: Link, uncontrolled: boolean): Promise<unknown> {
  const adopt = (
    entries: PerformanceEntry[],
    pages: (string | undefined)[] = [],
    files: (string | null)[] = [],
    media: string[] = [],
  ) =>
    link
      .call('adopt', {
        uncontrolled,
        pages: untold(pages),
        files: untold([...files, ...loadedBy(entries, /^(script|link|css|img|image|input|i?frame|font|track|other)$/)]),
        media: untold([
          ...media,
          ...loadedBy(entries, /^(audio|video)$/).filter((currentSrc) => isServable({ currentSrc, crossOrigin: null })),
        ]),
      })
      .catch(() => told.clear()); // an older worker has no such method, and a later connection may find a newer

  const elements = mediaIn(rootsOf());
  // The list of entries has a limit, so the document is asked too.
  const first = adopt(
    performance.getEntriesByType('resource'),
    [location.href, performance.getEntriesByType('navigation')[0]?.name],
    [
      ...[...document.scripts].map(({ src, noModule }) => (noModule ? null : src)),
      ...[...document.styleSheets].map(({ href }) => href),
      ...elements.map((media) => (media as HTMLVideoElement).poster),
    ],
    elements
      .filter((media) => media.readyState || (uncontrolled && media.networkState === media.NETWORK_LOADING))
      .filter(isServable)
      .map(({ currentSrc }) => currentSrc),
  );

  // What is still on its way gets its entry later.
  let controlledAt = uncontrolled ? Infinity : performance.now();
  const observer = new PerformanceObserver((list) => {
    const earlier = list.getEntries().filter(({ startTime }) => startTime < controlledAt);
    if (earlier.length) void adopt(earlier);
  });
  observer.observe({ type: 'resource' });
  const stop = () => observer.disconnect();
  navigator.serviceWorker.addEventListener(
    'controllerchange',
    () => {
      controlledAt = Math.min(controlledAt, performance.now());
    },
    { signal: link.signal },
  );
  link.signal.addEventListener('abort', stop);
  return Promise.race([
    first.then((wanted) => wanted || stop()),
    new Promise((resolve) => setTimeout(resolve, PATIENCE_MS)),
  ]);
}
