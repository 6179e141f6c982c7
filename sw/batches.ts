// Each chunk of a body costs a call into Go and a write to the page, whatever its size, and a network
// brings hundreds a second. So those that arrive close together are handed on as one.
import type { Bytes } from './parts.js';

const BATCH_BYTES = 512 * 1024;
const WAIT_AT_MOST_MS = 100;
/** A first frame or a seek needs a body's first bytes, so these never wait. */
const PROMPT_FOR_MS = 300;
/** No later byte waits for more than this share of the time that its body has taken. */
const WAIT_SHARE = 0.1;

function concat(chunks: Bytes[], length: number): Bytes {
  if (chunks.length === 1 && chunks[0]) return chunks[0];
  const joined = new Uint8Array(length);
  let at = 0;
  for (const chunk of chunks) {
    joined.set(chunk, at);
    at += chunk.length;
  }
  return joined;
}

export class Batches {
  readonly #readChunk: () => Promise<Bytes | undefined>;
  #startedAt: number | undefined;
  /** The read at which the last batch stopped: it was late, failed, or found the end. */
  #pending: Promise<Bytes | undefined> | undefined;

  constructor(readChunk: () => Promise<Bytes | undefined>) {
    this.#readChunk = readChunk;
  }

  /** Resolves to nothing at the end of the body. It rejects only after all that came before the failure. */
  async next(): Promise<Bytes | undefined> {
    const askedAt = performance.now();
    this.#startedAt ??= askedAt;
    const age = askedAt - this.#startedAt;
    const first = await (this.#pending ?? this.#readChunk());
    this.#pending = undefined;
    const waitMs = askedAt + Math.min(WAIT_SHARE * age, WAIT_AT_MOST_MS) - performance.now();
    return first && age >= PROMPT_FOR_MS && waitMs > 0 ? this.#gather(first, waitMs) : first;
  }

  async #gather(first: Bytes, waitMs: number): Promise<Bytes> {
    let timer: ReturnType<typeof setTimeout> | undefined;
    const late = new Promise<undefined>((resolve) => {
      timer = setTimeout(() => resolve(undefined), waitMs);
    });
    const chunks = [first];
    let { length } = first;
    while (length < BATCH_BYTES) {
      this.#pending = this.#readChunk();
      const chunk = await Promise.race([this.#pending, late]).catch(() => undefined);
      if (!chunk) break;
      this.#pending = undefined;
      chunks.push(chunk);
      length += chunk.length;
    }
    clearTimeout(timer);
    return concat(chunks, length);
  }
}
