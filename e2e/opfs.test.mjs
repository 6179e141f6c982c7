import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { assert, ROOT, test } from './harness/index.mjs';

test("the opfs package passes its Go tests, hackpadfs's fstest among them, in a service worker", async (app, context) => {
  const binary = join(ROOT, '.build/opfs.test.wasm');
  const go = (...args) => execFileSync('go', args, { cwd: ROOT, env: { ...process.env, GOOS: 'js', GOARCH: 'wasm' } });
  go('test', '-c', '-vet=off', '-o', binary, './opfs');
  app.origin.assets.set('/test.wasm', readFileSync(binary));
  app.origin.assets.set(
    '/wasm_exec.js',
    readFileSync(join(String(go('env', 'GOROOT')).trim(), 'lib/wasm/wasm_exec.js')),
  );
  const tab = await app.start({ before: "importScripts('/wasm_exec.js')" });

  const { code, lines } = await tab.run(() =>
    t.inWorker(async () => {
      const result = { lines: [] };
      console.log = (text) => result.lines.push(...text.split('\n'));
      const runner = Object.assign(new Go(), {
        argv: ['test', '-test.v'],
        exit: (code) => Object.assign(result, { code }),
      });
      await runner.run(
        await WebAssembly.instantiate(await WebAssembly.compileStreaming(fetch('/test.wasm')), runner.importObject),
      );
      return result;
    }),
  );
  const named = (outcome) => lines.filter((line) => line.includes(`--- ${outcome}`));
  context.diagnostic(`${named('PASS').length} Go tests passed, ${named('SKIP').length} skipped`);
  assert.equal(code, 0, lines.filter((line) => !/^=== |--- PASS/.test(line)).join('\n'));
  assert.ok(named('PASS').length > 100);
  assert.deepEqual(
    named('SKIP').filter((line) => !/Chmod|Chtimes/.test(line)),
    [],
    'only what OPFS does not have may be skipped',
  );
});
