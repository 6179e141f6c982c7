// Chromium's debugging protocol. It is spoken to a blank page, so that no worker has a debugger.
import assert from 'node:assert/strict';
import { EventEmitter, once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { WebSocket } from 'ws';

/** A session with the page that opens the others. Like Playwright's, it has `send` and emits the protocol's events. */
export async function attachToOpener(profile, openerPort) {
  const [port] = readFileSync(join(profile, 'DevToolsActivePort'), 'utf8').split('\n');
  const targets = await (await fetch(`http://127.0.0.1:${port}/json`)).json();
  const socket = new WebSocket(
    targets.find(({ url }) => url.startsWith(`http://localhost:${openerPort}/`)).webSocketDebuggerUrl,
  );
  const session = new EventEmitter();
  socket.on('error', () => {});
  socket.on('message', (text) => {
    const { id, method, params, ...reply } = JSON.parse(text);
    session.emit(method ?? `reply ${id}`, params ?? reply);
  });
  await once(socket, 'open');
  let count = 0;
  session.send = async (method, params) => {
    socket.send(JSON.stringify({ id: ++count, method, params }));
    const [{ result, error }] = await once(session, `reply ${count}`);
    if (error) throw new Error(error.message);
    return result;
  };
  return session;
}

/** The browser's service workers, of which one origin's can be stopped while other tests go on. */
export class Workers {
  #session;
  #versions = new Map();
  #stops = new EventEmitter();

  static async watch(session) {
    const workers = new Workers();
    workers.#session = session;
    const listed = new Promise((resolve) => {
      session.on('ServiceWorker.workerVersionUpdated', ({ versions }) => {
        for (const version of versions) {
          workers.#versions.set(version.versionId, version);
          if (version.runningStatus === 'stopped') workers.#stops.emit(version.versionId);
        }
        resolve();
      });
    });
    await Promise.all([session.send('ServiceWorker.enable'), listed]);
    return workers;
  }

  /** Resolves when each has stopped. A request that was waiting may have started it again by then. */
  async stop(origin) {
    const ofOrigin = [...this.#versions.values()].filter(({ scriptURL }) => scriptURL.startsWith(`${origin}/`));
    assert.ok(ofOrigin.length, `${origin} has no worker to stop`);
    await Promise.all(
      ofOrigin.map(async ({ versionId }) => {
        const stopped = once(this.#stops, versionId);
        await this.#session.send('ServiceWorker.stopWorker', { versionId });
        if (this.#versions.get(versionId).runningStatus !== 'stopped') await stopped;
      }),
    );
  }
}
