// Each account has the same URLs with other bytes, which the origin chooses by a cookie.
import { assert, assertBytes, KiB, MiB, test, until } from './harness/index.mjs';
import { page, put, records } from './harness/shell.mjs';

const loginOf = ({ headers }) => /login=(\w+)/.exec(headers.cookie)?.[1];

/** Gives each of Ann and Bob a file at `path`, and anyone else a 403. `knobs` changes how both are sent. */
function personal(app, path, fields) {
  const [ann, bob] = [0, 1].map(() => app.origin.file(path, { size: 300 * KiB, ...fields }));
  const contentOf = ({ seed, etag, lastModified }) => ({ seed, etag, lastModified });
  const script = (request) => {
    const own = { ann, bob }[loginOf(request)];
    return own ? contentOf(own) : { status: 403 };
  };
  return { path, ann, bob, knobs: app.origin.file(path, { size: ann.size, ...fields, script }) };
}

/** In the order of the manual. A cookie is the host's, whatever the port, so the last test's is replaced. */
const signIn = (tab, name) =>
  tab.run(async (id) => {
    await cache.setAccount(null);
    // biome-ignore lint/suspicious/noDocumentCookie: not every engine has the Cookie Store
    document.cookie = `login=${id ?? ''}; path=/`;
    await cache.setAccount(id);
  }, name);

const download = (tab, path) => tab.run(async (url) => (await cache.download(url)).done, path);
const ids = async (tab) => (await tab.call('accounts')).map(({ id, current }) => (current ? [id] : id)).sort();

async function assertHit(tab, file) {
  const result = await tab.read(file);
  assertBytes(result, file);
  assert.equal(result.headers['x-range-cache'], 'hit');
}

test('two accounts keep their own files in every tab: warm, from a stopped worker, and offline', async (app) => {
  const lesson = personal(app, '/lesson.bin');
  const trailer = app.origin.file('/public/trailer.bin', { size: 20 * KiB });
  const folders = [
    { name: 'public', include: ['/public/*'], shared: true },
    { name: 'media', include: ['*.bin'] },
  ];
  const first = await app.start({ folders });
  const second = await app.open();
  const url = app.origin.url + lesson.path;

  await signIn(first, 'ann');
  await second.event('account-changed', { id: 'ann' });
  await download(first, [lesson.path, trailer.path]);
  assert.deepEqual(
    (await second.call('list')).map((entry) => entry.url),
    [url, app.origin.url + trailer.path],
  );
  await second.event('stored', { url });

  await signIn(second, null);
  assert.equal((await first.read(lesson.ann)).status, 403);
  await signIn(second, 'bob');
  await first.event('account-changed', { id: 'bob' });
  assert.equal(await first.call('has', lesson.path), false);
  assert.equal((await first.call('explain', lesson.path))[0].message, `Nothing of ${url} is stored.`);
  assertBytes(await first.read(lesson.bob), lesson.bob);
  await first.stored(lesson);
  const [ann, bob] = (await first.call('accounts')).sort((a, b) => a.id.localeCompare(b.id));
  assert.deepEqual([ann.id, ann.current, bob.id, bob.current, bob.pinnedBytes], ['ann', false, 'bob', true, 0]);
  assert.ok(ann.pinnedBytes > lesson.ann.size && ann.usedBytes === ann.pinnedBytes && bob.usedBytes > lesson.bob.size);

  await app.origin.stop();
  for (const name of ['ann', 'bob']) {
    await signIn(first, name);
    await assertHit(second, lesson[name]);
    await app.killWorker();
    await assertHit(first, lesson[name]);
    await assertHit(second, trailer);
  }
  await app.killWorker();
  await signIn(first, null);
  assert.ok((await second.read(lesson.bob)).failed);

  await first.call('removeAccount', 'ann');
  assert.deepEqual(await ids(first), [[null], 'bob']);
  await signIn(first, 'ann');
  assert.ok((await first.read(lesson.ann)).failed);
});

