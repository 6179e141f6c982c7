import type { Download, RangeCache, RangeCacheError, Stretch, Times } from 'opfs-range-cache/client';
import { drawFigure, drawRuns, find, megabytes, type Stored, showProblem } from './dom.js';

export interface Title {
  name: string;
  url: string;
  size: number;
  /** An HLS title, whose `url` is its manifest. */
  streamed?: boolean;
}

export interface Row {
  title: Title;
  /** The size of what `download` would fetch. */
  size(): number;
  /** Downloads the title, or a stretch of it, in the chosen quality. */
  download(stretch?: Stretch): Promise<Download>;
  draw(entry: Stored | undefined, times: Times | undefined, playing: boolean): void;
}

/** `resumed` is the title's download from before the page was loaded, if it has one. */
export function addRow(
  cache: RangeCache,
  title: Title,
  resumed: Download | undefined,
  play: () => void,
  refresh: () => void,
): Row {
  const row = find('#library').appendChild(
    document.importNode(find('li', find<HTMLTemplateElement>('#title').content), true),
  );
  const button = (name: string) => find<HTMLButtonElement>(`button.${name}`, row);
  let download: Download | undefined;
  let stored: Stored | undefined;
  // A pin may come before the first byte, when there is no entry to show it.
  let pinned = false;

  const quality = find<HTMLSelectElement>('.quality', row);
  const sizes = new Map<string, number>();
  const size = () => sizes.get(quality.value) ?? title.size;
  const start: Row['download'] = (stretch) =>
    cache.download(
      title.streamed
        ? { manifest: title.url, maxHeight: Number(quality.value) || undefined, ...stretch }
        : { url: title.url, ...stretch },
    );

  async function offerQualities(): Promise<void> {
    const { video } = await cache.inspect(title.url);
    for (const { height, estimatedBytes } of video) sizes.set(String(height), estimatedBytes);
    quality.replaceChildren(
      ...[...sizes].map(([height, bytes]) => new Option(`${height}p · ${megabytes(bytes)}`, height)),
    );
    Object.assign(quality, {
      selectedIndex: sizes.size - 1,
      hidden: !sizes.size,
      ariaLabel: `Quality of ${title.name}`,
    });
    refresh();
  }

  function follow(started: Download | undefined): void {
    download = started;
    started?.done
      .catch((error: RangeCacheError) => error.code !== 'cancelled' && showProblem(error))
      .finally(() => {
        download = undefined;
        refresh();
      });
  }

  // aria-disabled, unlike disabled, leaves the keyboard's focus where it is.
  function onClick(name: string, act: () => Promise<unknown>): void {
    button(name).addEventListener('click', () => {
      if (button(name).ariaDisabled === 'true') return;
      showProblem('');
      act().catch(showProblem).finally(refresh);
    });
  }

  follow(resumed);
  if (title.streamed) offerQualities().catch(() => {}); // with the origin cut there is nothing to choose
  quality.addEventListener('change', refresh);
  button('play').textContent = title.name;
  button('play').addEventListener('click', play);
  onClick('download', async () => {
    if (download) await (download.state === 'paused' ? download.resume() : download.pause());
    else follow(await start());
  });
  onClick('pin', async () => {
    pinned = !pinned;
    await (pinned ? cache.pin(title.url) : cache.unpin(title.url));
  });
  onClick('delete', async () => {
    pinned = false;
    await cache.delete(title.url);
  });

  return {
    title,
    size,
    download: start,
    draw(entry, times, playing) {
      pinned = entry?.pinned ?? (pinned && !stored);
      stored = entry;
      drawRuns(find('.map', row), times?.stored ?? [], times?.durationSeconds ?? 0, entry?.pinned);
      drawFigure(find('.figure', row), size(), entry);
      button('play').ariaCurrent = String(playing);
      button('download').textContent = !download ? 'Download' : download.state === 'paused' ? 'Resume' : 'Pause';
      button('download').ariaDisabled = String(!download && !!entry?.complete && pinned);
      button('pin').ariaPressed = String(pinned);
      button('delete').ariaDisabled = String(!entry && !download);
      for (const name of ['download', 'pin', 'delete'])
        button(name).ariaLabel = `${button(name).textContent} ${title.name}`;
    },
  };
}
