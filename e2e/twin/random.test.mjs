// Requests drawn at random, against origins drawn at random: on a miss, and again once the file may be stored. They go
// to a folder, and then past the app shell. random-deploys.test.mjs draws whole pages.
// SEED chooses another draw, CASES its size, and CASE=n runs one of them alone.
import { isDeepStrictEqual } from 'node:util';
import { random } from '../harness/bytes.mjs';
import { assert, ENGINE, generated, KiB, song } from '../harness/index.mjs';
import { stored } from '../harness/shell.mjs';
import { CORS, digest, twinTest } from '../harness/twin.mjs';

const SEED = Number(process.env.SEED ?? 1);
const CASES = Number(process.env.CASES ?? 150);

const without = (object, names) => Object.fromEntries(Object.entries(object).filter(([name]) => !names.includes(name)));

const pick = (object, names) => Object.fromEntries(names.map((name) => [name, object[name]]));

function dropHeaders({ plain, cached }, names) {
  const drop = (seen) => (seen.headers ? { ...seen, headers: without(seen.headers, names) } : seen);
  return { plain: drop(plain), cached: drop(cached) };
}

/** The answer by RFC 9110. A browser leaves Range out of a script's no-cors request. */
function exactAnswer({ range, method, mode }, file) {
  const ranged = range && mode !== 'no-cors';
  const [start, end] = ranged ? range.bounds(file.size) : [0, file.size];
  return {
    status: ranged ? (start < end ? 206 : 416) : 200,
    body: digest(file, start, method === 'HEAD' ? start : end),
  };
}

/** Whether the file is on another origin that lets the page read it, and the request does not rule that out. */
function isAdmitted({ request, behaviour: { place, cors } }) {
  const followed = !place.includes(' to ') || (request.redirect ?? 'follow') === 'follow';
  return place.includes('other') && cors !== 'none' && request.mode !== 'same-origin' && followed;
}

/**
 * Every difference that is allowed. docs/differences.md gives the reasons, under the same names.
 * Each gets `{ plain, cached, ours, request, file, behaviour }`, where `ours` is X-Range-Cache, and
 * returns what to put in place of `plain` or `cached`, if it applies.
 */
const ALLOWED = {
  'Our own headers': (seen) => seen.ours && dropHeaders(seen, ['accept-ranges', 'cache-control', 'x-range-cache']),
  'Headers about one exchange': (seen) => dropHeaders(seen, ['connection', 'date', 'keep-alive', 'transfer-encoding']),
  'Bodies are decoded and measured': (seen) =>
    (seen.file.gzip || seen.file.noLength) && dropHeaders(seen, ['content-encoding', 'content-length']),
  'The URL after a redirect': ({ plain, cached, ours }) =>
    ours && plain.redirected && { cached: { ...cached, ...pick(plain, ['url', 'redirected']) } },
  'Ranges are exact': (seen) => {
    const { ours, request, file } = seen;
    if (!ours || !seen.plain.headers || !seen.plain.status) return;
    // Firefox's own cache answers a request without Range with the 206 that a media element got.
    const ownCache = ENGINE === 'firefox' && seen.plain.status === 206 && exactAnswer(request, file).status === 200;
    if (!request.range && !ownCache) return;
    const exact = exactAnswer(request, file);
    if (exact.status === 416) return { plain: exact, cached: pick(seen.cached, ['status', 'body']) };
    const { plain, cached } = dropHeaders(seen, ['content-length', 'content-range']);
    return (file.ignoreRange || file.most || ownCache) && { cached, plain: { ...plain, ...exact } };
  },
  'WebKit drops Range at a redirect': ({ plain, cached, request, file, behaviour }) => {
    const declined = ENGINE === 'webkit' && request.method === 'POST' && behaviour.place.includes(' to ');
    if (!declined || ![206, 416].includes(plain.status)) return;
    return { plain: { status: 200, body: digest(file) }, cached: pick(cached, ['status', 'body']) };
  },
  'The type of a response': (seen) =>
    isAdmitted(seen) &&
    seen.plain.type === 'cors' &&
    seen.cached.type === 'basic' && { cached: { ...seen.cached, type: 'cors' } },
  'What CORS admits is readable': (seen) => {
    const { plain, cached, ours, request, file, behaviour } = seen;
    if (!isAdmitted(seen)) return;
    if (['image', 'metadata'].includes(request.destination))
      return cached !== 'error' && cached !== 'nothing' && { plain: cached };
    if (plain.type === 'opaque' && behaviour.status) return cached.status === behaviour.status && { plain: cached };
    if (plain.type === 'cors' && cached.headers && behaviour.place === 'other to ours')
      return { cached: { ...cached, headers: pick(cached.headers, Object.keys(plain.headers)) } };
    const refused = plain.type === 'opaque' || (plain.status === 'network error' && ours === 'hit');
    return ours && refused && { plain: exactAnswer(request, file), cached: pick(cached, ['status', 'body']) };
  },
};

