// The app shell's `files` and `fallback`, from what the build writes.
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join, sep } from 'node:path';
import type { ResolvedConfig, Rollup } from 'vite';
import type { AppShellOptions } from '../sw/options.js';
import { MAX_BYTES, MAX_FILE_BYTES, MAX_FILES } from '../sw/shell/limits.js';

interface Output {
  name: string;
  size: number;
  read(): string | Uint8Array;
}

const MEDIA = /\.(mp[34d]|m4[abvs]|mov|web[ma]|mk[av]|og[agv]|opus|flac|wav|aac|avi|m3u8|m2?ts|cmf[av])$/i;
/** Source maps, compressed twins, hidden files, and the settings of static hosts. */
const NEVER_ASKED_FOR = /\.(map|br|gz)$|(^|\/)\.|^(_headers|_redirects|CNAME)$/;
/** What the app cannot open without. It gets the room first. */
const CODE = /\.(html|m?js|css)$/;

function bundled(bundle: Rollup.OutputBundle): Output[] {
  return Object.values(bundle).map((file) => {
    const content = file.type === 'chunk' ? file.code : file.source;
    return { name: file.fileName, size: Buffer.byteLength(content), read: () => content };
  });
}

function copied({ publicDir, build }: ResolvedConfig): Output[] {
  if (!build.copyPublicDir || !publicDir || !existsSync(publicDir)) return [];
  return readdirSync(publicDir, { recursive: true, encoding: 'utf8' }).flatMap((name) => {
    const path = join(publicDir, name);
    const stats = statSync(path, { throwIfNoEntry: false });
    return stats?.isFile()
      ? [{ name: name.replaceAll(sep, '/'), size: stats.size, read: () => readFileSync(path) }]
      : [];
  });
}

function withinLimits(outputs: Output[]): Output[] {
  const isCode = ({ name }: Output) => Number(CODE.test(name));
  let bytes = 0;
  return outputs
    .filter(({ size }) => size <= MAX_FILE_BYTES)
    .sort((a, b) => isCode(b) - isCode(a) || a.size - b.size || a.name.localeCompare(b.name))
    .filter(({ size }, index) => {
      bytes += size;
      return bytes <= MAX_BYTES && index < MAX_FILES;
    });
}

const urlOf = ({ name }: Output) => `./${name.replace(/[%#?]/g, encodeURIComponent)}`;

/** Fills in what `given` leaves out. `revision` changes with the content of any file, and so makes a new worker. */
export function shellOfBuild(
  given: AppShellOptions,
  bundle: Rollup.OutputBundle,
  config: ResolvedConfig,
): { appShell: AppShellOptions; revision: string } {
  const built = bundled(bundle);
  // Only the pages come from the app's own origin.
  const isOnCdn = /^(https?:)?\/\//.test(config.base);
  const wanted = [...built, ...copied(config).filter(({ name }) => !(name in bundle))].filter(
    ({ name }) => !MEDIA.test(name) && !NEVER_ASKED_FOR.test(name) && (!isOnCdn || name.endsWith('.html')),
  );
  const kept = withinLimits(wanted);
  const leftOut = wanted.filter((file) => !kept.includes(file));
  if (leftOut.length && !given.files) {
    const names = leftOut.slice(0, 3).map(({ name }) => name);
    config.logger.warn(
      `opfs-range-cache: ${leftOut.length} of the build's files (${names.join(', ')}) are over the app shell's limits, and are not precached.`,
    );
  }

  const pages = built.filter(({ name }) => name.endsWith('.html'));
  const isSinglePage = config.appType === 'spa' && pages.length === 1 && pages[0]?.name === 'index.html';
  const hash = createHash('sha256');
  for (const file of kept) hash.update(file.read());
  return {
    appShell: {
      ...given,
      files: given.files ?? kept.map(urlOf),
      fallback: given.fallback ?? (isSinglePage ? './index.html' : undefined),
    },
    revision: hash.digest('hex').slice(0, 16),
  };
}
