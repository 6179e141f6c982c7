// Reads what a reader would copy from the manual.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../harness/origin.mjs';

/** Under one heading: the code blocks whose first line names a file, by that name, and the shell blocks. */
export function section(document, heading) {
  const parts = readFileSync(join(ROOT, document), 'utf8').split(/^##+ /m);
  const text = parts.find((part) => part.startsWith(`${heading}\n`));
  if (!text) throw new Error(`${document} has no section "${heading}".`);
  const named = text.matchAll(/^```\w+\n((?:\/\/|<!--) (\S+\.\w+)(?: -->)?\n.*?)^```/gms);
  return {
    files: Object.fromEntries([...named].map(([, code, name]) => [name, code])),
    commands: [...text.matchAll(/^```sh\n(.*?)^```/gms)].map(([, commands]) => commands),
  };
}

export const recipe = (heading) => section('docs/recipes.md', heading);
