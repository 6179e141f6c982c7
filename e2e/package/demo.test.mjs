import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { assert, ROOT, playwrightTest as test, until } from '../harness/index.mjs';

async function openDemo(app, ...args) {
  const server = spawn(join(ROOT, '.build/bin/demo'), ['-port', '0', ...args], {
    cwd: ROOT,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(server, 'exit');
  const stop = () => server.kill() && exited;
  app.onEnd(stop);
  const [url] = /http\S+/.exec((await once(server.stdout, 'data'))[0]);
  const page = await app.browser.context.newPage();
  app.onEnd(() => page.close());
  await page.goto(url);
  await page.locator('#link :checked').waitFor();
  const row = (name) => page.locator('#library li', { hasText: name });
  const button = (label) => page.getByRole('button', { name: label, exact: true });
  return { page, stop, row, button };
}

const playTo = (page, seconds) =>
  page.evaluate(async (from) => {
    video.currentTime = from;
    await video.play();
    while (video.seeking || (video.currentTime < from + 0.3 && !video.ended)) await new Promise(requestAnimationFrame);
  }, seconds);

test('play from a slow origin, seek half stored, fill, stop the origin, kill the worker, reload, and play to the end', async (app) => {
  const { page, stop, row, button } = await openDemo(app);
  await button('fractal.webm').click();
  await playTo(page, 0);
  const stored = async () => {
    const [, have, size] = /([\d.]+) MB of ([\d.]+)/.exec(await page.textContent('#now-stored'));
    return have / size;
  };
  await until(async () => (await stored()) > 0.25);
  assert.ok((await stored()) < 0.75);
  await playTo(page, 26);
  await page.evaluate(() => video.pause());
  await until(async () => (await page.locator('#map i').count()) >= 2);
  await playTo(page, 1); // ten seconds of this start the fill
  await row('fractal.webm').locator('.whole').waitFor();
  await playTo(page, 26);
  await page.evaluate(() => video.pause());
  assert.match(await page.textContent('#log'), /stored\s*fractal\.webm/);
  assert.match(await page.textContent('#from-network'), /^[23]\.\d MB/);
  assert.ok(await page.locator('#chart .network').count());

  await stop();
  await app.browser.killWorkers(new URL(page.url()).origin);
  await page.reload();
  await page.waitForFunction(() => Math.floor(video.currentTime) === 26);
  await page.getByText('The server is not running').waitFor();
  await playTo(page, 9);
  await playTo(page, 29.5);
  await page.waitForFunction(() => video.ended);
  await page.locator('#chart .cache').first().waitFor();
});

test('download, pause, resume, pin, delete, the origin switch and eviction, by keyboard', async (app) => {
  const { page, row, button } = await openDemo(app);
  const press = (label) => button(label).press('Enter');
  const choose = (label) => page.getByLabel(label, { exact: true }).press('Space');
  const logged = (text) => page.locator('#log li', { hasText: text }).first().waitFor();

  await press('Download life.webm');
  await press('Pause life.webm');
  await logged('life.webm paused');
  await choose('Fast');
  await logged(/origin\s*fast/);
  await press('Resume life.webm');
  await logged('life.webm completed');
  await page.getByText('1.0 MB pinned').waitFor();
  await press('Pin life.webm');
  await page.getByText('0.0 MB pinned').waitFor();
  await press('Pin life.webm');
  await row('life.webm').locator('[aria-pressed=true]').waitFor();
  await press('Delete life.webm');
  await row('life.webm').getByText('0.0 MB of 1.0 MB').waitFor();

  await choose('Cut');
  await logged(/origin\s*cut/);
  await press('test-card.mp4');
  await page.getByRole('alert').getByText('test-card.mp4 cannot play').waitFor();
  await choose('Fast');
  for (const name of ['test-card.mp4', 'fractal.webm']) {
    await press(name);
    await row(name).locator('.whole').waitFor();
  }

  await choose('Tight: see eviction');
  await logged('evicted'); // which title depends on the leases that its hits took
  await page.getByText(/used of 3\.\d MB/).waitFor();
});

test("the user's own files are served, names show as text, and the page fits a phone in light and dark", async (app) => {
  const folder = mkdtempSync(join(tmpdir(), 'media-'));
  app.onEnd(() => rmSync(folder, { recursive: true }));
  const name = '<img src=x>.mp4';
  for (const file of [name, `${'long'.repeat(20)} 100% #1.mp4`])
    copyFileSync(join(ROOT, 'demo/media/test-card.mp4'), join(folder, file));
  const { page, row, button } = await openDemo(app, '-media', folder);
  await page.setViewportSize({ width: 340, height: 700 });
  await page.getByLabel('Fast').check();
  for (const title of await page.locator('.play').allTextContents()) {
    await button(title).click();
    await row(title).locator('.whole').waitFor();
  }
  await page.locator('#log span', { hasText: name }).first().waitFor();
  assert.equal(await page.locator('img').count(), 0);
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 340);

  const backgrounds = [];
  for (const colorScheme of ['light', 'dark']) {
    await page.emulateMedia({ colorScheme });
    backgrounds.push(await page.evaluate(() => getComputedStyle(document.body).backgroundColor));
  }
  assert.deepEqual(backgrounds, ['rgb(243, 245, 248)', 'rgb(12, 17, 27)']);
});

test('the map lines up with the scrubber, a drag keeps that stretch, and a gap says why it waits', async (app) => {
  const { page, button } = await openDemo(app);
  await page.waitForFunction(() => video.duration);
  const map = await page.locator('#map').boundingBox();
  const at = (seconds) => map.x + (map.width * seconds) / 30;
  const drawn = () =>
    page.$$eval('#map i', (runs) =>
      runs.map(({ style }) => [0.3 * Number.parseFloat(style.left), 0.3 * Number.parseFloat(style.width)]),
    );

  await page.mouse.move(at(18), map.y + 10);
  await page.mouse.down();
  await page.mouse.move(at(22), map.y + 10, { steps: 3 });
  await page.mouse.up();
  await page.locator('#log li', { hasText: 'fractal.webm completed' }).waitFor();
  await page.getByLabel('Cut').check();
  await page.locator('#log li', { hasText: /origin\s*cut/ }).waitFor();
  const [start, length] = await until(async () =>
    (await drawn()).find(([from, run]) => from < 18.1 && from + run > 21.9),
  );
  assert.ok(start > 15 && start + length < 25, `${start} s and ${length} more`);

  // The scrubber above a point of the map seeks to that second.
  const scrubber = await page.locator('#scrubber').boundingBox();
  await page.mouse.click(at(20), scrubber.y + scrubber.height / 2);
  assert.ok(Math.abs((await page.evaluate(() => video.currentTime)) - 20) < 0.1);
  await button('Play').click();
  await page.getByRole('status').getByText('the origin cannot be reached').waitFor();
  assert.ok((await page.evaluate(() => video.currentTime)) > 21.5);

  await page.getByLabel('Fast').check();
  await page.waitForFunction(() => video.currentTime > 25.5);
  assert.equal(await page.textContent('#waiting'), '');
});

test('a streamed title is downloaded in the chosen quality, and plays with the server stopped', async (app) => {
  const { page, stop, row, button } = await openDemo(app);
  const name = 'waves/main.m3u8';
  await page.getByLabel('Fast').check();
  await page.getByLabel(`Quality of ${name}`).selectOption('360');
  assert.match((await row(name).locator('option').allTextContents()).join(), /^180p · 0\.2 MB,360p · 0\.3 MB,540p/);
  await button(`Download ${name}`).click();
  await row(name).getByText('offline · 0.3 MB').waitFor();

  await stop();
  await page.reload();
  await button(name).click();
  await page.waitForFunction(() => video.currentTime > 0);
  await playTo(page, 19.5);
  await page.waitForFunction(() => video.ended);
  assert.equal(await page.evaluate(() => video.videoHeight), 360);
  assert.equal(await page.locator('#map').getAttribute('aria-label'), 'Plays offline: 0:00 to 0:20');
});
