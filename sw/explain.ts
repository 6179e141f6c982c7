// The part of `explain` that needs no Go: whether a request would reach the cache at all.
import { messageOf } from '../protocol/errors.js';
import type { ElementSource } from '../protocol/messages.js';
import { compilePatterns } from '../protocol/patterns.js';
import type { Explanation } from '../protocol/types.js';
import { patternAdvice } from './advice.js';
import { keyOf } from './keys.js';
import type { FolderOptions } from './options.js';
import { isOwnOrigin, worker } from './scope.js';
import type { Shell } from './shell/index.js';

/** For a URL in no folder that the shell keeps, or that looks like a page of the app. */
export async function explainShell(shell: Shell | undefined, href: string): Promise<Explanation | undefined> {
  const url = new URL(href);
  const isPage = isOwnOrigin(href) && !/\.(?!html?$)\w+$/.test(url.pathname);
  const message = `No folder takes ${href}. If it is a page, set \`appShell\` to open it offline.`;
  const found = shell ? await shell.explain(href, isPage) : isPage && { reason: 'no-pattern', message };
  if (!found || !isPage || found.reason === 'shell-stored') return found || undefined;
  return { ...found, message: `${found.message} If it is media, add '${patternFor(url)}' to a folder's \`include\`.` };
}

/** A pattern for the URL and its like. It never takes the whole app, whose pages a folder does not serve. */
function patternFor(url: URL): string {
  const quoted = (path: string) => path.replace(/[*[\]]/g, '\\$&');
  const ending = /\.\w+$/.exec(url.pathname)?.[0];
  const directory = url.pathname.replace(/[^/]*$/, '');
  const holdsApp = worker.registration.scope.startsWith(url.origin + directory);
  const byPlace = holdsApp ? quoted(url.pathname) : `${quoted(directory)}*`;
  const path = ending ? `*${ending}` : byPlace;
  return url.origin === location.origin ? path : `${url.origin}/${path.replace(/^\//, '')}`;
}

/** Says why no folder takes the URL. */
export function explainNoFolder(folders: readonly FolderOptions[], href: string): Explanation[] {
  const url = new URL(href);
  if (!url.protocol.startsWith('http')) {
    const message = `A ${url.protocol} URL never reaches a service worker. If a player such as hls.js feeds this element, ask about the URL of its manifest or of a segment.`;
    return [{ reason: 'not-http', message }];
  }
  const takes = (patterns: readonly string[]) => compilePatterns(patterns, worker.registration.scope)(url);
  const excluding = folders.find(({ include }) => takes(include));
  const advice = patternAdvice(folders, location.origin).map(
    (message): Explanation => ({ reason: 'pattern', message }),
  );
  if (excluding) {
    const pattern = excluding.exclude?.find((each) => takes([each]));
    const message = `Folder "${excluding.name}" leaves ${href} out, because its \`exclude\` has '${pattern}'. Narrow or remove that pattern.`;
    return [{ reason: 'excluded', message }, ...advice];
  }
  return [
    { reason: 'no-pattern', message: `No folder takes ${href}. Add '${patternFor(url)}' to a folder's \`include\`.` },
    ...advice,
  ];
}

/** Says why the folder's `cacheKey` gives the URL no key, if it does not. */
export function explainNoKey(folder: FolderOptions, url: string): Explanation | undefined {
  try {
    keyOf(url, folder);
    return undefined;
  } catch (error) {
    return { reason: 'cache-key', message: `${messageOf(error)} Such a request goes to the network.` };
  }
}

export interface PageFacts {
  controlled: boolean;
  /** The browser keeps this element's requests from the worker. */
  hidden: boolean;
  source: ElementSource | undefined;
}

/** Says what stands between this page and the cache. */
export function explainPage({ controlled, hidden, source }: PageFacts): Explanation[] {
  const found: Explanation[] = [];
  const add = (reason: Explanation['reason'], message: string) => found.push({ reason, message });
  if (!controlled)
    add(
      'not-controlled',
      'The worker does not control this page, so it sees none of its requests. Call connect() without `claim: false`, or reload.',
    );
  if (hidden)
    add(
      'no-crossorigin',
      "Firefox lets the worker cache another origin's media only if the element has the `crossorigin` attribute. Add it.",
    );
  if (source === 'network' || source === 'passed')
    add(
      'began-on-network',
      'In this page, the media element began loading this file from the network, and may still be reading from there. Call reconnect(element) to move it to the cache, or reload.',
    );
  if (worker.registration.waiting)
    add(
      'update-waiting',
      "A newer worker is waiting, so its options do not apply yet. Call update(), or close the app's tabs.",
    );
  return found;
}
