// The `appShell` option: the app's own files come from the network, and from stored copies when it fails.
import type { EarlierLoads } from '../../protocol/messages.js';
import { compilePatterns } from '../../protocol/patterns.js';
import type { Explanation } from '../../protocol/types.js';
import type { FetchEventLike } from '../event.js';
import { isHandedBack } from '../navigation.js';
import type { AppShellOptions } from '../options.js';
import { withoutFragment } from '../request.js';
import { isOwnOrigin, sleep, worker } from '../scope.js';
import { adopt } from './adopt.js';
import { BuildFiles } from './build.js';
import { pageKey } from './copy.js';
import { Files, isCode } from './files.js';
import { Keeper } from './keeper.js';
import { removeOldCopies } from './migrate.js';
import { Navigations } from './navigations.js';
import { Network } from './network.js';
import * as store from './store.js';

/** The first worker is not held up for longer by the build's files, since media is cached only once it is active. */
const FIRST_INSTALL_MS = 5000;
/** Chromium takes the worker down when one event lasts five minutes. */
const INSTALL_MS = 240_000;

/** For a worker without a shell, after one that had it. */
export function removeShell(): Promise<unknown> {
  return Promise.all([removeOldCopies(), store.removeDatabase()]);
}

export class Shell {
  readonly #keeper = new Keeper();
  readonly #build: BuildFiles;
  readonly #navigations: Navigations;
  readonly #files: Files;
  readonly #fallback: string | undefined;
  readonly #takesAsData: (url: URL) => boolean;

  constructor({ fallback, files = [], data = [] }: AppShellOptions, inFolder: (url: string) => boolean) {
    const { scope } = worker.registration;
    const absolute = (url: string) => withoutFragment(new URL(url, scope).href);
    const fallbackUrl = fallback === undefined ? undefined : absolute(fallback);
    const network = new Network();
    this.#fallback = fallbackUrl && pageKey(fallbackUrl);
    this.#takesAsData = compilePatterns(data, scope);
    this.#build = new BuildFiles(files.map(absolute), fallbackUrl, inFolder);
    this.#navigations = new Navigations({
      keeper: this.#keeper,
      network,
      build: this.#build,
      fallback: this.#fallback,
    });
    this.#files = new Files(this.#keeper, network);
  }

  async install(): Promise<void> {
    await Promise.race([this.#build.store(), sleep(worker.registration.active ? INSTALL_MS : FIRST_INSTALL_MS)]);
  }

  /** Requests wait for the activation, so it does not wait for this. */
  async activate(): Promise<void> {
    await this.#keeper.open();
    await this.#build.bringUpToDate();
    await this.#keeper.trimSoon();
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
    return isWhole && (this.#isData(url) || this.#build.lists(url));
  }

  /** Tells whether a request that the shell takes is best left to the browser. */
  declines(event: FetchEventLike): boolean {
    return this.#files.declines(event);
  }

  answer(event: FetchEventLike): Promise<Response> {
    return event.request.mode === 'navigate' ? this.#navigations.answer(event) : this.#files.answer(event);
  }

  /** Hears of every request, whoever answers it. */
  observe(event: FetchEventLike): void {
    const { request } = event;
    const { method, mode, url } = request;
    let work: Promise<unknown> | undefined;
    if (!/^(GET|HEAD|OPTIONS)$/.test(method) && (isOwnOrigin(url) || this.#isData(url)))
      work = store.markChanged(mode === 'navigate' ? undefined : this.#outdatedBy(url));
    else if (mode === 'navigate' && isHandedBack(request)) work = this.#navigations.keepHandedBack(event);
    if (work) event.waitUntil(work.catch(() => {}));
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
    const cleared = (loads.openedAt ?? Infinity) <= (await store.clearedAt());
    if (!late && !cleared) return;
    const parts = { keeper: this.#keeper, files: this.#files, isData: (url: string) => this.#isData(url) };
    await adopt(parts, client, loads, cleared);
  }

  clear(): Promise<void> {
    return this.#keeper.clear();
  }

  /** Says what would answer `href` offline, or nothing if the shell has no part in it. */
  async explain(href: string, isPage: boolean): Promise<Explanation | undefined> {
    const url = withoutFragment(href);
    await this.#keeper.flush();
    const [choice, file] = await Promise.all([store.choosePage(pageKey(url), this.#fallback), store.newestFile(url)]);
    if (file || choice?.own)
      return { reason: 'shell-stored', message: `The app shell has a copy of ${url}, which is used offline.` };
    const kept = 'once it has been loaded, unless it is sent with `no-store`, redirects or fails';
    if (this.#isData(url))
      return { reason: 'shell-not-stored', message: `\`appShell.data\` takes ${url}. It is stored ${kept}.` };
    if (!isPage) return;
    if (choice) {
      const message = `The app shell has no copy of ${url}. Offline, its fallback, ${this.#fallback}, opens there. If it is data from fetch(), add it to \`appShell.data\`.`;
      return { reason: 'shell-fallback', message };
    }
    const message = `The app shell has no copy of ${url}. A page is stored ${kept}. To open it offline without a visit, set \`appShell.fallback\` or list it in \`appShell.files\`. If it is data from fetch(), add it to \`appShell.data\`.`;
    return { reason: 'shell-not-stored', message };
  }
}
