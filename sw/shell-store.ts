// The stored copies of the app's own files, within a size limit of their own.
import { resultOf, transact } from './database.js';

export const MAX_FILE_BYTES = 16 << 20;
const MAX_BYTES = 64 << 20;
const MAX_FILES = 2000;

interface Copy {
  url: string;
  headers: [string, string][];
  size: number;
  image: boolean;
  /** When the network last gave this file. */
  seenAt: number;
}

/** Images go first, so that a gallery cannot push out the scripts that show it. */
function overLimit(copies: Copy[]): Copy[] {
  let bytes = 0;
  return copies
    .sort((a, b) => Number(a.image) - Number(b.image) || b.seenAt - a.seenAt)
    .filter((copy, index) => {
      bytes += copy.size;
      return bytes > MAX_BYTES || index >= MAX_FILES;
    });
}

export function readCopy(url: string): Promise<Response | undefined> {
  return transact('readonly', async ({ shell, bodies }) => {
    const [copy, body] = await Promise.all([
      resultOf<Copy | undefined>(shell.get(url)),
      resultOf<ArrayBuffer | undefined>(bodies.get(url)),
    ]);
    return copy && body && new Response(body, { headers: copy.headers });
  });
}

/** Tells whether the stored copy has this ETag, and if so counts it as just seen. */
export function renewCopy(url: string, etag: string): Promise<boolean> {
  return transact('readwrite', async ({ shell }) => {
    const copy = await resultOf<Copy | undefined>(shell.get(url));
    if (!copy || new Headers(copy.headers).get('etag') !== etag) return false;
    shell.put({ ...copy, seenAt: Date.now() }, url);
    return true;
  });
}

/** `body` is decoded, so the headers that describe its coding are left out. */
export function writeCopy(url: string, headers: Headers, body: ArrayBuffer): Promise<void> {
  const copy: Copy = {
    url,
    headers: [...headers].filter(([name]) => !/^(content-(encoding|length)|transfer-encoding)$/.test(name)),
    size: body.byteLength,
    image: !!headers.get('content-type')?.startsWith('image/'),
    seenAt: Date.now(),
  };
  return transact('readwrite', ({ shell, bodies }) => {
    shell.put(copy, url);
    bodies.put(body, url);
  });
}

/** Removes what is over the limits. */
export function trimCopies(): Promise<void> {
  return transact('readwrite', async ({ shell, bodies }) => {
    for (const { url } of overLimit(await resultOf<Copy[]>(shell.getAll()))) {
      shell.delete(url);
      bodies.delete(url);
    }
  });
}

/** Removes one copy, or all of them. */
export function removeCopies(url?: string): Promise<void> {
  return transact('readwrite', ({ shell, bodies }) => {
    for (const store of [shell, bodies]) url ? store.delete(url) : store.clear();
  });
}
