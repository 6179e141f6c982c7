/** Bytes `start` up to, and not including, `end`. */
export interface ByteRange {
  start: number;
  end: number;
}

/** What is stored of one resource. */
export interface Entry {
  /** The cache key: absolute, without the fragment and the ignored search parameters. */
  url: string;
  folder: string;
  /** The whole resource's size, or 0 while the origin has not told it. */
  size: number;
  cachedBytes: number;
  ranges: ByteRange[];
  /** Every byte is stored, and any check that a download asked for has passed. */
  complete: boolean;
  pinned: boolean;
  type: string;
  etag: string;
  lastModified: string;
  /** Milliseconds since the epoch. */
  lastAccessed: number;
}

export interface FolderInfo {
  name: string;
  include: string[];
  exclude: string[];
  pinned: string[];
}

/** The four counters run on across restarts of the worker. */
export interface Stats {
  usedBytes: number;
  limitBytes: number;
  pinnedBytes: number;
  entries: number;
  hits: number;
  misses: number;
  bytesFromCache: number;
  bytesFromNetwork: number;
  /** Why nothing is stored. Absent while storage works. */
  storageOff?: string;
}

/** The worker's own resource use, for finding leaks. */
export interface Diagnostics {
  wasmMemoryBytes: number;
  goroutines: number;
  /** JavaScript values that Go holds, counted after a collection. */
  jsHandles: number;
}

export type ErrorCode =
  | 'invalid-argument'
  | 'worker-unavailable'
  | 'folder-not-registered'
  | 'storage'
  | 'insufficient-space'
  | 'network'
  | 'network-timeout'
  | 'http'
  | 'not-found'
  | 'changed'
  | 'checksum-mismatch'
  | 'unsupported'
  | 'cancelled'
  | 'unknown';

/** An error as it crosses from the worker to the page. */
export interface Failure {
  code: ErrorCode;
  message: string;
}

/** A stretch of time. By default it is from the start, and to the end. */
export interface Stretch {
  startSeconds?: number;
  endSeconds?: number;
}

/** A file: all of it, a stretch of it, or some of its bytes. */
export interface DownloadItem extends Stretch {
  url: string;
  /** 64 hexadecimal digits. Only for a whole file. */
  sha256?: string;
  size?: number;
  ranges?: readonly ByteRange[];
}

/** An HLS or DASH title. In a download's status and result it is one file, whose URL is the manifest. */
export interface TitleItem extends Stretch {
  manifest: string;
  maxHeight?: number;
  /** Bits a second. */
  maxBandwidth?: number;
  /** Languages. */
  audio?: readonly string[];
  text?: readonly string[];
}

/** What the manifest does not say is 0 or empty. */
export interface Rendition {
  width: number;
  height: number;
  /** Bits a second. */
  bandwidth: number;
  codecs: string;
  language: string;
  label: string;
  default: boolean;
  estimatedBytes: number;
}

/** What a manifest offers. */
export interface TitleInfo {
  kind: 'hls' | 'dash';
  live: boolean;
  drm: boolean;
  durationSeconds: number;
  /** The smallest is first. */
  video: Rendition[];
  audio: Rendition[];
  text: Rendition[];
}

/** A stored title. Its lists hold the renditions that were chosen. */
export interface Title extends TitleInfo {
  url: string;
  cachedBytes: number;
  complete: boolean;
  pinned: boolean;
  /** False if it has only been watched. */
  downloaded: boolean;
}

/** What is stored of a film or a recording, in seconds. */
export interface Times {
  durationSeconds: number;
  /** False if the times are an estimate, for want of an index. */
  exact: boolean;
  /** What would play offline, in every track. */
  stored: { start: number; end: number }[];
}

/** Where the playback of a file or a title was left. */
export interface Position {
  /** The cache key, as in `Entry`. */
  url: string;
  seconds: number;
  /** 0 if it is not known. */
  durationSeconds: number;
  /** It was played to the end, and starts from 0 the next time. */
  finished: boolean;
  /** Milliseconds since the epoch, or 0 for a position from a release that kept no date. */
  updatedAt: number;
}

