// The stored sets of the build's files.
import { resultOf } from '../database.js';
import type { Taken } from './copy.js';
import { entriesOf, putBodies, type Tables, transact } from './tables.js';
import type { Build, Page } from './versions.js';

export async function newestBuilds({ builds }: Tables): Promise<Build[]> {
  return (await resultOf<Build[]>(builds.getAll())).sort((a, b) => b.storedAt - a.storedAt);
}

export const storedBuilds = (): Promise<Build[]> => transact('readonly', newestBuilds);

/**
 * Removes the builds that are `obsolete`. A single-page app sends one document for every route, so the routes that were
 * visited with such a build's document go too, and get the fallback.
 */
async function dropBuilds(tables: Tables, kept: Build | undefined, obsolete: (build: Build) => boolean): Promise<void> {
  const dropped = (await newestBuilds(tables)).filter(obsolete);
  for (const { id } of dropped) tables.builds.delete(id);
  if (!dropped.length || !kept) return;
  const gone = new Set(dropped.flatMap(({ files }) => files.map(({ body }) => body)));
  for (const { body } of kept.files) gone.delete(body);
  for (const [key, { document }] of await entriesOf<Page>(tables.pages))
    if (gone.has(document.body)) tables.pages.delete(key);
}

export function saveBuild(id: string, taken: Taken[]): Promise<void> {
  const build = { id, storedAt: Date.now(), files: taken.map(({ copy }) => copy) };
  return transact('readwrite', async (tables) => {
    await dropBuilds(tables, build, (other) => other.id === id);
    tables.builds.put(build, id);
    await putBodies(tables, taken);
  });
}

/** Removes the builds that were stored before `current`, or all of them. */
export function removeOlderBuilds(current: Build | undefined): Promise<void> {
  const isOlder = ({ storedAt }: Build) => storedAt < (current?.storedAt ?? Infinity);
  return transact('readwrite', (tables) => dropBuilds(tables, current, isOlder));
}
