// The two changes that the build makes to Go's WebAssembly file. See the specification's "Binary Format".

const HEADER_BYTES = 8;
const CUSTOM_SECTION = 0;
const DATA_SECTION = 11;
const I32_CONST = 0x41;
const END = 0x0b;
/** Segments closer than this are joined. */
const GAP_BYTES = 4096;

/** LEB128, for numbers that are not negative. */
function leb(value: number, signed = false): Buffer {
  const bytes: number[] = [];
  let rest = value;
  for (; rest >= (signed ? 0x40 : 0x80); rest >>>= 7) bytes.push((rest & 0x7f) | 0x80);
  return Buffer.from([...bytes, rest]);
}

function sized(...parts: Buffer[]): Buffer {
  const content = Buffer.concat(parts);
  return Buffer.concat([leb(content.length), content]);
}

class Reader {
  at = 0;
  constructor(readonly bytes: Buffer) {}

  number(): number {
    let value = 0;
    for (let scale = 1, more = true; more; scale *= 0x80) {
      const byte = this.bytes.readUInt8(this.at++);
      value += (byte & 0x7f) * scale;
      more = byte >= 0x80;
    }
    return value;
  }

  expect(...values: number[]): void {
    if (values.some((value) => this.number() !== value))
      throw new Error('A data segment has a form that the build does not know.');
  }

  sized(): Buffer {
    const length = this.number();
    this.at += length;
    return this.bytes.subarray(this.at - length, this.at);
  }
}

export function customSection(name: string, text: string): Buffer {
  return Buffer.concat([leb(CUSTOM_SECTION), sized(sized(Buffer.from(name)), Buffer.from(text))]);
}

function joinSegments(section: Buffer): Buffer {
  const reader = new Reader(section);
  const joined: { start: number; end: number; parts: Buffer[] }[] = [];
  for (let count = reader.number(); count > 0; count--) {
    reader.expect(0, I32_CONST);
    const start = reader.number();
    reader.expect(END);
    const bytes = reader.sized();
    const last = joined.at(-1);
    if (last && start >= last.end && start - last.end < GAP_BYTES) {
      last.parts.push(Buffer.alloc(start - last.end), bytes);
      last.end = start + bytes.length;
    } else {
      joined.push({ start, end: start + bytes.length, parts: [bytes] });
    }
  }
  const segments = joined.flatMap(({ start, parts }) => [
    Buffer.of(0, I32_CONST),
    leb(start, true),
    Buffer.of(END),
    sized(Buffer.concat(parts)),
  ]);
  return Buffer.concat([leb(joined.length), ...segments]);
}

/**
 * Go's linker cuts its data at every run of zeros, into some 50,000 segments. Their addresses
 * compress far worse than the zeros do, and each costs the engine time at every start.
 */
export function withJoinedData(binary: Buffer): Buffer {
  const reader = new Reader(binary);
  for (reader.at = HEADER_BYTES; reader.at < binary.length; ) {
    const id = reader.number();
    const from = reader.at;
    const section = reader.sized();
    if (id === DATA_SECTION)
      return Buffer.concat([binary.subarray(0, from), sized(joinSegments(section)), binary.subarray(reader.at)]);
  }
  return binary;
}
