import type { SavedItem } from 'opfs-range-cache/client';
import { useSaved } from 'opfs-range-cache/react';
import { megabytes } from '../format.js';
import { type Lesson, pathOf } from '../lessons.js';
import { filesOf } from '../offline.js';
import { Link } from '../router.js';
import { Icon, type IconName } from './Icon.js';
import { Poster } from './Poster.js';

const WAITS = {
  connection: 'Waiting for a connection',
  wifi: 'Waiting for Wi-Fi',
  retry: 'The server has a problem. Trying again',
  turn: 'Waiting its turn',
};

const isUnderWay = ({ state }: SavedItem) => state === 'queued' || state === 'running';

function describe(item: SavedItem): string {
  const { state, waitingFor, loadedBytes, totalBytes, error } = item;
  const progress = totalBytes ? ` · ${megabytes(loadedBytes)} of ${megabytes(totalBytes)}` : '';
  if (state === 'completed') return `${item.savedByUser ? 'Downloaded' : 'Up next'} · ${megabytes(totalBytes)}`;
  if (state === 'paused') return `Paused${progress}`;
  if (isUnderWay(item)) return waitingFor ? WAITS[waitingFor] : `Downloading${progress}`;
  return error?.code === 'insufficient-space' ? 'There is no room for it' : 'The download did not finish';
}

interface Props {
  lesson: Lesson;
  /** From 0 to 1. */
  watched?: number;
  /** Leaves out the summary. */
  brief?: boolean;
}

/** A lesson, with the state of its download and the buttons that change it. */
export function LessonRow({ lesson, watched, brief }: Props) {
  const { item, loading, error, save, pause, resume, unsave } = useSaved<Lesson>(lesson.id);
  const download = () => save(filesOf(lesson), { data: lesson });

  function mainAction(): [label: string, icon: IconName, act: () => unknown] {
    if (!item) return ['Download', 'download', download];
    if (isUnderWay(item)) return ['Pause', 'pause', pause];
    if (item.state === 'paused') return ['Resume', 'download', resume];
    if (item.state !== 'completed') return ['Retry', 'retry', resume];
    return item.savedByUser ? ['Remove', 'remove', unsave] : ['Keep', 'download', download];
  }
  const [label, icon, act] = mainAction();
  const isUnfinished = item && item.state !== 'completed';

  return (
    <li className="row">
      <Poster lesson={lesson} watched={watched} />
      <div className="about">
        <span className="number">Lesson {lesson.number}</span>
        <Link href={pathOf(lesson)}>{lesson.title}</Link>
        {!brief && <p className="summary">{lesson.summary}</p>}
        {item && (
          <p className={`state ${item.state}`}>
            {!isUnfinished && <Icon name="check" />}
            {describe(item)}
          </p>
        )}
        {isUnfinished && (
          <progress aria-label={`Download of ${lesson.title}`} value={item.loadedBytes} max={item.totalBytes || 1} />
        )}
        {error && (
          <p role="alert" className="state failed">
            {error.message}
          </p>
        )}
      </div>
      <div className="actions">
        {/* One button changes its label, so the keyboard's focus stays on it. */}
        <button type="button" hidden={loading} aria-label={`${label} ${lesson.title}`} onClick={act}>
          <Icon name={icon} />
          <span>{label}</span>
        </button>
        {isUnfinished && item.savedByUser && (
          <button type="button" aria-label={`Cancel ${lesson.title}`} onClick={unsave}>
            <Icon name="remove" />
          </button>
        )}
      </div>
    </li>
  );
}
