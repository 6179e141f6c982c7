import type { RangeCache } from 'opfs-range-cache/client';
import { find, make, megabytes } from './dom.js';

const LINES_KEPT = 100;

export function log(type: string, colour: string, text: string): void {
  const line = make('li');
  line.append(
    make('time', '', new Date().toLocaleTimeString('en-GB')),
    make('b', colour, type),
    make('span', '', text),
  );
  find('#log').prepend(line);
  find('#log').children[LINES_KEPT]?.remove();
}

function nameOf(url = ''): string {
  return decodeURIComponent(url.replace(/.*?\/media\//, ''));
}

export function logEvents(cache: RangeCache): void {
  cache.on('fill-started', ({ type, url }) => log(type, 'network', nameOf(url)));
  cache.on('stored', ({ type, url }) => log(type, 'cache', nameOf(url)));
  cache.on('changed', ({ type, url }) => log(type, 'network', nameOf(url)));
  cache.on('waiting', ({ type, url, reason }) => log(type, '', `${nameOf(url)} (${reason})`));
  cache.on('resumed', ({ type, url }) => log(type, 'network', nameOf(url)));
  cache.on('updated', ({ reason, url }) => log(reason, 'pin', nameOf(url)));
  cache.on('evicted', ({ type, url, size }) => log(type, '', `${megabytes(size)} of ${nameOf(url)}`));
  for (const warning of ['skipped', 'limit-reached', 'quota-exceeded', 'write-failed'] as const) {
    cache.on(warning, ({ type, url, reason }) => log(type, '', `${nameOf(url)} (${reason})`));
  }
  const states = new Map<string, string>();
  cache.on('download', ({ type, id, state, files }) => {
    if (states.get(id) !== state) log(type, 'pin', `${nameOf(files[0]?.url)} ${state}`);
    states.set(id, state);
  });
}