test('a ticket serves its own account before Go starts, and no other', async (app) => {
  const lesson = personal(app, '/lesson.bin');
  const before = `const start = WebAssembly.instantiate;
    WebAssembly.instantiate = (...given) => self.refuseGo ? Promise.reject(new Error('no Go')) : start(...given);`;
  const tab = await app.start({ before });
  await signIn(tab, 'ann');
  await download(tab, lesson.path);
  await until(() => tab.run(async () => (await t.opfs.list())['.opfs-range-cache/tickets'] > 0));
  await app.origin.stop();
  await tab.run(() =>
    t.inWorker(() => {
      self.refuseGo = true;
      self.endGo();
    }),
  );
  await assertHit(tab, lesson.ann);
  await tab.call('setAccount', 'bob');
  assert.ok((await tab.read(lesson.ann)).failed);
});

test('what is on its way at a switch stays with its account, and goes on when that is back', async (app) => {
  const [queued, inBackground, read] = ['queued', 'background', 'read'].map((name) =>
    personal(app, `/${name}.bin`, { size: MiB, holdAt: 200 * KiB }),
  );
  const slow = personal(app, '/slow.bin', { holdHead: true });
  const all = [queued, inBackground, read, slow];
  const tab = await app.start();
  await signIn(tab, 'ann');
  await tab.run(async (file) => {
    window.waits = [await cache.download('/queued.bin'), await cache.download('/background.bin', { background: true })];
    window.opened = await t.open(file);
    await opened.next(1);
  }, read.ann);
  await tab.run((file) => void Object.assign(window, { late: t.read(file) }), slow.ann);
  await until(() => all.every(({ path }) => app.origin.open(path)) && app.origin.sent(queued.path) === 200 * KiB);

  await signIn(tab, 'bob');
  await until(() => !app.origin.open(queued.path) && !app.origin.open(inBackground.path));
  const ends = await tab.run(() => Promise.all(waits.map(({ done }) => t.failure(done))));
  assert.deepEqual(
    ends.map(({ code }) => code),
    ['cancelled', 'cancelled'],
  );
  for (const { knobs } of all) Object.assign(knobs, { holdAt: undefined, holdHead: false });
  assertBytes(await tab.run(() => opened.next()), read.ann);
  assertBytes(await tab.run(() => late), slow.ann);
  assert.deepEqual([await tab.call('list'), await tab.call('downloads')], [[], []]);
  assert.deepEqual(new Set(app.origin.log.map(loginOf)), new Set(['ann']));

  await signIn(tab, 'ann');
  for (const file of [queued, inBackground]) {
    await tab.stored(file);
    await assertHit(tab, file.ann);
  }
  assert.deepEqual(new Set(app.origin.log.map(loginOf)), new Set(['ann']));
});

test('a worker that is killed at a switch leaves one account or the other, and the call goes through', async (app) => {
  const lesson = personal(app, '/lesson.bin', { size: 20 * KiB });
  const tab = await app.start();
  for (const name of ['ann', 'bob']) {
    await signIn(tab, name);
    await download(tab, lesson.path);
  }
  await app.origin.stop();
  for (const [round, delay] of [0, 5, 15, 40].entries()) {
    const name = round % 2 ? 'bob' : 'ann';
    await tab.run(
      async (id, ms) => {
        t.events.length = 0;
        window.switched = cache.setAccount(id);
        await t.sleep(ms);
      },
      name,
      delay,
    );
    await app.killWorker();
    await tab.run(() => switched);
    await tab.event('account-changed', { id: name });
    await assertHit(tab, lesson[name]);
  }
});

