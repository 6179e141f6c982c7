// The `files` and `fallback` options: the build's files, stored as one set.
import { messageOf } from '../../protocol/errors.js';
import { withoutFragment } from '../request.js';
import { isOwnOrigin, worker } from '../scope.js';
import { removeOlderBuilds, saveBuild, storedBuilds } from './builds.js';
import {
  type Copy,
  describe,
  headerOf,
  isHtml,
  isMedia,
  isPersonal,
  pageKey,
  readBody,
  type Taken,
  withBody,
} from './copy.js';
import { MAX_BYTES, MAX_FILES } from './limits.js';

const AT_ONCE = 4;
const FILE_TIMEOUT_MS = 60_000;
/** A set that could not be stored, or whose pages differ at each request, is not fetched more often. */
const RETRY_AFTER_MS = 10_000;
const RENEW_AFTER_MS = 600_000;
/** Without one of these the app is broken. Any other file may be one that the server hides, such as `_headers`. */
const CODE = /\.(m?js|css)$/;

const warn = (message: string) => console.warn(`opfs-range-cache: ${message}`);

/** Hosts redirect `/a/index.html` and `/a.html` to `/a/` or `/a`. Any other redirect may lead to a sign-in page. */
const withoutEnding = (url: string) => pageKey(url).replace(/(\.html|\/)$/, '');

/** The scripts, styles and fonts that a page names. */
function filesNamedBy({ copy, bytes }: Required<Taken>): string[] {
  const html = isHtml(headerOf(copy, 'content-type')) ? new TextDecoder().decode(bytes) : '';
  const tags = html.replace(/<!--.*?-->/gs, '').match(/<(script|link|base)\s[^>]*>/gi) ?? [];
  const found: string[] = [];
  let against = copy.url;
  for (const tag of tags) {
    const [, ...values] = /\s(?:src|href)=(?:"([^"]*)"|'([^']*)'|([^\s>]+))/i.exec(tag) ?? [];
    const link = values.join('').replaceAll('&amp;', '&');
    if (!link || !URL.canParse(link, against)) continue;
    const { href } = new URL(link, against);
    if (/^<base/i.test(tag)) against = href;
    else if (/^<script|stylesheet|modulepreload|\sas=.?(script|style|font)/i.test(tag)) found.push(href);
  }
  return found;
}

/** Stops at the first failure. */
async function inLanes(urls: string[], run: (url: string) => Promise<void>): Promise<void> {
  const queue = urls.toReversed();
  const lane = async () => {
    for (let url = queue.pop(); url; url = queue.pop()) {
      await run(url).catch((error: unknown) => {
        queue.length = 0;
        throw new Error(`${url}: ${messageOf(error)}`);
      });
    }
  };
  await Promise.all(Array.from({ length: AT_ONCE }, lane));
}

export class Precache {
  readonly #listed: Set<string>;
  readonly #fallback: string | undefined;
  readonly #inFolder: (url: string) => boolean;
  #storing: Promise<void> | undefined;
  #triedAt = 0;

  /** The URLs are absolute. */
  constructor(files: string[], fallback: string | undefined, inFolder: (url: string) => boolean) {
    this.#listed = new Set(files);
    this.#fallback = fallback;
    this.#inFolder = inFolder;
  }

  lists(url: string): boolean {
    return this.#listed.has(url);
  }

