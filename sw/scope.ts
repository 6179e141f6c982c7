/** `self`, with its type. */
export const worker = globalThis as unknown as ServiceWorkerGlobalScope;

export function sleep(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/** Only Chromium keeps a worker for as long as it passes one on. */
export const isChromium = /Chrome\//.test(globalThis.navigator?.userAgent ?? '');

export const isFirefox = /Firefox\//.test(globalThis.navigator?.userAgent ?? '');

export const isWebKit = !isChromium && !isFirefox;

export function isOwnOrigin(url: string): boolean {
  return url.startsWith(`${location.origin}/`);
}
