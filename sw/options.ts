import { RangeCacheError } from '../protocol/errors.js';

export interface FolderOptions {
  name: string;
  /**
   * Globs on the decoded path, in any letter case; `*` crosses `/`. A pattern that starts with an
   * origin matches that origin, and any other matches only our own.
   */
  include: readonly string[];
  /** Wins over `include`. */
  exclude?: readonly string[];
  /** Never evicted. */
  pinned?: readonly string[];
  /** What is fetched beyond what readers ask for. Default: `'whole'`. */
  fill?: 'whole' | 'played' | 'ahead' | 'requested' | 'never';
  /** Default: 16 MiB. */
  readAheadBytes?: number;
  /** No background traffic on cellular. */
  loadOnlyOnWiFi?: boolean;
  /** Gives the URL to store a file under, such as its own without a token. Applied before `ignoreSearch`. */
  cacheKey?: (url: URL) => string | URL;
  /** `true`, or the names of the search parameters, to leave out of the key. */
  ignoreSearch?: boolean | readonly string[];
  /** Remove unpinned resources that have been unused for this long. */
  maxAgeSeconds?: number;
  /** After this, a hit is still served at once and the origin is checked behind it. Default: 86400. */
  revalidateAfterSeconds?: number;
  /** `Cache-Control` of our responses. Default: `'no-store'`. */
  cacheControl?: string;
  /** Once an HLS or DASH title has really been played, complete it in the background, within these limits. */
  titles?: boolean | { maxHeight?: number; maxBandwidth?: number };
  /** Its files are everybody's, whichever account is current: for public media. */
  shared?: boolean;
  /** Runs on every request to the origin: for tokens and fresh signatures. */
  prepareRequest?: (request: Request) => Request | Promise<Request>;
}

/** URLs are relative to the worker's scope. */
export interface AppShellOptions {
  /** The page that opens, when the origin cannot be reached, at a URL that has no copy of its own. */
  fallback?: string;
  /** The build's files. They are stored as one set when the worker installs, and `clear()` leaves them. */
  files?: readonly string[];
  /** Patterns, as in `include`, for other GETs to keep: JSON from `fetch()`, and another origin's images and fonts. */
  data?: readonly string[];
}

export interface RangeCacheOptions {
  /** The first folder that matches takes the request. */
  folders: readonly FolderOptions[];
  /** Keep the app's own pages, scripts, styles, fonts and images, so that it opens offline. */
  appShell?: boolean | AppShellOptions;
  /** Default: `range-cache.wasm` beside the worker. */
  wasmUrl?: string | URL;
  /** The budget is the smaller of this and `maxCacheFraction` of the quota. */
  maxBytes?: number;
  /** Default: 0.5. */
  maxCacheFraction?: number;
  /** Files at once. Default: 3. */
  maxConcurrentDownloads?: number;
  /** The longest that an origin may stay silent. Default: 30. */
  stallTimeoutSeconds?: number;
  /** Adopt files from `.opfs-serve-range/`. */
  importLegacy?: boolean;
  /** Log each decision. */
  debug?: boolean;
}

const MAX_FOLDERS = 64;
const MAX_PATTERNS = 1000;
const MAX_PATTERN_LENGTH = 1024;

type Rule = [expected: string, holds: (value: unknown) => boolean];

function number(expected: string, holds: (value: number) => boolean): Rule {
  return [expected, (value) => typeof value === 'number' && Number.isFinite(value) && holds(value)];
}

function isText(value: unknown): value is string {
  return typeof value === 'string' && value.length > 0 && value.length <= MAX_PATTERN_LENGTH;
}

function isTextList(value: unknown): value is string[] {
  return Array.isArray(value) && value.length <= MAX_PATTERNS && Array.from(value).every(isText);
}

const flag: Rule = ['true or false', (value) => typeof value === 'boolean'];
const flagOrObject: Rule = [
  'true, false or an object',
  (value) => typeof value === 'boolean' || (typeof value === 'object' && !Array.isArray(value)),
];
const positive = number('a number above 0', (value) => value > 0);
const whole = number('a whole number, 1 or more', (value) => Number.isSafeInteger(value) && value >= 1);
const patterns = `at most ${MAX_PATTERNS} patterns, each a glob string of 1 to ${MAX_PATTERN_LENGTH} characters`;
const patternList: Rule = [`an array of ${patterns}`, isTextList];

