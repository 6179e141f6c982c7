// The wait for a film's first frame where the worker has had time to stop, over a link of 20 Mbit/s and 50 ms.
import { setTimeout as sleep } from 'node:timers/promises';
import { AGENT, Browser } from '../harness/browser.mjs';
import { ticketed } from '../harness/cold.mjs';
import { film } from '../harness/generated.mjs';
import { follow, put } from '../harness/shell.mjs';
import { compare } from './measure.mjs';
import { noWorker, product } from './peers.mjs';

const LINK = { rate: 2.5e6, latency: 50 };
/** Chromium stops an idle worker after 30 s, and Firefox after 60 s at most. */
const IDLE_SECONDS = Number(process.env.IDLE_SECONDS) || 65;
/** The second is the README's. The first leaves a half-stored file as it is. */
const FOLDERS = [
  { name: 'stored', include: ['/stored/*'], fill: 'requested' },
  { name: 'films', include: ['/films/*'], fill: 'played' },
];

let count = 0;
const addFilm = ({ origin }, directory) => origin.file(`/${directory}/${count++}.mp4`, { body: film(60, 5000) });

/** The contestants that share one worker. Each gives the path of the film to play next. */
async function films(app) {
  const [whole, half] = [addFilm(app, 'stored'), addFilm(app, 'stored')];
  await app.storeAll([whole.path, { url: half.path, startSeconds: 0, endSeconds: 30 }]);
  Object.assign(app.origin, LINK);
  app.stored = [whole, half];
  return {
    uncached: { uncached: () => addFilm(app, 'films').path, 'in no folder': () => addFilm(app, 'other').path },
    stored: { 'half-stored': () => half.path, whole: () => whole.path },
  };
}

const play = ({ tab }, path) =>
  tab.run(async (src) => {
    const media = document.querySelector('video') ?? document.body.appendChild(document.createElement('video'));
    const began = performance.now();
    await t.happens(Object.assign(media, { muted: true, preload: 'auto', src }), 'loadeddata');
    const took = performance.now() - began;
    media.removeAttribute('src');
    media.load();
    return took;
  }, path);

/** Lets Go start, finish its work and write its tickets, as it does long before the browser stops it. */
async function stopWorker(app, leavePage = () => {}) {
  await app.tab.call('stats');
  await leavePage();
  await sleep(1000);
  await ticketed(app.tab, ...app.stored);
  await app.killWorker();
  await sleep(300);
}

export async function stopped(browser) {
  if (browser.engine !== 'chromium') return console.log('Only Chromium lets us stop a worker.');
  const app = await product(browser, { folders: FOLDERS });
  for (const contestants of Object.values(await films(app))) {
    await compare('First frame in an open page, from a stopped worker', contestants, 9, async (next) => {
      await stopWorker(app);
      return play(app, next());
    });
  }
}

/** The time counts from the start of the navigation. The page connects at once, as the README's does. */
export async function opening(browser) {
  if (browser.engine !== 'chromium') return console.log('Only Chromium lets us stop a worker.');
  const app = await product(browser, { folders: FOLDERS });
  const { origin, tab } = app;
  const page = (src) => `<!doctype html>
    <video src="${src}" muted preload="auto"></video>
    <script>self.shown = new Promise((resolve) => (document.querySelector('video').onloadeddata = () => resolve(performance.now())))</script>
    <script type="module">
      import { connect } from '/dist/client.js';
      self.cache = await connect({ serviceWorker: '/sw.js' });
      ${AGENT}
    </script>`;
  // The listener keeps a page out of the back/forward cache, where it would go on holding the compiled code.
  const leave = () => tab.run(() => addEventListener('unload', () => {})).then(() => follow(tab, '/elsewhere'));
  put(origin, '/elsewhere', origin.assets.get('/'));
  for (const contestants of Object.values(await films(app))) {
    await compare('First frame of a page that opens while the worker is stopped', contestants, 9, async (next) => {
      const { path } = put(origin, '/watch', page(next()));
      await stopWorker(app, leave);
      await follow(tab, path);
      const took = await tab.run(() => shown);
      await tab.run(() => {
        const media = document.querySelector('video');
        media.removeAttribute('src');
        media.load();
      });
      return took;
    });
  }
}

/** A page's first play. Each round has a browser of its own, which has never run Go's code for a request. */
export async function idle({ engine }) {
  const rounds = [];
  try {
    while (rounds.length < (Number(process.env.ROUNDS) || 5)) {
      const browser = await Browser.launch({ engine });
      const round = { browser };
      rounds.push(round);
      round.product = await product(browser, { folders: FOLDERS });
      round['no worker'] = await noWorker(browser);
      for (const app of [round.product, round['no worker']]) {
        Object.assign(app.origin, LINK);
        await play(app, addFilm(app, 'other').path); // starts the decoder, and leaves an empty element
      }
    }
    await sleep(1000 * IDLE_SECONDS);
    const contestants = { product: 'product', 'no worker': 'no worker' };
    await compare(`First frame of an uncached film after ${IDLE_SECONDS} s idle`, contestants, 5, async (name, at) => {
      await sleep(1000);
      return play(rounds[at][name], addFilm(rounds[at][name], 'films').path);
    });
  } finally {
    for (const { browser } of rounds) await browser.close();
  }
}
