// The page's methods that the worker answers by itself, or has a part in.
import { RangeCacheError } from '../protocol/errors.js';
import type { Method } from '../protocol/messages.js';
import type { Explanation } from '../protocol/types.js';
import { keptBinary } from './binary.js';
import type { Elements } from './elements.js';
import { explainNoFolder, explainPage } from './explain.js';
import type { FolderOptions } from './options.js';
import type { Pages } from './pages.js';
import { namesPlaylist } from './request.js';
import { worker } from './scope.js';
import type { Shell } from './shell.js';
import type { Sources } from './sources.js';

export interface Caller {
  /** The id of the page that calls. */
  page: string;
  /** Makes a call into Go: by default, the one that is being answered. */
  askGo(method?: string, params?: object): Promise<unknown>;
  waitUntil(work: Promise<unknown>): void;
}

/** The parameters are as the page sent them, and unchecked. */
export type Handlers = Partial<Record<Method, (params: Record<string, unknown>, caller: Caller) => Promise<unknown>>>;

interface Parts {
  folders: readonly FolderOptions[];
  folderOf(url: string): FolderOptions | undefined;
  sources: Sources;
  elements: Elements;
  pages: Pages;
  shell: Shell | undefined;
}

function urlIn(value: unknown, name: string): string {
  if (typeof value === 'string' && URL.canParse(value)) return value;
  throw new RangeCacheError('invalid-argument', `\`${name}\` must be an absolute URL.`);
}

function urlsIn(value: unknown, name: string): string[] {
  if (Array.isArray(value)) return value.map((each, index) => urlIn(each, `${name}[${index}]`));
  throw new RangeCacheError('invalid-argument', `\`${name}\` must be an array of URLs.`);
}

export function createHandlers({ folders, folderOf, sources, elements, pages: connected, shell }: Parts): Handlers {
  return {
    binary: keptBinary,

    async hello({ claim, inbox }, { page, askGo, waitUntil }) {
      if (typeof inbox === 'string') waitUntil(sources.load().then(() => sources.setInbox(page, inbox)));
      if (claim) {
        await sources.markOpenPages();
        await worker.clients.claim();
      }
      return askGo();
    },

    async answer({ id, answer }) {
      connected.hear(String(id), answer);
      return null;
    },

    async adopt(params, { page, waitUntil }) {
      const [pages, files, media] = [
        urlsIn(params.pages, 'pages'),
        urlsIn(params.files, 'files'),
        urlsIn(params.media, 'media'),
      ];
      await sources.load();
      if (!params.uncontrolled && !sources.isLate(page)) return false;
      if (media.some(namesPlaylist))
        waitUntil(
          Promise.all(
            ['audio', 'video', ...media.filter(namesPlaylist)].map((each) => sources.setPlaysHls(page, each)),
          ),
        );
      waitUntil(Promise.all(media.filter(folderOf).map((url) => elements.adopt(page, url))));
      const inNoFolder = (url: string) => !folderOf(url);
      await shell?.adopt(files.filter(inNoFolder), pages.filter(inNoFolder));
      return true;
    },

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
      if (!folderOf(url)) return [...explainNoFolder(folders, url), ...ofPage];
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
