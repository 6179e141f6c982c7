// Answers navigations: from the network, and with one whole stored version when that fails.
import type { FetchEventLike } from '../event.js';
import { handBack, mayHandBack, preloadedOrFetched } from '../navigation.js';
import { isFirefox, isWebKit, sleep, worker } from '../scope.js';
import type { Copies } from './copies.js';
import { type Copy, isServerFailing, isStaticFile, mayKeep, pageKey, readBody, withBody } from './copy.js';
import type { Asked, Keeper } from './keeper.js';
import type { Outcome, PageLoad } from './load.js';
import type { Network, Standby } from './network.js';
import type { Precache } from './precache.js';
import { readableTwin, withCurrentHead } from './preloaded.js';
import { responseOf } from './tables.js';
import type { Choice, Version } from './versions.js';

/** How long we go on waiting for an answer that a copy has replaced, or for a page that we have handed back. */
const LINGER_MS = 30_000;
const LOOK_EVERY_MS = 100;

interface Parts {
  keeper: Keeper;
  network: Network;
  precache: Precache;
  fallback: string | undefined;
}

/** Tells whether the origin's answer is the copy's body still. A failing server has nothing newer. */
async function isUnchanged(copy: Copy, response: Response): Promise<boolean> {
  if (isServerFailing(response)) return true;
  const bytes = response.status === 200 ? await readBody(response) : undefined;
  return !!bytes && (await withBody(copy, bytes)).copy.body === copy.body;
}

export class Navigations {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  async answer(event: FetchEventLike): Promise<Response> {
    const { request, resultingClientId: client = '' } = event;
    const { keeper, network, fallback } = this.#parts;
    const asked: Asked = { url: request.url, kind: 'page', client, since: keeper.now() };
    const flushed = keeper.flush();
    let choice: Promise<Choice | undefined> | undefined;
    const choose = () => (choice ??= flushed.then(() => keeper.copies.choosePage(pageKey(request.url), fallback)));

    // Firefox cuts a body off when it stops the worker, and does not tell us when a page has stopped reading one. So
    // there we only find out whether the origin can be reached, and the browser makes the request.
    const handsBack = isFirefox && mayHandBack(request);
    const ahead = handsBack ? await choose().catch(() => undefined) : undefined;
    if (handsBack && !ahead) return handBack(request);
    const answer = ahead
      ? this.#probe(ahead, request.url)
      : preloadedOrFetched(event).then((first) => withCurrentHead(request, first));

    let opened: { response: Response; choice: Choice } | undefined;
    const standby = async (): Promise<Standby | undefined> => {
      const chosen = await choose();
      if (!chosen) return;
      const open = async () => {
        const response = await responseOf(chosen.version.document);
        opened = response && { response, choice: chosen };
        return response;
      };
      return {
        open,
        personal: chosen.version.document.personal,
        replaces: await replaces(keeper.copies, chosen, request.url),
      };
    };
    const response = await network.first(answer, standby).catch((error: unknown) => {
      if (!handsBack) throw error;
    });

    if (opened && opened.response === response) {
      const { version, own } = opened.choice;
      keeper.setClient(client, { version });
      let late: Promise<Response | undefined> = answer;
      if (handsBack) late = answer.then(() => (own ? fetch(request) : undefined));
      else if (own && isWebKit) late = this.#askAgain(version.document, request);
      const checked = this.#checkBehind(version, own ? request.url : undefined, late).catch(() => {});
      event.waitUntil(
        Promise.allSettled([keeper.copies.saveOpened(client, version), Promise.race([checked, sleep(LINGER_MS)])]),
      );
      return response;
    }
    if (handsBack || !response) return handBack(request);
    event.waitUntil(this.#keep(client, asked, response));
    return response;
  }

