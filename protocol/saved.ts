// The messages about saved items and the user's settings. Every URL is absolute, and every method is
// safe to repeat.
import type {
  DownloadItem,
  DownloadState,
  DownloadStatus,
  Failure,
  FileStatus,
  TitleItem,
  WaitingFor,
} from './types.js';

/** What to take of a title. */
export type TitleChoice = Pick<TitleItem, 'maxHeight' | 'maxBandwidth' | 'audio' | 'text'>;

/** A `url` that turns out to be a manifest is a title. An `optional` one may fail without failing or holding up the rest. */
export type SavedFile = ((DownloadItem & TitleChoice) | TitleItem) & { optional?: boolean };

/** Its choices hold for each of its titles that does not make that choice itself. */
export type SaveRequest = TitleChoice & {
  /** 1 to 1,024 characters. */
  id: string;
  items: SavedFile[];
  /** The app's data as JSON text, of up to 64 KiB. The worker never parses it. */
  data?: string;
  /** Milliseconds since the epoch. */
  expiresAt?: number;
  priority?: number;
  maxAttempts?: number;
};

/** A saved item as the worker sends it. */
export interface SavedRecord {
  id: string;
  /** The text that was given. */
  data?: string;
  /** The first of the groups that keep it. */
  group?: string;
  /** It was given to `save`, and so stays when its groups drop it. */
  savedByUser: boolean;
  /** The `id` of its download, which never changes. `download` events with it carry the progress. */
  downloadId: string;
  state: DownloadState;
  waitingFor?: WaitingFor;
  loadedBytes: number;
  totalBytes: number;
  /** A title is one file. The optional ones come last. */
  files: FileStatus[];
  /** Why it has failed, or why its last try did. */
  error?: Failure;
  savedAt: number;
  expiresAt?: number;
}

/** The settings in force. `maxBytes` is absent if neither the worker nor the user has set one. */
export interface Settings {
  wifiOnly: boolean;
  maxBytes?: number;
}

/** The families of codecs, such as `hvc1`, that this browser cannot play. Any `url` may be a title, so always send it. */
type Codecs = { unplayable?: string[] };

export interface SavedMethods {
  /** Answers as `download` does. The status is `completed` at once if nothing has to be fetched. */
  save: {
    params: SaveRequest & Codecs & { background?: boolean };
    result: { status: DownloadStatus; requests: { url: string; range?: string }[] };
  };
  getSaved: { params: { id: string }; result: SavedRecord | null };
  /** In the order in which they were first saved. */
  listSaved: { params: Record<never, never>; result: SavedRecord[] };
  /** Tells whether there was such an item. */
  unsave: { params: { id: string }; result: boolean };
  keepSaved: { params: { group: string; entries: SaveRequest[] } & Codecs; result: null };
  /** `resume` also starts again an item that has failed or was cancelled. An unknown `id` is `not-found`. */
  controlSaved: { params: { id: string; action: 'pause' | 'resume' }; result: null };
  /** What is left out stays as it is. A `maxBytes` of 0 takes the user's limit away. */
  configure: { params: { wifiOnly?: boolean; maxBytes?: number }; result: Settings };
}
