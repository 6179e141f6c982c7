const PATHS = {
  play: 'M8 5.5v13l11-6.5z',
  download: 'M12 4v11m-5-4.5 5 5 5-5M5 20h14',
  pause: 'M9 6v12m6-12v12',
  retry: 'M19 12a7 7 0 1 1-2.5-5.4L19 9m0-5v5h-5',
  check: 'm5 12.5 4.5 4.5L19 7.5',
  remove: 'M5 7h14M10 4h4M7 7l1 13h8l1-13m-6 4v5m2-5v5',
};

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }) {
  return (
    <svg className="icon" viewBox="0 0 24 24" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}
