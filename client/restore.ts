import type { Link } from './link.js';

/** A page hears nothing while it is in the back/forward cache. When it is back, this tells its listeners what they missed. */
export function catchUpWhenRestored(link: Link): void {
  const filling = new Set<string>();
  link.listen((message) => {
    if (message.type === 'progress' || message.type === 'fill-started') filling.add(message.url);
    if (message.type === 'stored') filling.delete(message.url);
  });

  async function catchUp(): Promise<void> {
    const message = 'The page is back from the back/forward cache. Any entry may have changed.';
    link.tell({ type: 'updated', reason: 'restored', message, url: '', folder: '', size: 0, limitBytes: 0 });
    for (const { url, folder, size, cachedBytes, ranges, complete } of await link.call('list', {})) {
      if (!filling.has(url)) continue;
      link.tell({ type: 'progress', url, folder, size, cachedBytes, ranges });
      if (complete) link.tell({ type: 'stored', url, folder, size });
    }
  }
  addEventListener('pageshow', ({ persisted }) => persisted && catchUp().catch(() => {}), { signal: link.signal });
}
