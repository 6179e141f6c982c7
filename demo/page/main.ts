import { connect } from 'opfs-range-cache/client';
import { drawFigure, find, onChoice, showProblem } from './dom.js';
import { drawBudget, startChart } from './gauges.js';
import { addRow, type Title } from './library.js';
import { log, logEvents } from './log.js';
import { Player } from './player.js';
import { clock, startTimeline } from './timeline.js';
import { explainWaits } from './waiting.js';

const LINK_NOTES: Record<string, string> = {
  fast: 'As fast as this machine goes.',
  slow: 'Each file takes twelve seconds.',
  cut: 'Only what is stored will play.',
  gone: 'The server is not running. This page came from the device too.',
};

const video = find<HTMLVideoElement>('#video');

/** A tight budget holds the largest title, but not the whole library. */
function workerFor(budget: string, titles: Title[]): string {
  const sizes = titles.map(({ size }) => size);
  const total = sizes.reduce((sum, size) => sum + size, 0);
  const bytes = budget === 'tight' ? Math.max(1.1 * Math.max(...sizes), 0.6 * total) : 1.25 * total;
  return `sw.js?maxBytes=${Math.ceil(bytes / 1e5) * 1e5}`;
}

async function wireLink(onChange: () => void): Promise<void> {
  const showLink = (mode: string) => {
    find('#link-note').textContent = LINK_NOTES[mode] ?? '';
  };
  const mode = await fetch('api/link').then(
    (response) => response.text(),
    () => 'gone',
  );
  showLink(mode);
  onChoice('#link', mode === 'gone' ? 'cut' : mode, async (chosen) => {
    await fetch(`api/link/${chosen}`, { method: 'PUT' });
    showLink(chosen);
    log('origin', 'network', chosen);
    onChange();
  });
}

async function start(): Promise<void> {
  const titles: Title[] = await (await fetch('api/library')).json();
  const budget = localStorage.getItem('budget') ?? 'roomy';
  const cache = await connect({ serviceWorker: workerFor(budget, titles) });
  cache.rememberPosition(video);
  logEvents(cache);
  explainWaits(cache, video);
  log('connected', 'cache', 'the cache is running');

  let playing = titles.find(({ url }) => url === localStorage.getItem('playing')) ?? titles[0];
  const player = new Player(video, () =>
    showProblem(
      `${playing?.name} cannot play here: these bytes are not stored and the origin is cut, or the browser lacks the codec.`,
    ),
  );
  const select = (title: Title) => {
    playing = title;
    localStorage.setItem('playing', title.url);
    find('#now-playing').textContent = title.name;
    player.load(title.url, title.streamed);
    showProblem('');
  };

  const unfinished = await cache.downloads();
  const href = ({ url }: Title) => new URL(url, location.href).href;
  const rows = titles.map((title) => {
    const resumed = unfinished.find(({ status }) => status.files[0]?.url === href(title));
    const play = () => {
      select(title);
      video.play().catch(() => {}); // a failure shows as the element's error
      refresh();
    };
    return addRow(cache, title, resumed, play, refresh);
  });

  const drawTimeline = startTimeline(video, (stretch) => {
    if (!playing) return;
    showProblem('');
    log('keep', 'pin', `${clock(stretch.startSeconds)} to ${clock(stretch.endSeconds)} of ${playing.name}`);
    rows
      .find(({ title }) => title === playing)
      ?.download(stretch)
      .then(({ done }) => done)
      .catch((error) => error.code !== 'cancelled' && showProblem(error));
  });

  async function draw(): Promise<void> {
    const [files, streams, stats] = await Promise.all([cache.list(), cache.titles(), cache.stats()]);
    const entryOf = (title: Title) => (title.streamed ? streams : files).find(({ url }) => url === href(title));
    const times = await Promise.all(titles.map((title) => entryOf(title) && cache.times(title.url)));
    for (const [index, { title, size, draw }] of rows.entries()) {
      draw(entryOf(title), times[index], title === playing);
      if (title !== playing) continue;
      drawTimeline(times[index]);
      drawFigure(find('#now-stored'), size(), entryOf(title));
    }
    drawBudget(stats);
    if (stats.storageOff) showProblem(stats.storageOff);
  }
  function refresh(): void {
    draw().catch(showProblem);
  }
  for (const type of ['progress', 'stored', 'evicted', 'changed', 'updated', 'download'] as const)
    cache.on(type, refresh);

  let switching = false;
  const addToChart = startChart(await cache.stats());
  setInterval(async () => {
    if (document.hidden || switching) return;
    const stats = await cache.stats();
    addToChart(stats);
    drawBudget(stats);
  }, 1000);

  onChoice('#budget', budget, async (chosen) => {
    // Chromium lets a new worker in only once the old one has no response open and gets no message.
    player.unload();
    switching = true;
    try {
      await navigator.serviceWorker.register(workerFor(chosen, titles));
      localStorage.setItem('budget', chosen);
    } catch (error) {
      resume();
      throw error;
    }
  });
  function resume(): void {
    switching = false;
    if (playing && !video.src) select(playing);
    refresh();
  }
  navigator.serviceWorker.addEventListener('controllerchange', resume);

  if (playing) select(playing);
  else showProblem('The media folder has no video or sound files.');
  await Promise.all([wireLink(() => player.failed && playing && select(playing)), draw()]);
}

start().catch(showProblem);
