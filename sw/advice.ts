// Patterns that are valid, but are unlikely to mean what their author meant.
import type { FolderOptions } from './options.js';

const originOf = (pattern: string) => /^([^/]*:)?\/\/[^/]*/.exec(pattern)?.[0];

/** What is wrong, and the pattern to write instead. */
function slipIn(pattern: string): [problem: string, better: string] | undefined {
  if (/^\.[^./][^/]*$/.test(pattern)) return ['matches only a file with exactly that name', `*${pattern}`];
  if (/(?<!\\)\[\^/.test(pattern))
    return ['uses [^, which matches a literal ^ and does not negate the set', pattern.replace(/(?<!\\)\[\^/g, '[!')];
  if (pattern.includes('/**/'))
    return [
      'matches only if there is at least one directory in place of the **',
      pattern.replace(/\/(\*\*\/)+\*+/g, '/*').replace(/\/(\*\*\/)+/g, '/{,*/}'),
    ];
  if (/\?[^/]*=/.test(pattern))
    return ['has a query string, but patterns are matched without the query', pattern.replace(/\?[^/?]*=.*/, '')];
}

/** The other origins that a folder takes files from, and for which `patterns` has nothing. */
function originsLeftOut({ include }: FolderOptions, patterns: readonly string[], home: string): string[] {
  const named = new Set([undefined, home, ...patterns.map(originOf)]);
  return [...new Set(include.map(originOf))].filter((origin): origin is string => !named.has(origin));
}

/** A sentence for each such pattern. `home` is the worker's origin. */
export function patternAdvice(folders: readonly FolderOptions[], home: string): string[] {
  return folders.flatMap((folder) =>
    (['include', 'exclude', 'pinned'] as const).flatMap((option) => {
      const patterns = folder[option] ?? [];
      const leftOut = option === 'include' ? [] : originsLeftOut(folder, patterns, home);
      const onlyOthers = folder.include.every((pattern) => (originOf(pattern) ?? home) !== home);
      return patterns.flatMap((pattern) => {
        const where = `In folder "${folder.name}", the \`${option}\` pattern '${pattern}'`;
        const slip = slipIn(pattern);
        if (slip) return [`${where} ${slip[0]}. Write '${slip[1]}'.`];
        if (!leftOut.length || originOf(pattern) || !(onlyOthers || pattern.startsWith('*'))) return [];
        const better = leftOut.map((origin) => `'${origin}/${pattern.replace(/^\.?\//, '')}'`);
        return [`${where} applies only to this origin. Add ${better.join(' and ')}.`];
      });
    }),
  );
}
