import type { SavedRecord, SaveRequest, Settings, TitleChoice } from '../protocol/saved.js';
import { unplayableCodecs } from './codecs.js';
import {
  type Download,
  type DownloadInput,
  type DownloadOptions,
  type Downloads,
  HANDLE_OPTIONS,
  readItems,
  TITLE_CHOICES,
} from './downloads.js';
import type { Link } from './link.js';
import { checkNames, checkNumbers, invalid, type UrlLike } from './urls.js';

/** A URL that turns out to be a manifest is a title. An `optional` item may fail without failing or holding up the rest. */
export type SaveInput = UrlLike | (Exclude<DownloadInput, UrlLike> & TitleChoice & { optional?: boolean });

/** What is recorded with an item. The title's choices hold for each of its titles that does not make its own. */
export interface SavedOptions<Data = unknown> extends TitleChoice, Pick<DownloadOptions, 'priority' | 'maxAttempts'> {
  /** Anything that JSON can hold, up to 64 KiB. */
  data?: Data;
  /** Milliseconds since the epoch. After it the item is removed. */
  expiresAt?: number;
}

export interface SaveOptions<Data = unknown> extends SavedOptions<Data>, Omit<DownloadOptions, 'pin'> {}

export interface SavedEntry<Data = unknown> extends SavedOptions<Data> {
  id: string;
  items: SaveInput | readonly SaveInput[];
}

export interface SavedItem<Data = unknown> extends Omit<SavedRecord, 'data'> {
  /** As it was given to `save`. The cache does not check that it is a `Data`. */
  data: Data;
}

export interface SavedCalls {
  /** A download with a name, which is remembered after it ends. Saving an id again fetches only what differs. */
  save(id: string, items: SaveInput | readonly SaveInput[], options?: SaveOptions): Promise<Download>;
  getSaved<Data = unknown>(id: string): Promise<SavedItem<Data> | undefined>;
  /** In the order in which they were first saved. */
  listSaved<Data = unknown>(): Promise<SavedItem<Data>[]>;
  /** Ends its download, and removes it with the files that nothing else pins. Tells whether there was such an item. */
  unsave(id: string): Promise<boolean>;
  pauseSaved(id: string): Promise<void>;
  /** Also tries again an item that has failed or was cancelled. */
  resumeSaved(id: string): Promise<void>;
  /** Declares what a group should hold. What it no longer lists goes once the new entries are whole. */
  keepSaved(group: string, entries: readonly SavedEntry[]): Promise<void>;
  /** Changes the user's own settings, and gives those in force. A `maxBytes` of 0 takes the user's limit away. */
  configure(settings?: Partial<Settings>): Promise<Settings>;
}

const SAVED_OPTIONS = ['data', 'expiresAt', 'priority', 'maxAttempts', ...TITLE_CHOICES];

/** Half of a surrogate pair would not come back from Go as it went. */
function checked(text: string, name = 'id'): string {
  if (typeof text !== 'string' || /\p{Cs}/u.test(text))
    throw invalid(`\`${name}\` must be a well-formed string, not the ${typeof text} ${text}.`);
  return text;
}

/** Refuses what JSON would silently empty, such as a Map, a Blob or NaN. */
function toJson(data: unknown): string | undefined {
  try {
    return JSON.stringify(data, (name, value) => {
      const kind = value?.[Symbol.toStringTag];
      if (kind || typeof value === 'function') throw new Error(`It holds a ${kind ?? 'function'}.`);
      if (typeof value === 'number') checkNumbers(value, name);
      return value;
    });
  } catch (error) {
    throw invalid(`\`data\` must be JSON. ${(error as Error).message}`);
  }
}

function request(entry: SavedEntry, spellings?: Map<string, string>): SaveRequest {
  const id = checked(entry?.id);
  checkNames(entry, ['id', 'items', ...SAVED_OPTIONS]);
  return {
    ...entry,
    id,
    items: readItems(entry.items, spellings, ['optional', ...TITLE_CHOICES]),
    data: toJson(entry.data),
  };
}

const withData = <Data>(record: SavedRecord): SavedItem<Data> => ({
  ...record,
  data: record.data ? JSON.parse(record.data) : undefined,
});

export function savedCalls({ call }: Link, downloads: Downloads): SavedCalls {
  return {
    async save(id, items, options = {}) {
      checkNames(options, [...SAVED_OPTIONS, ...HANDLE_OPTIONS]);
      const { signal, onProgress, background, title, icons, ...recorded } = options;
      const spellings = new Map<string, string>();
      const params = { ...request({ ...recorded, id, items }, spellings), unplayable: unplayableCodecs() };
      return downloads.begin((background) => call('save', { ...params, background }), options, spellings);
    },
    async getSaved(id) {
      const record = await call('getSaved', { id: checked(id) });
      return record ? withData(record) : undefined;
    },
    listSaved: async <Data>() => (await call('listSaved', {})).map(withData<Data>),
    unsave: async (id) => call('unsave', { id: checked(id) }),
    pauseSaved: async (id) => void (await call('controlSaved', { id: checked(id), action: 'pause' })),
    resumeSaved: async (id) => void (await call('controlSaved', { id: checked(id), action: 'resume' })),
    async keepSaved(group, entries) {
      if (!Array.isArray(entries)) throw invalid('`entries` must be an array of { id, items }.');
      await call('keepSaved', {
        group: checked(group, 'group'),
        entries: entries.map((entry) => request(entry)),
        unplayable: unplayableCodecs(),
      });
    },
    async configure(settings = {}) {
      checkNames(settings, ['wifiOnly', 'maxBytes']);
      return call('configure', settings);
    },
  };
}
