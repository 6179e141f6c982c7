// The README's "Install", followed to the letter.
import { copyFileSync, mkdirSync, mkdtempSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { assert, playwrightTest as test } from '../harness/index.mjs';
import { section } from '../recipes/manual.mjs';
import { emptyProject, run, scratch, tarball, write } from '../recipes/package.mjs';
import { open, playFrom, playsOffline, serve } from '../recipes/visit.mjs';

Object.assign(process.env, { npm_config_offline: 'true', npm_config_audit: 'false' });

/** Returns the folder to serve. */
function followReadme() {
  const parent = mkdtempSync(join(scratch, 'readme-'));
  mkdirSync(join(parent, 'opfs-range-cache'));
  copyFileSync(tarball(), join(parent, 'opfs-range-cache', basename(tarball())));
  const site = emptyProject(join(parent, 'site'));
  const { commands, files } = section('README.md', 'Install');
  const printed = run(site, 'sh', '-ec', commands.join(''));

  assert.equal(files['public/sw.js'], `// public/sw.js\n${readFileSync(join(site, 'public/sw.js'), 'utf8')}`);
  const page = files['public/index.html'];
  assert.match(page, /<video src=/);
  for (const text of [printed, page]) assert.ok(text.includes("connect({ serviceWorker: './sw.js' })"));
  write(site, { 'public/index.html': page });
  return join(site, 'public');
}

test("the README's page opens and plays offline, at the root", async (app) => {
  await playsOffline(app.browser, serve(app.origin, followReadme()));
});

test("the README's page opens and plays offline, under a sub-path and a CSP", async (app) => {
  app.origin.assetHeaders = {
    'content-security-policy': "default-src 'self'; script-src 'self' 'unsafe-inline' 'wasm-unsafe-eval'",
  };
  await playsOffline(app.browser, serve(app.origin, followReadme(), '/my/app/'));
});

for (const missing of ['sw.js', 'range-cache.wasm']) {
  test(`the README's page plays from the network when connect rejects for want of ${missing}`, async (app) => {
    const { url } = serve(app.origin, followReadme());
    app.origin.assets.set(`/${missing}`, (_, response) => response.writeHead(404).end());
    // On the second visit, a worker that has no binary is in control from the start.
    for (let visit = 0; visit < 2; visit++) {
      const rejected = app.browser.context.waitForEvent('weberror');
      const page = await open(app.browser, url);
      assert.ok((await rejected).error().message.includes(missing));
      await playFrom(page, 19.5);
      await page.close();
    }
  });
}
