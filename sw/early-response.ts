// A page's request that has been sent before Go has seen it. When Go makes that request, it gets this response from
// its first byte, so the origin is asked once.
import type { Bytes } from './parts.js';
import { type OriginRequest, resolveRange } from './request.js';

export type BodyReader = Pick<ReadableStreamDefaultReader<Bytes>, 'read' | 'cancel'>;

const untaken = new Map<Request, EarlyResponse>();

const firstOf = (range: string) => resolveRange(range, 0)[0];

export class EarlyResponse {
  readonly #page: Request;
  readonly #key: string;
  readonly #range: string;
  readonly #reads: ReturnType<BodyReader['read']>[] = [];
  #reader: BodyReader | undefined;
  /** The offset in the file up to which a page has had the body. */
  #shownTo = 0;
  readonly start: number;
  readonly response: Promise<Response>;
  readonly abort: () => void;

  constructor(page: Request, key: string, range: string, response: Promise<Response>, abort: () => void) {
    this.#page = page;
    this.#key = key;
    this.#range = range;
    this.start = firstOf(range);
    this.response = response;
    this.abort = abort;
    untaken.set(page, this);
  }

  /** Gives up the page's early response, if it has one that will do for `wanted`. A request of Go's own can do with any length. */
  static take(page: Request | null, wanted: OriginRequest): EarlyResponse | undefined {
    const early = page ? untaken.get(page) : undefined;
    if (!early || wanted.head || wanted.anonymous || wanted.finalUrl) return;
    const beginsAlike = wanted.range?.split('-')[0] === early.#range.split('-')[0];
    if (wanted.mode === 'own' ? !beginsAlike : page?.headers.get('range') !== early.#range) return;
    untaken.delete(early.#page);
    return early;
  }

  /** The one that has got as far as the start of `range`. An element comes back for more after it has read an index at the end. */
  static reaching(page: Request, key: string, range: string): EarlyResponse | undefined {
    const start = firstOf(range);
    return [...untaken.values()].find(
      (early) =>
        early.#key === key &&
        (['url', 'mode', 'credentials'] as const).every((name) => early.#page[name] === page[name]) &&
        early.start < start &&
        start <= early.#shownTo,
    );
  }

  /** Whether the page may have the response in place of the one that the browser would have fetched for it. */
  standsIn(response: Response): boolean {
    return response.type === 'basic' || this.#page.mode === 'cors';
  }

  /** Gives the chunks from the file's offset `from`, which stay to be read again. It ends when the response is taken. */
  async *preview({ body }: Response, from: number): AsyncGenerator<Bytes, undefined> {
    for (let [index, at] = [0, this.start]; body && untaken.has(this.#page); index++) {
      this.#reader ??= body.getReader();
      this.#reads[index] ??= this.#reader.read();
      const chunk = (await this.#reads[index])?.value;
      if (!chunk) return;
      const wanted = chunk.subarray(Math.max(from - at, 0));
      at += chunk.length;
      this.#shownTo = Math.max(this.#shownTo, at);
      if (wanted.length) yield wanted;
    }
  }

  /** Reads the body from its start. There is none if the response is untouched. */
  rereader(): BodyReader | undefined {
    const reader = this.#reader;
    return reader && { read: () => this.#reads.shift() ?? reader.read(), cancel: () => reader.cancel() };
  }

  abortUnlessTaken(): void {
    if (untaken.delete(this.#page)) this.abort();
  }
}
