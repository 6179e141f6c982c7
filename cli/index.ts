import { copyFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { filesOf, type Recipe, recognise } from './recipes.js';

const USAGE = `Usage: opfs-range-cache init [folder]
       opfs-range-cache wasm <folder>

init           In a Vite, Next.js or SvelteKit project, prints the steps for it and copies what they need.
init <folder>  Copies the worker, the client and the WebAssembly file into the folder that your site
               serves, with a starter sw.js.
wasm <folder>  Copies only the WebAssembly file, for a worker that you bundle.

Run the same again after an upgrade. None of your own files is overwritten.`;

/** scripts/build.ts puts this in each file that we copy, so that we can tell ours from the user's. */
const SIGNATURE = 'opfs-range-cache build ';

type Copy = [source: string, name: string];
const SCRIPT: Copy = ['sw.classic.js', 'range-cache-sw.js'];
const CLIENT: Copy = ['client.js', 'range-cache-client.js'];
const BINARY: Copy = ['range-cache.wasm', 'range-cache.wasm'];

const WORKER = `importScripts('range-cache-sw.js');

OpfsRangeCache.createRangeCache({
  appShell: true,
  folders: [{ name: 'video', include: ['*.mp4', '*.webm'], fill: 'played' }],
}).listen();
`;

const PAGE = `<script type="module">
  import { connect } from './range-cache-client.js';

  const cache = await connect({ serviceWorker: './sw.js' });
</script>
`;

function indent(text: string): string {
  return text.replace(/^(?=.)/gm, '  ');
}

function copy(folder: string, copies: Copy[]): void {
  const taken = copies
    .map(([, name]) => join(folder, name))
    .filter((path) => existsSync(path) && !readFileSync(path).includes(SIGNATURE));
  if (taken.length)
    throw new Error(
      `${taken.join(' and ')} did not come from this package, so nothing was copied. Move or rename it first.`,
    );

  mkdirSync(folder, { recursive: true });
  for (const [source, name] of copies) {
    copyFileSync(new URL(source, import.meta.url), join(folder, name));
    console.log(`wrote ${join(folder, name)}`);
  }
}

function writeStarter(folder: string): void {
  const worker = join(folder, 'sw.js');
  if (existsSync(worker)) {
    console.log(`kept  ${worker}\n\nYour worker needs these lines, if it does not have them:\n\n${indent(WORKER)}`);
  } else {
    writeFileSync(worker, WORKER, { flag: 'wx' });
    console.log(`wrote ${worker}\n`);
  }
}

function initFolder(folder: string, recipe: Recipe | undefined): void {
  copy(folder, [SCRIPT, CLIENT, BINARY]);
  writeStarter(folder);
  console.log(`Add this to your page:\n\n${indent(PAGE)}`);
  if (recipe)
    console.log(`That is for plain HTML. This project uses ${recipe.name}: for its steps, run init with no folder.`);
}

function initProject(recipe: Recipe): void {
  if (recipe.copies === 'binary') copy('public', [BINARY]);
  if (recipe.copies === 'worker') {
    copy('public', [SCRIPT, BINARY]);
    writeStarter('public');
  }
  console.log(`This project uses ${recipe.name}. Add to these files the lines that they lack:\n`);
  console.log(filesOf(recipe).map(indent).join('\n'));
}

/** Tells whether the arguments are a command. */
function run([command, folder, ...extra]: string[]): boolean {
  if (extra.length || folder === '' || folder?.startsWith('-')) return false;
  const recipe = recognise();
  if (command === 'wasm' && folder) copy(folder, [BINARY]);
  else if (command === 'init' && folder) initFolder(folder, recipe);
  else if (command === 'init' && recipe) initProject(recipe);
  else return false;
  return true;
}

try {
  if (process.argv.includes('--help') || process.argv.includes('-h')) {
    console.log(USAGE);
  } else if (!run(process.argv.slice(2))) {
    console.error(USAGE);
    process.exitCode = 2;
  }
} catch (error) {
  console.error(`opfs-range-cache: ${error instanceof Error ? error.message : error}`);
  process.exitCode = 1;
}
