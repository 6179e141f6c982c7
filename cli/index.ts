import { copyFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const USAGE = `Usage: opfs-range-cache init <folder>

Copies the worker, the client and the WebAssembly file into the folder that your site serves,
with a starter sw.js. Run it again after an upgrade. It overwrites none of your own files.`;

/** scripts/build.ts puts this in each file that we copy, so that we can tell ours from the user's. */
const SIGNATURE = 'opfs-range-cache build ';

const COPIES = [
  ['sw.classic.js', 'range-cache-sw.js'],
  ['client.js', 'range-cache-client.js'],
  ['range-cache.wasm', 'range-cache.wasm'],
] as const;

const WORKER = `importScripts('range-cache-sw.js');

OpfsRangeCache.createRangeCache({
  folders: [{ name: 'video', include: ['*.mp4', '*.webm'] }],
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

function init(folder: string): void {
  const taken = COPIES.map(([, name]) => join(folder, name)).filter(
    (path) => existsSync(path) && !readFileSync(path).includes(SIGNATURE),
  );
  if (taken.length)
    throw new Error(
      `${taken.join(' and ')} did not come from this package, so nothing was copied. Move it away first.`,
    );

  mkdirSync(folder, { recursive: true });
  for (const [source, name] of COPIES) {
    copyFileSync(new URL(source, import.meta.url), join(folder, name));
    console.log(`wrote ${join(folder, name)}`);
  }
  const worker = join(folder, 'sw.js');
  if (existsSync(worker)) {
    console.log(`kept  ${worker}\n\nYour worker needs these lines, if it does not have them:\n\n${indent(WORKER)}`);
  } else {
    writeFileSync(worker, WORKER, { flag: 'wx' });
    console.log(`wrote ${worker}\n`);
  }
  console.log(`Add this to your page, and set each video's src after connect():\n\n${indent(PAGE)}`);
}

const [command, folder, ...extra] = process.argv.slice(2);
if (process.argv.includes('--help') || process.argv.includes('-h')) {
  console.log(USAGE);
} else if (command !== 'init' || !folder || folder.startsWith('-') || extra.length) {
  console.error(USAGE);
  process.exitCode = 2;
} else {
  try {
    init(folder);
  } catch (error) {
    console.error(`opfs-range-cache: ${error instanceof Error ? error.message : error}`);
    process.exitCode = 1;
  }
}
