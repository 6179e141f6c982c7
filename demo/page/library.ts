import type { Download, RangeCache, RangeCacheError, Times } from 'opfs-range-cache/client';
import { drawFigure, drawRuns, find, type Stored, showProblem } from './dom.js';

export interface Title {
  name: string;
  url: string;
  size: number;
}

export interface Row {
  title: Title;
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
  button('play').textContent = title.name;
  button('play').addEventListener('click', play);
  onClick('download', async () => {
    if (download) await (download.state === 'paused' ? download.resume() : download.pause());
    else follow(await cache.download(title.url));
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
    draw(entry, times, playing) {
      pinned = entry?.pinned ?? (pinned && !stored);
      stored = entry;
      drawRuns(find('.map', row), times?.stored ?? [], times?.durationSeconds ?? 0, entry?.pinned);
      drawFigure(find('.figure', row), title.size, entry);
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
