// The course app in demo/course, built as `make demo` builds it and served by the demo's own server.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { build } from 'vite';
import { AGENT } from './browser.mjs';
import { ROOT } from './origin.mjs';

/** What a person does and sees, by the names of things on the screen. It runs in the page, as `person`. */
function createPerson() {
  async function until(find) {
    for (const deadline = Date.now() + 20_000; ; await new Promise((resolve) => setTimeout(resolve, 20))) {
      const found = find();
      if (found) return found;
      if (Date.now() > deadline) throw new Error(`timed out waiting for ${find}, at:\n${document.body.textContent}`);
    }
  }
  const all = (selector) => [...document.querySelectorAll(selector)];
  const nameOf = (element) => element.getAttribute('aria-label') ?? element.textContent;
  return {
    until,
    /** Plays until `done`. WebKitGTK now and then leaves an element standing, and pausing it wakes it. */
    async play(video, done) {
      const start = () => video.play().catch(() => {});
      let last;
      const waker = setInterval(() => {
        if (video.currentTime === last && !video.seeking && navigator.vendor.startsWith('Apple')) {
          video.pause();
          start();
        }
        last = video.currentTime;
      }, 1500);
      start();
      await until(done).finally(() => clearInterval(waker));
    },
    click: async (name) =>
      (
        await until(() => all('a, button, label').find((each) => !each.hidden && nameOf(each).startsWith(name)))
      ).click(),
    rows: () =>
      all('.about').map(({ children }) =>
        [...children]
          .map((line) => line.textContent)
          .filter(Boolean)
          .join(' | '),
      ),
    video: () => until(() => all('video').find(({ readyState, seeking }) => readyState >= 2 && !seeking)),
  };
}

let built;

async function buildCourse() {
  const folder = mkdtempSync(join(tmpdir(), 'course-'));
  process.once('exit', () => rmSync(folder, { recursive: true }));
  symlinkSync(join(ROOT, 'demo'), join(folder, 'demo'));
  execFileSync('go', ['build', '-o', join(folder, 'server'), './demo'], { cwd: ROOT });
  const children = `window.person = (${createPerson})(); if (location.hash) ${AGENT}`;
  await build({
    root: join(ROOT, 'demo/course'),
    logLevel: 'warn',
    build: { outDir: join(folder, '.build/course') },
    plugins: [{ name: 'agent', transformIndexHtml: () => [{ tag: 'script', children }] }],
  });
  return folder;
}

/** `link(mode)` makes the connection to the videos `fast`, `slow` or `cut`. */
export async function serveCourse(app) {
  built ??= buildCourse();
  const cwd = await built;
  const server = spawn(join(cwd, 'server'), ['-port', '0'], { cwd, stdio: ['ignore', 'pipe', 'inherit'] });
  const exited = once(server, 'exit');
  const stop = () => server.kill() && exited;
  app.onEnd(stop);
  const [page, url] = String((await once(server.stdout, 'data'))[0]).match(/http\S+/g);
  const link = (mode) => fetch(`${page}api/link/${mode}`, { method: 'PUT' });
  await link('fast');
  return { url, stop, link };
}
