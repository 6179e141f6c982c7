// The package as users get it, and the folders that it is installed in.
import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { ROOT } from '../harness/origin.mjs';

export const scratch = mkdtempSync(join(tmpdir(), 'opfs-range-cache-install-'));
process.once('exit', () => rmSync(scratch, { recursive: true }));

/** Returns what the program printed. A failure has all of its output. */
export function run(cwd, program, ...args) {
  const { status, stdout, stderr, error } = spawnSync(program, args, { cwd, encoding: 'utf8' });
  if (status !== 0) throw error ?? new Error(`${program} ${args.join(' ')} failed in ${cwd}:\n${stdout}${stderr}`);
  return stdout;
}

export function write(folder, files) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
}

let packed;
export function tarball() {
  packed ??= join(
    scratch,
    run(ROOT, 'npm', 'pack', '--ignore-scripts', '--silent', '--pack-destination', scratch).trim().split('\n').at(-1),
  );
  return packed;
}

export function emptyProject(folder = mkdtempSync(join(scratch, 'app-'))) {
  write(folder, { 'package.json': '{ "private": true, "type": "module" }' });
  return folder;
}

/** The tarball is installed with no scripts and no network, so it can need neither Go nor another package. */
export function fromTarball(folder = emptyProject()) {
  run(
    folder,
    'npm',
    'install',
    '--no-audit',
    '--no-fund',
    '--no-package-lock',
    '--ignore-scripts',
    '--offline',
    tarball(),
  );
  return folder;
}
