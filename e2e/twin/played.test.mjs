// Under fill: 'played', what nobody watches costs little more than it does with no worker.
import { assert, ENGINE, film, MiB } from '../harness/index.mjs';
import { twinTest } from '../harness/twin.mjs';

const PLAYED = { folder: { fill: 'played' } };
const body = film(60, 2000);

/** Adds `count` films behind one link, and returns their paths. */
function addFilms(origin, count, first = 0) {
  origin.rate = 6 * MiB;
  return Array.from({ length: count }, (_, index) => origin.file(`/${first + index}.mp4`, { body }).path);
}

async function assertTraffic(twins, context) {
  const [plain, cached] = await twins.each(({ origin }) => origin.quiet(1000).then(() => origin.sent() / MiB));
  const told = `${(cached / plain).toFixed(2)}× the traffic of no worker: ${cached.toFixed(1)} MiB against ${plain.toFixed(1)}`;
  context.diagnostic(told);
  assert.ok(cached <= 1.25 * plain, told);
}

twinTest('30 posters with preload="metadata" cost at most 1.25× the traffic', async (twins, context) => {
  await twins.start(PLAYED);
  // With no worker, three pages' traffic still varies by half, so seven are added up.
  for (let page = 0; page < 7; page++)
    await twins.same(
      ({ origin, tab }) =>
        tab.run(
          async (paths) => {
            const posters = paths.map((src) =>
              document.body.appendChild(
                Object.assign(document.createElement('video'), { preload: 'metadata', width: 64, src }),
              ),
            );
            await t.until(() => posters.every(({ readyState, error }) => readyState || error), 90_000);
            return posters.filter(({ duration }) => duration === 60).length;
          },
          addFilms(origin, 30, 30 * page),
        ),
      30,
    );
  await assertTraffic(twins, context);
});

twinTest('ten clips that are swiped past after a second cost at most 1.25× the traffic', async (twins, context) => {
  await twins.start(PLAYED);
  await twins.each(({ origin }) => addFilms(origin, 10));
  for (let index = 0; index < 10; index++) {
    await twins.same(
      ({ tab }) => tab.run((src) => t.see.playback(src, { to: 1 }).finally(() => t.see.unload(video)), `/${index}.mp4`),
      'played',
    );
  }
  await assertTraffic(twins, context);
});

twinTest('a clip that is watched past its half ends up whole, and one that is left sooner does not', async (twins) => {
  const clip = film(6, 8000);
  await twins.start(PLAYED);
  for (const [path, to] of Object.entries({ '/left.mp4': 0.5, '/watched.mp4': 3.6 })) {
    await twins.same(async ({ origin, tab }) => {
      const file = origin.file(path, { body: clip, holdAt: Math.floor(0.95 * clip.length) });
      const outcome = await tab.run((...given) => t.see.playback(...given).finally(() => t.see.unload(video)), path, {
        to,
      });
      await origin.quiet();
      file.holdAt = undefined;
      return outcome;
    }, 'played');
  }
  await twins.ours(async ({ tab }) => {
    await tab.stored({ path: '/watched.mp4' });
    // WebKitGTK's element reads all of so short a clip at once, with no worker too.
    if (ENGINE !== 'webkit') assert.equal(await tab.call('has', '/left.mp4'), false);
  });
});
