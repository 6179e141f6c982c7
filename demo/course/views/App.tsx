import { useCache } from 'opfs-range-cache/react';
import { useEffect, useState } from 'react';
import { fetchLessons, type Lesson } from '../lessons.js';
import { keepNext } from '../offline.js';
import { Link, usePath } from '../router.js';
import { AccountPicker, useAccount } from './Account.js';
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
  const account = useAccount();
  const [keepingNext, setKeepingNext] = useState<unknown[]>(() =>
    JSON.parse(localStorage.getItem('keeping-next') ?? '[]'),
  );
  const keepsNext = keepingNext.includes(account.id);
  const setKeepsNext = (on: boolean) =>
    setKeepingNext(on ? [...keepingNext, account.id] : keepingNext.filter((id) => id !== account.id));

  useEffect(() => {
    fetchLessons().then(setLessons, () => setProblem('The course cannot be loaded. Your downloads still play.'));
  }, []);

  // It runs at each change of page too, since leaving a lesson may change which ones are next.
  useEffect(() => {
    localStorage.setItem('keeping-next', JSON.stringify(keepingNext));
    if (cache && lessons && account.id !== undefined)
      keepNext(cache, lessons, keepingNext.includes(account.id) ? 2 : 0).catch(({ message }) => setProblem(message));
  }, [cache, lessons, keepingNext, account.id, path]);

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
        <AccountPicker account={account} onError={setProblem} />
      </header>
      <main key={account.switches}>
        {problem && (
          <p role="alert" className="problem">
            {problem}
          </p>
        )}
        {!account.switching && route()}
      </main>
    </>
  );
}