/** One answer of `explain`. */
export interface Explanation {
  /** A short name, such as `no-pattern`. Later versions may add more. */
  reason: string;
  /** Sentences for the developer, with the cure if one is needed. */
  message: string;
}

/** `completed`, `failed` and `cancelled` are final. */
export type DownloadState = 'queued' | 'running' | 'paused' | 'completed' | 'failed' | 'cancelled';

export interface FileStatus {
  /** Absolute, as it was asked for. */
  url: string;
  state: 'pending' | 'written' | 'failed';
  loadedBytes: number;
  /** 0 while unknown. */
  totalBytes: number;
  /** Tries in a row that brought no byte. */
  attempts: number;
  /** Whether a transfer that is cut off can be continued. Absent until the origin has answered. */
  acceptsRanges?: boolean;
  /** Why the file failed or, while it is pending, why its last try did. */
  error?: Failure;
}

/**
 * `connection`: the browser is offline, or the origin cannot be reached. `wifi`: the connection is
 * cellular. `retry`: the origin has answered with an error. `turn`: other transfers go first.
 */
export type WaitingFor = 'connection' | 'wifi' | 'retry' | 'turn';

export interface DownloadStatus {
  /** The same for the same set of resources. */
  id: string;
  state: DownloadState;
  /** Absent while bytes flow, and unless the state is `queued` or `running`. */
  waitingFor?: WaitingFor;
  /** The browser's Background Fetch is doing the transfer. */
  background: boolean;
  loadedBytes: number;
  totalBytes: number;
  files: FileStatus[];
  filteredOut: string[];
  /** Grows with each report, across restarts too. Reports may arrive out of order. */
  revision: number;
}

export interface ResourceEvent {
  /** The cache key, as in `Entry`. */
  url: string;
  folder: string;
  /** The resource's size (0 if unknown); in `evicted`, the bytes that went. */
  size: number;
}

export interface ProgressEvent extends ResourceEvent {
  cachedBytes: number;
  ranges: ByteRange[];
}

export interface ExplainedEvent<Reason extends string> extends ResourceEvent {
  reason: Reason;
  /** A sentence for the developer. */
  message: string;
  limitBytes: number;
}

export type SkipReason =
  | 'too-large'
  | 'endless'
  | 'no-cors'
  | 'no-validator'
  | 'unstable'
  | 'not-the-file'
  | 'newer-format'
  | 'live'
  | 'not-completed';

/** A media element has reached bytes that are neither stored nor reachable. */
export interface WaitingEvent extends ResourceEvent {
  reason: 'offline' | 'network' | 'origin';
  /** A sentence for the developer. */
  message: string;
}

export interface EventPayloads {
  progress: ProgressEvent;
  stored: ResourceEvent;
  evicted: ExplainedEvent<'budget' | 'quota' | 'max-age'>;
  changed: ResourceEvent;
  skipped: ExplainedEvent<SkipReason>;
  'limit-reached': ExplainedEvent<'budget'>;
  'quota-exceeded': ExplainedEvent<'quota'>;
  'write-failed': ExplainedEvent<'storage'>;
  'fill-started': ResourceEvent;
  waiting: WaitingEvent;
  /** Bytes flow again after `waiting`. */
  resumed: ResourceEvent;
  /** Background fills and downloads have ended, and what they brought is stored. */
  idle: Record<never, never>;
  download: DownloadStatus;
  /** A saved item has come, gone or changed, other than in its count of bytes. */
  'saved-changed': { id: string };
  /** `setAccount` has made another account current, in any tab. `null` is nobody. */
  'account-changed': { id: string | null };
  /** A newer worker is installed, and waits for `update()` or for the app's tabs to close. */
  'update-waiting': Record<never, never>;
  /** An entry changed other than by a transfer. `url` is empty when any may have: `cleared`, `restored`, `configured` and `account`. */
  updated: ExplainedEvent<
    'deleted' | 'cleared' | 'pinned' | 'unpinned' | 'damaged' | 'restored' | 'configured' | 'account'
  >;
}

export type EventType = keyof EventPayloads;

export type CacheEvent<Type extends EventType = EventType> = {
  [Each in Type]: { type: Each } & EventPayloads[Each];
}[Type];