const padded = (text) => Buffer.from(text.padEnd(40 * KiB));
const picture = generated('-f lavfi -i color=gray:s=128x128,noise=alls=60 -frames:v 1 a.png')['a.png'];

/** Each kind of content, and the function of `t.see` that loads it other than by fetch(). */
const CONTENTS = [
  { name: 'a.bin', type: 'application/octet-stream', size: 300 * KiB },
  { name: 'a.json', type: 'application/json', body: padded('{"a":1}') },
  { name: 'a.mp3', type: 'audio/mpeg', body: song(2), destination: 'metadata' },
  { name: 'a.png', type: 'image/png', body: picture, destination: 'image' },
  { name: 'a.html', type: 'text/html', body: padded('<title>Page</title>'), destination: 'frame' },
  { name: 'a.css', type: 'text/css', body: padded('q { color: red }'), destination: 'style' },
  { name: 'a.js', type: 'text/javascript', body: padded('document.currentScript.ran = true'), destination: 'script' },
  { name: 'worker.js', type: 'text/javascript', body: padded("postMessage('')"), destination: 'worker' },
];

const RANGES = [
  { header: 'bytes=0-', bounds: (size) => [0, size] },
  { header: 'bytes=0-1', bounds: () => [0, 2] },
  { header: 'bytes=1000-20999', bounds: () => [1000, 21_000] },
  { header: 'bytes=5000-', bounds: (size) => [5000, size] },
  { header: 'bytes=-500', bounds: (size) => [size - 500, size] },
  { header: 'bytes=9000000-', bounds: (size) => [size, size] },
];

function draw(number, directory) {
  const next = random(SEED * 100_003 + number);
  next();
  const one = (...choices) => choices[Math.floor(next() * choices.length)];
  /** Mostly the first, and otherwise any of the rest. */
  const often = (usual, ...rest) => (next() < 0.6 ? usual : one(...rest));

  const { destination, name, ...content } = one(CONTENTS[0], ...CONTENTS);
  const behaviour = {
    place: often('ours', 'other', 'other', 'ours to ours', 'ours to other', 'other to ours'),
    cors: often('exposed', 'alone', 'credentials', 'none'),
    redirectStatus: one(302, 307),
    status: next() < 0.1 ? one(403, 404, 500) : undefined,
    framing: often(
      {},
      { ignoreRange: true },
      { most: 30 * KiB },
      { ignoreRange: true, noLength: true },
      { ignoreRange: true, gzip: true },
    ),
    validators: often({}, { etag: null }, { etag: 'W/"weak"' }, { etag: null, lastModified: null }),
    headers: {
      ...often({}, ...['no-store', 'no-cache', 'private, max-age=0'].map((value) => ({ 'cache-control': value }))),
      ...often(
        {},
        { 'content-language': 'de' },
        { 'x-content-type-options': 'nosniff' },
        { vary: 'Cookie' },
        { 'x-title': 'a, b' },
      ),
    },
  };
  const request = () =>
    destination && next() < 0.5
      ? { destination, crossOrigin: often(undefined, 'anonymous', 'use-credentials') }
      : {
          destination: 'response',
          method: often('GET', 'GET', 'GET', 'HEAD', 'POST'),
          mode: often('cors', 'same-origin', 'no-cors'),
          credentials: often('same-origin', 'include', 'omit'),
          cache: often('default', 'no-store', 'reload', 'no-cache', 'force-cache'),
          redirect: often('follow', 'follow', 'manual', 'error'),
          range: one(undefined, one(...RANGES)),
          token: next() < 0.15,
        };
  // Chromium's own cache answers a request for all of such a file with the first part.
  if (behaviour.framing.most) behaviour.headers['cache-control'] = 'no-store';
  const size = content.body?.length ?? content.size;
  const file = { ...content, size, seed: 1, ...behaviour.framing, ...behaviour.validators };
  return { number, path: `/${directory}/${number}/${name}`, behaviour, file, requests: [request(), request()] };
}

