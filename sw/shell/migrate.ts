// Format 2 kept one copy for each URL, in the worker's other database. They become nobody's.
import { resultOf, transact } from '../database.js';
import { Copies } from './copies.js';
import { type Copy, describe, headerOf, isHtml, pageKey, withBody } from './copy.js';

type OldCopy = Pick<Copy, 'url' | 'headers' | 'seenAt'>;

export function removeOldCopies(): Promise<void> {
  return transact('readwrite', ({ shell, bodies }) => {
    shell.clear();
    bodies.clear();
  });
}

async function move({ url, headers, seenAt }: OldCopy): Promise<void> {
  const bytes = await transact('readonly', ({ bodies }) => resultOf<ArrayBuffer | undefined>(bodies.get(url)));
  if (!bytes) return;
  const taken = await withBody(describe(url, new Headers(headers), seenAt), bytes);
  const copies = new Copies('');
  const type = headerOf(taken.copy, 'content-type');
  if (!isHtml(type) && !(await copies.seenFile(url))) await copies.saveFile(taken);
  // Which files the page loaded is not known, so it gets the newest copy of each.
  const document = { ...taken.copy, url: pageKey(url) };
  if (isHtml(type)) await copies.savePage(document.url, { document, files: [], whole: true, absent: [] }, [taken]);
}

/** The old copies go only once all are in their new place, so a move that is cut off is done again. */
export async function moveOldCopies(): Promise<void> {
  const old = await transact('readonly', ({ shell }) => resultOf<OldCopy[]>(shell.getAll()));
  if (!old.length) return;
  await Promise.all(old.map(move));
  await removeOldCopies();
}
