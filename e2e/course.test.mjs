import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test as nodeTest } from 'node:test';
import { serveCourse } from './harness/course.mjs';
import { assert, ROOT, test } from './harness/index.mjs';

const MP4 = { title: 'Reading a test card', seconds: 12, caption: 'The moving shapes show up dropped frames.' };
const HLS = { title: 'One film, three sizes', seconds: 7, caption: 'Each is cut into pieces of two seconds.' };

/** Waits for the player to be where the lesson was left, plays on, and then plays its last second. */
async function resumes(tab, { seconds, caption }) {
  const shown = await tab.run(async (left) => {
    const video = await person.video();
    await person.until(() => Math.abs(video.currentTime - left) < 1 && !video.seeking);
    video.muted = true;
    // WebKit leaves captions off until the user asks for them, even those marked `default`.
    const captions = video.querySelector('track');
    captions.track.mode = 'showing';
    await person.until(() => captions.readyState >= captions.LOADED);
    if (captions.readyState === captions.ERROR) throw new Error('the captions did not load');
    await person.play(video, () => video.currentTime > left + 0.5);
    const { text } = await person.until(() => captions.track.activeCues?.[0]);
    video.currentTime = 19.3;
    await person.play(video, () => video.ended);
    return text;
  }, seconds);
  assert.equal(shown, caption);
}

test('an MP4 and an HLS lesson are saved, and resume after a restart with no server', { launch: {} }, async (app) => {
  const { url, stop } = await serveCourse(app);
  const first = await app.browser.open(url);
  for (const lesson of [MP4, HLS]) {
    await first.run(async ({ title, seconds }) => {
      await person.click(`Download ${title}`);
      await person.until(() => person.rows().some((row) => row.includes(title) && row.includes('Downloaded')));
      await person.click(title);
      const video = await person.video();
      video.currentTime = seconds;
      await person.until(() => !video.seeking);
      await person.click('Course');
      await person.until(() => document.querySelector('.shelf a')?.textContent === title);
    }, lesson);
  }
  await stop();
  await app.browser.restart();

  const tab = await app.browser.open(`${url}lessons/streaming`);
  await resumes(tab, HLS);
  await tab.close();

  const downloads = await app.browser.open(`${url}downloads`);
  const { rows, posters, storage } = await downloads.run(async () => {
    await person.until(() => person.rows().filter((row) => row.includes('Downloaded')).length === 2);
    const widthOf = async ({ style }) => {
      const image = Object.assign(new Image(), { src: style.backgroundImage.slice(5, -2) });
      await image.decode();
      return image.naturalWidth;
    };
    return {
      rows: person.rows(),
      posters: await Promise.all([...document.querySelectorAll('.poster')].map(widthOf)),
      storage: await person.until(() => /Downloads [1-9]\S* MB/.exec(document.body.textContent)?.[0]),
    };
  });
  assert.deepEqual(rows, [
    `Lesson 1 | ${MP4.title} | Downloaded · 1.1 MB`,
    `Lesson 2 | ${HLS.title} | Downloaded · 0.5 MB`,
  ]);
  assert.deepEqual([posters, storage], [[640, 640], 'Downloads 1.7 MB']);
  await downloads.run((title) => person.click(title), MP4.title);
  await resumes(downloads, MP4);

  const course = await downloads.run(async () => {
    await person.click('Course');
    await person.until(() => document.querySelectorAll('.watched').length === 2);
    return [person.rows().length, document.body.textContent.includes('Continue watching')];
  });
  assert.deepEqual(course, [4, false]);
});

