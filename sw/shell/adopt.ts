// Stores what a page loaded before we controlled it. The copies come out of the browser's own cache: asking the origin
// again could repeat a form's result as a GET, or use up an image that is good only once.
import type { EarlierLoads } from '../../protocol/messages.js';
import { withoutFragment } from '../request.js';
import { isOwnOrigin, worker } from '../scope.js';
import { isPersonal, pageKey } from './copy.js';
import type { Files } from './files.js';
import type { Keeper } from './keeper.js';
import { type Outcome, PageLoad } from './load.js';
import { ACCEPT_PAGE, acceptFor } from './precache.js';

/** The names of static code. Vite's dev server has its own modules under `/@`. */
const STATIC_CODE = /\.(m?[jt]sx?|css|woff2?|[ot]tf|vue|svelte)$|\/@[a-z]/;

const ONLY_CACHED = { cache: 'only-if-cached', mode: 'same-origin', redirect: 'manual' } as const;

let cacheOnlyWorks: Promise<boolean> | undefined;

/** WebKitGTK goes to the network for what its cache lacks, whatever the request says. */
function canAskCacheAlone(): Promise<boolean> {
  const unknown = new URL(location.href);
  unknown.searchParams.set('uncached', crypto.randomUUID());
  cacheOnlyWorks ??= fetch(unknown, ONLY_CACHED).then(
    (response) => {
      response.body?.cancel().catch(() => {});
      return response.status === 504;
    },
    () => true,
  );
  return cacheOnlyWorks;
}

/** Rejects if the browser's cache lacks the response, and it is not `safe` to ask the origin for it. */
async function getAgain(url: string, accept: string, safe: (cacheWasAsked: boolean) => boolean): Promise<Response> {
  const headers = { accept };
  const cacheWasAsked = await canAskCacheAlone();
  const cached = cacheWasAsked && (await fetch(url, { ...ONLY_CACHED, headers }).catch(() => undefined));
  if (cached && cached.status !== 504) return cached;
  if (!safe(cacheWasAsked)) throw new Error('it may not be asked for again');
  return fetch(url, { ...ONLY_CACHED, cache: 'force-cache', headers });
}

interface Parts {
  keeper: Keeper;
  files: Files;
  isData(url: string): boolean;
}

/** With `publicOnly`, the page is from before a `clear()`, and what is personal stays out. */
export async function adopt(parts: Parts, client: string, loads: EarlierLoads, publicOnly: boolean): Promise<void> {
  const { keeper, isData } = parts;
  const { copies } = keeper;
  const take = (url: string, kind: 'page' | 'code' | 'other', answer: Promise<Response>) => {
    const allowed = answer.then((response) => {
      if (!publicOnly || !isPersonal(response.headers)) return response;
      response.body?.cancel().catch(() => {});
      throw new Error('it is personal');
    });
    return keeper.takeAndDiscard({ url, kind, client }, allowed);
  };

  await keeper.open();
  const [shown, first = shown] = loads.pages.filter(isOwnOrigin).map(withoutFragment);
  const pageLoads = [keeper.knownClient(client)?.load].filter((load) => !!load);
  if (shown && first && !pageLoads.length && !(await copies.openedVersion(client))) {
    // A page with Last-Modified is a file, and another site does not post a form to the app's front page.
    const isFront = pageKey(first) === worker.registration.scope && !isOwnOrigin(loads.referrer ?? first);
    const answer = getAgain(first, ACCEPT_PAGE, () => isFront || !!loads.isFile);
    const taking = take(first, 'page', answer);
    pageLoads.push(keeper.beginLoad(client, first));
    // The app has changed its URL since, so it is the page for that one too.
    const isRoute = pageKey(shown) !== pageKey(first) && !(await copies.page(pageKey(shown)));
    if (isRoute) pageLoads.push(new PageLoad(copies, pageKey(shown), client));
    for (const load of pageLoads) load.addDocument(taking).catch(() => {});
  }

  const takeFile = async (url: string): Promise<unknown> => {
    if (!isOwnOrigin(url)) return isData(url) && !publicOnly && parts.files.takeWithCors(url);
    const isCode = STATIC_CODE.test(new URL(url).pathname);
    // Chromium's cache hides from us what the page loaded with CORS. Of any other file it lacks only what is `no-store`.
    const safe = (cacheWasAsked: boolean) => isData(url) || (isCode && !(cacheWasAsked && loads.plain?.includes(url)));
    const accept = acceptFor(url).replace(ACCEPT_PAGE, '*/*');
    const taking = take(url, isCode ? 'code' : 'other', getAgain(url, accept, safe));
    // The page has run, so a file that we cannot get again does not make it a broken version.
    const outcome = taking.then((taken): Outcome => (typeof taken === 'object' ? taken : 'unkept'));
    if (isCode) for (const load of pageLoads) load.addFile(url, outcome).catch(() => {});
    return taking;
  };
  // A frame's own files are not known to us, so it gets the newest copy of each.
  const takeFrame = async (url: string) => {
    if (await copies.page(pageKey(url))) return;
    const load = new PageLoad(copies, pageKey(url), client);
    const answer = getAgain(url, ACCEPT_PAGE, () => url.endsWith('.html'));
    await Promise.all([load.addDocument(take(url, 'page', answer)), load.flush(true)]);
  };
  const frames = (loads.frames ?? []).filter(isOwnOrigin).map(withoutFragment).map(takeFrame);
  const data = publicOnly ? [] : (loads.fetched ?? []).map(({ url }) => url).filter(isData);
  const urls = new Set([...loads.files, ...data].map(withoutFragment));
  await Promise.all([...urls].filter((url) => !pageLoads[0]?.has(url)).map(takeFile));
  await Promise.all([...frames, ...pageLoads.map((load) => load.flush(true))]);
}
