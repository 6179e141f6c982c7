import type { AccountId, AccountInfo } from '../protocol/accounts.js';
import type {
  CacheEvent,
  Diagnostics,
  Entry,
  EventType,
  Explanation,
  FolderInfo,
  Stats,
  Times,
  Title,
  TitleInfo,
} from '../protocol/types.js';
import { adoptEarlierLoads } from './adopt.js';
import { answerQuestions } from './answers.js';
import { holdCompiledCode } from './compiled.js';
import { createDownloads, type Download, type DownloadInput, type DownloadOptions } from './downloads.js';
import { keepAlive, keepAwakeForMedia } from './keepalive.js';
import { openLink } from './link.js';
import { isServable } from './media.js';
import { reportPlayback } from './played.js';
import { type PositionCalls, positionCalls } from './position.js';
import { reconnect } from './reconnect.js';
import { type ConnectOptions, findRegistration, until } from './registration.js';
import { catchUpWhenRestored } from './restore.js';
import { type SavedCalls, savedCalls } from './saved.js';
import { update, watchForUpdates } from './update.js';
import { absolute, checkNames, invalid, listOf, type UrlLike } from './urls.js';
import { askForWaits } from './waits.js';

export { type DownloadResult, RangeCacheError } from '../protocol/errors.js';
export type { Settings, TitleChoice } from '../protocol/saved.js';
export type * from '../protocol/types.js';
export type { SavedEntry, SavedItem, SavedOptions, SaveInput, SaveOptions } from './saved.js';
export type { AccountId, AccountInfo, ConnectOptions, Download, DownloadInput, DownloadOptions, UrlLike };

/** URLs may be relative. Every promise rejects with a `RangeCacheError`. */
export interface RangeCache extends SavedCalls, PositionCalls {
  /** Whole and partly stored resources, by URL. */
  list(folder?: string): Promise<Entry[]>;
  get(url: UrlLike): Promise<Entry | undefined>;
  /** Tells whether every byte is stored. */
  has(url: UrlLike): Promise<boolean>;
  /** Those of `urls` that would play offline. */
  available<Url extends UrlLike>(urls: readonly Url[]): Promise<Url[]>;
  /** What would play offline, in seconds. Nothing if no byte is stored, or it is not media. It fetches nothing. */
  times(url: UrlLike): Promise<Times | undefined>;
  /** What an HLS or DASH manifest offers. */
  inspect(url: UrlLike): Promise<TitleInfo>;
  /** The streamed titles that are stored, whole or in part. */
  titles(): Promise<Title[]>;
  /** Why a URL, or an element's source, is or is not cached, and what to do about it. */
  explain(subject: UrlLike | HTMLMediaElement): Promise<Explanation[]>;
  /** Removes the bytes and the pin, and ends the transfers. Tells whether anything was stored. */
  delete(url: UrlLike): Promise<boolean>;
  /** Removes a folder, or everything, with its pins, positions and downloads. */
  clear(folder?: string): Promise<void>;
  /** Keeps a resource from eviction, whether it is stored yet or not. It fetches nothing. */
  pin(url: UrlLike): Promise<void>;
  unpin(url: UrlLike): Promise<void>;
  /** Asks the browser not to clear this origin's storage. Tells whether it agreed. */
  persist(): Promise<boolean>;
  folders(): Promise<FolderInfo[]>;
  /** The folder that takes a URL, if one does, and the key that entries and events give as its `url`. */
  route(url: UrlLike): Promise<{ folder: string | undefined; key: string }>;
  stats(): Promise<Stats>;
  diagnostics(): Promise<Diagnostics>;
  /** `sizes` is by the URLs as they were given. An unknown size counts as 0. */
  estimateSize(urls: readonly UrlLike[]): Promise<{ total: number; sizes: Record<string, number> }>;
  /** Resolves once the download is queued and saved. Asking for the same set again attaches to it. */
  download(items: DownloadInput | readonly DownloadInput[], options?: DownloadOptions): Promise<Download>;
  /** Every unfinished download, also those from before a restart. */
  downloads(): Promise<Download[]>;
  /** Returns the function that unsubscribes. */
  on<Type extends EventType>(type: Type, listener: (event: CacheEvent<Type>) => void): () => void;
  /** Moves an element that started outside the cache onto it, keeping its state. */
  reconnect(media: HTMLMediaElement): Promise<void>;
  /** Tells whether the element began on the cache, and so has no need of `reconnect`. */
  serves(media: HTMLMediaElement): Promise<boolean>;
  /** From when it resolves, every request and call of this origin is that account's, in every tab. `null` is nobody. */
  setAccount(id: AccountId): Promise<void>;
  /** Those that have anything stored, and the current one. */
  accounts(): Promise<AccountInfo[]>;
  /** Removes all that an account has. If it is the current one, it stays so. */
  removeAccount(id: AccountId): Promise<void>;
  /** Looks for a newer worker, and lets it take over. Tells whether there was one. */
  update(): Promise<boolean>;
  /** Ends this connection's events and pings. The worker and its downloads are not affected. */
  close(): void;
}

