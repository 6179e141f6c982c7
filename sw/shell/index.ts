// The `appShell` option: the app's own files come from the network, and from stored copies when it fails.
import type { EarlierLoads } from '../../protocol/messages.js';
import { compilePatterns } from '../../protocol/patterns.js';
import type { Explanation } from '../../protocol/types.js';
import { type Account, currentAccount, onAccountLeft } from '../account.js';
import type { FetchEventLike } from '../event.js';
import { isHandedBack, preloadedOrFetched } from '../navigation.js';
import type { AppShellOptions } from '../options.js';
import { withoutFragment } from '../request.js';
import { isOwnOrigin, sleep, worker } from '../scope.js';
import { adopt } from './adopt.js';
import { Copies } from './copies.js';
import { pageKey } from './copy.js';
import { Files, isCode } from './files.js';
import { Keeper } from './keeper.js';
import { removeOldCopies } from './migrate.js';
import { Navigations } from './navigations.js';
import { Network } from './network.js';
import { Precache } from './precache.js';
import { earlyAnswer } from './preloaded.js';
import { accountsWithCopies, removeDatabase } from './tables.js';

/** The first worker is not held up for longer by the build's files, since media is cached only once it is active. */
const FIRST_INSTALL_MS = 5000;
/** Chromium takes the worker down when one event lasts five minutes. */
const INSTALL_MS = 240_000;
/** No request waits longer to hear whose it is, unless the network fails. */
const ACCOUNT_PATIENCE_MS = 1000;

/** The parts that work for one account, for as long as it is current. A request keeps those that it began with. */
interface Session {
  account: Account;
  keeper: Keeper;
  navigations: Navigations;
  files: Files;
}

/** For a worker without a shell, after one that had it. */
export function removeShell(): Promise<unknown> {
  return Promise.all([removeOldCopies(), removeDatabase()]);
}

export class Shell {
  readonly #network = new Network();
  readonly #precache: Precache;
  readonly #fallback: string | undefined;
  readonly #takesAsData: (url: URL) => boolean;
  #session: Session | undefined;

  constructor({ fallback, files = [], data = [] }: AppShellOptions, inFolder: (url: string) => boolean) {
    const { scope } = worker.registration;
    const absolute = (url: string) => withoutFragment(new URL(url, scope).href);
    const fallbackUrl = fallback === undefined ? undefined : absolute(fallback);
    this.#fallback = fallbackUrl && pageKey(fallbackUrl);
    this.#takesAsData = compilePatterns(data, scope);
    this.#precache = new Precache(files.map(absolute), fallbackUrl, inFolder);
    onAccountLeft(() => {
      this.#session?.keeper.close();
      this.#session = undefined;
    });
  }