const folderRules: Record<keyof FolderOptions, Rule> = {
  name: [`a string of 1 to ${MAX_PATTERN_LENGTH} characters`, isText],
  include: [`a non-empty array of ${patterns}`, (value) => isTextList(value) && value.length > 0],
  exclude: patternList,
  pinned: patternList,
  fill: [
    "'whole', 'played', 'ahead', 'requested' or 'never'",
    (value) => ['whole', 'played', 'ahead', 'requested', 'never'].some((mode) => mode === value),
  ],
  readAheadBytes: number('a count of bytes', (value) => value >= 0),
  loadOnlyOnWiFi: flag,
  cacheKey: ['a function', (value) => typeof value === 'function'],
  ignoreSearch: [
    'true, false or an array of parameter names',
    (value) => typeof value === 'boolean' || isTextList(value),
  ],
  maxAgeSeconds: positive,
  revalidateAfterSeconds: ['a number, 0 or more', (value) => typeof value === 'number' && value >= 0],
  cacheControl: ['a header value', (value) => typeof value === 'string' && /^[ -~]*$/.test(value)],
  titles: flagOrObject,
  shared: flag,
  prepareRequest: ['a function', (value) => typeof value === 'function'],
};

const isUrl = (value: unknown) => typeof value === 'string' && URL.canParse(value, 'https://example.com/');

const shellRules: Record<keyof AppShellOptions, Rule> = {
  fallback: ["a page's URL, as a string", isUrl],
  files: ['an array of URLs, as strings', (value) => Array.isArray(value) && Array.from(value).every(isUrl)],
  data: patternList,
};

const cacheRules: Record<keyof RangeCacheOptions, Rule> = {
  folders: [
    `an array of 1 to ${MAX_FOLDERS} folders`,
    (value) => Array.isArray(value) && value.length > 0 && value.length <= MAX_FOLDERS,
  ],
  appShell: flagOrObject,
  wasmUrl: ['a URL', (value) => value instanceof URL || (typeof value === 'string' && value !== '')],
  maxBytes: number('a count of bytes, 1 or more', (value) => value >= 1),
  maxCacheFraction: number('a number above 0 and at most 1', (value) => value > 0 && value <= 1),
  maxConcurrentDownloads: whole,
  stallTimeoutSeconds: positive,
  importLegacy: flag,
  debug: flag,
};

function invalid(message: string): never {
  throw new RangeCacheError('invalid-argument', `createRangeCache: ${message}`);
}

function check(given: unknown, rules: Record<string, Rule>, required: string[], prefix: string): void {
  if (typeof given !== 'object' || given === null)
    invalid(`\`${prefix.slice(0, -1) || 'options'}\` must be an object.`);
  const values = new Map(Object.entries(given));
  for (const name of values.keys()) {
    if (!Object.hasOwn(rules, name))
      invalid(`there is no option \`${prefix}${name}\`. There are: ${Object.keys(rules).join(', ')}.`);
  }
  for (const [name, [expected, holds]] of Object.entries(rules)) {
    const value: unknown = values.get(name);
    if ((value !== undefined || required.includes(name)) && !holds(value)) {
      const shown = typeof value === 'string' ? `'${value}'` : String(value);
      invalid(`\`${prefix}${name}\` must be ${expected}, not ${shown.slice(0, 80) || '[]'}.`);
    }
  }
}

/** Throws an error that names the first option that is unknown or invalid. Go checks the globs' syntax. */
export function checkOptions(options: RangeCacheOptions): void {
  check(options, cacheRules, ['folders'], '');
  if (typeof options.appShell === 'object') check(options.appShell, shellRules, [], 'appShell.');
  const names = new Set<string>();
  for (const [index, folder] of options.folders.entries()) {
    check(folder, folderRules, ['name', 'include'], `folders[${index}].`);
    if (typeof folder.titles === 'object')
      check(folder.titles, { maxHeight: whole, maxBandwidth: whole }, [], `folders[${index}].titles.`);
    if (names.has(folder.name)) invalid(`\`folders[${index}].name\` repeats '${folder.name}'.`);
    names.add(folder.name);
  }
}

function bounded(value: number | undefined): number | undefined {
  return value === undefined ? value : Math.min(value, Number.MAX_SAFE_INTEGER);
}

function wholeBytes(value: number | undefined): number | undefined {
  return bounded(value && Math.floor(value));
}

/** The options as wasm/internal/cache reads them. Go fills in the defaults. */
export function optionsForGo(options: RangeCacheOptions, scope: string): object {
  return {
    ...options,
    // Go has no part in the shell.
    appShell: !!options.appShell,
    scope,
    maxBytes: wholeBytes(options.maxBytes),
    folders: options.folders.map((folder) => ({
      ...folder,
      readAheadBytes: wholeBytes(folder.readAheadBytes),
      revalidateAfterSeconds: bounded(folder.revalidateAfterSeconds),
      ignoreSearch: folder.ignoreSearch === true,
      ignoreParams: Array.isArray(folder.ignoreSearch) ? folder.ignoreSearch : [],
      titles: folder.titles === true ? {} : folder.titles || undefined,
      hasCacheKey: folder.cacheKey !== undefined,
      preparesRequests: folder.prepareRequest !== undefined,
    })),
  };
}
