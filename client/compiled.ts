import type { Link } from './link.js';

/**
 * V8 compiles each function at its first call, which is most of the worker's start, and forgets it
 * all when the worker stops: unless a page in the same process holds a module of the same bytes.
 * The page never runs it. Other engines have no such cache, and would only spend the time.
 */
export async function holdCompiledCode(link: Link): Promise<void> {
  if (!('userAgentData' in navigator)) return;
  try {
    const binary = await link.call('binary', {});
    const module = binary && (await WebAssembly.compile(await binary.arrayBuffer()));
    link.listen(() => module); // holds it for as long as the link is open
  } catch {
    // It only saves time.
  }
}
