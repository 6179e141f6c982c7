// Reads the repository's Markdown: its links, headings, tables and code.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

const FENCE = /^```(\w*)\n(.*?)^```/gms;
const SPAN = /`([^`]+)`/g;
/** What is built or installed. The recipes' tests make their projects in e2e/recipes/projects. */
const GENERATED = /^(\..*|node_modules|dist|projects)$/;

/** The paths of the repository's own files whose names match. */
export function filesLike(pattern, directory = '') {
  return readdirSync(join(ROOT, directory), { withFileTypes: true }).flatMap((entry) => {
    const path = join(directory, entry.name);
    if (entry.isDirectory()) return GENERATED.test(entry.name) ? [] : filesLike(pattern, path);
    return pattern.test(entry.name) ? [path] : [];
  });
}

export const read = (path) => readFileSync(join(ROOT, path), 'utf8');

/** What stands between single backticks. */
export const spansOf = (text) => [...text.matchAll(SPAN)].map(([, code]) => code);

/** The anchors that GitHub gives to the headings. */
function anchorsOf(prose) {
  const anchors = new Set();
  for (const [, heading] of prose.matchAll(/^#+ (.*)/gm)) {
    const slug = heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-');
    let anchor = slug;
    for (let repeat = 1; anchors.has(anchor); repeat++) anchor = `${slug}-${repeat}`;
    anchors.add(anchor);
  }
  return anchors;
}

/** The first column of each table: its heading, and the cells below that. */
function columnsOf(prose) {
  return [...prose.matchAll(/(^\|.*\n)+/gm)].map(([table]) => {
    const [heading, , ...cells] = table.match(/(?<=^\|)[^|]*/gm).map((cell) => cell.trim());
    return { heading, cells };
  });
}

function parse(path) {
  const text = read(path);
  const prose = text.replace(FENCE, '');
  const links = prose.replace(SPAN, '').matchAll(/\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]: (\S+)/gm);
  return {
    path,
    anchors: anchorsOf(prose),
    links: [...links].map(([, inline, defined]) => inline ?? defined),
    columns: columnsOf(prose),
    spans: spansOf(prose),
    blocks: [...text.matchAll(FENCE)].map(([, language, code]) => ({ language, code })),
  };
}

export const pages = filesLike(/\.md$/).map(parse);
