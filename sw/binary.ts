// Getting range-cache.wasm. A copy is kept in OPFS, so that the worker starts with no network. The
// Cache API would not do: many apps delete every cache but their own when their worker activates.
import { messageOf, RangeCacheError } from '../protocol/errors.js';
import { worker } from './scope.js';

const FOLDER = '.opfs-range-cache-wasm';
const SECTION = 'opfs-range-cache';

function unavailable(message: string): RangeCacheError {
  return new RangeCacheError('worker-unavailable', message);
}

async function folder(create: boolean): Promise<FileSystemDirectoryHandle> {
  return (await navigator.storage.getDirectory()).getDirectoryHandle(FOLDER, { create });
}

/** Workers of different scopes share OPFS, and each cleans up only after itself. */
function prefix(): string {
  return `${encodeURIComponent(new URL(worker.registration.scope).pathname).slice(-160)} `;
}

async function compile(bytes: ArrayBuffer, url: string): Promise<WebAssembly.Module> {
  let module: WebAssembly.Module;
  try {
    module = await WebAssembly.compile(bytes);
  } catch (error) {
    throw unavailable(
      new TextDecoder().decode(bytes.slice(0, 4)) === '\0asm'
        ? `${url} cannot be compiled: ${messageOf(error)}. A Content-Security-Policy on the worker's script must allow 'wasm-unsafe-eval'.`
        : `${url} is not a WebAssembly file. Copy range-cache.wasm there from the package, or set wasmUrl.`,
    );
  }
  const [section] = WebAssembly.Module.customSections(module, SECTION);
  const build = section ? new TextDecoder().decode(section) : 'unknown';
  if (build !== BUILD_ID) {
    throw unavailable(
      `${url} is from another build (${build}) than the worker's script (${BUILD_ID}). Copy both from one version of the package.`,
    );
  }
  return module;
}

async function download(url: string): Promise<ArrayBuffer> {
  try {
    const response = await fetch(url, { cache: 'no-cache' });
    if (!response.ok) throw new Error(`HTTP ${response.status}`);
    return await response.arrayBuffer();
  } catch (error) {
    throw unavailable(
      `${url} cannot be loaded (${messageOf(error)}). Copy range-cache.wasm there from the package, or set wasmUrl.`,
    );
  }
}

/** Null if there is none, or no OPFS. */
export function keptBinary(): Promise<File | null> {
  return folder(false)
    .then((kept) => kept.getFileHandle(prefix() + BUILD_ID))
    .then((handle) => handle.getFile())
    .catch(() => null);
}

/** Compiles the kept copy, or else fetches the file and keeps it. */
export async function loadBinary(url: string): Promise<WebAssembly.Module> {
  const name = prefix() + BUILD_ID;
  try {
    const kept = await keptBinary();
    if (kept) return await compile(await kept.arrayBuffer(), url);
  } catch {
    // It is torn.
  }
  const bytes = await download(url);
  const module = await compile(bytes, url);
  try {
    const handle = await (await folder(true)).getFileHandle(name, { create: true });
    const writable = await handle.createWritable();
    await writable.write(bytes);
    await writable.close();
    await handle.getFile(); // WebKit's close resolves before the file is in place
  } catch {
    // Where this cannot be stored, nothing else can, and so nothing is served offline anyway.
  }
  return module;
}

/** Removes the copies that earlier workers of this scope kept. */
export async function removeOldBinaries(): Promise<void> {
  if (worker.registration.installing || worker.registration.waiting) return;
  try {
    const kept = await folder(false);
    for (const name of await Array.fromAsync(kept.keys())) {
      if (name.startsWith(prefix()) && name !== prefix() + BUILD_ID) await kept.removeEntry(name);
    }
  } catch {
    // The next activation tries again.
  }
}
