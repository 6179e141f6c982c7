// Several tabs read, abandon, download, save, delete and clear at random, against worker kills, resets,
// replaced files and a tight quota. Some files are small enough for bundles, some requests are a media
// element's, and some responses begin without Go. Three accounts take turns, each with its own bytes under /own/. The choices are seeded; their timing is not.
import { random } from './bytes.mjs';
import { AS_ELEMENT, holdGo, letGo, PRETENDING, tickets, ticketsWrittenAt } from './cold.mjs';
import { assert, assertBytes, KiB, MiB, sleep, until } from './index.mjs';

const TABS = 3;
const ACCOUNTS = [null, 'ann', 'bob'];
const FILES = 10;
const SMALL_FILES = 24;
/** No operation may take longer, whatever happens to the worker meanwhile. */
const HUNG_AFTER_MS = 90_000;

/** Tells the pages of each hit and each miss that is begun with no Go, and of each bundle that is written. */
const WITNESS = `
const witness = new BroadcastChannel('chaos');
const { respondWith } = FetchEvent.prototype;
FetchEvent.prototype.respondWith = function (answer) {
  const kinds = { hit: 'tickets', miss: 'headStarts' };
  const tell = ({ headers }) => !self.endGo && headers.has('x-range-cache') && witness.postMessage(kinds[headers.get('x-range-cache')]);
  Promise.resolve(answer).then(tell, () => {});
  respondWith.call(this, answer);
};
const { getFileHandle } = FileSystemDirectoryHandle.prototype;
FileSystemDirectoryHandle.prototype.getFileHandle = function (name, options) {
  if (this.name === 'bundles' && options?.create) witness.postMessage('bundles');
  return getFileHandle.call(this, name, options);
};`;

async function operate(seed, count, fileCount, smallCount, hungAfterMs, asElement) {
  const next = t.random(seed);
  const pick = (n) => Math.floor(next() * n);
  const tally = { reads: 0, broken: 0, others: 0, problems: [] };
  const seedFor = ({ etag }) => Number(/\d+/.exec(etag)?.[0]);

  async function read(doing, path, abandon) {
    const start = pick(path.includes('small') ? 10_000 : 1_000_000);
    const range =
      next() < 0.04
        ? [undefined, `${start}-`, '-70000'][pick(3)]
        : `${start}-${start + pick(next() < 0.1 ? 600_000 : 40_000)}`;
    doing.what = `opening ${path} ${range}`;
    const opened = await t.open({ path, seedFor }, range, next() < 0.25 ? asElement : {}).catch(() => {});
    Object.assign(doing, { what: `reading ${path} ${range}`, result: opened?.result });
    const result = await opened?.next(abandon ? pick(2) : Infinity);
    if (abandon) await opened?.cancel();
    tally.reads++;
    if (!result || result.broken) tally.broken++;
    if (!result || result.status >= 400) return;
    if (!result.right) tally.problems.push(`wrong bytes in ${path} ${range}`);
    if (!abandon && !result.broken && result.length !== Number(result.headers['content-length']))
      tally.short = (tally.short ?? 0) + 1;
  }

  async function download(doing, paths) {
    const started = await cache.download(paths, { pin: false, maxAttempts: 2 });
    doing.toJSON = () => started.status;
    if (next() < 0.5) await started.cancel();
    await started.done;
  }

  /** Items share their few files with each other and with everything else here. Some expire within the round. */
  function changeSaved(small) {
    const entry = (id) => ({ id, items: [small(), { url: small(), optional: true }], data: id, maxAttempts: 2 });
    const { id, items, ...options } = entry(`item-${pick(6)}`);
    const roll = next();
    if (roll < 0.3) return cache.unsave(id);
    if (roll < 0.6) return cache.keepSaved('next', [entry(id), entry(`item-${6 + pick(2)}`)]);
    return cache.save(id, items, { ...options, expiresAt: roll < 0.75 ? Date.now() + 3000 : undefined });
  }

  async function one(doing) {
    const small = () => `/loose/small-${pick(smallCount)}.bin`;
    const path = next() < 0.25 ? small() : `/loose/${pick(fileCount)}.bin`;
    const roll = next();
    if (roll < 0.15) return read(doing, `/kept/${['', 'small-'][pick(2)]}${pick(2)}.bin`, false);
    if (roll < 0.91) return read(doing, path, roll < 0.35);
    tally.others++;
    doing.what = `call ${roll} on ${path}`;
    const call =
      roll < 0.93
        ? changeSaved(small)
        : roll < 0.96
          ? cache.get(path)
          : roll < 0.975
            ? download(doing, next() < 0.5 ? [path] : [...new Set(Array.from({ length: 12 }, small))])
            : roll < 0.997
              ? cache.delete(path)
              : cache.clear('loose');
    const { code, message } = await t.failure(call);
    // A kill may hold a save up until after its own expiry.
    if (['unknown', 'invalid-argument', 'worker-unavailable'].includes(code) && !message.includes('has passed'))
      tally.problems.push(`${code}: ${message}`);
  }

  let left = count;
  const lane = async () => {
    while (left-- > 0 && !tally.problems.length) {
      let timer;
      const hung = new Promise((resolve) => {
        timer = setTimeout(resolve, hungAfterMs, 'hung');
      });
      const doing = {};
      if ((await Promise.race([one(doing), hung])) === 'hung') tally.problems.push(`hung: ${JSON.stringify(doing)}`);
      clearTimeout(timer);
    }
  };
  await Promise.all([lane(), lane()]);
  t.events.length = 0;
  return tally;
}