/** Puts the case's file on the app's origins, and returns its URL. */
function serve({ origin, other }, { path, behaviour, file }) {
  const allowing = { 'access-control-allow-headers': 'range, x-token', 'access-control-max-age': '0' };
  const cors = {
    exposed: { ...CORS, ...allowing },
    alone: { 'access-control-allow-origin': '*' },
    credentials: {
      ...CORS,
      ...allowing,
      'access-control-allow-origin': origin.url,
      'access-control-allow-credentials': 'true',
    },
    none: {},
  }[behaviour.cors];
  const preflight = ({ method }) => (method === 'OPTIONS' ? { status: 204, body: undefined } : {});
  // The browser's own cache takes part, and it is misled by an origin that does not know conditions.
  function script(request) {
    const { etag, lastModified, status } = served;
    const { 'if-none-match': tag, 'if-modified-since': date } = request.headers;
    const unchanged = !status && (tag ? tag === etag : date === lastModified);
    if (unchanged) return { status: 304, body: undefined };
    return { gzip: file.gzip && /gzip/.test(request.headers['accept-encoding']), ...preflight(request) };
  }
  const [first, final] = behaviour.place.split(' to ').map((place) => (place === 'ours' ? origin : other));
  const error = behaviour.status && { status: behaviour.status, type: 'text/plain', body: Buffer.from('no') };
  const fields = { ...file, ...error, headers: { ...behaviour.headers, ...cors }, script };
  const served = final ? final.file(`/final${path}`, fields) : first.file(path, fields);
  if (final)
    first.redirect(path, final.url + served.path, {
      status: behaviour.redirectStatus,
      headers: cors,
      script: preflight,
    });
  return first.url + path;
}

/** What the page saw, and the kinds of request that the origins saw meanwhile. */
async function ask(app, { number, path }, { destination, crossOrigin, range, token, ...init }) {
  const logs = app.origins.map(({ log }) => log.length);
  const headers = { ...(range && { range: range.header }), ...(token && { 'x-token': 'secret' }) };
  const page = await app.see(
    destination,
    app.urls[number],
    destination === 'response' ? { ...init, headers } : { crossOrigin },
  );
  const origins = app.origins.flatMap(({ log, url }, index) =>
    log
      .slice(logs[index])
      .filter((entry) => entry.path.endsWith(path))
      .map(({ method, path: asked, headers: got }) => ({
        to: url + asked,
        method,
        cookie: !!got.cookie,
        token: !!got['x-token'],
      })),
  );
  return { page, origins };
}

/** Ours may ask for the file where the page alone sent HEAD or got no further than a preflight. It gives away no more. */
function overreach(plain, cached) {
  const covers = (theirs, ours) => {
    if (theirs.method === 'OPTIONS' && ours.method === 'GET') return !ours.token;
    const method = theirs.method === ours.method || (theirs.method === 'HEAD' && ours.method === 'GET');
    return method && theirs.cookie >= ours.cookie && theirs.token >= ours.token;
  };
  return cached.filter((ours) => !plain.some((theirs) => theirs.to === ours.to && covers(theirs, ours)));
}

/** Only the fields that differ. */
function contrast(plain, cached) {
  if (typeof plain !== 'object' || typeof cached !== 'object')
    return `${JSON.stringify(plain)} became ${JSON.stringify(cached)}`;
  if (plain.status !== cached.status) return `status ${plain.status} became ${cached.status}`;
  return Object.keys({ ...plain, ...cached })
    .filter((name) => !isDeepStrictEqual(plain[name], cached[name]))
    .map((name) => `${name}: ${contrast(plain[name], cached[name])}`)
    .join('; ');
}

const isFromElement = ({ destination }) => destination === 'metadata';

/**
 * Resolves to the number of hits. `options` makes the worker's options from the patterns of a directory. `cold` keeps
 * the cases that begin with a media element, and stops the worker before each such request.
 */
