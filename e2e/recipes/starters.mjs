// Each framework's project as it is before a recipe: a page with a video, and strict TypeScript. Some have a second
// route, /downloads, whose script sets the title.

const VIDEO = '<video src="film.webm" controls></video>';
const SET_TITLE = "document.title = 'Downloads'";

function tsconfig(lib, include, options = {}) {
  const strict = { strict: true, noEmit: true, skipLibCheck: true, types: [] };
  const modules = { target: 'es2022', module: 'esnext', moduleResolution: 'bundler' };
  return JSON.stringify({ compilerOptions: { ...strict, ...modules, lib: ['esnext', lib], ...options }, include });
}

const viteConfig = (imports = '', plugins = '') => `${imports}import { defineConfig } from 'vite';

export default defineConfig({
  plugins: [
${plugins}
  ],
});
`;

const PRECACHING_WORKER = `import { precacheAndRoute } from 'workbox-precaching';

declare const self: ServiceWorkerGlobalScope;

precacheAndRoute(self.__WB_MANIFEST);
`;

export const vite = {
  uses: ['vite'],
  build: 'tsc && vite build',
  files: {
    'index.html': `<!doctype html>\n<html><head></head><body>${VIDEO}<script type="module" src="/src/main.ts"></script><script type="module" src="/src/router.ts"></script></body></html>`,
    'src/main.ts': '',
    'src/router.ts': "if (location.pathname.endsWith('/downloads')) import('./downloads');",
    'src/downloads.ts': `${SET_TITLE};\nexport {};`,
    'vite.config.ts': viteConfig(),
    'tsconfig.json': tsconfig('dom', ['src/main.ts', 'vite.config.ts'], { types: ['vite/client'] }),
  },
};

export const generateSW = {
  ...vite,
  uses: ['vite', 'vite-plugin-pwa'],
  files: {
    ...vite.files,
    'vite.config.ts': viteConfig("import { VitePWA } from 'vite-plugin-pwa';\n", 'VitePWA(),'),
  },
};

export const injectManifest = {
  ...generateSW,
  files: { ...generateSW.files, 'src/sw.ts': PRECACHING_WORKER },
};

export const workbox = {
  uses: ['workbox-build'],
  build: `tsc && tsc -p tsconfig.sw.json && cp -R public dist && esbuild src/main.ts src/sw.ts --bundle --minify --outdir=dist && node manifest.js`,
  files: {
    'public/index.html': `<!doctype html>\n${VIDEO}<script type="module" src="/main.js"></script>`,
    'src/main.ts': "navigator.serviceWorker.register('/sw.js');\n",
    'src/sw.ts': PRECACHING_WORKER,
    'manifest.js': `import { injectManifest } from 'workbox-build';
      const { warnings } = await injectManifest({ swSrc: 'dist/sw.js', swDest: 'dist/sw.js', globDirectory: 'dist' });
      if (warnings.length) throw new Error(warnings.join());`,
    'tsconfig.json': tsconfig('dom', ['src/main.ts']),
    'tsconfig.sw.json': tsconfig('webworker', ['src/sw.ts']),
  },
};

const nextLayout = (body, imports = '') => `${imports}
export default function Layout({ children }: { children: React.ReactNode }) {
  return <html lang="en"><body>${body}</body></html>;
}`;

/** `next build` checks the types. */
export const next = {
  uses: ['next', 'react', 'react-dom'],
  build: 'next build',
  files: {
    'app/layout.tsx': nextLayout('{children}'),
    'app/page.tsx': `export default function Page() {\n  return ${VIDEO};\n}`,
    'app/downloads/page.tsx': `'use client';
      import { useEffect } from 'react';
      export default function Page() {
        useEffect(() => void (${SET_TITLE}));
        return <h1>Downloads</h1>;
      }`,
    'tsconfig.json': tsconfig('dom', ['**/*.ts', '**/*.tsx'], { jsx: 'react-jsx' }),
  },
};

export const serwist = {
  ...next,
  uses: [...next.uses, '@serwist/turbopack', 'serwist'],
  files: {
    ...next.files,
    'next.config.js': "import { withSerwist } from '@serwist/turbopack';\n\nexport default withSerwist();",
    'app/layout.tsx': nextLayout(
      '<SerwistProvider swUrl="/serwist/sw.js">{children}</SerwistProvider>',
      "import { SerwistProvider } from '@serwist/turbopack/react';",
    ),
    'app/sw.ts': `import { defaultCache } from '@serwist/turbopack/worker';
      import { type PrecacheEntry, Serwist } from 'serwist';
      declare const self: { __SW_MANIFEST: PrecacheEntry[] };
      new Serwist({ precacheEntries: self.__SW_MANIFEST, runtimeCaching: defaultCache }).addEventListeners();`,
    'app/serwist/[path]/route.ts': `import { createSerwistRoute } from '@serwist/turbopack';
      export const { dynamic, dynamicParams, revalidate, generateStaticParams, GET } = createSerwistRoute({
        swSrc: 'app/sw.ts',
        useNativeEsbuild: true,
      });`,
  },
};

export const sveltekit = {
  uses: ['@sveltejs/kit', 'svelte', 'vite'],
  publicFolder: 'static',
  build: 'vite build && tsc && tsc -p src/service-worker',
  files: {
    'vite.config.ts': viteConfig("import { sveltekit } from '@sveltejs/kit/vite';\n", 'sveltekit(),'),
    'src/app.html':
      '<!doctype html>\n<html><head>%sveltekit.head%</head><body><div>%sveltekit.body%</div></body></html>',
    'src/routes/+page.svelte': `<!-- svelte-ignore a11y_media_has_caption -->\n${VIDEO}`,
    'src/routes/downloads/+page.svelte': `<script>$effect(() => void (${SET_TITLE}));</script><h1>Downloads</h1>`,
    'tsconfig.json': JSON.stringify({
      extends: '$app/tsconfig',
      compilerOptions: { strict: true },
      include: ['src'],
      exclude: ['src/service-worker'],
    }),
    'src/service-worker/tsconfig.json': JSON.stringify({
      extends: '$app/tsconfig/service-worker',
      compilerOptions: { strict: true },
    }),
  },
};
