// Waiting for a condition, in Node and in the page.

/** Asking the worker takes milliseconds, and doing so every 10 ms would use half a core. So a slow answer is asked for less often. */
const pauseAfter = (answerMs) => new Promise((resolve) => setTimeout(resolve, Math.min(10 + 10 * answerMs, 150)));

/** Resolves to the first true value that `find` gives. */
export async function until(find, timeoutMs = 30_000) {
  for (const deadline = Date.now() + timeoutMs; ; ) {
    const answer = find();
    const askedAt = performance.now();
    const found = await answer;
    if (found) return found;
    if (Date.now() > deadline) throw new Error(`timed out waiting for ${find}`);
    await pauseAfter(performance.now() - askedAt);
  }
}
