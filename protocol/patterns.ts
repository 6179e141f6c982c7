// The folders' globs, for where Go cannot be waited for. Whatever wasm/internal/route accepts must be
// accepted here. Matching follows a set of positions through the text, so it never backtracks.

type Step = '*' | ((char: string) => boolean) | Step[][];

export function fold(text: string): string {
  return text.normalize('NFC').toLowerCase();
}

function canonical(path: string): string {
  try {
    return fold(decodeURIComponent(path));
  } catch {
    return fold(path);
  }
}

/** Reads gobwas/glob's syntax. A malformed pattern gets some meaning here, and an error from Go. */
function parse(pattern: string): Step[] {
  const rest = [...pattern].reverse();
  const take = (char: string) => rest.at(-1) === char && !!rest.pop();
  const literal = () => {
    take('\\');
    return rest.pop() ?? '';
  };
  const code = (char = '') => char.codePointAt(0) ?? 0;

  function charClass(): Step {
    const negated = take('!');
    if (rest.at(-2) === '-') {
      const [low, , high] = rest.splice(-4).reverse();
      return (char) => negated !== (code(low) <= code(char) && code(char) <= code(high));
    }
    const listed: string[] = [];
    while (rest.length && !take(']')) listed.push(literal());
    return (char) => negated !== listed.includes(char);
  }

  function sequence(inBraces: boolean): Step[] {
    const steps: Step[] = [];
    while (rest.length && !(inBraces && ',}'.includes(rest.at(-1) ?? ''))) {
      if (take('*')) steps.push('*');
      else if (take('?')) steps.push(() => true);
      else if (take('[')) steps.push(charClass());
      else if (take('{')) {
        const alternatives = [sequence(true)];
        while (rest.pop() === ',') alternatives.push(sequence(true));
        steps.push(alternatives);
      } else {
        const wanted = literal();
        steps.push((char) => char === wanted);
      }
    }
    return steps;
  }
  return sequence(false);
}

function advance(steps: Step[], text: string[], from: number[]): number[] {
  let positions = from;
  for (const step of steps) {
    const [first] = positions;
    if (first === undefined) break;
    if (step === '*') {
      positions = [];
      for (let at = first; at <= text.length; at++) positions.push(at);
    } else if (Array.isArray(step)) {
      const reached = step.flatMap((alternative) => advance(alternative, text, positions));
      positions = [...new Set(reached)].sort((a, b) => a - b);
    } else {
      positions = positions.filter((at) => at < text.length && step(text[at] ?? '')).map((at) => at + 1);
    }
  }
  return positions;
}

function glob(pattern: string): (text: string) => boolean {
  const steps = parse(pattern);
  // Most URLs are told apart by their ending, and most patterns are just a star and an ending.
  const ending = /[^*?\]}\\]*$/.exec(pattern)?.[0] ?? '';
  const starAndEnding = pattern === `*${ending}` && !/[[{]/.test(ending);
  return (text) => {
    if (starAndEnding || !text.endsWith(ending)) return text.endsWith(ending);
    const chars = [...text];
    return advance(steps, chars, [0]).at(-1) === chars.length;
  };
}

/** Gives `//`, `./` and `../` at a pattern's start the meaning that they have in a URL. */
function resolve(pattern: string, home: URL): string {
  if (pattern.startsWith('//')) return home.protocol + pattern;
  const [steps] = /^(\.\.?\/)+/.exec(pattern) ?? [];
  if (!steps) return pattern;
  return new URL(steps, home).pathname.replace(/[*[\]]/g, '\\$&') + pattern.slice(steps.length);
}

/** Tells whether any of `patterns` takes a URL. `scope` gives our origin, and the base of relative patterns. */
export function compilePatterns(patterns: readonly string[], scope: string): (url: URL) => boolean {
  const home = new URL(scope);
  const base = canonical(home.pathname);
  const tests = patterns.map((pattern) => {
    const [, origin, rest = ''] = /^([^/]*:\/\/[^/]*)?(.*)$/s.exec(resolve(pattern, home)) ?? [];
    const quoted = rest.replace(/%(2[ac]|3f|5[bcd]|7[bd])/gi, (escaped) => `\\${escaped.toLowerCase()}`);
    const takesPath = glob(origin && !rest ? '/*' : canonical(quoted));
    if (origin) {
      const takesOrigin = glob(origin.toLowerCase().replace(/^https:/i.test(origin) ? /:443$/ : /:80$/, ''));
      return (from: string, path: string) => takesOrigin(from) && takesPath(path);
    }
    return (from: string, path: string) =>
      from === home.origin && (takesPath(path) || (path.startsWith(base) && takesPath(path.slice(base.length))));
  });
  return (url) => {
    const path = canonical(url.pathname);
    return tests.some((test) => test(url.origin, path));
  };
}
