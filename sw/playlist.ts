// Rewrites an HLS playlist for Chromium's own player, which resolves links against a URL that is not the
// playlist's (see native-hls.ts). Each link is made absolute, and its fragment tells us what it is for.
import { HLS_MARK, withoutFragment } from './request.js';

export interface Range {
  start: number;
  end: number;
}

/** What a link's fragment says. */
export interface Mark {
  /** The link stands for this part of its file. */
  range?: Range;
  /** The variables of the playlist that has the link, which a playlist behind it may import. */
  variables?: Record<string, string>;
}

export function markOf(url: string): Mark {
  try {
    return JSON.parse(decodeURIComponent(url.split(HLS_MARK)[1] ?? '')) ?? {};
  } catch {
    return {};
  }
}

function marked(url: string, mark: Mark): string {
  return withoutFragment(url) + HLS_MARK + encodeURIComponent(JSON.stringify(mark));
}

/** A multivariant playlist with one variant. The player takes a media playlist from us only behind such a one. */
export function multivariantOf(url: string): string {
  return `#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\n${marked(url, {})}\n`;
}

export interface Link {
  url: string;
  range: Range | undefined;
  isKey: boolean;
}

/** One line. If it has a link, that lies between `before` and `after`. */
interface Line {
  before: string;
  link?: Link & { after: string };
}

const BYTE_RANGE_TAG = '#EXT-X-BYTERANGE:';
const BYTE_RANGE_ATTRIBUTE = /,\s*BYTERANGE="[^"]*"|BYTERANGE="[^"]*"\s*,\s*/;

function attribute(line: string, name: string): string | undefined {
  return new RegExp(`[:,]\\s*${name}="([^"]*)"`).exec(line)?.[1];
}

/** Reads `length[@start]`. */
function rangeOf(text: string | undefined, defaultStart: number): Range | undefined {
  if (text === undefined) return;
  const [length = 0, start = defaultStart] = text.split('@').map(Number);
  return { start, end: start + length };
}

export class Playlist {
  readonly #lines: Line[] = [];
  readonly #variables = new Map<string, string>();
  readonly #importable: Map<string, string>;
  readonly #url: string;

  /** `url` is where the playlist is, after any redirects. `mark` is that of the link which led to it. */
  constructor(text: string, url: string, mark: Mark) {
    this.#url = url;
    this.#importable = new Map(Object.entries(mark.variables ?? {}));
    let rangeText: string | undefined;
    let lastEnd = 0;
    for (const line of text.split('\n').map((each) => each.trim())) {
      if (line.startsWith('#EXT-X-DEFINE:')) {
        this.#lines.push({ before: this.#define(line) });
      } else if (line.startsWith(BYTE_RANGE_TAG)) {
        rangeText = line.slice(BYTE_RANGE_TAG.length);
      } else if (line && !line.startsWith('#')) {
        const range = rangeOf(rangeText, lastEnd);
        this.#addLink('', line, '', range);
        lastEnd = range?.end ?? 0;
        rangeText = undefined;
      } else {
        const [, before, link = '', after = ''] = /^(#EXT-X-.*?[:,]\s*URI=")([^"]*)(".*)/.exec(line) ?? [];
        if (before) this.#addLink(before, link, after, rangeOf(attribute(line, 'BYTERANGE'), 0));
        else this.#lines.push({ before: line });
      }
    }
  }

  /** Returns the tag with its value written out, as the player no longer has the URL to take it from. */
  #define(line: string): string {
    const imported = attribute(line, 'IMPORT');
    const parameter = attribute(line, 'QUERYPARAM');
    const name = imported ?? parameter ?? attribute(line, 'NAME');
    let value = attribute(line, 'VALUE');
    if (imported) value = this.#importable.get(imported);
    if (parameter) value = new URL(this.#url.replaceAll('+', '%2B')).searchParams.get(parameter) ?? undefined;
    if (name === undefined || value === undefined) return line;
    this.#variables.set(name, value);
    return `#EXT-X-DEFINE:NAME="${name}",VALUE="${value}"`;
  }

  #addLink(before: string, link: string, after: string, range: Range | undefined): void {
    const expanded = link.replace(/\{\$([\w-]+)\}/g, (all, name: string) => this.#variables.get(name) ?? all);
    const url = URL.canParse(expanded, this.#url) ? new URL(expanded, this.#url).href : '';
    const isKey = before.startsWith('#EXT-X-KEY:');
    if (url.startsWith('http')) this.#lines.push({ before, link: { url: withoutFragment(url), range, isKey, after } });
    else this.#lines.push({ before: before + link + after });
  }

  links(): Link[] {
    return this.#lines.flatMap(({ link }) => link ?? []);
  }

  /** Each byte range becomes a link of its own, since the player would ask for more of the file than may be stored. */
  write(): string {
    const variables = this.#variables.size ? Object.fromEntries(this.#variables) : undefined;
    const written = this.#lines.map(({ before, link }) => {
      if (!link) return before;
      const url = marked(link.url, link.range ? { range: link.range } : { variables });
      return (before + url + link.after).replace(BYTE_RANGE_ATTRIBUTE, '');
    });
    return written.join('\n');
  }
}
