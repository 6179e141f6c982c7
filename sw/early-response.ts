// A page's request that has been sent before Go has seen it. When Go makes that request, it gets this response from
// its first byte, so the origin is asked once.
import type { Bytes } from './parts.js';
import type { OriginRequest } from './request.js';

export type BodyReader = Pick<ReadableStreamDefaultReader<Bytes>, 'read' | 'cancel'>;

const untaken = new WeakMap<Request, EarlyResponse>();

export class EarlyResponse {
  readonly #page: Request;
  readonly #range: string;
  readonly #reads: ReturnType<BodyReader['read']>[] = [];
  #reader: BodyReader | undefined;
  readonly response: Promise<Response>;
  readonly abort: () => void;

  constructor(page: Request, range: string, response: Promise<Response>, abort: () => void) {
    this.#page = page;
    this.#range = range;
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

  /** Whether the page may have the response in place of the one that the browser would have fetched for it. */
  standsIn(response: Response): boolean {
    return response.type === 'basic' || this.#page.mode === 'cors';
  }

  /** The body's next chunk, which stays to be read again. There is none once the response has been taken. */
  async preview(response: Response): Promise<Bytes | undefined> {
    if (!untaken.has(this.#page)) return;
    this.#reader ??= response.body?.getReader();
    const reading = this.#reader?.read();
    if (reading) this.#reads.push(reading);
    return (await reading)?.value;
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
