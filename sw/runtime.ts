import { RangeCacheError } from '../protocol/errors.js';
import { type Broadcast, channelName, NO_WORK } from '../protocol/messages.js';
import { loadBinary, removeOldBinaries } from './binary.js';
import { type Core, type Outcome, startCore } from './core.js';
import { createHost } from './host.js';
import type { FolderOptions, RangeCacheOptions } from './options.js';
import { type Ownership, requestOwnership } from './ownership.js';
import { sleep, worker } from './scope.js';
import { editionOf, type Hit, redeem } from './ticket.js';

/** Chromium takes the worker down when one event lasts five minutes. */
const HOLD_AT_MOST_MS = 240_000;
const HOLD_RENEWS_AFTER_MS = 2000;
const HOLD_STEP_MS = 250;
/** Go hears of a body that is being passed on only if it lasts. */
const PASSING_LASTS_MS = 5000;
/** Another worker waits no longer for the calls that Go is answering here. */
const CALLS_FINISH_MS = 2000;
const TELL_PATIENCE_MS = 5000;
/** A request waits no longer for its ticket, which another worker may be keeping from us. */
const TICKET_PATIENCE_MS = 2000;
/** Starting Go would hold up the response that a ticket has just given. */
const START_AFTER_TICKET_MS = 100;

/** Starts Go when it is first needed, and again after it has ended. */
export class Runtime {
  readonly #options: RangeCacheOptions;
  readonly #wasmUrl: string;
  #module: WebAssembly.Module | undefined;
  #starting: Promise<Core> | undefined;
  #channel: BroadcastChannel | undefined;
  #state = NO_WORK;
  #hold: { since: number } | undefined;
  /** Set while Go runs and has the store. */
  running: Core | undefined;
  /** Set until Go has heard of a page's write, which the next read must not overtake. */
  writing: Promise<unknown> | undefined;
  #passing = 0;
  readonly #calls = new Set<Promise<unknown>>();
  /** Our claim to the store until Go takes it over, and the hits that tickets have served under it. */
  #interim: { ownership: Ownership; hits: Hit[] } | undefined;

  constructor(options: RangeCacheOptions) {
    this.#options = options;
    this.#wasmUrl = new URL(options.wasmUrl ?? 'range-cache.wasm', location.href).href;
  }

  /**
   * Keeps the binary for offline starts. Without it an update must not replace a worker that works.
   * A first install goes on, so that `connect` can tell what is wrong.
   */
  async install(): Promise<void> {
    try {
      this.#module = await loadBinary(this.#wasmUrl);
    } catch (error) {
      console.error('opfs-range-cache:', error);
      if (worker.registration.active) throw error;
    }
  }

  activate(): Promise<void> {
    return removeOldBinaries();
  }