  async #current(): Promise<Session> {
    const account = await currentAccount();
    if (this.#session?.account === account) return this.#session;
    const [keeper, network] = [new Keeper(new Copies(account.key)), this.#network];
    const navigations = new Navigations({ keeper, network, precache: this.#precache, fallback: this.#fallback });
    this.#session = { account, keeper, navigations, files: new Files(keeper, network) };
    return this.#session;
  }

  async install(): Promise<void> {
    await Promise.race([this.#precache.store(), sleep(worker.registration.active ? INSTALL_MS : FIRST_INSTALL_MS)]);
  }

  /** Requests wait for the activation, so it does not wait for this. */
  async activate(): Promise<void> {
    const { keeper } = await this.#current();
    await keeper.open();
    await this.#precache.bringUpToDate();
    await keeper.trimSoon();
  }

  takes(request: Request): boolean {
    const { method, url, mode, destination, headers } = request;
    if (method !== 'GET' || isHandedBack(request)) return false;
    if (mode === 'navigate') return isOwnOrigin(url);
    if (isOwnOrigin(url) && (isCode(destination) || /^(image|manifest|track)$/.test(destination)))
      return !headers.has('range');
    // Another origin's script or style sheet would gain our origin's rights by passing through us.
    if (!/^(image|font|track|)$/.test(destination) || (mode === 'same-origin' && !isOwnOrigin(url))) return false;
    const isWhole = !headers.has('range') && headers.get('accept') !== 'text/event-stream';
    return isWhole && (this.#isData(url) || this.#precache.lists(url));
  }

  /** Tells whether a request that the shell takes is best left to the browser. */
  declines(event: FetchEventLike): boolean {
    return !!this.#session?.files.declines(event);
  }

  async answer(event: FetchEventLike): Promise<Response> {
    const early = event.request.mode === 'navigate' && (await earlyAnswer(event));
    if (early) {
      this.#behind(event, ({ navigations }) => navigations.keepEarly(event, early));
      return early;
    }
    const answerIn = ({ navigations, files }: Session) =>
      event.request.mode === 'navigate' ? navigations.answer(event) : files.answer(event);
    if (this.#session) return answerIn(this.#session);
    const [arrivedAt, opening] = [Date.now(), this.#current()];
    const session = await Promise.race([opening.catch(() => {}), sleep(ACCOUNT_PATIENCE_MS)]);
    // A request that began before a switch may have the other account's login, so it is not kept.
    if (session && session.account.since < arrivedAt) return answerIn(session);
    return preloadedOrFetched(event).catch(() => opening.then(answerIn));
  }

  /** Hears of every request, whoever answers it. */
  observe(event: FetchEventLike): void {
    const { request } = event;
    const { method, mode, url } = request;
    if (!/^(GET|HEAD|OPTIONS)$/.test(method) && (isOwnOrigin(url) || this.#isData(url)))
      this.#behind(event, ({ keeper }) =>
        keeper.copies.markChanged(mode === 'navigate' ? undefined : this.#outdatedBy(url)),
      );
    else if (mode === 'navigate' && isHandedBack(request))
      this.#behind(event, ({ navigations }) => navigations.keepHandedBack(event));
  }

  #behind(event: FetchEventLike, work: (session: Session) => Promise<unknown>): void {
    const working = this.#current().then(work);
    event.waitUntil(working.catch(() => {}));
  }

  /** RFC 9111 §4.4. A write to `/api/lessons/1` changes the list at `/api/lessons` too. */
  #outdatedBy(written: string): string[] {
    const { origin, pathname } = new URL(written);
    const above = [...pathname.matchAll(/\//g)].flatMap(({ index }) => [index, index + 1]);
    return [written, ...above.map((end) => origin + pathname.slice(0, end)).filter((url) => this.#isData(url))];
  }

  #isData(url: string): boolean {
    return url.startsWith('http') && this.#takesAsData(new URL(url));
  }

  /** `late` says that the page loaded some of this without us. Otherwise only a `clear()` since makes it wanted. */
  async adopt(client: string, loads: EarlierLoads, late: boolean): Promise<void> {
    const { account, keeper, files } = await this.#current();
    // What a page loaded before a switch is another account's.
    if ((loads.openedAt ?? 0) < account.since) return;
    const cleared = (loads.openedAt ?? Infinity) <= (await keeper.copies.clearedAt());
    if (late || cleared) await adopt({ keeper, files, isData: (url) => this.#isData(url) }, client, loads, cleared);
  }

  /** The keys of the accounts that have copies. */
  accounts(): Promise<string[]> {
    return accountsWithCopies();
  }

  /** Removes the copies of the account with this key, or of the current one. */
  async clear(key?: string): Promise<void> {
    const { account, keeper } = await this.#current();
    const copies = new Copies(key ?? account.key);
    const isCurrent = copies.account === account.key;
    await (isCurrent ? keeper.forget() : keeper.open());
    await Promise.all([copies.clear(isCurrent), copies.account || removeOldCopies()]);
  }

  /** Says what would answer `href` offline, or nothing if the shell has no part in it. */
  async explain(href: string, isPage: boolean): Promise<Explanation | undefined> {
    const url = withoutFragment(href);
    const { keeper } = await this.#current();
    await keeper.flush();
    const choice = await keeper.copies.choosePage(pageKey(url), this.#fallback);
    const file = await keeper.copies.newestFile(url);
    if (file || choice?.own)
      return { reason: 'shell-stored', message: `The app shell has a copy of ${url}, which is used offline.` };
    const kept = 'once it has been loaded, unless it is sent with `no-store`, redirects or fails';
    if (this.#isData(url))
      return { reason: 'shell-not-stored', message: `\`appShell.data\` matches ${url}. It is stored ${kept}.` };
    if (!isPage) return;
    if (choice) {
      const message = `The app shell has no copy of ${url}. Offline, its fallback, ${this.#fallback}, opens there. If it is data from fetch(), add it to \`appShell.data\`.`;
      return { reason: 'shell-fallback', message };
    }
    const message = `The app shell has no copy of ${url}. A page is stored ${kept}. To open it offline without a visit, set \`appShell.fallback\` or list it in \`appShell.files\`. If it is data from fetch(), add it to \`appShell.data\`.`;
    return { reason: 'shell-not-stored', message };
  }
}
