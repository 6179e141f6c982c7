// The messages between page and worker. A page may be older than its worker, so a released method
// keeps its name and meaning, and new fields are optional. Every URL is absolute.
import type { AccountMethods } from './accounts.js';
import type { SavedMethods } from './saved.js';
import type {
  CacheEvent,
  Diagnostics,
  DownloadItem,
  DownloadStatus,
  Entry,
  Explanation,
  Failure,
  FolderInfo,
  Position,
  Stats,
  Times,
  Title,
  TitleInfo,
  TitleItem,
} from './types.js';

export const PROTOCOL_VERSION = 1;

/** A request for the page to hand to Background Fetch. */
export interface BackgroundRequest {
  url: string;
  /** The Range header, when the start of the file is stored already. */
  range?: string;
}

/**
 * What gave a media element its first bytes: the cache, the origin by way of a response that we
 * constructed, the origin's own (opaque) response that we passed on, or the network without us.
 */
export type ElementSource = 'cache' | 'relay' | 'passed' | 'network';

/** What a page has loaded, by the browser's own list. */
export type EarlierLoads = {
  /** The page's URL, and the one that it was opened at if that differs. */
  pages: string[];
  /** Scripts, styles, fonts and images. */
  files: string[];
  frames?: string[];
  /** Those of `files` that were loaded without CORS. */
  plain?: string[];
  /** The requests of `fetch()` and XMLHttpRequest, with the size of each body. WebKit gives no status. */
  fetched?: { url: string; status?: number; bytes: number }[];
  referrer?: string;
  /** The page was sent with Last-Modified. */
  isFile?: boolean;
  openedAt?: number;
};

type None = Record<never, never>;

/** Every method is safe to repeat. */
export interface Methods extends AccountMethods, SavedMethods {
  /** Answers once Go runs. Resumes unfinished work. The page will answer the questions that are sent to `inbox`. */
  hello: { params: { claim: boolean; inbox?: string }; result: null };
  answer: { params: { id: string; answer: string | boolean }; result: null };
  /** Keeps the worker alive and resumes unfinished work. Reports those of `ids` that it knows. */
  ping: { params: { ids: string[] }; result: DownloadStatus[] };
  /**
   * Tells what the page has loaded so far, for the app shell and for media elements that must stay on
   * the network. False means that all of it came through the worker anyway.
   */
  adopt: { params: EarlierLoads & { uncontrolled: boolean; media: string[] }; result: boolean };
  /** Where this page's element for `url` began, if that is known. With `forget`, the next one begins afresh. */
  source: { params: { url: string; forget?: boolean }; result: ElementSource | null };
  /** `hidden` says that the browser keeps this element's requests from workers. */
  explain: {
    params: { url: string; controlled: boolean; hidden: boolean; isElement?: boolean };
    result: Explanation[];
  };
  /** A `waiting` event for each resource at whose gap an element is waiting now. */
  waits: { params: None; result: CacheEvent<'waiting'>[] };
  /** Sent to a waiting worker, which then skips its wait. */
  takeOver: { params: None; result: null };
  /** The worker's copy of its .wasm, if it has one. */
  binary: { params: None; result: Blob | null };
  list: { params: { folder?: string }; result: Entry[] };
  get: { params: { url: string }; result: Entry | null };
  times: { params: { url: string }; result: Times | null };
  inspect: { params: { url: string }; result: TitleInfo };
  titles: { params: None; result: Title[] };
  /** One answer for each of `urls`. */
  available: { params: { urls: string[] }; result: boolean[] };
  /** Tells whether anything was stored. */
  delete: { params: { url: string }; result: boolean };
  clear: { params: { folder?: string }; result: null };
  pin: { params: { url: string }; result: null };
  unpin: { params: { url: string }; result: null };
  folders: { params: None; result: FolderInfo[] };
  /** For each of `urls`, its key and the folder that takes it, which is empty if none does. */
  route: { params: { urls: string[] }; result: { folder: string; key: string }[] };
  stats: { params: None; result: Stats };
  diagnostics: { params: None; result: Diagnostics };
  /** One size for each of `urls`. */
  estimateSize: { params: { urls: string[] }; result: number[] };
  /**
   * With `background`, `requests` lists what the page must start as a Background Fetch whose id is
   * `status.id`. It is empty when there is nothing for the page to start.
   */
  download: {
    params: {
      items: (DownloadItem | TitleItem)[];
      priority?: number;
      maxAttempts?: number;
      pin?: boolean;
      background?: boolean;
      /** The families of codecs, such as `hvc1`, that this browser cannot play. */
      unplayable?: string[];
    };
    result: { status: DownloadStatus; requests: BackgroundRequest[] };
  };
  downloads: { params: None; result: DownloadStatus[] };
  /** `foreground` hands a download to our own queue, when its Background Fetch would not start. */
  control: {
    params: { id: string; action: 'pause' | 'resume' | 'cancel' | 'foreground' };
    result: DownloadStatus;
  };
  /** The second to resume at: 0 when none is saved, or it is finished. Any URL may have a position, in a folder or not. */
  position: { params: { url: string }; result: number };
  getPosition: { params: { url: string }; result: Position | null };
  /** The newest is first. */
  listPositions: { params: None; result: Position[] };
  /** 0 forgets the position, unless it is `finished`. With `updatedAt`, a newer position stays as it is. */
  savePosition: { params: Partial<Position> & { url: string; seconds: number }; result: null };
  /**
   * A page watches an element that has loaded `url`. `enough` is true once that has really played
   * 10 s, or half if that is less. The URL may be in no folder. Older workers refuse this method.
   */
  played: { params: { url: string; enough: boolean }; result: null };
}

