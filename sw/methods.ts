// The page's methods that the worker answers by itself, or has a part in.
import type { Method } from '../protocol/messages.js';
import type { Explanation } from '../protocol/types.js';
import { keptBinary } from './binary.js';
import { type Caller, urlIn } from './caller.js';
import { type Adopters, adoptEarlierLoads } from './earlier-loads.js';
import { explainNoFolder, explainNoKey, explainPage, explainShell } from './explain.js';
import type { FolderOptions } from './options.js';
import type { Pages } from './pages.js';
import { worker } from './scope.js';

/** The parameters are as the page sent them, and unchecked. */
export type Handlers = Partial<Record<Method, (params: Record<string, unknown>, caller: Caller) => Promise<unknown>>>;

interface Parts extends Adopters {
  folders: readonly FolderOptions[];
  pages: Pages;
}

export function createHandlers(parts: Parts): Handlers {
  const { folders, folderOf, sources, pages, shell } = parts;

  /** No pattern need take a key that came from a `cacheKey`, so only Go knows one. */
  async function isCustomKey(url: string, askGo: Caller['askGo']): Promise<boolean> {
    if (!url.startsWith('http') || !folders.some(({ cacheKey }) => cacheKey)) return false;
    const [route] = (await askGo('route', { urls: [url] })) as { folder: string }[];
    return !!route?.folder;
  }

  return {
    binary: keptBinary,

    async hello({ claim, inbox }, { page, askGo, waitUntil }) {
      if (typeof inbox === 'string') waitUntil(pages.connect(page, inbox));
      if (claim) {
        await sources.markOpenPages();
        await worker.clients.claim();
      }
      return askGo();
    },

    async answer({ id, answer }) {
      pages.hear(String(id), answer);
      return null;
    },

    adopt: (params, caller) => adoptEarlierLoads(parts, params, caller),

    async source(params, { page }) {
      const url = urlIn(params.url, 'url');
      await sources.load();
      if (params.forget) await sources.forget(page, url);
      return sources.get(page, url) ?? null;
    },

    async explain(params, { page, askGo }) {
      const url = urlIn(params.url, 'url');
      await sources.load();
      const ofPage = explainPage({
        controlled: !!params.controlled,
        hidden: !!params.hidden,
        source: sources.get(page, url),
      });
      const folder = folderOf(url);
      const noKey = folder && explainNoKey(folder, url);
      if (noKey) return [noKey, ...ofPage];
      if (!folder && !(await isCustomKey(url, askGo))) {
        const ofFolders = explainNoFolder(folders, url);
        const mayBeShell = !params.isElement && ofFolders[0]?.reason === 'no-pattern';
        const ofShell = mayBeShell ? await explainShell(shell, url) : undefined;
        return [...(ofShell ? [ofShell] : ofFolders), ...ofPage];
      }
      return [...ofPage, ...((await askGo('explain', { url })) as Explanation[])];
    },

    async takeOver() {
      void worker.skipWaiting(); // in some engines it resolves only after the activation
      return null;
    },

    async clear({ folder }, { askGo }) {
      if (folder == null) await shell?.clear();
      return askGo();
    },
  };
}
