import type { Stats } from 'opfs-range-cache/client';
import { find, make, megabytes, percent } from './dom.js';

const SECONDS_SHOWN = 30;

export function drawBudget({ usedBytes, pinnedBytes, limitBytes }: Stats): void {
  find('#meter .pinned').style.width = percent(pinnedBytes, limitBytes);
  find('#meter :not(.pinned)').style.width = percent(usedBytes, limitBytes);
  find('#used').textContent = `${megabytes(usedBytes)} used of ${megabytes(limitBytes)}`;
  find('#pinned').textContent = `${megabytes(pinnedBytes)} pinned`;
  find('#meter').ariaLabel = find('#used').textContent;
}

/** Returns the function to give the stats to, once a second. */
export function startChart(first: Stats): (stats: Stats) => void {
  const seconds = Array.from({ length: SECONDS_SHOWN }, () => ({ cache: 0, network: 0 }));
  let last = first;
  const add = (stats: Stats) => {
    const cache = Math.max(0, stats.bytesFromCache - last.bytesFromCache);
    seconds.push({ cache, network: Math.max(0, stats.bytesFromNetwork - last.bytesFromNetwork) });
    seconds.shift();
    last = stats;

    const tallest = Math.max(...seconds.map((second) => second.cache + second.network));
    const columns = seconds.map((second) => {
      const column = make('div');
      for (const source of ['network', 'cache'] as const) {
        if (second[source]) column.appendChild(make('i', source)).style.height = percent(second[source], tallest);
      }
      return column;
    });
    find('#chart').replaceChildren(...columns);
    find('#from-cache').textContent = `${megabytes(stats.bytesFromCache - first.bytesFromCache)} from the cache`;
    find('#from-network').textContent =
      `${megabytes(stats.bytesFromNetwork - first.bytesFromNetwork)} from the network`;
  };
  add(first);
  return add;
}
