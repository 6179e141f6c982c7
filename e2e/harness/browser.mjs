// Starts one of the three engines, and runs functions in its pages.
//
// Pages are driven over a WebSocket, which works in every engine, needs no debugger, and unlike a
// fetch never wakes the service worker. A debugger would suspend the limits on a worker's life, so
// none is attached unless a test asks for Playwright.
import { execFileSync, spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import {
  closeSync,
  existsSync,
  mkdtempSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:http';
import { getPriority, tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocketServer } from 'ws';
import { attachToOpener, Workers } from './devtools.mjs';
import { listen, ROOT } from './origin.mjs';

export const ENGINE = process.env.ENGINE ?? 'chromium';

// So that an interrupted run still ends the browsers that it started.
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));

function findProgram(setting, names, folders = []) {
  const places = [...process.env.PATH.split(delimiter), ...folders];
  const found =
    process.env[setting] ?? names.flatMap((name) => places.map((place) => join(place, name))).find(existsSync);
  if (!found) throw new Error(`${names[0]} was not found. Run scripts/install-tools.sh, or set ${setting}.`);
  return found;
}

const findChromium = () => findProgram('CHROMIUM', ['chromium', 'chromium-browser', 'google-chrome']);

const CHROMIUM_FLAGS = [
  '--autoplay-policy=no-user-gesture-required',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-gpu',
  '--disable-quic',
  '--disable-sync',
  '--mute-audio',
  '--no-first-run',
  '--host-resolver-rules=MAP insecure.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1',
];

// A browser is ended as a process group. Node's `detached` would start a session too, and Linux shares the processor
// equally between sessions, so `nice` would not keep the Go tests and the linters out of Chromium's way.
const IN_OWN_GROUP = ['perl', '-e', 'setpgrp; exec @ARGV', '--'];

// As root, Chromium would take back the priority that `nice` has given up.
const STAYING_NICE = ['setpriv', '--bounding-set=-sys_nice'];

const FIREFOX_PREFS = {
  'app.normandy.enabled': false,
  'browser.aboutwelcome.enabled': false,
  'browser.preonboarding.enabled': false,
  'browser.shell.checkDefaultBrowser': false,
  'browser.sessionstore.resume_from_crash': false,
  'datareporting.policy.dataSubmissionEnabled': false,
  'dom.allow_scripts_to_close_windows': true,
  'dom.disable_open_during_load': false,
  'dom.popup_maximum': -1,
  'dom.storageManager.prompt.testing': true,
  'media.autoplay.default': 0,
  'media.block-autoplay-until-in-foreground': false,
  'network.captive-portal-service.enabled': false,
  'network.connectivity-service.enabled': false,
  // No name but localhost resolves to anything outside this machine.
  'network.dns.native-is-localhost': true,
  'network.manage-offline-status': false,
  'privacy.reduceTimerPrecision': false,
  'termsofuse.bypassNotification': true,
};

const WEBKIT_OPFS = '--features=+FileSystemWritableStream,+FileSystem,+StorageAPI,+StorageAPIEstimate,+AccessHandle';

function commandFor(engine, profile, url, { opfs = true, prefs: ownPrefs }) {
  if (engine === 'chromium') {
    const isRoot = process.getuid?.() === 0;
    return [
      ...IN_OWN_GROUP,
      ...(isRoot && getPriority() > 0 ? STAYING_NICE : []),
      findChromium(),
      '--headless',
      '--disable-popup-blocking',
      '--disable-background-timer-throttling',
      '--disable-backgrounding-occluded-windows',
      '--disable-renderer-backgrounding',
      // The toolbar's parts are web pages too, and would take a fifth of a short test's processor time.
      '--disable-features=InitialWebUI,PreloadTopChromeWebUI,WebUIOmniboxAimPopup,WebUIOmniboxPopup,WebUIReloadButton',
      // Or a Background Fetch waits for 5 s after the browser's start, and at times for 30 s after a navigation.
      '--enable-features=DownloadService:start_up_delay_ms/0/navigation_completion_delay_seconds/0',
      '--remote-debugging-port=0',
      ...(isRoot ? ['--no-sandbox'] : []),
      ...CHROMIUM_FLAGS,
      `--user-data-dir=${profile}`,
      url,
    ];
  }
  if (engine === 'firefox') {
    const prefs = Object.entries({ ...FIREFOX_PREFS, ...ownPrefs }).map(
      ([name, value]) => `user_pref("${name}", ${value});\n`,
    );
    writeFileSync(join(profile, 'user.js'), prefs.join(''));
    return [findProgram('FIREFOX', ['firefox-esr', 'firefox']), '--headless', '--no-remote', '--profile', profile, url];
  }
  const folders = readdirSync('/usr/lib').flatMap((arch) =>
    ['4.1', '4.0'].map((api) => `/usr/lib/${arch}/webkit2gtk-${api}`),
  );
  const settings = [
    '--javascript-can-open-windows-automatically=true',
    '--autoplay-policy=allow',
    '--enable-write-console-messages-to-stdout=true',
  ];
  const keepErrno = join(profile, 'keep-errno.so');
  execFileSync('cc', ['-shared', '-fPIC', '-o', keepErrno, join(ROOT, 'e2e/harness/keep-errno.c')]);
  return [
    'xvfb-run',
    '-a',
    'env',
    `LD_PRELOAD=${keepErrno}`,
    findProgram('MINIBROWSER', ['MiniBrowser'], folders),
    ...settings,
    ...(opfs ? [WEBKIT_OPFS] : []),
    url,
  ];
}

