// Which recipe a project needs, and its text. That comes from the manual, so the two cannot differ.
import { readFileSync } from 'node:fs';
import manual from '../docs/recipes.md';

export interface Recipe {
  /** Its heading in the manual. */
  name: string;
  /** The project depends on one of these. */
  packages: string[];
  /** What it needs in public/. */
  copies?: 'worker' | 'binary';
}

/** The first that fits is taken: a SvelteKit project depends on Vite too. */
const RECIPES: Recipe[] = [
  { name: 'Serwist', packages: ['@serwist/next', '@serwist/turbopack'], copies: 'binary' },
  { name: 'Next.js', packages: ['next'], copies: 'worker' },
  { name: 'SvelteKit', packages: ['@sveltejs/kit'] },
  { name: 'vite-plugin-pwa', packages: ['vite-plugin-pwa'] },
  { name: 'Vite', packages: ['vite'] },
];

/** Reads the package.json of the current folder. Without one that can be read, the site is plain HTML. */
export function recognise(): Recipe | undefined {
  try {
    const { dependencies, devDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
    const used = Object.keys({ ...dependencies, ...devDependencies });
    return RECIPES.find(({ packages }) => packages.some((name) => used.includes(name)));
  } catch {
    return undefined;
  }
}

/** The recipe's code blocks whose first line names a file. */
export function filesOf({ name }: Recipe): string[] {
  const section = manual.split(/^#+ /m).find((text) => text.startsWith(`${name}\n`)) ?? '';
  return [...section.matchAll(/^```\w+\n((?:\/\/|<!--) .*?)^```/gms)].map(([, code = '']) => code);
}