/** Returns the paths whose bytes were wrong. */
async function readAsElements(paths, asElement) {
  const seedFor = ({ etag }) => Number(/\d+/.exec(etag)?.[0]);
  const results = await Promise.all(paths.map((path) => t.read({ path, seedFor }, '0-', asElement)));
  return paths.filter((_, index) => results[index].status === 206 && !results[index].right);
}

/** Switches while a file of the last account's is being read. Returns what the new one gets of any other's. */
async function switchTo(id, place, before) {
  const file = (account, name) => ({ path: `/own/${name}.bin`, seed: 900 + account });
  const late = await t.open(file(before, `only-${before}`), '5-').catch(() => {});
  // Nobody has files here, so another account stands in while the login changes.
  await cache.setAccount('between');
  // biome-ignore lint/suspicious/noDocumentCookie: not every engine has the Cookie Store
  document.cookie = `account=${place}; path=/`;
  const heard = new Promise((resolve) => cache.on('account-changed', (event) => event.id === id && resolve()));
  await Promise.all([cache.setAccount(id), heard]);
  t.events.length = 0;
  const results = [await late?.next()];
  for (const name of ['same', `only-${place}`]) results.push(await t.read(file(place, name), '5-'));
  const shown = JSON.stringify([await cache.list(), await cache.downloads(), t.events]);
  return {
    wrong: results.filter((result) => result?.status === 206 && !result.right),
    others: shown.match(new RegExp(`only-[^${place}]|own-[^${place}]|\\\\n`, 'g')) ?? [],
  };
}

/** Every item can be made whole, then has its files, and takes its pins with it when it goes. Returns their number. */
async function checkSaved(tab) {
  const entries = [0, 1].map((n) => ({ id: `item-${n}`, items: `/loose/small-${n}.bin`, data: `item-${n}` }));
  await tab.call('keepSaved', 'next', entries);
  const items = await until(async () => {
    const all = await tab.call('listSaved');
    const unfinished = all.filter(({ state, expiresAt }) => state !== 'completed' || expiresAt);
    for (const { id, state } of unfinished)
      if (['failed', 'cancelled'].includes(state)) await tab.call('save', id, '/loose/small-2.bin', { data: id });
    return !unfinished.length && all;
  }, 90_000);
  for (const { id, data, files } of items) {
    assert.equal(data, id);
    // An item that its group no longer lists goes, with its files, a moment after the new ones are whole.
    const hasGone = async () => !(await tab.call('listSaved')).some((item) => item.id === id);
    assert.ok((await tab.call('has', files[0].url)) || (await hasGone()), `${id} is completed without its file`);
  }
  for (const { id } of items) await tab.call('unsave', id);
  const pinned = (await tab.call('list', 'loose')).filter((entry) => entry.pinned);
  assert.deepEqual([await tab.call('listSaved'), pinned], [[], []]);
  return items.length;
}

