// Asks a page for what a worker cannot do or know by itself. See client/answers.ts.
import type { Broadcast, Question } from '../protocol/messages.js';
import { sleep, worker } from './scope.js';
import type { Sources } from './sources.js';

/** A page that stays silent for this long has closed its connection. */
const ANSWER_PATIENCE_MS = 5000;
/** A page's elements may begin to load this long before it has connected. */
const CONNECT_PATIENCE_MS = 5000;
const POLL_MS = 50;

async function pathOf(page: string): Promise<string> {
  return (await worker.clients.get(page))?.url.replace(/[?#].*/s, '') ?? '';
}

export class Pages {
  readonly #sources: Sources;
  readonly #broadcast: (message: Broadcast) => void;
  readonly #waiting = new Map<string, (answer: unknown) => void>();

  constructor(sources: Sources, broadcast: (message: Broadcast) => void) {
    this.#sources = sources;
    this.#broadcast = broadcast;
  }

  isConnected(page: string): boolean {
    return !!this.#sources.inboxOf(page);
  }

  /** Notes the name under which a page hears questions, and that the page at its address is one that connects. */
  async connect(page: string, inbox: string): Promise<void> {
    const [path] = await Promise.all([
      pathOf(page),
      this.#sources.load().then(() => this.#sources.setInbox(page, inbox)),
    ]);
    if (path) await this.#sources.setConnects(path);
  }

  /** Tells whether the page is connected, or one at its address has been. */
  async isExpectedToConnect(page: string): Promise<boolean> {
    return this.isConnected(page) || this.#sources.connects(await pathOf(page));
  }

  /** Tells whether the page is connected, or does connect soon. */
  async connects(page: string): Promise<boolean> {
    const deadline = Date.now() + CONNECT_PATIENCE_MS;
    while (!this.isConnected(page) && Date.now() < deadline) await sleep(POLL_MS);
    return this.isConnected(page);
  }

  /** Resolves to nothing if the page does not answer. */
  async ask(page: string, question: Question): Promise<unknown> {
    const inbox = this.#sources.inboxOf(page);
    if (!inbox) return;
    const id = crypto.randomUUID();
    const answered = new Promise((resolve) => this.#waiting.set(id, resolve));
    this.#broadcast({ type: 'question', inbox, id, ...question });
    const answer = await Promise.race([answered, sleep(ANSWER_PATIENCE_MS)]);
    this.#waiting.delete(id);
    if (answer === undefined && this.#sources.inboxOf(page) === inbox) void this.#sources.setInbox(page, '');
    return answer;
  }

  hear(id: string, answer: unknown): void {
    this.#waiting.get(id)?.(answer);
  }
}
