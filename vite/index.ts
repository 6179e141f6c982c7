import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { join, posix, resolve } from 'node:path';
import type { Plugin, ResolvedConfig, Rollup } from 'vite';
import { patternAdvice } from '../sw/advice.js';
import { checkOptions, type RangeCacheOptions } from '../sw/options.js';
import { DEV_SCRIPT, DEV_WORKER, filenameOf, findPwa, joined, joinFile } from './pwa.js';
import { shellOfBuild } from './shell.js';
import { BINARY, binary, workerScript } from './worker.js';

/** A `prepareRequest` or a `cacheKey` is copied into the worker as text, so it can use nothing else in the config's file. */
export interface RangeCachePluginOptions extends RangeCacheOptions {
  /** The worker's file. Default: that of vite-plugin-pwa if it tells, and otherwise `sw.js`. */
  filename?: string;
}

/** A file and not an inline script, which a Content-Security-Policy would refuse. */
const REGISTRAR = 'range-cache-register.js';

/** Where the page at `path` finds the output's root. A worker cannot come from a `base` on a CDN. */
function rootFrom(path: string, base: string): string {
  if (/^(https?:)?\/\//.test(base)) return '/';
  return base.startsWith('/') ? base : `${posix.relative(posix.dirname(path), '/') || '.'}/`;
}

/** Emits and registers a service worker with these options, or adds them to that of vite-plugin-pwa. */
export default function rangeCache(pluginOptions: RangeCachePluginOptions): Plugin {
  const { filename, ...options } = { ...pluginOptions };
  checkOptions(options);
  if (filename !== undefined && !/^[\w.-]+\.js$/.test(filename))
    throw new Error(`opfs-range-cache: \`filename\` must be a name like 'sw.js', with no folder, not '${filename}'.`);
  const worker = filename ?? 'sw.js';
  const registrar = `navigator.serviceWorker?.register(new URL('${worker}', document.currentScript.src)).catch(console.warn);\n`;
  // vite-plugin-pwa keeps the pages itself, and our shell would answer before it.
  const guestOptions = { ...options, appShell: false };
  let config: ResolvedConfig;
  /** The folder that a build for browsers has just written, for joining vite-plugin-pwa. */
  let written: string | undefined;

  function builtWorker(bundle: Rollup.OutputBundle): string {
    if (!options.appShell) return workerScript(options);
    const { appShell, revision } = shellOfBuild(options.appShell === true ? {} : options.appShell, bundle, config);
    return `${workerScript({ ...options, appShell })}// revision ${revision}\n`;
  }

  return {
    name: 'opfs-range-cache',
    enforce: 'post',
    applyToEnvironment: ({ name }) => name === 'client',

    configResolved(resolved) {
      config = resolved;
      // The app's origin is not known yet, so every pattern that names an origin counts as another's.
      for (const advice of patternAdvice(options.folders, '')) config.logger.warn(`opfs-range-cache: ${advice}`);
      if (!findPwa(config) && config.publicDir && existsSync(join(config.publicDir, worker))) {
        throw new Error(
          `opfs-range-cache: rangeCache() would replace ${join(config.publicDir, worker)}. Remove one of the two.`,
        );
      }
    },

    configureServer(server) {
      const development = true;
      const pwaWorker = async () => {
        const theirs = await server.transformRequest(`/${DEV_WORKER}`);
        return joined(workerScript(guestOptions, { development }), theirs?.code ?? '');
      };
      const files = new Map<string, () => Buffer | string | Promise<string>>([
        [worker, () => workerScript(options, { development })],
        [REGISTRAR, () => registrar],
        [BINARY, binary],
      ]);
      if (findPwa(config)) files.set(DEV_WORKER, pwaWorker);
      server.middlewares.use(async ({ url = '' }, response, next) => {
        const asked = url.startsWith(config.base) ? url.slice(config.base.length) : '';
        const [name = ''] = asked.split('?');
        const read = files.get(asked) ?? files.get(name);
        if (!read) return next();
        try {
          const body = await read();
          const type = name === BINARY ? 'application/wasm' : 'text/javascript';
          response.writeHead(200, { ...config.server.headers, 'content-type': type, 'cache-control': 'no-cache' });
          response.end(body);
        } catch (error) {
          next(error);
        }
      });
    },

    transformIndexHtml: {
      order: 'post',
      handler(html, { path, server }) {
        if (server ? html.includes(DEV_SCRIPT) : findPwa(config)) return;
        return [
          { tag: 'script', attrs: { async: true, src: rootFrom(path, config.base) + REGISTRAR }, injectTo: 'head' },
        ];
      },
    },

    // After the other plugins, whose files the app shell needs too.
    generateBundle: {
      order: 'post',
      handler(_, bundle) {
        if (config.build.ssr || findPwa(config)) return;
        if (worker in bundle) this.error(`The build has a ${worker} already. Remove either that file or rangeCache().`);
        const files = { [worker]: builtWorker(bundle), [REGISTRAR]: registrar, [BINARY]: binary() };
        for (const [fileName, source] of Object.entries(files)) this.emitFile({ type: 'asset', fileName, source });
      },
    },

    // vite-plugin-pwa precaches what it finds between these two hooks. The binary is over its size
    // limit, and our worker keeps its own copy.
    writeBundle({ dir = config.build.outDir }) {
      if (config.build.ssr || !findPwa(config)) return;
      written = resolve(config.root, dir);
      rmSync(join(written, BINARY), { force: true });
    },

    closeBundle: {
      order: 'post',
      sequential: true,
      handler() {
        const [folder, pwa] = [written, findPwa(config)];
        written = undefined;
        if (!folder || !pwa) return;
        joinFile(join(folder, filename ?? filenameOf(pwa) ?? worker), workerScript(guestOptions));
        writeFileSync(join(folder, BINARY), binary());
      },
    },
  };
}
