// What a visitor does with a page that has one video.
import { assert, clip, until } from '../harness/index.mjs';

export const FILM = clip('life.webm');

/** Serves `folder` at `base`, with the film beside the page. */
export function serve(origin, folder, base = '/') {
  origin.assets.clear();
  origin.mounts = new Map([[base, folder]]);
  origin.file(`${base}film.webm`, { body: FILM });
  return { url: origin.url + base, stop: () => origin.stop() };
}

export async function open(browser, url) {
  const page = await browser.context.newPage();
  await page.goto(url);
  return page;
}

/** Plays from `seconds` to the end. */
export async function playFrom(page, seconds, rate = 1) {
  const state = () =>
    page.evaluate(() => {
      const { readyState, ended, error } = document.querySelector('video');
      if (error) throw new Error(`The video failed: ${error.message}`);
      return { readyState, ended };
    });
  await until(async () => (await state()).readyState >= 1);
  await page.evaluate(
    ([currentTime, playbackRate]) => {
      // Moving the element onto the cache interrupts this call, and plays on.
      Object.assign(document.querySelector('video'), { currentTime, playbackRate })
        .play()
        .catch(() => {});
    },
    [seconds, rate],
  );
  await until(async () => (await state()).ended, 60_000);
}

/** Asks the worker directly, since connecting or fetching here would do the page's work for it. */
const askWorker = (page, method, params) =>
  page.evaluate(
    (call) => {
      const { controller } = navigator.serviceWorker;
      const { port1, port2 } = new MessageChannel();
      controller?.postMessage({ opfsRangeCache: 1, id: crypto.randomUUID(), ...call }, [port2]);
      return new Promise((resolve) => {
        port1.onmessage = ({ data }) => resolve(data.value);
        // A worker that is being replaced does not answer.
        setTimeout(resolve, controller ? 2000 : 0);
      });
    },
    { method, params },
  );

async function filmIsStored(page) {
  const film = await page.evaluate(() => document.querySelector('video').src);
  return (await askWorker(page, 'available', { urls: [film] }))?.[0];
}

/** Resolves once the shell has the build, which a slow first visit may store after the film. */
export const shellHas = (page, url) =>
  until(async () =>
    /^shell-(stored|fallback)$/.test((await askWorker(page, 'explain', { url, controlled: true }))?.[0].reason),
  );

/** Plays the film through, and waits for it to be stored. */
export async function watch(page) {
  await playFrom(page, 0, 4);
  await until(() => filmIsStored(page));
}

/**
 * First visit, play, stop the server, restart the browser, open the page, seek. Returns that last
 * page. `online` is given the first, before the server stops.
 */
export async function playsOffline(browser, server, online = async () => {}) {
  const first = await open(browser, server.url);
  await watch(first);
  await online(first);
  await server.stop();
  await browser.devtools('Network.clearBrowserCache');
  await browser.restart();

  const second = await open(browser, server.url);
  await playFrom(second, 19.5);
  // The page's scripts have come from storage too.
  const failed = await second.evaluate(() =>
    performance
      .getEntriesByType('resource')
      .filter(({ name, responseStatus }) => /\.(m?js|ts|css)($|\?)/.test(name) && responseStatus !== 200)
      .map(({ name }) => name),
  );
  assert.deepEqual(failed, []);
  return second;
}