test('two accounts each have their own downloads and positions, in every tab', async (app) => {
  const { url } = await serveCourse(app);
  const [tab, downloads] = [await app.browser.open(url), await app.browser.open(`${url}downloads`)];
  const signIn = (name) =>
    tab.run(async (value) => {
      const picker = await person.until(() => document.querySelector('select:enabled'));
      const main = await person.until(() => document.querySelector('main'));
      picker.value = value;
      picker.dispatchEvent(new Event('change', { bubbles: true }));
      await person.until(() => !main.isConnected && document.querySelector('h1'));
    }, name);
  const lists = (title) =>
    downloads.run(
      (own) =>
        person.until(() => person.rows().length === 1 && new RegExp(`${own} . Downloaded`).test(person.rows()[0])),
      title,
    );
  await signIn('Teacher');
  await tab.run((title) => person.click(`Download ${title}`), HLS.title);
  await lists(HLS.title);
  await signIn('Student');
  await downloads.run(() => person.until(() => document.body.textContent.includes('Nothing is downloaded yet')));
  await tab.run(async ({ title, seconds }) => {
    await person.click(`Download ${title}`);
    await person.click(title);
    const video = await person.video();
    video.currentTime = seconds;
    await person.until(() => !video.seeking);
  }, MP4);
  await lists(MP4.title);

  await signIn('Teacher');
  await lists(HLS.title);
  assert.equal(await tab.run(async () => (await person.video()).currentTime), 0);
  await signIn('Student');
  await resumes(tab, MP4);
  await Promise.all([tab.close(), downloads.close()]);
});

test('by keyboard at the width of a phone: pause, cancel, Wi-Fi, and the next two, which stay while they cannot be replaced', {
  launch: { playwright: true },
  needs: 'Playwright',
}, async (app) => {
  const { url, link } = await serveCourse(app);
  const page = await app.browser.context.newPage();
  page.setDefaultTimeout(20_000);
  await page.setViewportSize({ width: 340, height: 700 });
  await page.goto(url);
  /** Reaches the control with Tab alone. */
  async function press(role, name) {
    const control = page.getByRole(role, { name }).first();
    await control.waitFor();
    for (let tabs = 0; !(await control.evaluate((element) => element === document.activeElement)); tabs++) {
      assert.ok(tabs < 40, `Tab does not reach ${name}`);
      await page.keyboard.press('Tab');
    }
    await page.keyboard.press(role === 'switch' ? 'Space' : 'Enter');
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 340);
  }
  const shows = (pattern) =>
    page.evaluate((source) => person.until(() => new RegExp(source).test(person.rows().join('\n'))), pattern.source);

  await link('slow');
  await press('button', 'Download The price of detail');
  await shows(/Downloading · 0\.[1-9]/);
  await page.reload();
  await press('button', 'Pause The price of detail');
  await shows(/Paused/);
  await press('button', 'Cancel The price of detail');
  await link('fast');

  await press('link', 'Downloads');
  await page.getByText('Nothing is downloaded yet').waitFor();
  await press('switch', 'Wi-Fi only');
  await page.getByRole('switch', { name: 'Wi-Fi only', checked: true }).waitFor();
  await page.reload();
  await page.getByRole('switch', { name: 'Wi-Fi only', checked: true }).waitFor();
  await press('switch', 'Keep the next two');
  await shows(/^Lesson 1.*Up next.*\nLesson 2.*Up next.*$/);

  await link('cut');
  await press('link', MP4.title);
  await page.evaluate(async () => {
    const video = await person.video();
    video.currentTime = 19.7;
    await video.play();
    await person.until(() => video.ended);
  });
  await press('link', 'Downloads');
  await shows(/^Lesson 1.*Up next.*\nLesson 2.*Up next.*\nLesson 3.*Waiting for a connection$/);
  await link('fast');
  await shows(/^Lesson 2.*Up next.*\nLesson 3.*Up next.*$/);

  await press('button', `Keep ${HLS.title}`);
  await shows(/Downloaded/);
  await press('switch', 'Keep the next two');
  await shows(/^Lesson 2.*Downloaded.*$/);
  await press('button', `Remove ${HLS.title}`);
  await page.getByText('Downloads 0.0 MB').waitFor();
});

nodeTest('outside its views, the app has at most 15 lines about the cache', () => {
  const code = (name) =>
    readFileSync(join(ROOT, 'demo/course', name), 'utf8')
      .split('\n')
      .filter((line) => line && !line.startsWith('/'));
  const lines = [...code('offline.ts'), ...code('vite.config.ts').filter((line) => /rangeCache|folders/.test(line))];
  assert.ok(lines.length <= 15, `${lines.length} lines`);
  for (const name of ['main.tsx', 'router.tsx', 'lessons.ts', 'format.ts'])
    assert.doesNotMatch(code(name).join(), /cache/i);
});
