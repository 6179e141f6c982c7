import { clock } from '../format.js';
import type { Lesson } from '../lessons.js';

/** A background, so that a poster which is not stored leaves a plain tile and no broken image. `watched` is from 0 to 1. */
export function Poster({ lesson, watched = 0 }: { lesson: Lesson; watched?: number }) {
  return (
    <span className="poster" style={{ backgroundImage: `url(${JSON.stringify(lesson.poster)})` }}>
      <span className="length">{clock(lesson.seconds)}</span>
      {watched > 0 && <span className="watched" style={{ width: `${100 * Math.min(watched, 1)}%` }} />}
    </span>
  );
}
