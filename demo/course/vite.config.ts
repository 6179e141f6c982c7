import rangeCache from 'opfs-range-cache/vite';
import { defineConfig } from 'vite';

const folders = [{ name: 'lessons', include: ['/video/*', '/files/*'], fill: 'played' } as const];

export default defineConfig({
  plugins: [rangeCache({ folders, appShell: { data: ['/api/*'] }, maxBytes: 12e6 })],
  build: {
    outDir: '../../.build/course',
    emptyOutDir: true,
    chunkSizeWarningLimit: 700,
    // The hooks' 'use client' is meant for frameworks that render on a server.
    rolldownOptions: { onwarn: (warning, warn) => warning.code === 'MODULE_LEVEL_DIRECTIVE' || warn(warning) },
  },
});
