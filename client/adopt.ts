import type { Link } from './link.js';
import { isServable, mediaIn, rootsOf } from './media.js';

/** How long `connect` waits for the app shell to be stored. */
const PATIENCE_MS = 2000;

const told = new Set<string>();

/** Media and data are told once, however many connections the page makes, so that a `clear()` is not undone. */
function isUntold(url: string): boolean {
  return url.startsWith('http') && !told.has(url) && !!told.add(url);
}

function loadedBy(entries: PerformanceEntry[], initiators: RegExp): PerformanceResourceTiming[] {
  return (entries as PerformanceResourceTiming[]).filter(({ initiatorType }) => initiators.test(initiatorType));
}

const namesOf = (entries: PerformanceEntry[]) => entries.map(({ name }) => name);

const distinct = (urls: (string | null | undefined)[]) =>
  [...new Set(urls)].filter((url): url is string => !!url?.startsWith('http'));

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
        pages: distinct(pages),
        files: distinct([
          ...files,
          ...namesOf(loadedBy(entries, /^(script|link|css|img|image|input|font|track|other)$/)),
        ]),
        frames: distinct(namesOf(loadedBy(entries, /^i?frame$/))),
        plain: distinct(
          [...document.scripts].map((each) => (each.type === 'module' || each.crossOrigin ? '' : each.src)),
        ),
        fetched: loadedBy(entries, /^(fetch|xmlhttprequest)$/)
          .filter(({ name, workerStart }) => !workerStart && isUntold(name))
          .map((entry) => ({ url: entry.name, status: entry.responseStatus, bytes: entry.decodedBodySize })),
        media: [
          ...media,
          ...namesOf(loadedBy(entries, /^(audio|video)$/)).filter((currentSrc) =>
            isServable({ currentSrc, crossOrigin: null }),
          ),
        ].filter(isUntold),
        referrer: document.referrer,
        // Without the header, it is the present moment.
        isFile: Date.parse(document.lastModified) < Date.now() - 2000,
        openedAt: performance.timeOrigin,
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
