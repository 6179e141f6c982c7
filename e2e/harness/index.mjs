// Each test gets an origin of its own, and so an empty OPFS and no worker. A file shares one browser.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test as nodeTest } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { App } from './app.mjs';
import { Browser, ENGINE } from './browser.mjs';
import { ROOT } from './origin.mjs';

export { film, generated, song } from './generated.mjs';
export { KiB, MiB, ROOT, sha256 } from './origin.mjs';
export { until } from './until.mjs';
export { App, assert, ENGINE, sleep };

export const clip = (name) => readFileSync(join(ROOT, 'demo/media', name));

let shared;
after(async () => (await shared)?.close());

/** A test that drives pages through `app.browser.context`. A file has only this kind, or only the other. */
export const playwrightTest = (name, ...rest) => test(name, { ...rest.at(-2), playwright: true }, rest.at(-1));

/** `launch` asks for a browser of the test's own. `needs` names what only Chromium has, and is given as the reason for the skip elsewhere. */
export function test(name, ...rest) {
  const [run, { needs, launch, playwright, ...options } = {}] = rest.reverse();
  const skip = needs && ENGINE !== 'chromium' ? `only Chromium has ${needs}` : options.skip;
  nodeTest(name, { timeout: 120_000, ...options, skip }, async (context) => {
    if (!launch) shared ??= Browser.launch({ playwright });
    const launched = launch ? Browser.launch(launch) : shared;
    const browser = await launched;
    const app = await App.create(browser);
    context.after(async () => {
      // A frozen page or a crash must not fail the tests that follow.
      const frozen = await Promise.race([app.end(), sleep(30_000, true, { ref: false })]);
      const spoilt = frozen || (await browser.crashReport());
      if (spoilt && shared === launched) shared = undefined;
      if (spoilt || launch) await browser.close();
    });
    try {
      await run(app, context);
    } catch (error) {
      const crash = await browser.crashReport();
      throw crash ? new Error(`${error.message}, and ${crash}`) : error;
    }
  });
}

/** Asserts that a read gave exactly the bytes from `start` to `end`. */
export function assertBytes(result, file, start = 0, end = file.size) {
  const { failed, broken, right, length } = result;
  assert.deepEqual(
    { failed, broken, right, start: result.start, length },
    { failed: undefined, broken: undefined, right: true, start, length: end - start },
  );
}
