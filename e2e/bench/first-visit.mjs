// The README's page on a first visit: its <video src> begins to load before there is a worker.
import { App } from '../harness/app.mjs';
import { AGENT } from '../harness/browser.mjs';
import { film } from '../harness/generated.mjs';
import { report } from './measure.mjs';

/** Returns the bytes that the origin sent, as a multiple of the film's size. */
async function visit(browser, hasWorker) {
  const app = await App.create(browser);
  Object.assign(app.origin, { rate: 2.5e6, latency: 50 });
  const file = app.origin.file('/film.mp4', { body: film(30, 4000) });
  app.setWorker({ appShell: true, folder: { fill: 'played' } });
  app.origin.assets.set(
    '/',
    `<!doctype html><video src="film.mp4" controls muted></video>
    <script type="module">import '/harness/page.mjs'; ${AGENT}</script>`,
  );
  const tab = await app.open({ connect: hasWorker });
  const outcome = await tab.run(async () => {
    const media = document.querySelector('video');
    window.cache?.rememberPosition(media);
    await t.until(() => media.readyState);
    await t.sleep(500); // the visitor reaches for the button
    media.playbackRate = 4;
    return t.see.playing(media);
  });
  if (outcome !== 'played') throw new Error(outcome);
  if (hasWorker) await tab.stored(file);
  await app.end();
  return app.origin.sent() / file.size;
}

export async function firstVisit(browser) {
  const [ours, plain] = [[], []];
  while (ours.length < (Number(process.env.ROUNDS) || 3)) {
    ours.push(await visit(browser, true));
    plain.push(await visit(browser, false));
  }
  report('Origin bytes to watch a film on a first visit and have it offline', ours, '× its size');
  report('The same with no worker, which keeps nothing', plain, '× its size');
}