  /** Takes the copy of a page that was handed back, out of the browser's own cache. */
  async keepHandedBack({ request, resultingClientId: client = '' }: FetchEventLike): Promise<void> {
    const { keeper } = this.#parts;
    const load = keeper.beginLoad(client, request.url);
    const current = () => keeper.knownClient(client)?.load === load; // a redirect begins another
    const cached = async () => {
      for (const deadline = Date.now() + LINGER_MS; current() && Date.now() < deadline; await sleep(LOOK_EVERY_MS)) {
        // A frame's client is there before its answer, at about:blank. Until then the cache has the last visit's page.
        const shown = (await worker.clients.get(client))?.url;
        if (!shown?.startsWith('http') || !current()) continue;
        const init = { cache: 'only-if-cached', mode: 'same-origin', redirect: 'manual' } as const;
        return fetch(request.url, { ...init, headers: { accept: request.headers.get('accept') ?? '*/*' } });
      }
      throw new Error('it did not become a page');
    };
    await this.#keepTwin(load, { url: request.url, kind: 'page', client }, cached());
  }

  /** Takes the copy of a page whose early response was the answer. */
  keepEarly({ request, resultingClientId: client = '' }: FetchEventLike, early: Response): Promise<void> {
    const { keeper } = this.#parts;
    const asked: Asked = { url: request.url, kind: 'page', client };
    void keeper.flush();
    if (!mayKeep(early, true)) return this.#keep(client, asked, early);
    return this.#keepTwin(keeper.beginLoad(client, request.url), asked, readableTwin(keeper.copies, request, early));
  }

  /** `twin` stands in for the response that the page got. Without it, we do not know whether the old copy still holds. */
  async #keepTwin(load: PageLoad, asked: Asked, twin: Promise<Response>): Promise<void> {
    const { keeper } = this.#parts;
    const taking = keeper.takeAndDiscard(asked, twin);
    await load.addDocument(taking);
    if ((await taking) === 'failed') await keeper.copies.markChanged([asked.url]);
    await this.#afterLoad(await taking);
  }

  /** Clones the response before it first waits. */
  async #keep(client: string, asked: Asked, response: Response): Promise<void> {
    const { keeper } = this.#parts;
    const taking = keeper.take(asked, response);
    await keeper.beginLoad(client, asked.url).addDocument(taking);
    await this.#afterLoad(await taking);
  }

  async #afterLoad(outcome: Outcome): Promise<void> {
    if (typeof outcome !== 'object') return;
    await this.#parts.precache.bringUpToDate(outcome.copy);
    await this.#parts.keeper.trimSoon();
  }

  #probe({ own, version }: Choice, url: string): Promise<Response> {
    if (!own || !isStaticFile(version.document)) return this.#parts.network.probe();
    return fetch(url, { method: 'HEAD', cache: 'no-store', redirect: 'manual' });
  }

  /** WebKit ends a preloaded request once we have answered. A page that is not safe to ask for again counts as changed. */
  async #askAgain(copy: Copy, request: Request): Promise<Response | undefined> {
    const { keeper, network } = this.#parts;
    if (isStaticFile(copy)) return fetch(request);
    if (!isServerFailing(await network.probe())) await keeper.copies.markChanged([request.url]);
  }

  /**
   * Nobody loads the files of an answer that comes too late, so it cannot become a version. But if it or one of its
   * files has changed, the next visit waits for the network. `url` is absent where the fallback has opened.
   */
  async #checkBehind(version: Version, url: string | undefined, late: Promise<Response | undefined>): Promise<void> {
    const { copies } = this.#parts.keeper;
    const response = await late;
    if (!response || response.bodyUsed || !url) return response?.body?.cancel();
    if (!isServerFailing(response) && !mayKeep(response, true)) await copies.removePage(pageKey(url));
    if (!(await isUnchanged(version.document, response))) return copies.markChanged([url]);
    const loaded = (await copies.page(pageKey(url)))?.files ?? [];
    const unchanged = await Promise.all(loaded.map(async (file) => isUnchanged(file, await fetch(file.url))));
    if (unchanged.includes(false)) await copies.markChanged([url]);
  }
}

async function replaces(copies: Copies, { version, own, current }: Choice, url: string): Promise<Standby['replaces']> {
  if (!current || (await copies.isOutdated(version.document))) return 'nothing';
  if (own) return 'slow';
  // A report that takes long to make is not a route of the app.
  return /\.(?!html?$)\w+$/.test(new URL(url).pathname) ? 'nothing' : 'silent';
}
