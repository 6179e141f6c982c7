// Test files whose bytes can be checked at any offset, in Node and in the page. A file repeats a
// seeded block whose length is prime, so no likely mistake in an offset goes unseen.
const PERIOD = 1_048_573;
const blocks = new Map();

/** A seeded generator of numbers in [0, 1). */
export function random(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1) | 1;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}

function blockOf(seed) {
  if (!blocks.has(seed)) {
    if (blocks.size >= 64) blocks.delete(blocks.keys().next().value);
    const next = random(seed);
    const words = new Uint32Array(Math.ceil(PERIOD / 4));
    for (let i = 0; i < words.length; i++) words[i] = next() * 2 ** 32;
    blocks.set(seed, new Uint8Array(words.buffer, 0, PERIOD));
  }
  return blocks.get(seed);
}

/** Yields the bytes from `start` to `end`, in pieces of at most `most`. */
export function* pieces(seed, start, end, most = PERIOD) {
  const block = blockOf(seed);
  for (let at = start; at < end; ) {
    const piece = block.subarray(at % PERIOD, (at % PERIOD) + Math.min(most, end - at));
    yield piece;
    at += piece.length;
  }
}

export function isRight(seed, offset, bytes) {
  let at = 0;
  for (const piece of pieces(seed, offset, offset + bytes.length)) {
    for (let i = 0; i < piece.length; i++) if (piece[i] !== bytes[at + i]) return false;
    at += piece.length;
  }
  return true;
}
