import type { Position } from 'opfs-range-cache/client';
import { useCache } from 'opfs-range-cache/react';
import { useEffect, useState } from 'react';
import { clock } from '../format.js';
import { type Lesson, pathOf, positionOf } from '../lessons.js';
import { Link } from '../router.js';
import { LessonRow } from './LessonRow.js';
import { Page } from './Page.js';
import { Poster } from './Poster.js';

export function Course({ lessons }: { lessons: Lesson[] }) {
  const cache = useCache();
  const [positions, setPositions] = useState<Position[]>([]);
  useEffect(() => void cache?.listPositions().then(setPositions, console.warn), [cache]);

  const watched = (lesson: Lesson) => (positionOf(lesson, positions)?.seconds ?? 0) / lesson.seconds;
  const begun = positions
    .filter(({ finished }) => !finished)
    .flatMap((position) => lessons.filter((lesson) => positionOf(lesson, [position])));

  return (
    <Page title="How video works" lead="Four short lessons on what happens between a camera and your screen.">
      {begun.length > 0 && (
        <section aria-labelledby="continue">
          <h2 id="continue">Continue watching</h2>
          <ul className="shelf">
            {begun.map((lesson) => (
              <li key={lesson.id}>
                <Poster lesson={lesson} watched={watched(lesson)} />
                <Link href={pathOf(lesson)}>{lesson.title}</Link>
                <span className="number">{clock((1 - watched(lesson)) * lesson.seconds)} left</span>
              </li>
            ))}
          </ul>
        </section>
      )}
      <section aria-labelledby="lessons">
        <h2 id="lessons">Lessons</h2>
        <ul className="card">
          {lessons.map((lesson) => (
            <LessonRow key={lesson.id} lesson={lesson} watched={watched(lesson)} />
          ))}
        </ul>
      </section>
    </Page>
  );
}
