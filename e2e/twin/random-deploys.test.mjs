// Sites drawn at random, which are visited and deployed again in a random order with the app shell on.
// SEED chooses another draw, and SITES its size.
import { random } from '../harness/bytes.mjs';
import { assert } from '../harness/index.mjs';
import { answerAfterEvent, keepsWith, put, svg } from '../harness/shell.mjs';
import { twinTest } from '../harness/twin.mjs';

const SEED = Number(process.env.SEED ?? 1);
const SITES = Number(process.env.SITES ?? 10);

function draw(number) {
  const next = random(SEED * 100_019 + number);
  next();
  const one = (...choices) => choices[Math.floor(next() * choices.length)];
  const hashed = one(true, true, false);
  return {
    base: `/site${number}/`,
    hashed,
    pageHeaders: one(
      {},
      {},
      { 'cache-control': 'max-age=0' },
      { 'cache-control': 'private, no-cache' },
      { vary: 'Cookie' },
    ),
    fileHeaders: hashed ? one({}, { 'cache-control': 'max-age=31536000, immutable' }) : {},
    validators: one({}, { etag: null }, { etag: null, lastModified: null }),
    steps: Array.from({ length: 5 }, () =>
      one('visit', 'visit', 'deploy', 'deploy', 'lose a script', 'error', 'redirect'),
    ),
  };
}

/** Replaces the site's files. Each part of the page tells which version it is from. */
function deploy({ origin }, { base, hashed, pageHeaders, fileHeaders, validators }, version) {
  for (const path of origin.files.keys()) if (path.startsWith(base)) origin.files.delete(path);
  const add = (path, text, headers) => {
    const file = put(origin, path, text, { ...validators, headers });
    file.script = (request) => {
      const { 'if-none-match': tag, 'if-modified-since': date } = request.headers;
      return !file.status && (tag ? tag === file.etag : date === file.lastModified)
        ? { status: 304, body: undefined }
        : {};
    };
    return file;
  };
  const named = (name, text) => add(base + name.replace('.', hashed ? `-${version}.` : '.'), text, fileHeaders);
  const imported = named('imported.js', `self.imported = ${version};`);
  const { path: module } = named('module.js', `import '${imported.path}'; self.module = ${version};`);
  const html = `<!doctype html><title>${version}</title>
    <link rel="stylesheet" href="${named('style.css', `body { margin: ${version}px }`).path}">
    <script src="${named('classic.js', `self.classic = ${version};`).path}"></script>
    <script type="module" src="${module}"></script><body><img src="${named('logo.svg', svg(version)).path}">`;
  return { document: add(base, html, pageHeaders), imported };
}

/** Leaves the frame open, as a visitor does who reads the page. */
const visit = ({ tab }, { base }) =>
  tab.run(async (src) => {
    document.querySelector(`iframe[src="${src}"]`)?.remove();
    const frame = document.body.appendChild(Object.assign(document.createElement('iframe'), { src }));
    await t.happens(frame, 'load');
    const { contentDocument: page, contentWindow: view } = frame;
    const margin = Number.parseInt(view.getComputedStyle(page.body).margin, 10);
    const code = [Number(page.title), view.classic, view.module, view.imported, margin];
    return { path: page.location.pathname, code, image: page.images[0]?.naturalWidth };
  }, base);

const STEPS = {
  visit() {},
  deploy() {},
  'lose a script': ({ imported }) => Object.assign(imported, { status: 404 }),
  error: ({ document }) => Object.assign(document, { status: 500, body: Buffer.from('<title>500</title>') }),
  redirect: ({ document }) => Object.assign(document, { status: 302, headers: { location: '/sign-in' } }),
};

const pageRequests = ({ origin }, { base }) => origin.requests(base).filter(({ method }) => method === 'GET').length;

twinTest(
  `seed ${SEED}: each visit shows what it does with no worker, and offline one whole version opens`,
  async (twins) => {
    const sites = Array.from({ length: SITES }, (_, number) => draw(number));
    await twins.start({ appShell: true });
    await twins.ours(answerAfterEvent);
    await twins.each(({ origin }) => void put(origin, '/sign-in', '<title>0</title>'));
    const whole = (version) => Array(5).fill(version);

    for (const site of sites) {
      site.version = 0;
      for (const step of ['deploy', ...site.steps, 'deploy']) {
        if (step !== 'visit') {
          site.version++;
          await twins.each((app) => void STEPS[step](deploy(app, site, site.version)));
        }
        const [plain, cached] = await twins.each(async (app) => [await visit(app, site), pageRequests(app, site)]);
        assert.deepEqual({ site, step, seen: cached }, { site, step, seen: plain });
        if (step === 'deploy') assert.deepEqual(plain[0].code, whole(site.version));
      }
    }

    await twins.ours(async (app) => {
      for (const { base, hashed, version } of sites)
        await keepsWith(app.tab, base, `${base}imported${hashed ? `-${version}` : ''}.js`);
      await app.origin.stop();
      for (const site of sites)
        assert.deepEqual({ site, code: (await visit(app, site)).code }, { site, code: whole(site.version) });
    });
  },
);