test('ids are any text, a change from before a switch is refused, and another scope follows', async (app) => {
  const lesson = personal(app, '/lesson.bin', { size: 20 * KiB });
  const tab = await app.start();
  for (const id of [undefined, 7, 'x'.repeat(257)])
    assert.equal(
      (await tab.run((given) => t.failure(cache.setAccount(...given)), id ? [id] : [])).code,
      'invalid-argument',
    );
  const odd = ['', 'null', '../a\n"b"\0', '🎬'.repeat(256)];
  for (const id of odd) {
    await tab.call('setAccount', id);
    await tab.call('pin', lesson.path);
  }
  await tab.call('setAccount', null);
  assert.deepEqual((await tab.call('accounts')).map(({ id }) => id).sort(), [null, ...odd].sort());
  const starts = () => tab.run(() => t.inWorker(() => self.goStarts));
  const before = await starts();
  await tab.call('setAccount', null);
  await tab.call('stats');
  assert.equal(await starts(), before, 'the current one again costs nothing');

  const repeated = await tab.run(async () => {
    const { port1, port2 } = new MessageChannel();
    const call = { opfsRangeCache: 1, id: 'old', method: 'pin', params: { url: `${origin}/a.bin` }, age: 60_000 };
    navigator.serviceWorker.controller.postMessage(call, [port2]);
    port1.start();
    return (await t.happens(port1, 'message')).data;
  });
  assert.equal(repeated.error.code, 'cancelled');

  app.origin.assets.set('/other/', app.origin.assets.get('/'));
  app.origin.assets.set('/other/sw.js', app.origin.assets.get('/sw.js'));
  const other = await app.open({ path: '/other/', connect: false });
  await other.run(() => t.connect({ serviceWorker: '/other/sw.js' }));
  await signIn(tab, 'ann');
  await download(other, lesson.path);
  await signIn(tab, 'bob');
  await other.event('account-changed', { id: 'bob' });
  assertBytes(await other.read(lesson.bob), lesson.bob);
  await signIn(other, 'ann');
  await assertHit(tab, lesson.ann);
});

test("the shell's pages and data are each account's own", async (app) => {
  const byLogin = (text) => ({ script: (request) => ({ body: Buffer.from(text(loginOf(request))) }) });
  put(app.origin, '/home', page('ann'), byLogin(page));
  put(app.origin, '/me.json', '"ann"', byLogin(JSON.stringify));
  const tab = await app.start({ appShell: { data: ['/me.json'] } });
  const me = () =>
    tab.run(() =>
      fetch('/me.json').then(
        (response) => response.json(),
        () => null,
      ),
    );
  const titleOfHome = async () => {
    const home = await app.open({ path: '/home', connect: false });
    return home.run(() => document.title).finally(() => home.close());
  };
  for (const [count, name] of ['ann', 'bob'].entries()) {
    await signIn(tab, name);
    assert.deepEqual([await titleOfHome(), await me()], [name, name]);
    await until(async () => {
      const kept = JSON.stringify([await records(tab, 'pages'), await records(tab, 'files')]);
      return kept.split('"url":"/home"').length > count + 1 && kept.split('"url":"/me.json"').length > count + 1;
    });
  }
  // Only the harness's own scripts are still served.
  app.origin.down = true;
  app.origin.assets.set('/sw.js', (_, response) => response.writeHead(503).end());
  for (const name of ['ann', 'bob']) {
    await signIn(tab, name);
    assert.deepEqual([await titleOfHome(), await me()], [name, name]);
  }
  assert.ok((await ids(tab)).includes('ann'));
  await tab.call('removeAccount', 'ann');
  assert.ok(!(await ids(tab)).includes('ann'));
  await signIn(tab, 'ann');
  assert.equal(await me(), null);
});

test('a switch that outlasts its message event succeeds', async (app) => {
  // The worker ends an event after 20 s. Here each is over as soon as its handler has returned.
  const before = `ExtendableMessageEvent.prototype.waitUntil = function (work) {
    if (!this.eventPhase) throw new DOMException('The event handler is already finished.', 'InvalidStateError');
    ExtendableEvent.prototype.waitUntil.call(this, work);
  };`;
  const tab = await app.start({ before });
  await tab.call('setAccount', 'ann');
  assert.equal((await tab.call('accounts')).find(({ current }) => current).id, 'ann');
});
