// Answers a page's own requests: for scripts, styles, fonts and images, and for what the `data` patterns take.
import type { FetchEventLike } from '../event.js';
import { handBack } from '../navigation.js';
import { withoutFragment } from '../request.js';
import { isFirefox, isOwnOrigin } from '../scope.js';
import { type Copy, freshUntil, isEndless, variantOf } from './copy.js';
import type { Asked, Client, Keeper } from './keeper.js';
import type { Outcome } from './load.js';
import type { Network, Standby } from './network.js';
import { responseOf } from './tables.js';

const CODE = /^(script|style|font|json|(shared)?worker|\w+worklet)$/;
/** Another origin's file is fetched a second time, with CORS, no more often than this. */
const COPY_AGAIN_AFTER_MS = 86_400_000;

export const isCode = (destination: string): boolean => CODE.test(destination);

export class Files {
  readonly #keeper: Keeper;
  readonly #network: Network;
  /** The other origins' URLs that we have tried to copy. */
  readonly #tried = new Set<string>();

  constructor(keeper: Keeper, network: Network) {
    this.#keeper = keeper;
    this.#network = network;
  }

  /**
   * Passing a request on costs more than the browser's own cache takes to answer it. So we decline an image that is
   * fresh there, which a page may have hundreds of, unless the network has been failing.
   */
  declines({ request, clientId = '' }: FetchEventLike): boolean {
    return (
      request.destination === 'image' &&
      request.cache === 'default' &&
      this.#keeper.hasFreshImage(request.url) &&
      !!this.#keeper.knownClient(clientId)?.load &&
      !this.#network.failing &&
      navigator.onLine
    );
  }

  async answer(event: FetchEventLike): Promise<Response> {
    const { request, clientId = '', resultingClientId = '' } = event;
    const keeper = this.#keeper;
    const url = withoutFragment(request.url);
    const kind = isCode(request.destination) && isOwnOrigin(url) ? 'code' : 'other';
    const asked: Asked = { url, kind, client: clientId, request, since: keeper.now() };
    const client = await keeper.client(clientId);
    // A worker's imports belong to the version of the page that starts it.
    keeper.setClient(resultingClientId, client);

    const ofVersion = request.destination ? client.version?.files.find((file) => file.url === url) : undefined;
    const kept = ofVersion && !ofVersion.personal && (await responseOf(ofVersion).catch(() => undefined));
    if (kept) return kept;

    const answer = fetch(request);
    const taking = this.#take(asked, answer);
    const noted = kind === 'code' ? client.load?.addFile(url, taking) : undefined;
    event.waitUntil(Promise.all([noted, taking.then(() => keeper.trimSoon())]).catch(() => {}));
    const response = await this.#network.first(answer, () => this.#standby(asked, client, ofVersion), !!client.version);
    // Firefox would cut a camera's stream off when it stops the worker.
    if (!isFirefox || request.mode !== 'no-cors' || !isEndless(response)) return response;
    response.body?.cancel().catch(() => {});
    return handBack(request);
  }

  #take(asked: Asked, answer: Promise<Response>): Promise<Outcome> {
    if (isOwnOrigin(asked.url) || asked.request?.mode !== 'no-cors') return this.#keeper.take(asked, answer);
    return answer.then(
      () => this.takeWithCors(asked.url),
      () => 'failed',
    );
  }

  /** An opaque response cannot be read, so the copy takes a request of its own. */
  async takeWithCors(url: string): Promise<Outcome> {
    const stored = await this.#keeper.copies.seenFile(url).catch(() => undefined);
    const isRecent = stored && Math.max(freshUntil(stored), stored.seenAt + COPY_AGAIN_AFTER_MS) > Date.now();
    if (isRecent || this.#tried.has(url)) return 'unkept';
    this.#tried.add(url);
    // The browser's own cache may hold the answer to the page's request, without the headers of CORS.
    const outcome = await this.#keeper.takeAndDiscard({ url, kind: 'other' }, fetch(url, { cache: 'no-store' }));
    if (typeof outcome === 'object') this.#tried.delete(url);
    return outcome;
  }

  async #standby({ url, kind, request }: Asked, client: Client, ofVersion?: Copy): Promise<Standby | undefined> {
    await this.#keeper.open();
    const copy = ofVersion ?? (await this.#keeper.copies.newestFile(url));
    if (!copy || (request && copy.variant !== undefined && copy.variant !== variantOf(copy, request))) return;
    // An API whose session has ended may redirect to another origin's sign-in page.
    const refusable = kind === 'other' && request?.mode !== 'no-cors' ? url : undefined;
    const standby = { open: () => responseOf(copy), personal: copy.personal, refusable };
    if (await this.#keeper.copies.isOutdated(copy)) return { ...standby, replaces: 'nothing' };
    if (kind !== 'code' || client.version) return { ...standby, replaces: 'silent' };
    // A page from the network must not get a script of another version.
    return { ...standby, replaces: (await client.load?.goesWith(copy)) ? 'slow' : 'nothing' };
  }
}
