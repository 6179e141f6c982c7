// Which version of a page is kept, and which one opens. These functions do no I/O.
import { type Copy, pageKey } from './copy.js';

/** A page whose scripts get a new URL at each load must not grow without end. */
const MAX_FILES_OF_PAGE = 500;

/** A document, with the scripts, styles and fonts that it loaded. */
export interface Version {
  document: Copy;
  files: Copy[];
  /** None of its files failed to load. */
  whole: boolean;
}

export interface Page extends Version {
  /** The files that the origin said it does not have. A page that lacks the same ones twice does not need them. */
  absent: string[];
  /** The last whole version, kept until this one has loaded whole twice. */
  previous?: Version;
}

/** The `files` and `fallback` of one worker. */
export interface Build {
  id: string;
  storedAt: number;
  files: Copy[];
}

/** What one load of a page has brought so far. */
export interface Loaded {
  document: Copy;
  files: Copy[];
  failed: string[];
  absent: string[];
}

export function isSameVersion(stored: Version, { document, files }: Pick<Version, 'document' | 'files'>): boolean {
  const bodies = new Map(stored.files.map(({ url, body }) => [url, body]));
  return stored.document.body === document.body && files.every(({ url, body }) => (bodies.get(url) ?? body) === body);
}

/** The page's record after a load, given the record from before that load began. */
export function afterLoad(before: Page | undefined, loaded: Loaded): Page {
  const same = before && isSameVersion(before, loaded) ? before : undefined;
  // A file that the browser had in memory does not reach the worker, and a lazy one is not loaded each time.
  const files = new Map([...(same?.files ?? []), ...loaded.files].map((file) => [file.url, file]));
  const lacking = [...loaded.failed, ...loaded.absent.filter((url) => !before?.absent.includes(url))];
  // Once a version has loaded whole, a later failure is the network's fault.
  const proven = !!same?.whole;
  const lastWhole = before?.whole ? { document: before.document, files: before.files, whole: true } : before?.previous;
  return {
    document: loaded.document,
    files: [...files.values()].sort((a, b) => b.seenAt - a.seenAt).slice(0, MAX_FILES_OF_PAGE),
    whole: proven || lacking.every((url) => files.has(url)),
    absent: loaded.absent,
    previous: proven ? undefined : lastWhole,
  };
}

/** Every stored version of the page at `key`, the newest first. */
export function versionsOf(key: string, page: Page | undefined, builds: Build[]): Version[] {
  const built = builds.flatMap(({ files }) => {
    const document = files.find(({ url }) => pageKey(url) === key);
    return document ? [{ document, files, whole: true }] : [];
  });
  const visited = [page, page?.previous].filter((version) => !!version);
  return [...visited, ...built].sort((a, b) => b.document.seenAt - a.document.seenAt);
}

export interface Choice {
  /** It has every file that is known to go with its document. Where a URL is there twice, the first counts. */
  version: Version;
  /** It is the page that was asked for, and not the fallback. */
  own: boolean;
  /** It is whole, and no newer version has been seen. */
  current: boolean;
}

/** Chooses what opens, from the versions of the page and of the fallback. `builds` has the newest first. */
export function choose(own: Version[], fallback: Version[], builds: Build[]): Choice | undefined {
  const all = [...own, ...fallback];
  const chosen = all.find(({ whole }) => whole) ?? all[0];
  if (!chosen) return;
  const { document, whole } = chosen;
  const alike = all.filter((version) => version.document.body === document.body);
  const files = [chosen, ...alike, ...builds].flatMap((holder) => holder.files);
  return {
    version: { document, files: [...new Map(files.toReversed().map((file) => [file.url, file])).values()], whole },
    own: own.includes(chosen),
    current: whole && chosen === all[0],
  };
}
