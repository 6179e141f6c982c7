// Builds the npm package's files into dist/.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { chmodSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type BuildOptions, build, type Plugin } from 'esbuild';
import { withoutDebugTables } from './tables.js';
import { customSection, withJoinedData } from './wasm.js';

function go(args: string[], env: Record<string, string> = {}): string {
  try {
    return execFileSync('go', args, {
      env: { ...process.env, ...env },
      encoding: 'utf8',
      stdio: ['ignore', 'pipe', 'inherit'],
    }).trim();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
    throw new Error(
      'Building opfs-range-cache from source needs Go 1.26 or newer on the PATH. The npm package does not.',
    );
  }
}

/** wasm_exec.js belongs to the toolchain that compiled the binary. The wrapper keeps it off the real global object. */
function wasmExec(): Plugin {
  const source = readFileSync(join(go(['env', 'GOROOT']), 'lib/wasm/wasm_exec.js'), 'utf8');
  const contents = `export function createGo(globalThis) {
    const fs = { writeSync: (fd, bytes) => globalThis.fs.writeSync(fd, bytes) };
    ${source}
    return new globalThis.Go();
  }`;
  return {
    name: 'wasm_exec',
    setup(builder) {
      builder.onResolve({ filter: /^go:wasm_exec$/ }, () => ({ path: 'wasm_exec.js', namespace: 'go' }));
      builder.onLoad({ filter: /./, namespace: 'go' }, () => ({ contents }));
    },
  };
}

/** The hooks and the compatibility names share the app's one copy of the client. */
const sharedClient: Plugin = {
  name: 'shared client',
  setup: (builder) => builder.onResolve({ filter: /^\.\/index\.js$/ }, () => ({ path: './client.js', external: true })),
};

/** The licences of what is compiled into the binary and the worker's script. */
function notices(): string {
  const modules = go(
    ['list', '-deps', '-f', '{{with .Module}}{{if not .Main}}{{.Path}}\t{{.Dir}}{{end}}{{end}}', './wasm'],
    TARGET,
  );
  const sources = new Set([`Go\t${go(['env', 'GOROOT'])}`, ...modules.split('\n').filter(Boolean)]);
  return [...sources]
    .map((line) => {
      const [name, folder = ''] = line.split('\t');
      const file = readdirSync(folder).find((each) => each.startsWith('LICENSE'));
      return `${name}\n\n${file ? readFileSync(join(folder, file), 'utf8') : 'BSD-3-Clause: https://go.dev/LICENSE\n'}`;
    })
    .join('\n----\n\n');
}

const TARGET = { GOOS: 'js', GOARCH: 'wasm' };

rmSync('dist', { recursive: true, force: true });
mkdirSync('dist');
// Inlining costs a tenth of the compressed size. The runtime keeps it, as it starts sooner that way.
const inlining = ['-gcflags=all=-l', '-gcflags=runtime=', '-gcflags=internal/...=', '-gcflags=syscall/js='];
go(
  [
    'build',
    ...inlining,
    '-trimpath',
    '-buildvcs=false',
    '-ldflags=-s -w -buildid=',
    '-o',
    'dist/range-cache.wasm',
    './wasm',
  ],
  TARGET,
);

const binary = withoutDebugTables(withJoinedData(readFileSync('dist/range-cache.wasm')));
const hash = createHash('sha256').update(binary);
for (const folder of ['protocol', 'sw', 'sw/shell'])
  for (const name of readdirSync(folder).sort()) if (name.includes('.')) hash.update(readFileSync(join(folder, name)));
const { version } = JSON.parse(readFileSync('package.json', 'utf8')) as { version: string };
const buildId = `${version}-${hash.digest('hex').slice(0, 12)}`;
const signature = `opfs-range-cache build ${buildId}`;
writeFileSync(
  'dist/range-cache.wasm',
  Buffer.concat([binary, customSection('opfs-range-cache', buildId), customSection('signature', signature)]),
);
chmodSync('dist/range-cache.wasm', 0o644);
writeFileSync('dist/THIRD-PARTY-NOTICES.txt', notices());

const common: BuildOptions = {
  bundle: true,
  format: 'esm',
  target: 'es2022',
  logLevel: 'warning',
  banner: { js: `/*! ${signature} | MIT */` },
};
const worker: BuildOptions = {
  ...common,
  entryPoints: ['sw/index.ts'],
  minify: true,
  define: { BUILD_ID: JSON.stringify(buildId) },
  plugins: [wasmExec()],
};
await Promise.all([
  build({ ...worker, outfile: 'dist/sw.js' }),
  build({ ...worker, outfile: 'dist/sw.classic.js', format: 'iife', globalName: 'OpfsRangeCache' }),
  build({ ...common, entryPoints: ['client/index.ts'], outfile: 'dist/client.js', minify: true }),
  build({ ...common, entryPoints: ['client/compat.ts'], outfile: 'dist/compat.js', plugins: [sharedClient] }),
  build({
    ...common,
    entryPoints: ['client/react.ts'],
    outfile: 'dist/react.js',
    plugins: [sharedClient],
    external: ['react'],
    banner: { js: "'use client';" },
  }),
  build({
    ...common,
    entryPoints: ['cli/index.ts'],
    outfile: 'dist/cli.js',
    platform: 'node',
    loader: { '.md': 'text' },
    banner: { js: '#!/usr/bin/env node' },
  }),
  build({
    ...common,
    entryPoints: ['vite/index.ts'],
    outfile: 'dist/vite.js',
    platform: 'node',
    define: worker.define,
  }),
]);
chmodSync('dist/cli.js', 0o755);

for (const project of ['client', 'sw', 'vite']) {
  const emit = [
    '--noEmit',
    'false',
    '--declaration',
    '--emitDeclarationOnly',
    '--rootDir',
    '.',
    '--outDir',
    'dist/types',
  ];
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', project, ...emit], { stdio: 'inherit' });
}
