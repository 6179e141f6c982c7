import { useSaved } from 'opfs-range-cache/react';
import type { Lesson } from '../lessons.js';
import { LessonRow } from './LessonRow.js';
import { Page } from './Page.js';
import { Player } from './Player.js';

export function LessonPage({ id, lessons }: { id: string; lessons: Lesson[] | undefined }) {
  // A saved lesson carries its own description, and so opens even without the course's list.
  const { item, loading } = useSaved<Lesson>(id);
  const lesson = lessons?.find((each) => each.id === id) ?? item?.data;
  if (!lesson) return lessons && !loading && <Page title="There is no such lesson" />;
  const next = lessons?.find(({ number }) => number === lesson.number + 1);

  return (
    <Page title={lesson.title} lead={lesson.summary}>
      <Player lesson={lesson} />
      <ul className="card">
        <LessonRow lesson={lesson} brief />
      </ul>
      {next && (
        <section aria-labelledby="next">
          <h2 id="next">Next lesson</h2>
          <ul className="card">
            <LessonRow lesson={next} />
          </ul>
        </section>
      )}
    </Page>
  );
}
