import { type DownloadResult, fromFailure, RangeCacheError } from '../protocol/errors.js';
import type { Methods } from '../protocol/messages.js';
import type { DownloadItem, DownloadState, DownloadStatus, FileStatus, TitleItem } from '../protocol/types.js';
import { unplayableCodecs } from './codecs.js';
import type { Link } from './link.js';
import { absolute, checkNames, namesManifest, type UrlLike } from './urls.js';

export type DownloadInput =
  UrlLike | (Omit<DownloadItem, 'url'> & { url: UrlLike }) | (Omit<TitleItem, 'manifest'> & { manifest: UrlLike });

export interface DownloadOptions {
  /** Higher goes first. Default: 0. */
  priority?: number;
  /** Default: true. */
  pin?: boolean;
  /** How many tries in a row may bring no byte before a file fails. Default: 10. */
  maxAttempts?: number;
  /** Cancels the download, for every tab. */
  signal?: AbortSignal;
  onProgress?: (status: DownloadStatus) => void;
  /** Use Background Fetch where it exists, so that the download outlives the tab. */
  background?: boolean;
  title?: string;
  icons?: { src: string; sizes?: string; type?: string }[];
}

export interface Download {
  readonly id: string;
  readonly state: DownloadState;
  /** The newest report, with the progress of each file and of all. */
  readonly status: DownloadStatus;
  /** If a file failed, it rejects with that file's error, which carries the same object as `result`. */
  readonly done: Promise<DownloadResult>;
  pause(): Promise<void>;
  resume(): Promise<void>;
  cancel(): Promise<void>;
}

interface BackgroundFetchManager {
  fetch(id: string, requests: Request[], options: object): Promise<unknown>;
}

interface Watcher {
  status: DownloadStatus;
  update(status: DownloadStatus): void;
  fail(error: unknown): void;
}

/** How long the browser may take to accept a Background Fetch before our own queue is used. */
const BACKGROUND_PATIENCE_MS = 10_000;

const cancelled = () => new RangeCacheError('cancelled', 'The download was cancelled.');

/** The options that the page acts on. The worker never sees them. */
export const HANDLE_OPTIONS = ['signal', 'onProgress', 'background', 'title', 'icons'];
export const TITLE_CHOICES = ['maxHeight', 'maxBandwidth', 'audio', 'text'];

/** Checks the items and makes their URLs absolute. `spellings` gets the way back; `more` names further fields to allow. */
export function readItems(
  input: DownloadInput | readonly DownloadInput[],
  spellings?: Map<string, string>,
  more: string[] = [],
): (DownloadItem | TitleItem)[] {
  const spelt = (given: UrlLike) => {
    const url = absolute(given);
    spellings?.set(url, String(given));
    return url;
  };
  return [input].flat().map((item) => {
    const given = item && typeof item === 'object' && !(item instanceof URL) ? item : { url: item };
    const own = 'manifest' in given ? ['manifest', ...TITLE_CHOICES] : ['url', 'sha256', 'size', 'ranges'];
    checkNames(given, [...new Set([...own, 'startSeconds', 'endSeconds', ...more])]);
    if ('manifest' in given) return { ...given, manifest: spelt(given.manifest) };
    if (Array.isArray(given.ranges)) for (const range of given.ranges) checkNames(Object(range), ['start', 'end']);
    return { ...given, url: spelt(given.url) };
  });
}

export type Downloads = ReturnType<typeof createDownloads>;