/** One page. It follows the page across reloads. */
class Tab extends EventEmitter {
  #socket;
  #calls = new Map();
  #count = 0;

  attach(socket) {
    this.#socket = socket;
    socket.on('message', (text) => {
      const { id, value, error } = JSON.parse(text);
      const call = this.#calls.get(id);
      this.#calls.delete(id);
      if (error) call?.reject(Object.assign(call.trace, error));
      else call?.resolve(value);
    });
    socket.on('close', () => {
      for (const [id, call] of this.#calls) {
        if (call.socket === socket && this.#calls.delete(id))
          call.reject(Object.assign(call.trace, { message: 'the page went away' }));
      }
      this.emit('detached');
    });
    this.emit('attached');
  }

  /** Runs `run(...args)` in the page. Arguments and result are JSON. */
  run(run, ...args) {
    const trace = new Error();
    return new Promise((resolve, reject) => {
      if (this.#socket.readyState !== this.#socket.OPEN) throw new Error('the page is closed');
      this.#calls.set(++this.#count, { resolve, reject, trace, socket: this.#socket });
      this.#socket.send(JSON.stringify({ id: this.#count, source: String(run), args }));
    });
  }

  async reload() {
    await Promise.all([once(this, 'attached'), this.run(() => void setTimeout(() => location.reload()))]);
  }

  async close() {
    if (this.#socket.readyState !== this.#socket.OPEN) return;
    await Promise.all([
      once(this, 'detached'),
      this.page ? this.page.close() : this.run(() => void setTimeout(() => window.close())),
    ]);
  }
}

/** The script that makes a page a Tab. The page's fragment names the port and the tab. */
export const AGENT = `{
  const [port, name] = location.hash.slice(1).split('/');
  const socket = new WebSocket('ws://localhost:' + port + '/' + name);
  socket.onmessage = async ({ data }) => {
    const { id, source, args } = JSON.parse(data);
    try {
      // The name keeps V8 from reusing another origin's compiled copy, whose imports would go there.
      socket.send(JSON.stringify({ id, value: await (0, eval)('(' + source + ') // ' + name)(...args) }));
    } catch (error) {
      socket.send(JSON.stringify({ id, error: { name: error?.name, code: error?.code, message: String(error?.message ?? error) } }));
    }
  };
}`;

export class Browser {
  #tabs = new Map();
  #session;
  #workers;
  #closed;
  #server = createServer((_, response) =>
    response.setHeader('content-type', 'text/html').end(`<script>${AGENT}</script>`),
  );

  /**
   * Options: `engine`, `playwright: true` for a Chromium with a `context`, `opfs: false` for a WebKit without it, and
   * `prefs` for Firefox.
   */
  static async launch(options = {}) {
    const browser = Object.assign(new Browser(), { options, engine: options.engine ?? ENGINE });
    browser.profile = mkdtempSync(join(process.env.PROFILES || tmpdir(), 'opfs-range-cache-'));
    browser.port = await listen(browser.#server);
    browser.sockets = new WebSocketServer({ server: browser.#server, maxPayload: 0 });
    browser.sockets.on('connection', (socket, request) => browser.#tabs.get(request.url.slice(1))?.attach(socket));
    await browser.#start();
    return browser;
  }

  #expect(url) {
    const [name, tab] = [`tab${this.#tabs.size}`, new Tab()];
    this.#tabs.set(name, tab);
    return {
      tab,
      address: `${url}#${this.port}/${name}`,
      attached: once(tab, 'attached', { signal: AbortSignal.timeout(60_000) }),
    };
  }

  get #outputPath() {
    return join(this.profile, 'output.log');
  }

  /** What the browser printed last, if it has crashed. */
  async crashReport() {
    if (this.#closed) return;
    const answer = this.opener
      ?.run(() => {})
      .then(
        () => false,
        () => true,
      );
    if (!(await Promise.race([answer, sleep(2000, false, { ref: false })]))) return;
    const lines = readFileSync(this.#outputPath, 'utf8').split('\n').filter(Boolean);
    return `${this.engine} has crashed. Its last output:\n${lines.slice(-6).join('\n')}`;
  }

  async #start() {
    if (this.options.playwright) {
      const { chromium } = await import('playwright-core'); // it takes a second to load
      this.context = await chromium.launchPersistentContext(this.profile, {
        executablePath: findChromium(),
        args: CHROMIUM_FLAGS,
      });
      if (process.env.VERBOSE) {
        this.context.on('console', (message) => console.log(`[${Math.round(performance.now())}]`, message.text()));
      }
      return;
    }
    const { tab, address, attached } = this.#expect(`http://localhost:${this.port}/`);
    const [program, ...args] = commandFor(this.engine, this.profile, address, this.options);
    const homes = { HOME: this.profile, XDG_DATA_HOME: '', XDG_CACHE_HOME: '', XDG_CONFIG_HOME: '' };
    const env = {
      ...process.env,
      ...homes,
      TMPDIR: this.profile, // WebKit leaves a temporary copy of every file that it writes
      WEBKIT_DISABLE_COMPOSITING_MODE: '1',
      GIO_USE_NETWORK_MONITOR: 'base',
      NO_AT_BRIDGE: '1',
      DBUS_SESSION_BUS_ADDRESS: 'disabled:', // or WebKit tries to start a bus for every video
    };
    const output = openSync(this.#outputPath, 'a');
    const stdio = process.env.VERBOSE ? 'inherit' : ['ignore', output, output];
    // Chromium's command makes its own process group.
    this.process = spawn(program, args, { env, detached: this.engine !== 'chromium', stdio });
    closeSync(output);
    this.endGroup = () => {
      try {
        process.kill(-this.process.pid, 'SIGTERM');
      } catch {
        // It has ended already.
      }
    };
    process.once('exit', this.endGroup);
    await attached;
    this.opener = tab;
  }

  async #stop() {
    await this.context?.close();
    if (!this.process) return;
    const exited = this.process.exitCode ?? this.process.signalCode ?? once(this.process, 'exit');
    // Chromium saves its profile only if its main process is the first to be told.
    if (this.engine === 'chromium') this.process.kill();
    else this.endGroup();
    await exited;
    this.endGroup();
    process.off('exit', this.endGroup);
  }

  /** Opens a page that includes AGENT. */
  async open(url) {
    const { tab, address, attached } = this.#expect(url);
    if (this.context) {
      tab.page = await this.context.newPage();
      await tab.page.goto(address, { waitUntil: 'commit' });
    } else {
      await this.opener.run((to) => void window.open(to, '_blank', 'popup,width=800,height=600'), address);
    }
    await attached;
    return tab;
  }

  #attach() {
    this.#session ??= this.context
      ? this.context.newCDPSession(this.context.pages()[0])
      : attachToOpener(this.profile, this.port);
    return this.#session;
  }

  /** Sends one command of Chromium's debugging protocol. */
  async devtools(method, params) {
    return (await this.#attach()).send(method, params);
  }

  async killWorkers(origin) {
    this.#workers ??= this.#attach().then(Workers.watch);
    await (await this.#workers).stop(origin);
  }

  /** Quits, and starts again with the same profile. */
  async restart() {
    await this.#stop();
    this.#session = this.#workers = undefined;
    await this.#start();
  }

  /** It may be called more than once. */
  close() {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  async #close() {
    await this.#stop();
    for (const socket of this.sockets.clients) socket.terminate();
    this.#server.closeAllConnections();
    this.#server.close();
    rmSync(this.profile, { recursive: true, force: true, maxRetries: 10 });
  }
}