  /** Rejects after `patienceMs`, while the start goes on. */
  core(patienceMs: number): Promise<Core> {
    if (this.running) return Promise.resolve(this.running);
    this.#starting ??= this.#start().finally(() => {
      this.#starting = undefined;
    });
    const starting = this.#starting;
    return new Promise((resolve, reject) => {
      const late = `The cache has not started in ${patienceMs} ms: ${this.#wasmUrl} is slow to load, or another worker keeps the store. Try again.`;
      const timer = setTimeout(() => reject(new RangeCacheError('worker-unavailable', late)), patienceMs);
      starting.then(resolve, reject).finally(() => clearTimeout(timer));
    });
  }

  /** Answers a plain request from its ticket, if Go does not have the store yet. If not, the caller must start Go. */
  async redeem(request: Request, folder: FolderOptions): Promise<Response | undefined> {
    if (this.#starting && !this.#interim) return;
    const interim = this.#claim();
    const redeeming = redeem(request, folder, editionOf(this.#options), interim.ownership.granted);
    const redeemed = await Promise.race([redeeming.catch(() => {}), sleep(TICKET_PATIENCE_MS)]);
    if (!redeemed || this.#interim !== interim) return;
    if (interim.hits.push(redeemed.hit) === 1)
      setTimeout(() => this.#interim === interim && this.core(TELL_PATIENCE_MS).catch(() => {}), START_AFTER_TICKET_MS);
    return redeemed.response;
  }

  #claim() {
    this.#interim ??= { ownership: requestOwnership(), hits: [] };
    return this.#interim;
  }

  async #start(): Promise<Core> {
    const { ownership, hits } = this.#claim();
    try {
      this.#module ??= await loadBinary(this.#wasmUrl);
      const host = createHost(this.#options, (message) => this.broadcast(message));
      const [core] = await Promise.all([startCore(this.#module, host), ownership.granted]);
      // Before Go may change anything, tickets end and it leases what they have lent.
      this.#interim = undefined;
      await Promise.all(hits.map((hit) => core.ask<[]>((go, done) => go.redeemed(...hit, done))));
      const retire = () => {
        if (this.running !== core) return;
        this.running = undefined;
        this.#state = NO_WORK;
      };
      void core.exited.then(retire);
      void core.quiet.then(ownership.release);
      void ownership.wanted.then(async () => {
        // Those who asked for this start get their turn first, or two workers could starve each other.
        await sleep(0);
        await Promise.race([Promise.allSettled(this.#calls), sleep(CALLS_FINISH_MS)]);
        retire();
        await core.ask<[]>((go, done) => go.close(done)).catch(() => {});
        ownership.release();
      });
      this.running = core;
      return core;
    } catch (error) {
      this.#interim = undefined;
      ownership.release();
      throw error;
    }
  }

  /** Calls a method of Go's, which is started if need be. A handover of the store waits for the answer. */
  async call(method: string, params: object, patienceMs: number): Promise<Outcome> {
    const core = await this.core(patienceMs);
    const asking = core.ask<[Outcome]>((go, done) => go.call(method, params, done));
    this.#calls.add(asking);
    const [outcome] = await asking.finally(() => this.#calls.delete(asking));
    return outcome;
  }

  /** Where Go cannot be told, it cannot serve either. */
  async #tell(method: string, params: object): Promise<void> {
    await this.call(method, params, TELL_PATIENCE_MS).catch(() => {});
  }

  noteWrite(url: string): Promise<unknown> {
    const writing = Promise.all([this.writing, this.#tell('written', { url })]).then(() => {
      if (this.writing === writing) this.writing = undefined;
    });
    this.writing = writing;
    return writing;
  }

  /** Counts a body that is being passed on as work, until the result is called. */
  trackPassing(): () => void {
    let counted = false;
    const timer = setTimeout(() => {
      counted = true;
      void this.#tell('passing', { responses: ++this.#passing });
    }, PASSING_LASTS_MS);
    return () => {
      clearTimeout(timer);
      if (counted) void this.#tell('passing', { responses: --this.#passing });
      counted = false;
    };
  }

  broadcast(message: Broadcast): void {
    if (message.type === 'work') this.#state = message;
    this.#channel ??= new BroadcastChannel(channelName(worker.registration.scope));
    this.#channel.postMessage(message);
  }

  /**
   * Keeps the worker alive past `event` while Go has work. A newer event takes over from an older,
   * and only an open response holds up a worker that is waiting to take our place: WebKit would cut
   * it off, and its media elements do not ask again.
   */
  holdFor(event: Pick<ExtendableEvent, 'waitUntil'>, handled: Promise<unknown>): void {
    if (this.#hold && Date.now() - this.#hold.since < HOLD_RENEWS_AFTER_MS) return;
    const hold = { since: Date.now() };
    this.#hold = hold;
    const wait = async () => {
      do await sleep(HOLD_STEP_MS);
      while (
        this.#state.state === 'busy' &&
        this.#hold === hold &&
        Date.now() - hold.since < HOLD_AT_MOST_MS &&
        (this.#state.reading || !worker.registration.waiting)
      );
      if (this.#hold === hold) this.#hold = undefined;
    };
    event.waitUntil(handled.then(wait, wait));
  }
}