const EVENT_TYPES: EventType[] = [
  'progress',
  'stored',
  'evicted',
  'changed',
  'skipped',
  'limit-reached',
  'quota-exceeded',
  'write-failed',
  'fill-started',
  'waiting',
  'resumed',
  'idle',
  'download',
  'saved-changed',
  'updated',
  'update-waiting',
  'account-changed',
];

/** Resolves once the page is controlled and Go is running, on a first visit and after a hard reload too. */
export async function connect(options: ConnectOptions = {}): Promise<RangeCache> {
  checkNames(options, ['serviceWorker', 'type', 'scope', 'claim', 'timeoutMs', 'keepCompiled']);
  const { claim = true, timeoutMs = 30_000, keepCompiled = true } = options;
  if (!(timeoutMs > 0)) throw invalid('`timeoutMs` must be a number above 0.');
  const registration = await findRegistration(options, timeoutMs);
  const link = openLink(registration, timeoutMs);
  const { call } = link;
  const downloads = createDownloads(link, registration, () => pings.review());
  const pings = keepAlive(link, downloads.ping, downloads.waiting);
  const updateWaits = watchForUpdates(link, registration);
  const inbox = answerQuestions(link, (media) => reconnect(link, media, timeoutMs));
  reportPlayback(link);
  const controlled = () => navigator.serviceWorker.controller === registration.active;
  const close = () => {
    downloads.close();
    link.close();
  };

  try {
    await Promise.all([
      adoptEarlierLoads(link, !controlled()),
      call('hello', { claim: claim && !controlled(), inbox }),
    ]);
    if (claim)
      await until(
        controlled,
        timeoutMs,
        'The worker cannot control this page. Check for another service worker with a narrower scope.',
      );
  } catch (error) {
    close();
    throw error;
  }

  catchUpWhenRestored(link);
  // The worker no longer knows the last account's downloads, which ends our wait for them.
  link.listen(({ type }) => type === 'account-changed' && downloads.ping().catch(() => {}));
  keepAwakeForMedia(link);
  if (keepCompiled) void holdCompiledCode(link);

  async function available<Url extends UrlLike>(urls: readonly Url[]): Promise<Url[]> {
    const stored = await call('available', { urls: listOf(urls).map(absolute) });
    return urls.filter((_, index) => stored[index]);
  }

  return {
    list: (folder) => call('list', { folder }),
    get: async (url) => (await call('get', { url: absolute(url) })) ?? undefined,
    has: async (url) => (await available([url])).length > 0,
    available,
    times: async (url) => (await call('times', { url: absolute(url) })) ?? undefined,
    inspect: async (url) => call('inspect', { url: absolute(url) }),
    titles: () => call('titles', {}),
    async explain(subject) {
      const isElement = subject instanceof HTMLMediaElement;
      const url = absolute(isElement ? subject.currentSrc || subject.src : subject);
      const hidden =
        isElement && url.startsWith('http') && !isServable({ currentSrc: url, crossOrigin: subject.crossOrigin });
      return call('explain', { url, controlled: controlled(), hidden, isElement });
    },
    delete: async (url) => call('delete', { url: absolute(url) }),
    clear: async (folder) => void (await call('clear', { folder })),
    pin: async (url) => void (await call('pin', { url: absolute(url) })),
    unpin: async (url) => void (await call('unpin', { url: absolute(url) })),
    persist: async () => (await navigator.storage?.persist?.()) ?? false,
    folders: () => call('folders', {}),
    async route(url) {
      const [found] = await call('route', { urls: [absolute(url)] });
      return { folder: found?.folder || undefined, key: found?.key ?? '' };
    },
    stats: () => call('stats', {}),
    diagnostics: () => call('diagnostics', {}),
    async estimateSize(urls) {
      const found = await call('estimateSize', { urls: listOf(urls).map(absolute) });
      const sizes: Record<string, number> = Object.fromEntries(urls.map((url, index) => [url, found[index] ?? 0]));
      return { total: Object.values(sizes).reduce((sum, size) => sum + size, 0), sizes };
    },
    download: downloads.start,
    downloads: downloads.unfinished,
    ...savedCalls(link, downloads),
    on(type, listener) {
      if (!EVENT_TYPES.includes(type))
        throw invalid(`There is no event "${type}". There are: ${EVENT_TYPES.join(', ')}.`);
      const hear = (message: { type: string }) => message.type === type && listener(message as CacheEvent<typeof type>);
      // A wait is a state, which a listener that comes late needs to hear of too.
      const late = type === 'update-waiting' && updateWaits() ? setTimeout(hear, 0, { type }) : undefined;
      const stopAsking = type === 'waiting' && pings.reading() ? askForWaits(link, hear) : undefined;
      const stop = link.listen(hear);
      return () => {
        clearTimeout(late);
        stopAsking?.();
        stop();
      };
    },
    ...positionCalls(link),
    reconnect: (media) => reconnect(link, media, timeoutMs),
    serves: async ({ currentSrc }) => (await call('source', { url: currentSrc }).catch(() => null)) === 'cache',
    setAccount: async (id) => void (await call('setAccount', { id })),
    accounts: () => call('accounts', {}),
    removeAccount: async (id) => void (await call('removeAccount', { id })),
    update: () => update(link, registration, timeoutMs),
    close,
  };
}
