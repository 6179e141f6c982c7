import { useCache, useSavedList, useStats } from 'opfs-range-cache/react';
import { useEffect, useRef, useState } from 'react';
import { megabytes } from '../format.js';
import type { Lesson } from '../lessons.js';
import { Link } from '../router.js';
import { LessonRow } from './LessonRow.js';
import { Page } from './Page.js';

function StorageMeter() {
  const { stats } = useStats();
  const { usedBytes = 0, pinnedBytes = 0, limitBytes = 0, storageOff } = stats ?? {};
  const width = (bytes: number) => ({ width: `${limitBytes && (100 * bytes) / limitBytes}%` });
  return (
    <section className="card storage" aria-label="Storage">
      <p>
        <strong>{stats ? megabytes(usedBytes) : '…'}</strong> {stats && `of ${megabytes(limitBytes)} used`}
      </p>
      <div className="meter" aria-hidden="true">
        <span className="kept" style={width(pinnedBytes)} />
        <span className="recent" style={width(usedBytes - pinnedBytes)} />
      </div>
      <p className="legend">
        <span className="kept">Downloads {megabytes(pinnedBytes)}</span>
        <span className="recent">Recently played {megabytes(usedBytes - pinnedBytes)}</span>
      </p>
      {storageOff && <p role="alert">{storageOff}</p>}
    </section>
  );
}

function Switch({
  label,
  hint,
  on,
  onChange,
}: {
  label: string;
  hint: string;
  on: boolean;
  onChange(on: boolean): void;
}) {
  return (
    <label className="switch">
      <span>
        {label}
        <small>{hint}</small>
      </span>
      <input type="checkbox" role="switch" checked={on} aria-checked={on} onChange={() => onChange(!on)} />
    </label>
  );
}

function WifiSwitch() {
  const cache = useCache();
  const [on, setOn] = useState(false);
  useEffect(() => {
    const read = () => cache?.configure().then(({ wifiOnly }) => setOn(wifiOnly), console.warn);
    void read();
    return cache?.on('updated', ({ url }) => url || read());
  }, [cache]);
  const change = (wifiOnly: boolean) => cache?.configure({ wifiOnly }).catch(console.warn);
  return <Switch label="Download on Wi-Fi only" hint="On mobile data, downloads wait." on={on} onChange={change} />;
}

export function Downloads({ keepsNext, onKeepsNext }: { keepsNext: boolean; onKeepsNext(on: boolean): void }) {
  const { items, loading, error } = useSavedList<Lesson>();
  const heading = useRef<HTMLHeadingElement>(null);

  // A row that is removed takes the keyboard's focus with it.
  useEffect(() => {
    if (document.activeElement === document.body) heading.current?.focus({ preventScroll: true });
  }, [items.length]);

  return (
    <Page title="Downloads" lead="These lessons play with no connection.">
      <div className="panels">
        <StorageMeter />
        <section className="card" aria-label="Settings">
          <WifiSwitch />
          <Switch
            label="Keep the next two"
            hint="They replace those that you finish."
            on={keepsNext}
            onChange={onKeepsNext}
          />
        </section>
      </div>
      <h2 ref={heading} tabIndex={-1}>
        On this device
      </h2>
      {error && (
        <p role="alert" className="problem">
          {error.message}
        </p>
      )}
      {items.length > 0 && (
        <ul className="card brief">
          {items
            .toSorted((a, b) => a.data.number - b.data.number)
            .map(({ id, data }) => (
              <LessonRow key={id} lesson={data} brief />
            ))}
        </ul>
      )}
      {!loading && items.length === 0 && (
        <p className="card empty">
          Nothing is downloaded yet. <Link href="/">Choose a lesson</Link> to take with you.
        </p>
      )}
    </Page>
  );
}
