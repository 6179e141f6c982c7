// Waiting for a condition, in Node and in the page.

/** Asking the worker takes milliseconds, and doing so every 10 ms would use half a core. So a slow check is made less often. */
const pauseAfter = (checkMs) => new Promise((resolve) => setTimeout(resolve, Math.min(10 + 10 * checkMs, 150)));

/** Resolves to the first true value that `find` gives. */
export async function until(find, timeoutMs = 30_000) {
  for (const deadline = Date.now() + timeoutMs; ; ) {
    const began = performance.now();
    const found = await find();
    if (found) return found;
    if (Date.now() > deadline) throw new Error(`timed out waiting for ${find}`);
    await pauseAfter(performance.now() - began);
  }
}
