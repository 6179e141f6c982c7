// The `adopt` method: a page tells what it loaded before the worker controlled it.
import type { EarlierLoads } from '../protocol/messages.js';
import { type Caller, urlIn, urlsIn } from './caller.js';
import type { Elements } from './elements.js';
import type { FolderOptions } from './options.js';
import { namesManifest, namesPlaylist } from './request.js';
import type { Shell } from './shell/index.js';
import type { Sources } from './sources.js';

export interface Adopters {
  folderOf(url: string): FolderOptions | undefined;
  sources: Sources;
  elements: Elements;
  shell: Shell | undefined;
}

type Fetched = NonNullable<EarlierLoads['fetched']>[number];

function loadsIn(params: Record<string, unknown>): EarlierLoads {
  const fetched: Record<string, unknown>[] = Array.isArray(params.fetched) ? params.fetched : [];
  return {
    pages: urlsIn(params.pages, 'pages'),
    files: urlsIn(params.files, 'files'),
    frames: urlsIn(params.frames ?? [], 'frames'),
    plain: urlsIn(params.plain ?? [], 'plain'),
    fetched: fetched.map((each) => ({
      url: urlIn(each?.url, 'fetched'),
      status: Number(each.status) || undefined,
      bytes: Number(each.bytes),
    })),
    referrer: typeof params.referrer === 'string' ? params.referrer : undefined,
    isFile: params.isFile === true,
    openedAt: Number(params.openedAt) || undefined,
  };
}

/** Has Go store the folders' files that a script fetched without us. One that was read whole counts as played. */
async function storeFetched({ folderOf }: Adopters, fetched: Fetched[], { askGo }: Caller): Promise<void> {
  // A player's segments are left to their title: asking for one again could restart a transcoder.
  if (fetched.some(({ url }) => namesManifest(url))) return;
  const sizeOf = async (url: string) => ((await askGo('estimateSize', { urls: [url] })) as number[])[0];
  const announce = async ({ url, status, bytes }: Fetched) => {
    const enough = bytes > 0 && (status ? status === 200 : bytes === (await sizeOf(url)));
    await askGo('played', { url, enough });
  };
  await Promise.allSettled(fetched.filter(({ url, status = 200 }) => folderOf(url) && status < 300).map(announce));
}

function adoptMedia({ folderOf, sources, elements }: Adopters, media: string[], page: string): Promise<unknown> {
  const playlists = media.filter(namesPlaylist);
  const playingHls = playlists.length ? ['audio', 'video', ...playlists] : [];
  return Promise.all([
    ...playingHls.map((each) => sources.setPlaysHls(page, each)),
    ...media.filter(folderOf).map((url) => elements.adopt(page, url)),
  ]);
}

/** Resolves to whether the page loaded anything without the worker. */
export async function adoptEarlierLoads(
  adopters: Adopters,
  params: Record<string, unknown>,
  caller: Caller,
): Promise<boolean> {
  const { folderOf, sources, shell } = adopters;
  const { page, waitUntil } = caller;
  const { pages, files, frames = [], fetched = [], ...facts } = loadsIn(params);
  const media = urlsIn(params.media, 'media');
  await sources.load();
  const late = !!params.uncontrolled || sources.isLate(page);
  const adoptingMedia = late && adoptMedia(adopters, media, page);
  if (late) waitUntil(storeFetched(adopters, fetched, caller));

  const inNoFolder = (url: string) => !folderOf(url);
  const ofShell = {
    pages: pages.filter(inNoFolder),
    files: files.filter(inNoFolder),
    frames: frames.filter(inNoFolder),
    fetched: fetched.filter(({ url }) => inNoFolder(url)),
  };
  // The page may press play as soon as it has the answer.
  await Promise.all([adoptingMedia, shell?.adopt(page, { ...facts, ...ofShell }, late)]);
  return late;
}
