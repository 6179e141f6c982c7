// The `appShell` option: the app's own files come from the network, and from a stored copy when it fails.
import type { FetchEventLike } from './event.js';
import { withoutFragment } from './request.js';
import { sleep } from './scope.js';
import { MAX_FILE_BYTES, readCopy, removeCopies, renewCopy, trimCopies, writeCopy } from './shell-store.js';

const SILENCE_MS = 3000;
/** One look at the limits serves all the files of a page load. */
const TRIM_AFTER_MS = 200;
const DESTINATIONS = /^(document|i?frame|script|style|font|image|manifest|json|track|(shared)?worker|\w+worklet)$/;

const isOwn = (url: string) => url.startsWith(`${location.origin}/`);

/** A copy is served as a constructed response, and so as ours: only what our origin sent for this very URL may be one. */
function mayKeep({ type, status, redirected, headers }: Response, navigation: boolean): boolean {
  const contentType = headers.get('content-type') ?? '';
  return (
    type === 'basic' &&
    status === 200 &&
    !redirected &&
    !/no-store/i.test(headers.get('cache-control') ?? '') &&
    !/^attachment/i.test(headers.get('content-disposition') ?? '') &&
    !(Number(headers.get('content-length')) > MAX_FILE_BYTES) &&
    (navigation ? /html|svg/i.test(contentType) : !/^(audio|video|multipart)\/|event-stream/i.test(contentType))
  );
}

/** Resolves to nothing if the body is too long. */
async function readBody(response: Response): Promise<ArrayBuffer | undefined> {
  const reader = response.body?.getReader();
  const chunks: BlobPart[] = [];
  for (let size = 0; size <= MAX_FILE_BYTES; ) {
    const chunk = (await reader?.read())?.value;
    if (!chunk) return new Blob(chunks).arrayBuffer();
    chunks.push(chunk);
    size += chunk.length;
  }
  reader?.cancel().catch(() => {});
}

export class Shell {
  /** Counts the calls of `clear`, so that a file that was on its way is not stored after one. */
  #clears = 0;
  #trimming: Promise<void> | undefined;

  takes({ method, url, destination, headers }: Request): boolean {
    return method === 'GET' && DESTINATIONS.test(destination) && isOwn(url) && !headers.has('range');
  }

  async answer(event: FetchEventLike): Promise<Response> {
    const { request } = event;
    const url = withoutFragment(request.url);
    const clears = this.#clears;
    let kept: Promise<void> | undefined;
    const fetched = (async () => {
      const response = ((await event.preloadResponse) as Response | undefined) ?? (await fetch(request));
      kept = this.#keep(url, response, request.mode === 'navigate', clears);
      return response;
    })();
    const settled = fetched.catch(() => undefined);
    event.waitUntil(settled.then(() => kept));
    const prompt = await Promise.race([settled, sleep(SILENCE_MS)]);
    return prompt ?? (await readCopy(url).catch(() => undefined)) ?? fetched;
  }

  /** Stores files that a page loaded before we controlled it. The browser's own cache spares the origin where it can. */
  async adopt(urls: string[], pages: string[]): Promise<void> {
    const clears = this.#clears;
    const one = async (url: string) => {
      const page = pages.includes(url);
      // Servers of single-page apps, and dev servers, choose the body by this.
      const accept = page ? 'text/html,*/*;q=0.8' : /\.css(\?|$)/.test(url) ? 'text/css,*/*;q=0.1' : '*/*';
      const response = await fetch(url, { cache: 'force-cache', redirect: 'manual', headers: { accept } });
      const kept = this.#keep(withoutFragment(url), response, page, clears);
      response.body?.cancel().catch(() => {});
      await kept;
    };
    await Promise.allSettled([...new Set([...pages, ...urls])].filter(isOwn).map(one));
  }

  clear(): Promise<void> {
    this.#clears++;
    return removeCopies();
  }

  /** Clones `response` before it first waits. An answer that may not be kept outdates the copy, unless the server is failing. */
  async #keep(url: string, response: Response, navigation: boolean, clears: number): Promise<void> {
    if (response.status >= 500 || response.status === 408 || response.status === 429) return;
    try {
      if (!mayKeep(response, navigation)) return await removeCopies(url);
      const twin = response.clone();
      const etag = twin.headers.get('etag');
      if (etag && (await renewCopy(url, etag))) return void twin.body?.cancel().catch(() => {});
      const body = await readBody(twin);
      if (clears !== this.#clears) return;
      await (body ? writeCopy(url, twin.headers, body) : removeCopies(url));
      this.#trimming ??= sleep(TRIM_AFTER_MS).then(() => {
        this.#trimming = undefined;
        return trimCopies();
      });
      await this.#trimming;
    } catch (error) {
      console.warn(`opfs-range-cache: ${url} is not kept for offline use:`, error);
    }
  }
}