export function createDownloads(link: Link, registration: ServiceWorkerRegistration, onWatch: () => void) {
  const watchers = new Set<Watcher>();
  const update = (status: DownloadStatus) => {
    for (const watcher of watchers) if (watcher.status.id === status.id) watcher.update(status);
  };
  link.listen((message) => message.type === 'download' && update(message));
  const control = async (id: string, action: Methods['control']['params']['action']) =>
    update(await link.call('control', { id, action }));

  /** `spellings` maps the absolute URLs back to what the caller wrote. */
  function watch(
    first: DownloadStatus,
    { signal, onProgress }: DownloadOptions = {},
    spellings = new Map<string, string>(),
  ): Download {
    const { id } = first;
    const spell = (url: string) => spellings.get(url) ?? url;
    const abort = () => void control(id, 'cancel').catch(watcher.fail);
    let watcher: Watcher;
    const done = new Promise<DownloadResult>((resolve, reject) => {
      const stop = () => {
        watchers.delete(watcher);
        signal?.removeEventListener('abort', abort);
      };
      watcher = {
        status: first,
        fail(error) {
          stop();
          reject(error);
        },
        update(status) {
          if (status.revision < watcher.status.revision) return;
          watcher.status = status;
          const urls = (state: FileStatus['state']) =>
            status.files.filter((file) => file.state === state).map((file) => spell(file.url));
          const result = () => ({
            written: urls('written'),
            failed: urls('failed'),
            filteredOut: status.filteredOut.map(spell),
          });
          if (status.state === 'completed') {
            stop();
            resolve(result());
          } else if (status.state === 'failed' || status.state === 'cancelled') {
            const cause = status.state === 'failed' && status.files.find((file) => file.state === 'failed')?.error;
            const error = cause ? fromFailure(cause) : cancelled();
            watcher.fail(Object.assign(error, { result: { ...result(), ...(!cause && { written: [] }) } }));
          }
          try {
            onProgress?.(status);
          } catch (error) {
            reportError(error);
          }
        },
      };
      watchers.add(watcher);
      signal?.addEventListener('abort', abort);
      watcher.update(first);
    });
    done.catch(() => {}); // a caller who never looks at `done` has no rejection to handle
    if (signal?.aborted) abort();
    onWatch();
    return {
      id,
      done,
      get state() {
        return watcher.status.state;
      },
      get status() {
        return watcher.status;
      },
      pause: () => control(id, 'pause'),
      resume: () => control(id, 'resume'),
      cancel: () => control(id, 'cancel'),
    };
  }

  /** A report can overtake the reply that it follows, so those that come during a call are replayed. */
  async function withReports<Value>(run: () => Promise<Value>): Promise<Value> {
    const reports = new Map<string, DownloadStatus>();
    const stop = link.listen((message) => message.type === 'download' && reports.set(message.id, message));
    try {
      return await run();
    } finally {
      stop();
      reports.forEach(update);
    }
  }

  /** `send` asks the worker for a download, and is told whether Background Fetch is to carry it. */
  function begin(
    send: (background: boolean) => Promise<Methods['download']['result']>,
    options: DownloadOptions,
    spellings: Map<string, string>,
  ): Promise<Download> {
    if (options.signal?.aborted) throw cancelled();
    const { title, icons } = options;
    const manager = options.background
      ? (registration as { backgroundFetch?: BackgroundFetchManager }).backgroundFetch
      : undefined;

    return withReports(async () => {
      const { status, requests } = await send(!!manager);
      if (manager && requests.length) {
        const fetches = requests.map(({ url, range }) => new Request(url, { headers: range ? { range } : {} }));
        const accepted = await new Promise((resolve) => {
          setTimeout(resolve, BACKGROUND_PATIENCE_MS);
          manager.fetch(status.id, fetches, { title, icons }).then(resolve, () => resolve(false));
        });
        if (!accepted)
          return watch(await link.call('control', { id: status.id, action: 'foreground' }), options, spellings);
      }
      return watch(status, options, spellings);
    });
  }

  return {
    begin,

    async start(input: DownloadInput | readonly DownloadInput[], options: DownloadOptions = {}): Promise<Download> {
      checkNames(options, ['priority', 'pin', 'maxAttempts', ...HANDLE_OPTIONS]);
      const { priority, pin, maxAttempts } = options;
      const spellings = new Map<string, string>();
      const items = readItems(input, spellings);
      // A longer list may well have the manifest's segments too.
      const urls = items.flatMap((item) => ('url' in item ? item.url : []));
      if (urls[0] && urls.every(namesManifest))
        console.warn(
          `opfs-range-cache: ${urls[0]} is stored as one file. To store its segments too, download { manifest: url }.`,
        );
      const unplayable = urls.length < items.length ? unplayableCodecs() : undefined;
      const params = { items, priority, pin, maxAttempts, unplayable };
      return begin((background) => link.call('download', { ...params, background }), options, spellings);
    },

    unfinished: () => withReports(async () => (await link.call('downloads', {})).map((status) => watch(status))),

    /** Whether a download that this page waits for should be moving. */
    waiting: () => [...watchers].some(({ status }) => status.state !== 'paused'),

    /** Keeps the worker alive, or starts it again, and catches up on reports that a dead worker never sent. */
    async ping(): Promise<void> {
      const asked = [...watchers];
      try {
        const statuses = await link.call('ping', { ids: asked.map(({ status }) => status.id) });
        statuses.forEach(update);
        for (const watcher of asked)
          if (!statuses.some(({ id }) => id === watcher.status.id)) watcher.fail(cancelled());
      } catch (error) {
        for (const watcher of asked) watcher.fail(error);
        throw error;
      }
    },

    close(): void {
      for (const watcher of watchers)
        watcher.fail(new RangeCacheError('cancelled', 'The connection was closed. The download goes on.'));
    },
  };
}