async function compareDrawn(twins, context, { count, directoryOf, options, cold }) {
  const numbers = process.env.CASE ? [Number(process.env.CASE)] : [...Array(count).keys()];
  const drawn = numbers.map((number) => draw(number, directoryOf(number)));
  const cases = cold ? drawn.filter(({ requests }) => isFromElement(requests[0])) : drawn;
  await twins.addOther();
  await twins.start(({ other }) => options((directory) => [`/${directory}/*`, `${other.url}/${directory}/*`]));
  await twins.each(async (app) => {
    app.urls = Object.fromEntries(cases.map((each) => [each.number, serve(app, each)]));
    // Cookies know nothing of ports, so this one goes to every origin.
    await app.tab.run(() => Reflect.set(document, 'cookie', 'session=1'));
  });

  const faults = [];
  let hits = 0;
  async function compare(round, each, request, checkOrigins) {
    if (cold && isFromElement(request)) await twins.stopWorkerAtRest();
    const [plain, cached] = await twins.each((app) => ask(app, each, request));
    hits += cached.page.headers?.['x-range-cache'] === 'hit';
    let seen = { plain: plain.page, cached: cached.page };
    for (const allow of Object.values(ALLOWED)) {
      if (!isDeepStrictEqual(seen.plain, seen.cached))
        seen = {
          ...seen,
          ...allow({
            ...seen,
            request,
            file: each.file,
            behaviour: each.behaviour,
            ours: cached.page.headers?.['x-range-cache'],
          }),
        };
    }
    const extra = checkOrigins ? overreach(plain.origins, cached.origins) : [];
    const told = [
      !isDeepStrictEqual(seen.plain, seen.cached) && contrast(seen.plain, seen.cached),
      extra.length && `the origin also saw ${JSON.stringify(extra[0])}`,
    ].filter(Boolean);
    if (told.length) {
      const asked = JSON.stringify({ ...request, range: request.range?.header }).replaceAll('"', '');
      faults.push(
        `${each.path}, ${round}: ${told.join('; ')}\n    ${asked}\n    ${JSON.stringify(each.behaviour).replaceAll('"', '')}`,
      );
    }
  }

  for (const each of cases) await compare('first', each, each.requests[0], true);
  for (const each of cases) await compare('plain GET', each, { destination: 'response' });
  await twins.each((app) => Promise.all(app.origins.map((origin) => origin.quiet())));
  for (const each of cases) for (const request of each.requests) await compare('again', each, request);

  context.diagnostic(`${4 * cases.length} requests, of which ${hits} were hits that fetch() could see`);
  assert.ok(!faults.length, `${faults.length} differences:\n${faults.join('\n')}`);
  return hits;
}

const TIMEOUT = { timeout: 120_000 + 500 * CASES };

twinTest(
  `seed ${SEED}: a page and its origins see the same, but for the allowed differences`,
  TIMEOUT,
  async (twins, context) => {
    const options = (patterns) => ({ folder: { include: patterns('media') } });
    const hits = await compareDrawn(twins, context, { count: CASES, directoryOf: () => 'media', options });
    await twins.ours(() => assert.ok(process.env.CASE || hits > CASES / 3, 'too little was stored for a test of hits'));
  },
);

twinTest(`seed ${SEED}: the same for media elements, from a stopped worker`, TIMEOUT, async (twins, context) => {
  const options = (patterns) => ({ folder: { include: patterns('media') } });
  await compareDrawn(twins, context, { count: CASES, directoryOf: () => 'media', options, cold: true });
});

twinTest(
  `seed ${SEED}: the same with the app shell, in its \`data\`, in a folder and in neither`,
  TIMEOUT,
  async (twins, context) => {
    await compareDrawn(twins, context, {
      count: Math.ceil(CASES * 0.6),
      directoryOf: (number) => ['data', 'plain', 'data', 'plain', 'media'][number % 5],
      options: (patterns) => ({
        folder: { include: patterns('media') },
        appShell: { fallback: '/', data: patterns('data') },
      }),
    });
    await twins.ours(async ({ tab }) => {
      const copies = (await stored(tab)).filter((url) => /\/(data|plain)\//.test(url));
      assert.ok(process.env.CASE || copies.length > CASES / 20, 'too little was kept for a test of the shell');
    });
  },
);