  /** Never rejects: a set that cannot be stored whole leaves the last one in place, and is tried again. */
  store(): Promise<void> {
    this.#storing ??= this.#fetchAll()
      .then(async (taken) => (taken.length ? saveBuild(await this.#id(), taken) : undefined))
      .catch((error: unknown) => warn(`the app's files are not stored yet: ${messageOf(error)}`))
      .finally(() => {
        this.#storing = undefined;
        this.#triedAt = Date.now();
      });
    return this.#storing;
  }

  /** For the active worker. Stores the set if it is missing or `seen` shows it to be old, and removes earlier sets. */
  async bringUpToDate(seen?: Copy): Promise<void> {
    if (worker.registration.installing || worker.registration.waiting) return;
    if (!this.#listed.size && !this.#fallback) return removeOlderBuilds(undefined);
    const id = await this.#id();
    const own = async () => (await storedBuilds()).find((build) => build.id === id);
    const stored = await own();
    const differs = stored?.files.some(({ url, body }) => pageKey(url) === seen?.url && body !== seen.body);
    const due = stored
      ? differs && Date.now() - Math.max(stored.storedAt, this.#triedAt) > RENEW_AFTER_MS
      : Date.now() - this.#triedAt > RETRY_AFTER_MS;
    if (due) await this.store();
    const current = await own();
    if (current) await removeOlderBuilds(current);
  }

  async #id(): Promise<string> {
    const list = new TextEncoder().encode(JSON.stringify([this.#fallback, ...this.#listed]));
    return btoa(String.fromCharCode(...new Uint8Array(await crypto.subtle.digest('SHA-256', list), 0, 12)));
  }

  async #fetchAll(): Promise<Taken[]> {
    const fallback = this.#fallback;
    const unlisted = fallback && ![...this.#listed].some((url) => pageKey(url) === pageKey(fallback)) ? [fallback] : [];
    const listed = [...new Set([...unlisted, ...this.#listed])];
    const taken: Required<Taken>[] = [];
    let bytes = 0;
    const add = async (url: string) => {
      const file = await this.#fetch(url, unlisted.includes(url));
      if (!file) return;
      if (taken.length >= MAX_FILES || bytes + file.copy.size > MAX_BYTES)
        return warn(
          `${url} is left out of \`appShell.files\`, which holds at most ${MAX_FILES} files and ${MAX_BYTES >> 20} MiB.`,
        );
      bytes += file.copy.size;
      taken.push(file);
    };
    await inLanes(listed, add);
    const named = new Set(taken.flatMap(filesNamedBy).filter(isOwnOrigin).map(withoutFragment));
    for (const url of listed) named.delete(url);
    await inLanes([...named], add);
    return taken;
  }

  /** Resolves to nothing for a file that is left out, and rejects for one that the set cannot do without. */
  async #fetch(url: string, isUnlisted: boolean): Promise<Required<Taken> | undefined> {
    if (this.#inFolder(url)) return;
    const leaveOut = (why: string) => void warn(`${url} is left out of the app's stored files: ${why}.`);
    if (!isOwnOrigin(url)) return leaveOut('it is on another origin');
    const seenAt = Date.now();
    const isCode = CODE.test(new URL(url).pathname);
    const response = await fetch(url, {
      cache: 'no-cache',
      mode: 'same-origin',
      headers: { accept: acceptFor(url) },
      signal: AbortSignal.timeout(FILE_TIMEOUT_MS),
    });
    const { status, headers } = response;
    const problem = [
      status !== 200 && `its status is ${status}`,
      withoutEnding(response.url) !== withoutEnding(url) && `it redirects to ${response.url}`,
      isCode && isHtml(headers.get('content-type')) && 'the server sends an HTML page in its place',
      isHtml(headers.get('content-type')) && isPersonal(headers) && 'it is private, or varies with the user',
      isUnlisted && /no-store/i.test(headers.get('cache-control') ?? '') && 'it is sent with no-store',
    ].find(Boolean);
    if (problem || isMedia(response)) {
      response.body?.cancel().catch(() => {});
      if (problem && (isCode || status >= 500)) throw new Error(problem);
      return problem ? leaveOut(problem) : undefined;
    }
    const bytes = await readBody(response);
    if (!bytes) return leaveOut('it is too large');
    return withBody({ ...describe(url, headers, seenAt), personal: false }, bytes);
  }
}

export const ACCEPT_PAGE = 'text/html,*/*;q=0.8';

/** Servers of single-page apps, and dev servers, choose the body by the Accept header. */
export function acceptFor(url: string): string {
  const { pathname } = new URL(url);
  if (pathname.endsWith('.css')) return 'text/css,*/*;q=0.1';
  return /\.(?!html?$)\w+$|\/@/.test(pathname) ? '*/*' : ACCEPT_PAGE;
}
