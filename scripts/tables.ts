// Go's table of functions, as runtime/symtab.go lays it out: pcHeader, and then _func for each.

const MAGIC = Buffer.of(0xf1, 0xff, 0xff, 0xff, 0, 0, 1, 8);
const HEADER = { functions: 8, names: 32, units: 40, values: 56, entries: 64 };
const FUNC = {
  name: 4,
  stack: 16,
  file: 20,
  line: 24,
  tableCount: 28,
  unit: 32,
  startLine: 36,
  dataCount: 43,
  tables: 44,
};

/**
 * By their numbers in internal/abi/symtab.go. The tables are unsafe points, which only asynchronous preemption reads and
 * WebAssembly has none, inlined calls, and live arguments. The data are inlined calls, and arguments twice.
 */
const UNUSED_TABLES = [0, 2, 3];
const UNUSED_DATA = [3, 5, 6];

/** A table is pairs of varints, and ends at a zero that is not its first byte. */
function tableEnd(values: Buffer, start: number): number {
  let at = start;
  do {
    for (let numbers = 0; numbers < 2; ) if (values.readUInt8(at++) < 0x80) numbers++;
  } while (values.readUInt8(at) !== 0);
  return at + 1;
}

/**
 * Zeroes what only a stack trace reads: files, lines, arguments and inlined calls. They compress badly, and a panic still
 * names its functions. The data segments must have been joined.
 */
export function withoutDebugTables(original: Buffer): Buffer {
  const binary = Buffer.from(original);
  const start = binary.lastIndexOf(MAGIC);
  if (start < 0) throw new Error("Go's table of functions has a form that the build does not know.");
  const field = (at: number) => Number(binary.readBigUInt64LE(start + at));
  const entries = binary.subarray(start + field(HEADER.entries));
  const values = binary.subarray(start + field(HEADER.values), start + field(HEADER.entries));
  const names = binary.subarray(start + field(HEADER.names), start + field(HEADER.units));
  const [kept, keptNames] = [Buffer.alloc(values.length), Buffer.alloc(names.length)];
  for (let index = 0; index < field(HEADER.functions); index++) {
    const func = entries.subarray(entries.readUInt32LE(8 * index + 4));
    const name = func.readUInt32LE(FUNC.name);
    // A trace prints no type arguments.
    keptNames.write(names.toString('latin1', name, names.indexOf(0, name)).replace(/\[.*\]/, '[]'), name, 'latin1');
    const tables = Array.from({ length: func.readUInt32LE(FUNC.tableCount) }, (_, n) => FUNC.tables + 4 * n);
    for (const at of tables.filter((_, n) => UNUSED_TABLES.includes(n))) func.writeUInt32LE(0, at);
    for (const n of UNUSED_DATA.filter((each) => each < func.readUInt8(FUNC.dataCount)))
      func.writeInt32LE(-1, FUNC.tables + 4 * (tables.length + n));
    for (const at of [FUNC.stack, ...tables]) {
      const table = func.readUInt32LE(at);
      if (table) values.copy(kept, table, table, tableEnd(values, table));
    }
    for (const at of [FUNC.file, FUNC.line, FUNC.unit, FUNC.startLine]) func.writeUInt32LE(0, at);
  }
  kept.copy(values);
  keptNames.copy(names);
  // The lists of files lie just before the tables.
  binary.fill(0, start + field(HEADER.units), start + field(HEADER.values));
  return binary;
}
