/** `self`, with its type. */
export const worker = globalThis as unknown as ServiceWorkerGlobalScope;

export function sleep(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}
