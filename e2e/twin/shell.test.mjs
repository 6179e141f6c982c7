// With `appShell` on and the origin up, a site works as it does with no worker.
import { once } from 'node:events';
import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { assert, ENGINE, KiB, sleep, until } from '../harness/index.mjs';
import { answerAfterEvent, follow, keeps, keepsWith, page, put, release, svg, versionsIn } from '../harness/shell.mjs';
import { twinTest } from '../harness/twin.mjs';

/** Longer than the shell waits before it uses a copy. */
const SLOW_MS = 3600;

const titleOf = async ({ see }, url) => (await see('frame', url)).title;

/** Visits the pages in tabs of their own, until the shell has copies of them. */
async function visit(app, ...paths) {
  const { tab } = app;
  await Promise.all(paths.map((path) => app.open({ connect: false, path })));
  app.tab = tab;
  if (app.hasWorker) await keeps(tab, ...paths);
}

twinTest(
  'a slow page comes from its copy only if it is the same for everyone and no write has changed it',
  async (twins) => {
    const PERSONAL = {
      '/account': { 'cache-control': 'private, no-cache' },
      '/home': { vary: 'Accept-Encoding, Cookie' },
    };
    await twins.start({ appShell: true });
    await twins.ours(answerAfterEvent);
    await twins.each(async (app) => {
      // Cookies know nothing of ports, so each twin has its own.
      const name = `user${app.origin.port}`;
      app.signIn = (user) => app.tab.run((cookie) => Reflect.set(document, 'cookie', cookie), `${name}=${user}`);
      app.site = { items: 0, delay: 0 };
      const serve = (path, headers, title) =>
        app.origin.assets.set(path, async (request, response) => {
          if (request.method === 'POST') app.site.items++;
          else await sleep(app.site.delay);
          response.writeHead(200, { 'content-type': 'text/html', 'cache-control': 'no-cache', ...headers });
          response.end(page(title(new RegExp(`${name}=(\\w+)`).exec(request.headers.cookie)?.[1])));
        });
      for (const [path, headers] of Object.entries(PERSONAL)) serve(path, headers, (user) => user);
      serve('/cart', {}, () => `${app.site.items} items`);
      app.about = put(app.origin, '/about', page('About'));
      await app.signIn('ann');
      await visit(app, '/account', '/home', '/cart', '/about');
    });

    await twins.same(
      async (app) => {
        await app.signIn('bob');
        await app.see('response', '/cart', { method: 'POST' });
        app.site.delay = SLOW_MS;
        return Promise.all(['/account', '/home', '/cart'].map((path) => titleOf(app, path)));
      },
      ['bob', 'bob', '1 items'],
    );
    await twins.ours(async (app) => {
      app.about.holdHead = true;
      assert.equal(await titleOf(app, '/about'), 'About');
      app.about.holdHead = false;
    });
  },
);

twinTest('after a deploy whose HTML is slow, one whole version opens, and the new one follows', async (twins) => {
  await twins.start({ appShell: true });
  await twins.each(async (app) => {
    release(app, 1);
    await app.open({ connect: false, path: '/app/' });
  });
  await twins.ours(({ tab }) => keepsWith(tab, '/app/', '/assets/leaf-1.js'));
  const [plain, cached] = await twins.each(async (app) => {
    app.document = release(app, 2, { script: () => sleep(SLOW_MS + 400) }).document;
    return versionsIn(await app.open({ connect: false, path: '/app/' }));
  });
  assert.deepEqual(plain, [2, 2]);
  assert.ok(cached[0] === cached[1], `the HTML and the scripts are of versions ${cached}`);

  // The server stays slow, and must not keep the old version open for ever.
  await twins.ours(async (app) => {
    await until(async () => (await versionsIn(await app.open({ connect: false, path: '/app/' })))[0] === 2);
    await keepsWith(app.tab, '/app/', '/assets/leaf-2.js');
    await app.origin.stop();
    assert.deepEqual(await versionsIn(await app.open({ connect: false, path: '/app/' })), [2, 2]);
  });
});

twinTest("a frame's copy is the page that it shows, though the server takes a while", async (twins) => {
  await twins.start({ appShell: true });
  await twins.ours(answerAfterEvent);
  await twins.ours(async (app) => {
    for (const version of [1, 2]) {
      release(app, version, { script: () => sleep(300) });
      await app.tab.run(
        () => void document.body.append(Object.assign(document.createElement('iframe'), { src: '/app/' })),
      );
      await keepsWith(app.tab, '/app/', `/assets/leaf-${version}.js`);
    }
    await app.origin.stop();
    assert.deepEqual(await versionsIn(await app.open({ connect: false, path: '/app/' })), [2, 2]);
  });
});

twinTest(
  "data that now redirects to another origin's sign-in fails, and does not come from its copy",
  async (twins) => {
    await twins.addOther();
    await twins.start({ appShell: { data: ['/api/*'] } });
    await twins.each(({ origin, see }) => see('content', put(origin, '/api/me.json', '"ann"').path));
    await twins.ours(({ tab }) => keeps(tab, '/api/me.json'));
    await twins.same(
      ({ origin, other, see }) => {
        origin.redirect('/api/me.json', other.url + put(other, '/sign-in', 'Sign in').path);
        return see('content', '/api/me.json');
      },
      { status: 'network error' },
    );
  },
);

// Firefox stops a worker after 30 s, or with these after 2 s.
const IDLE = { 'dom.serviceWorkers.idle_timeout': 1000, 'dom.serviceWorkers.idle_extended_timeout': 1000 };