export type Method = keyof Methods;

/**
 * Posted to the worker with one `MessagePort` for the replies. A worker can die without a word, so
 * the page posts the call again, with the same `id` and a new port, until it has the outcome. A
 * worker that is still at it acknowledges, and answers on the new port too.
 */
export interface Call<Name extends Method = Method> {
  opfsRangeCache: number;
  id: string;
  method: Name;
  params: Methods[Name]['params'];
  /** The milliseconds since the first posting. A change that is older than the current account is refused. */
  age?: number;
}

/** What the worker needs from its pages. */
export interface Work {
  /**
   * `busy`: ping every few seconds. `held`: work waits for another connection, so ping when that
   * changes. `idle`: send nothing.
   */
  state: 'busy' | 'held' | 'idle';
  /** A response is open. */
  reading?: boolean;
  /** Grows with each report, across restarts too. Reports may arrive out of order. */
  revision: number;
}

/** Stands until the first report. */
export const NO_WORK: Work = { state: 'idle', revision: 0 };

export type Reply<Name extends Method = Method> =
  { kind: 'ack' } | { kind: 'result'; value: Methods[Name]['result']; work: Work } | { kind: 'error'; error: Failure };

/** What the worker asks of a page. */
export type Question =
  /** A `blob:` URL for these bytes. */
  | { urlFor: Blob }
  /** Whether an element has this URL as its source. */
  | { isSource: string }
  /** Whether an element has loaded this URL, and none is beginning to. */
  | { isLoaded: string }
  /** That the elements with this URL load it again, as the file has changed. Whether there are any. */
  | { reload: string };

/** Sent to every page over the `BroadcastChannel` that `channelName` names. */
export type Broadcast =
  CacheEvent | ({ type: 'work' } & Work) | ({ type: 'question'; inbox: string; id: string } & Question);

/** A worker whose options are invalid sends the message here as it throws, since the browser tells pages nothing. */
export const REFUSALS_CHANNEL = 'opfs-range-cache refusals';

export function channelName(scope: string): string {
  return `opfs-range-cache ${scope}`;
}
