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

export interface DownloadItem {
  url: string;
  /** 64 hexadecimal digits. */
  sha256?: string;
  size?: number;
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

export interface DownloadStatus {
  /** The same for the same set of resources. */
  id: string;
  state: DownloadState;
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
  'too-large' | 'endless' | 'no-cors' | 'no-validator' | 'unstable' | 'not-the-file' | 'newer-format' | 'live';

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
  /** An entry changed other than by a transfer. `url` is empty when any may have: `cleared` and `restored`. */
  updated: ExplainedEvent<'deleted' | 'cleared' | 'pinned' | 'unpinned' | 'damaged' | 'restored'>;
}

export type EventType = keyof EventPayloads;

export type CacheEvent<Type extends EventType = EventType> = {
  [Each in Type]: { type: Each } & EventPayloads[Each];
}[Type];
