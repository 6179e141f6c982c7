// Asks TypeScript what the package's entries export, and whether the manual's examples fit their types.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { API, flattenDiagnosticMessage, SymbolFlags } from 'typescript/sync';
import { ROOT, read } from './pages.mjs';

/** The source file of each entry that has types, by the name that an app imports. */
const ENTRIES = Object.entries(JSON.parse(read('package.json')).exports)
  .filter(([, { types }]) => types)
  .map(([name, { types }]) => [
    join('opfs-range-cache', name),
    join(ROOT, types.replace('dist/types/', '').replace('.d.ts', '.ts')),
  ]);

/** What the examples take as given. */
const GLOBALS = `
declare const cache: import('opfs-range-cache/client').RangeCache;
declare const OpfsRangeCache: typeof import('opfs-range-cache/sw');
declare const createRangeCache: typeof OpfsRangeCache.createRangeCache;
declare const rangeCache: typeof import('opfs-range-cache/vite').default;
type Folder = import('opfs-range-cache/sw').FolderOptions;
interface WindowEventMap { fetch: any }
interface ImportMeta { env: any }
`;

/** TypeScript looks for unknown options only where it knows what an object is meant to be. */
const typed = (code) =>
  code
    .replace('const folder =', 'const folder: Folder =')
    .replace('const folders =', 'const folders: readonly Folder[] =');

/** Compiles the entries together with `examples`, a list of `{ language, code }`, and gives `use` the project. */
function compile(examples, use) {
  const directory = mkdtempSync(join(tmpdir(), 'manual-'));
  const api = new API({ cwd: ROOT });
  try {
    const files = examples.map(({ language, code }, index) => {
      const file = join(directory, `${index}.${language === 'jsx' ? 'tsx' : 'ts'}`);
      writeFileSync(file, typed(code));
      return file;
    });
    const config = {
      compilerOptions: {
        lib: ['esnext', 'dom'],
        types: [],
        jsx: 'preserve',
        module: 'preserve',
        moduleDetection: 'force',
        strict: false,
        paths: Object.fromEntries(ENTRIES.map(([name, file]) => [name, [file]])),
      },
      files: [...ENTRIES.map(([, file]) => file), ...files, 'globals.d.ts'],
    };
    writeFileSync(join(directory, 'globals.d.ts'), GLOBALS);
    writeFileSync(join(directory, 'tsconfig.json'), JSON.stringify(config));
    const [project] = api.createSnapshot({ openProjects: [join(directory, 'tsconfig.json')] }).getProjects();
    return use(project, files);
  } finally {
    api.close();
    rmSync(directory, { recursive: true });
  }
}

/** The compiler's errors for each example, as `{ code, message }`. */
export function errorsIn(examples) {
  return compile(examples, ({ program }, files) =>
    files.map((file) =>
      [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)].map((error) => ({
        code: error.code,
        message: flattenDiagnosticMessage(error, ' '),
      })),
    ),
  );
}

/** Where the types of the browser and of other packages are declared. sw/event.ts repeats a part of FetchEvent. */
const FOREIGN_FILE = /\.d\.[cm]?ts$|\/sw\/event\.ts$/;
const isOurs = (symbol) => symbol?.declarations.some(({ path }) => !FOREIGN_FILE.test(path));

/**
 * The names that can be reached from one export, by kind. An option is a property of something that the app
 * passes in. A call or a field is a property of something that it gets back. A value is a string in a union.
 */
function namesBehind(checker, exportedType) {
  const names = { options: new Set(), calls: new Set(), fields: new Set(), values: new Set() };
  const seen = new Set();

  function visit(type, passedIn) {
    if (!type || seen.has(`${type.id} ${passedIn}`)) return;
    seen.add(`${type.id} ${passedIn}`);
    if (type.isStringLiteralType()) return void names.values.add(type.value);
    if (type.isTypeParameter()) return visit(type.getConstraint(), passedIn);
    if (type.isIndexedAccessType()) return visit(checker.getBaseConstraintOfType(type), passedIn);
    if (type.isUnionType() || type.isIntersectionType()) for (const part of type.getTypes()) visit(part, passedIn);
    if (!type.isObjectType()) return;
    // The connection that an app hands to a hook is not a set of options.
    if (passedIn && type.getSymbol()?.name === 'RangeCache') return;
    if (type.isTypeReference() && !isOurs(type.getSymbol())) {
      for (const argument of checker.getTypeArguments(type)) visit(argument, passedIn);
      return;
    }
    for (const signature of type.getCallSignatures()) {
      for (const parameter of signature.getParameters()) visit(checker.getTypeOfSymbol(parameter), !passedIn);
      visit(checker.getReturnTypeOfSignature(signature), passedIn);
    }
    for (const property of type.getProperties().filter(isOurs)) {
      const propertyType = checker.getTypeOfSymbol(property);
      const isCall = propertyType.getCallSignatures().length > 0;
      names[passedIn ? 'options' : isCall ? 'calls' : 'fields'].add(property.name);
      visit(propertyType, passedIn);
    }
  }

  visit(exportedType, false);
  return names;
}

/** Every exported name, as `{ entry, name, isValue, options, calls, fields, values }`. */
export function publicApi() {
  return compile([], ({ program, checker }) =>
    ENTRIES.flatMap(([entry, file]) =>
      checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file))).map((alias) => {
        const symbol = alias.flags & SymbolFlags.Alias ? checker.getAliasedSymbol(alias) : alias;
        const isValue = !!(symbol.flags & SymbolFlags.Value);
        const type = isValue ? checker.getTypeOfSymbol(symbol) : checker.getDeclaredTypeOfSymbol(symbol);
        return { entry, name: alias.name, isValue, ...namesBehind(checker, type) };
      }),
    ),
  );
}
