import { useCache } from 'opfs-range-cache/react';
import { useEffect, useState } from 'react';
import { fetchLessons, type Lesson } from '../lessons.js';
import { keepNext } from '../offline.js';
import { Link, usePath } from '../router.js';
import { Course } from './Course.js';
import { Downloads } from './Downloads.js';
import { Icon } from './Icon.js';
import { LessonPage } from './LessonPage.js';
import { Page } from './Page.js';

export function App() {
  const path = usePath();
  const cache = useCache();
  const [lessons, setLessons] = useState<Lesson[]>();
  const [problem, setProblem] = useState('');
  const [keepsNext, setKeepsNext] = useState(() => localStorage.getItem('keep-next') === 'true');

  useEffect(() => {
    fetchLessons().then(setLessons, () => setProblem('The course cannot be loaded. Your downloads still play.'));
  }, []);

  // It runs at each change of page too, since leaving a lesson may change which ones are next.
  useEffect(() => {
    localStorage.setItem('keep-next', String(keepsNext));
    if (cache && lessons) keepNext(cache, lessons, keepsNext ? 2 : 0).catch(({ message }) => setProblem(message));
  }, [cache, lessons, keepsNext, path]);

  function route() {
    const id = /^\/lessons\/([^/]+)$/.exec(path)?.[1];
    if (id) return <LessonPage key={id} id={id} lessons={lessons} />;
    if (path === '/downloads') return <Downloads keepsNext={keepsNext} onKeepsNext={setKeepsNext} />;
    if (path === '/') return <Course lessons={lessons ?? []} />;
    return <Page title="There is no such page" />;
  }

  return (
    <>
      <header className="bar">
        <span className="brand">
          <Icon name="play" /> Framewise
        </span>
        <nav aria-label="Main">
          <Link className="tab" href="/">
            Course
          </Link>
          <Link className="tab" href="/downloads">
            Downloads
          </Link>
        </nav>
      </header>
      <main>
        {problem && (
          <p role="alert" className="problem">
            {problem}
          </p>
        )}
        {route()}
      </main>
    </>
  );
}
