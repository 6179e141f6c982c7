import type { Entry } from 'opfs-range-cache/client';

export function find<Found extends Element = HTMLElement>(selector: string, within: ParentNode = document): Found {
  const found = within.querySelector<Found>(selector);
  if (!found) throw new Error(`The page has no ${selector}.`);
  return found;
}

export function make(tag: string, className = '', textContent = ''): HTMLElement {
  return Object.assign(document.createElement(tag), { className, textContent });
}

export function megabytes(bytes: number): string {
  return bytes < 1e9 ? `${(bytes / 1e6).toFixed(1)} MB` : `${(bytes / 1e9).toFixed(2)} GB`;
}

export function percent(part: number, whole: number): string {
  return `${whole ? (100 * part) / whole : 0}%`;
}

export function showProblem(problem: unknown): void {
  const text = problem instanceof Error ? problem.message : String(problem);
  Object.assign(find('#problem'), { textContent: text, hidden: !text });
}

/** What is stored of a file or a streamed title. */
export type Stored = Pick<Entry, 'cachedBytes' | 'complete' | 'pinned'>;

/** Draws `runs` on a scale from 0 to `whole`. */
export function drawRuns(
  map: HTMLElement,
  runs: { start: number; end: number }[],
  whole: number,
  pinned = false,
): void {
  while (map.children.length > runs.length) map.lastChild?.remove();
  for (const [index, { start, end }] of runs.entries()) {
    const run = (map.children[index] as HTMLElement | undefined) ?? map.appendChild(make('i'));
    run.classList.toggle('pinned', pinned);
    Object.assign(run.style, { left: percent(start, whole), width: percent(end - start, whole) });
  }
}

export function drawFigure(figure: HTMLElement, size: number, stored: Stored | undefined): void {
  figure.textContent = stored?.complete
    ? `✓ offline · ${megabytes(stored.cachedBytes)}`
    : `${megabytes(stored?.cachedBytes ?? 0)} of ${megabytes(size)}`;
  figure.classList.toggle('whole', !!stored?.complete);
}

/** Wires a group of radio buttons. */
export function onChoice(group: string, chosen: string, choose: (value: string) => Promise<void>): void {
  for (const input of find(group).querySelectorAll('input')) {
    input.checked = input.value === chosen;
    input.addEventListener('change', () => {
      showProblem('');
      choose(input.value).catch(showProblem);
    });
  }
}