export async function chaos(app, { seed, operations, kills, onRound }) {
  const next = random(seed);
  const put = (path) =>
    app.origin.file(path, {
      size: path.includes('small') ? 10_000 + Math.floor(next() * 20_000) : MiB + Math.floor(next() * 2 * MiB),
      script: () => (next() < 0.03 ? { cutAt: Math.floor(next() * MiB) } : {}),
    });
  for (let index = 0; index < FILES; index++) put(`/loose/${index}.bin`);
  const small = Array.from({ length: SMALL_FILES }, (_, index) => put(`/loose/small-${index}.bin`));
  const kept = [0, 1].flatMap((index) => [
    app.origin.file(`/kept/${index}.bin`, { size: MiB + 100 * KiB }),
    app.origin.file(`/kept/small-${index}.bin`, { size: 20 * KiB }),
  ]);

  for (const name of ['same', ...ACCOUNTS.map((_, place) => `only-${place}`)]) {
    const script = ({ headers }) => {
      const place = Number(/account=(\d)/.exec(headers.cookie)?.[1] ?? 0);
      return name === 'same' || name === `only-${place}`
        ? { seed: 900 + place, etag: `"own-${place}"` }
        : { status: 403 };
    };
    app.origin.file(`/own/${name}.bin`, { size: 200 * KiB, script });
  }

  if (app.browser.engine === 'chromium')
    await app.browser.devtools('Storage.overrideQuotaForOrigin', { origin: app.origin.url, quotaSize: 17e6 });
  const folders = ['kept', 'loose', 'own'].map((name) => ({
    name,
    include: [`/${name}/*`],
    revalidateAfterSeconds: 3,
    shared: name === 'kept',
  }));
  const tabs = [await app.start({ folders, maxBytes: 14 * MiB, before: WITNESS + PRETENDING })];
  while (tabs.length < TABS) tabs.push(await app.open());
  // Pinned and unpinned files come together, to share bundles.
  await tabs[0].run(
    async (pinned, loose) => {
      window.witnessed = { tickets: 0, headStarts: 0, bundles: 0 };
      window.witness = new BroadcastChannel('chaos');
      witness.onmessage = ({ data }) => witnessed[data]++;
      const downloads = await Promise.all([cache.download(pinned), cache.download(loose, { pin: false })]);
      await Promise.all(downloads.map(({ done }) => done));
    },
    ...[kept, small].map((files) => files.map(({ path }) => path)),
  );

  let triedAt = 0;
  /** Churn leaves tickets little time, so now and then a round waits for them, and begins with no worker. */
  async function hitByTicket() {
    const count = () => tabs[0].run(() => witnessed);
    const before = await count();
    await tabs[0].call('stats');
    // The file may be the last account's, or have expired. Go replaces it a second after a try, unless it is killed first.
    await until(async () => (await ticketsWrittenAt(tabs[0])) > triedAt);
    const ticketed = (await tickets(tabs[0])).match(/\/loose\/\d+\.bin/g) ?? [];
    await app.killWorker();
    await holdGo(tabs[0]); // or on a busy machine it would start before the origin has answered
    triedAt = Date.now();
    const paths = [...ticketed.slice(0, 3), put(`/loose/new-${app.origin.files.size}.bin`).path];
    const begun = tabs[1].run(readAsElements, paths, AS_ELEMENT);
    const readKept = async () => {
      for (const file of kept) assertBytes(await tabs[0].read(file, '9-'), file, 9);
    };
    const headStart = until(async () => (await count()).headStarts > before.headStarts);
    await Promise.all([readKept(), headStart.then(() => letGo(tabs[0]))]);
    assert.deepEqual(await begun, [], 'wrong bytes');
    return (await count()).tickets > before.tickets;
  }

  const total = { operations: 0, kills: 0, reads: 0, broken: 0, short: 0, others: 0 };
  const perTab = Math.ceil(operations / kills / TABS);
  for (let round = 0; round < kills; round++) {
    if (round % 4 === 0) await until(hitByTicket, 60_000);
    const running = Promise.all(
      tabs.map((tab, index) =>
        tab.run(operate, seed + round * TABS + index, perTab, FILES, SMALL_FILES, HUNG_AFTER_MS, AS_ELEMENT),
      ),
    );
    await sleep(next() * perTab * 5);
    const [place, before] = [(round + 1) % ACCOUNTS.length, round % ACCOUNTS.length];
    const switched = await tabs[round % TABS].run(switchTo, ACCOUNTS[place], place, before);
    assert.deepEqual(switched, { wrong: [], others: [] }, `the switch of round ${round}`);
    put(`/loose/${Math.floor(next() * FILES)}.bin`);
    put(`/loose/small-${Math.floor(next() * SMALL_FILES)}.bin`);
    await sleep(next() * perTab * 5);
    await app.killWorker();
    total.kills++;
    for (const { problems, ...counts } of await running) {
      assert.deepEqual(problems, [], `round ${round}`);
      for (const [name, count] of Object.entries(counts)) total[name] += count;
      total.operations += perTab;
    }
    onRound?.(total);
  }

  await tabs[0].run(async () => Promise.all((await cache.downloads()).map(({ done }) => done.catch(() => {}))));
  total.saved = await checkSaved(tabs[0]);
  await app.origin.stop();
  for (const file of kept) {
    assertBytes(await tabs[0].read(file), file);
    assert.equal((await tabs[0].call('get', file.path)).pinned, true);
    // A page's request that Go's end sent to the network lacks the header that `no-store` gives ours.
    assert.equal(
      app.origin
        .requests(file.path)
        .filter(({ sent, headers }) => sent > 1 && headers.pragma)
        .reduce((sum, { sent }) => sum + sent, 0),
      file.size,
      'it was never fetched again',
    );
  }
  let seen;
  await until(async () => {
    seen = { spans: await tabs[0].run(() => t.opfs.spans()), used: (await tabs[0].call('stats')).usedBytes };
    for (const { current, usedBytes } of await tabs[0].call('accounts')) seen.used += current ? 0 : usedBytes;
    seen.onDisk = seen.spans.reduce((sum, [, size]) => sum + size, 0);
    return seen.onDisk === seen.used && seen.onDisk <= 14 * MiB;
  }).catch((error) => assert.fail(`${error.message}\n${JSON.stringify(seen)}`));
  Object.assign(total, await tabs[0].run(() => witnessed));
  assert.ok(total.tickets > 0 && total.headStarts > 0 && total.bundles > 0, JSON.stringify(total));
  assert.ok(total.broken + total.short < total.reads / 10, JSON.stringify(total));
  return total;
}
