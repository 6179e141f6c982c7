// The app shell turns navigation preload on. A page must not notice WebKit's faults in that.
import { assert } from '../harness/index.mjs';
import { answerAfterEvent, keeps, page, put, svg } from '../harness/shell.mjs';
import { twinTest } from '../harness/twin.mjs';

const getsOf = ({ origin }, path) => origin.requests(path).filter(({ method }) => method === 'GET');

/** Loads a frame while the worker is busy, as it is when it starts, so that the origin answers first. It stays open. */
const titleOfEarly = ({ tab, hasWorker }, path) =>
  tab.run(
    async (src, busy) => {
      const occupy = () => {
        for (const end = Date.now() + 400; Date.now() < end; );
      };
      if (busy) void t.inWorker(occupy);
      const frame = document.body.appendChild(Object.assign(document.createElement('iframe'), { src }));
      await t.happens(frame, 'load');
      return frame.contentDocument.title;
    },
    path,
    !!hasWorker,
  );

twinTest('a navigation that is answered before the worker hears of it is sent once', async (twins) => {
  await twins.start({ appShell: true, folder: { include: ['/media/*'] } });
  for (const path of ['/nonce', '/media/nonce']) {
    await twins.same(
      async (app) => {
        const withNonce = (nonce) => ({
          body: Buffer.from(`<title>Blocked</title><script nonce="n${nonce}">document.title = 'Ran'</script>`),
          headers: { 'cache-control': 'no-cache', 'content-security-policy': `script-src 'nonce-n${nonce}'` },
        });
        const script = (_, nth) => withNonce(nth);
        put(app.origin, path, withNonce(0).body, { etag: null, lastModified: null, script });
        const title = await titleOfEarly(app, path);
        await app.origin.quiet();
        return { title, requests: getsOf(app, path).length };
      },
      { title: 'Ran', requests: 1 },
    );
  }
  await twins.same(
    async (app) => {
      app.origin.redirect('/confirm', put(app.origin, '/confirmed', '<title>Confirmed</title>').path);
      const title = await titleOfEarly(app, '/confirm');
      await app.origin.quiet();
      return { title, requests: getsOf(app, '/confirm').length };
    },
    { title: 'Confirmed', requests: 1 },
  );
});

twinTest('such a page is kept if it is a file, and is not asked for again while its ETag stays', async (twins) => {
  await twins.start({ appShell: true });
  await twins.ours(async (app) => {
    const file = put(app.origin, '/about', '<title>About</title>');
    assert.equal(await titleOfEarly(app, '/about'), 'About');
    await keeps(app.tab, '/about');

    const before = getsOf(app, '/about').length;
    assert.equal(await titleOfEarly(app, '/about'), 'About');
    await app.origin.quiet();
    assert.equal(getsOf(app, '/about').length, before + 1);

    file.status = 503;
    assert.equal(await titleOfEarly(app, '/about'), 'About');
  });
});

twinTest('a page that the browser cached before the worker gets the headers of a 304', async (twins) => {
  const visit = async (app) =>
    (await app.open({ connect: false, path: '/strict' })).run(
      (src) => t.see.image(src),
      `data:image/svg+xml,${svg(1)}`,
    );
  await twins.same((app) => {
    const yesterday = new Date(Date.now() - 86_400_000).toUTCString();
    app.file = put(app.origin, '/strict', page('Strict'), { headers: { date: yesterday } });
    app.file.script = ({ headers }) =>
      headers['if-none-match'] === app.file.etag ? { status: 304, body: undefined } : {};
    return visit(app);
  }, 'readable');

  await twins.start({ appShell: true });
  await twins.ours(answerAfterEvent);
  await twins.same((app) => {
    app.file.headers = { 'cache-control': 'no-cache', 'content-security-policy': "img-src 'none'" };
    return visit(app);
  }, 'error');

  await twins.same(
    async (app) => {
      const before = getsOf(app, '/strict').length;
      return { image: await visit(app), requests: getsOf(app, '/strict').length - before };
    },
    { image: 'error', requests: 1 },
  );
});
