// Keeps the copies of all accounts together within the shell's limits.
import { worker } from '../scope.js';
import { type Copy, isImage } from './copy.js';
import { MAX_BYTES, MAX_FILES } from './limits.js';
import { copiesOf, entriesOf, type Opened, removeUnusedBodies, type Tables, transact } from './tables.js';
import type { Page } from './versions.js';

/** A client that is still being created is not listed yet. */
const CLIENT_APPEARS_MS = 60_000;

/** Images go first, so that a gallery cannot push out the scripts that show it. A page goes with its files. */
async function removeOverLimit(tables: Tables): Promise<void> {
  const [pages, files] = await Promise.all([entriesOf<Page>(tables.pages), entriesOf<Copy>(tables.files)]);
  const records = [
    ...pages.map(([key, page]) => ({
      table: tables.pages,
      key,
      head: page.document,
      copies: [page, page.previous].flatMap(copiesOf),
    })),
    ...files.map(([key, file]) => ({ table: tables.files, key, head: file, copies: [file] })),
  ].sort(({ head: a }, { head: b }) => Number(isImage(a)) - Number(isImage(b)) || b.seenAt - a.seenAt);
  const counted = new Set<string>();
  let bytes = 0;
  for (const [index, { table, key, copies }] of records.entries()) {
    for (const { body, size } of copies) {
      if (!counted.has(body)) bytes += size;
      counted.add(body);
    }
    if (bytes > MAX_BYTES || index >= MAX_FILES) table.delete(key);
  }
}

/** Removes what is over the limits, and what nothing needs any more. */
export async function trim(): Promise<void> {
  const open = new Set((await worker.clients.matchAll({ type: 'all' })).map(({ id }) => id));
  await transact('readwrite', async (tables) => {
    for (const [key, { at }] of await entriesOf<Opened>(tables.clients))
      if (!open.has(key[1]) && Date.now() - at > CLIENT_APPEARS_MS) tables.clients.delete(key);
    await removeOverLimit(tables);
    await removeUnusedBodies(tables);
  });
}
