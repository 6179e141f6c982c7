// With vite.config.ts, this is all that the app knows of the cache outside its views.
import type { RangeCache } from 'opfs-range-cache/client';
import { type Lesson, positionOf } from './lessons.js';

export const filesOf = ({ src, poster, captions }: Lesson) => [src, captions, { url: poster, optional: true }];

/** Keeps the first `count` unfinished lessons, from the one that was watched last. */
export async function keepNext(cache: RangeCache, lessons: Lesson[], count: number): Promise<void> {
  const positions = await cache.listPositions();
  const last = lessons.findIndex((lesson) => positionOf(lesson, positions.slice(0, 1)));
  const next = lessons.filter((lesson, index) => index >= last && !positionOf(lesson, positions)?.finished);
  const entries = next.slice(0, count).map((lesson) => ({ id: lesson.id, items: filesOf(lesson), data: lesson }));
  await cache.keepSaved('up-next', entries);
}