twinTest(
  'an attachment that outlasts the worker arrives whole',
  { skip: ENGINE !== 'firefox' && 'only Firefox cuts a body off when it stops the worker', launch: { prefs: IDLE } },
  async (twins) => {
    await twins.start({ appShell: { fallback: '/' } });
    await twins.same(async ({ origin, tab, browser }) => {
      const name = `export-${origin.port}.zip`;
      const headers = { 'content-disposition': `attachment; filename=${name}` };
      const file = origin.file('/export', { size: 600 * KiB, rate: 100 * KiB, headers });
      await tab.run(
        () => void document.body.append(Object.assign(document.createElement('iframe'), { src: '/export' })),
      );
      await until(() => origin.requests('/export').length && !origin.open('/export'));
      assert.equal(origin.sent('/export'), file.size);
      const saved = join(browser.profile, 'Downloads', name);
      await until(() => existsSync(saved) && statSync(saved).size === file.size);
      return origin.requests('/export').length;
    }, 1);
  },
);

twinTest('frames of endless HTML close their connections when they are removed', async (twins) => {
  await twins.start({ appShell: true });
  await twins.same(async ({ origin, tab, see }) => {
    for (let count = 0; count < 6; count++) {
      const text = '<!doctype html><title>Log</title><body>'.padEnd(64 * KiB, 'line<br>');
      const { path } = put(origin, `/log/${count}`, text, { noLength: true, holdAt: 32 * KiB });
      await tab.run(async (src) => {
        const frame = document.body.appendChild(Object.assign(document.createElement('iframe'), { src }));
        await t.until(() => frame.contentDocument?.title === 'Log');
        frame.remove();
      }, path);
    }
    await until(() => origin.open() === 0);
    return (await see('content', put(origin, '/after.json', '{}').path)).status;
  }, 200);
});

twinTest('a first visit repeats neither the request for a posted form nor that for an image', async (twins) => {
  await twins.same(
    async (app) => {
      const { origin } = app;
      if (app.hasWorker) app.setWorker({ appShell: true });
      const oneTime = (path, control) =>
        put(origin, path, svg(1), { etag: null, lastModified: null, headers: { 'cache-control': control } });
      oneTime('/captcha.svg', 'no-store');
      oneTime('/code', 'no-cache').type = 'image/svg+xml';
      put(origin, '/order', page('Thanks', '<img src="/captcha.svg"><img src="/code">'), {
        etag: null,
        lastModified: null,
      });
      const tab = await app.open({ connect: false });
      const submit = () => {
        const form = Object.assign(document.createElement('form'), {
          method: 'post',
          action: `/order${location.hash}`,
        });
        setTimeout(() => document.body.appendChild(form).submit());
      };
      await Promise.all([once(tab, 'attached'), tab.run(submit)]);
      await tab.run(() => t.until(() => document.readyState === 'complete'));
      if (app.hasWorker) await tab.run(() => t.connect()).then(() => keeps(tab, '/harness/page.mjs'));
      await origin.quiet();
      return origin.log.map(({ method, path }) => `${method} ${path}`).sort();
    },
    ['GET /captcha.svg', 'GET /code', 'POST /order'],
  );
});

/** Follows a link to `path` from the app's own page or another site's, and gives what the origin was told. */
async function linkTo(app, path, from) {
  const { origin, other, browser } = app;
  put(other, '/links', page('Links'));
  const tab = await browser.open(from === 'own' ? `${origin.url}/` : `http://127.0.0.1:${other.port}/links`);
  const before = origin.requests(path).length;
  await follow(tab, origin.url + path);
  if (app.hasWorker && !path.startsWith('/media/')) await keeps(tab, path);
  await tab.close();
  const gets = origin
    .requests(path)
    .slice(before)
    .filter(({ method }) => method === 'GET');
  return gets.map(({ headers }) => ({
    ...Object.fromEntries(['dest', 'mode', 'site'].map((name) => [name, headers[`sec-fetch-${name}`]])),
    cookie: !!headers.cookie?.includes('strict=1'),
    token: headers['x-token'],
  }));
}

const setStrictCookie = ({ tab }) => tab.run(() => Reflect.set(document, 'cookie', 'strict=1; SameSite=Strict'));

twinTest("a navigation has the browser's own headers, with a copy and without", async (twins) => {
  await twins.addOther();
  await twins.start({ appShell: true });
  await twins.ours(answerAfterEvent);
  await twins.each(setStrictCookie);
  for (const from of ['own', 'other']) {
    await twins.each(({ origin }) => void put(origin, `/from-${from}`, page('Here')));
    for (let visits = 0; visits < 2; visits++) {
      const [seen] = await twins.same((app) => linkTo(app, `/from-${from}`, from));
      assert.deepEqual([seen.dest, seen.site], ['document', from === 'own' ? 'same-origin' : 'cross-site']);
    }
  }
});

for (const appShell of [false, true]) {
  twinTest(
    `another site's link into a folder gains nothing from prepareRequest (appShell: ${appShell})`,
    async (twins) => {
      await twins.addOther();
      const prepareRequest = (request) => new Request(request, { headers: { 'x-token': 'secret' } });
      await twins.start({ appShell, folder: { include: ['/media/*'], prepareRequest } });
      await twins.each(setStrictCookie);
      await twins.each(
        ({ origin }) => void put(origin, '/media/notes', page('Notes'), { headers: { 'cache-control': 'no-store' } }),
      );
      const [plain, cached] = await twins.each((app) => linkTo(app, '/media/notes', 'other'));
      assert.equal(plain[0].site, 'cross-site');
      assert.equal(cached.length, 1);
      // Without the shell's preloading, Chromium gives a request that passes through a worker no destination.
      assert.deepEqual({ ...cached[0], dest: appShell ? cached[0].dest : plain[0].dest }, plain[0]);
    },
  );
}
