// Tells without Go that nothing is stored of a resource. It is a hint, and a wrong one costs only a request.
// docs/format.md describes the files.
import { hexOf } from './hash.js';
import { STORE_DIRECTORY } from './keys.js';

const LOCATOR = 'directory';

async function unlessMissing<Found>(looking: Promise<Found>): Promise<Found | undefined> {
  try {
    return await looking;
  } catch (error) {
    if ((error as DOMException).name === 'NotFoundError') return;
    throw error;
  }
}

function crc32(bytes: Uint8Array): number {
  let crc = -1;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  }
  return ~crc >>> 0;
}

async function hasDirectory(root: FileSystemDirectoryHandle, key: Uint8Array<ArrayBuffer>): Promise<boolean> {
  const digest = new Uint8Array(await crypto.subtle.digest('SHA-256', key));
  return !!(await unlessMissing(root.getDirectoryHandle(hexOf(digest))));
}

async function isInBundle(root: FileSystemDirectoryHandle, key: Uint8Array): Promise<boolean> {
  const handle = await unlessMissing(root.getFileHandle(LOCATOR));
  if (!handle) return false;
  const locator = new DataView(await (await handle.getFile()).arrayBuffer());
  const hash = crc32(key);
  for (let at = 0; at + 4 <= locator.byteLength; at++) if (locator.getUint32(at, true) === hash) return true;
  return false;
}

/** It rejects where there is no storage. */
export async function isAbsent(key: string): Promise<boolean> {
  const root = await unlessMissing((await navigator.storage.getDirectory()).getDirectoryHandle(STORE_DIRECTORY));
  if (!root) return true;
  const bytes = new TextEncoder().encode(key);
  return !(await Promise.all([hasDirectory(root, bytes), isInBundle(root, bytes)])).includes(true);
}
