// The manual and the source name the same things, and every link leads somewhere. No browser is needed.
import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { errorsIn, publicApi } from './manual/compiler.mjs';
import { filesLike, pages, ROOT, read, spansOf } from './manual/pages.mjs';

const INTERNALS = /^docs\/(architecture|format|performance|testing)\.md$/;
/** The pages for those who use the package. */
const manual = pages.filter(({ path }) => /^(README|docs\/)/.test(path) && !INTERNALS.test(path));
const reference = pages.filter(({ path }) => path.startsWith('docs/api'));

const api = publicApi();
/** Another library's names, which only docs/compat.md lists. */
const isCompat = ({ entry, name }) => entry.endsWith('/compat') || /Opfs|^DownloadAssets/.test(name);
const ours = api.filter((each) => !isCompat(each));
const functions = ours.filter(({ isValue }) => isValue);

const all = (exported, ...kinds) => exported.flatMap((each) => kinds.flatMap((kind) => [...each[kind]]));
const valuesOf = (type) => [...api.find(({ name }) => name === type).values];
const wordsOf = (spans) => spans.flatMap((span) => span.match(/[\w-]+/g) ?? []);
const lacking = (wanted, found) => [...new Set(wanted)].filter((name) => !found.includes(name));

/** The code in the first column of the reference's tables that have such a heading. */
const listed = (heading, within = reference) =>
  within
    .flatMap(({ columns }) => columns)
    .filter((column) => heading.test(column.heading))
    .flatMap(({ cells }) => cells.flatMap(spansOf));
const firstWords = (spans) => spans.flatMap((span) => span.match(/^[\w-]+/) ?? []);

for (const [kind, heading, names] of [
  ['call', /^Call$/, all(functions, 'calls')],
  ['event', /^Event$/, valuesOf('EventType')],
  ['error code', /^Error code$/, valuesOf('ErrorCode')],
  ['hook', /^Hook$/, functions.map(({ name }) => name).filter((name) => name.startsWith('use'))],
]) {
  test(`the reference's tables list every ${kind}, and no other`, () => {
    const rows = firstWords(listed(heading));
    assert.ok(names.length > 0, `The source has no ${kind}.`);
    assert.deepEqual({ unlisted: lacking(names, rows), unknown: lacking(rows, names) }, { unlisted: [], unknown: [] });
  });
}

for (const [side, entries, page] of [
  ["the worker's", /\/(sw|vite)$/, /api-worker/],
  ["the page's", /\/(client|react)$/, /api-(?!worker)/],
]) {
  test(`the reference's tables list each of ${side} options, and no other`, () => {
    const options = all(
      functions.filter(({ entry }) => entries.test(entry)),
      'options',
    );
    const within = reference.filter(({ path }) => page.test(path));
    const rows = firstWords(listed(/option$/i, within));
    // A call with few options shows them in its own row.
    const inBraces = listed(/^(Call|Item)$|option$/i, within).flatMap((span) => span.match(/\{.*\}/) ?? []);
    assert.ok(options.length > 0, 'The source has no option.');
    assert.deepEqual(
      { unlisted: lacking(options, [...rows, ...wordsOf(inBraces)]), unknown: lacking(rows, options) },
      { unlisted: [], unknown: [] },
    );
  });
}

test('the reference names every entry, function, field and value', () => {
  const spans = reference.flatMap((page) => page.spans);
  const named = functions.map(({ name }) => name).filter((name) => name !== 'default');
  const names = [...named, ...all(functions, 'fields', 'values')];
  assert.deepEqual(lacking(names, wordsOf(spans)), []);
  const entries = api.map(({ entry }) => entry);
  assert.deepEqual(lacking(entries, spans), []);
});

test("every field in the reference's tables exists", () => {
  assert.deepEqual(lacking(firstWords(listed(/field/i)), all(functions, 'fields')), []);
});

test("the page on compatibility names each of the other library's functions", () => {
  const names = api.filter((each) => isCompat(each) && each.isValue && !each.name.startsWith('OPFS_'));
  const { spans } = pages.find(({ path }) => path === 'docs/compat.md');
  assert.deepEqual(
    lacking(
      names.map(({ name }) => name),
      spans,
    ),
    [],
  );
});

/** Names in the text that belong to the browser, to a format or to another tool. */
const FOREIGN =
  `adapter-static connect-src currentSrc dependencyId devOptions generateSW importScripts injectManifest load
  play preloadResponse presentationTimeOffset respondWith rolldownOptions rollupOptions script-src skipWaiting x-ms-range`.split(
    /\s+/,
  );

test('every name in the text exists', () => {
  const known = [...api.map(({ name }) => name), ...all(api, 'options', 'calls', 'fields', 'values'), ...FOREIGN];
  // The reasons of `explain` have no type, so a name with hyphens may also be any string in the source.
  const sources = ['client', 'sw', 'wasm'].flatMap((directory) => filesLike(/(?<!_test)\.(ts|go)$/, directory));
  const strings = sources.flatMap((path) => read(path).match(/(?<=['"])[a-z]+(-[a-z]+)+(?=['"])/g) ?? []);
  const unknown = manual.flatMap(({ path, spans, blocks }) => {
    // The text may speak of what the page's own examples declare.
    const declared = blocks.flatMap(({ code }) => code.match(/(?<=(const|function|import) )\w+/g) ?? []);
    const camelCase = spans.flatMap((span) => span.match(/\b[a-z]+[A-Z]\w*/g) ?? []);
    const called = spans.flatMap((span) => span.match(/\b[a-z]\w*(?=\()/g) ?? []);
    const hyphenated = spans.filter((span) => /^[a-z]+(-[a-z]+)+$/.test(span));
    const missing = [
      ...lacking([...camelCase, ...called], [...known, ...declared]),
      ...lacking(hyphenated, [...known, ...strings]),
    ];
    return missing.map((name) => `${path}: ${name}`);
  });
  assert.deepEqual(unknown, []);
});

test('the examples use only calls, options and events that exist', () => {
  const examples = manual.flatMap(({ path, blocks }) =>
    blocks.filter(({ language }) => /^[jt]sx?$/.test(language)).map((block) => ({ path, ...block })),
  );
  assert.ok(examples.length > 0);
  const errors = errorsIn(examples).flatMap((found, index) =>
    found.filter(matters).map(({ code, message }) => `${examples[index].path}: TS${code} ${message}`),
  );
  assert.deepEqual(errors, []);
});

const MISSING_MODULE = 2307;
const MISSING_VARIABLE = [2304, 2552, 18004];

/** An example may leave out its variables and its framework. Any other error of the compiler is a fault. */
function matters({ code, message }) {
  if (code === MISSING_MODULE) return /'opfs-range-cache\/[^.]*'/.test(message);
  // A saved item's `data` has the type `unknown`.
  return !MISSING_VARIABLE.includes(code) && !message.endsWith("on type 'unknown'.");
}

test('every relative link leads to a file, and to a heading in it', () => {
  const links = pages.flatMap(({ path, links }) => links.map((link) => ({ path, link })));
  assert.ok(links.length > 0);
  const broken = links.filter(({ path, link }) => {
    if (/^[a-z]+:/.test(link)) return false;
    const [file, anchor] = link.split('#').map(decodeURIComponent);
    const target = file ? join(dirname(path), file) : path;
    if (!existsSync(join(ROOT, target))) return true;
    return anchor && !pages.find((page) => page.path === target)?.anchors.has(anchor);
  });
  assert.deepEqual(broken, []);
});
