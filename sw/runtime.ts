import { RangeCacheError } from '../protocol/errors.js';
import { type Broadcast, channelName, NO_WORK } from '../protocol/messages.js';
import { type Account, currentAccount, onAccountLeft, refuseIfEarlier } from './account.js';
import { abortBackgroundFetches } from './background.js';
import { loadBinary, removeOldBinaries } from './binary.js';
import { type Core, GoExited, type Outcome, startCore } from './core.js';
import { createHost } from './host.js';
import type { FolderOptions, RangeCacheOptions } from './options.js';
import { type Ownership, requestOwnership } from './ownership.js';
import { sleep, worker } from './scope.js';
import { type Hit, type Redeemed, redeem } from './ticket.js';

/** Chromium takes the worker down when one event lasts five minutes. */
const HOLD_AT_MOST_MS = 240_000;
const HOLD_RENEWS_AFTER_MS = 2000;
const HOLD_STEP_MS = 250;
/** Go hears of a body that is being passed on only if it lasts. */
const PASSING_LASTS_MS = 5000;
/** Another worker waits no longer for the calls and requests that Go is answering here. */
const CALLS_FINISH_MS = 2000;
const TELL_PATIENCE_MS = 5000;
/** A request waits no longer for its ticket, which another worker may be keeping from us. */
const TICKET_PATIENCE_MS = 2000;
/** Starting Go would hold up the response that a ticket has just given. */
const START_AFTER_TICKET_MS = 100;

/** A run of Go serves one account. `left` aborts once a switch has ended that. */
export type Run = Core & { account: Account; left: AbortSignal };

/** Our claim to the store until Go takes it over, and the hits that tickets have served under it. */
interface Claim {
  /** The store is asked for only once the account is known, or a switch and a handover could wait for each other. */
  made: Promise<{ account: Account; ownership: Ownership }>;
  left: AbortSignal;
  hits: Hit[];
}

/** Starts Go when it is first needed, and again after it has ended or the account has changed. */
export class Runtime {
  readonly #options: RangeCacheOptions;
  readonly #wasmUrl: string;
  #module: WebAssembly.Module | undefined;
  #starting: Promise<Run> | undefined;
  #channel: BroadcastChannel | undefined;
  #state = NO_WORK;
  #hold: { since: number } | undefined;
  /** Set while Go runs and has the store. */
  running: Run | undefined;
  /** Set until Go has heard of a page's write, which the next read must not overtake. */
  writing: Promise<unknown> | undefined;
  #passing = 0;
  readonly #calls = new Set<Promise<unknown>>();
  readonly #requests = new Set<Promise<unknown>>();
  #interim: Claim | undefined;
  #pause: Promise<void> | undefined;
  #answering: Promise<void> | undefined;
  #leaver = new AbortController();
  /** Has the last run of Go give up the store. */
  #close: ((leavingAccount: boolean) => Promise<void>) | undefined;

  constructor(options: RangeCacheOptions) {
    this.#options = options;
    this.#wasmUrl = new URL(options.wasmUrl ?? 'range-cache.wasm', location.href).href;
    onAccountLeft(() => this.#leave());
  }

  async #leave(): Promise<void> {
    const leaver = this.#leaver;
    this.#leaver = new AbortController();
    if (this.#interim || this.#starting) await this.core(TELL_PATIENCE_MS).catch(() => {});
    await this.#close?.(true);
    leaver.abort(new Error('The account has changed.'));
    // They would go on with the next account's cookies. Go has closed, or it would take this for the user's cancelling.
    await abortBackgroundFetches();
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
  core(patienceMs: number): Promise<Run> {
    if (this.running) return Promise.resolve(this.running);
    this.#starting ??= this.#start().finally(() => {
      this.#starting = undefined;
    });
    const starting = this.#starting;
    return new Promise((resolve, reject) => {
      const late = `The cache has not started in ${patienceMs} ms: ${this.#wasmUrl} is slow to load, or another service worker is still using the cache's storage. Try again.`;
      const timer = setTimeout(() => reject(new RangeCacheError('worker-unavailable', late)), patienceMs);
      starting.then(resolve, reject).finally(() => clearTimeout(timer));
    });
  }

  /** Answers a plain request from its ticket, if Go does not have the store yet. If not, the caller must start Go. */
  async redeem(request: Request, folder: FolderOptions): Promise<Redeemed | undefined> {
    if (this.#starting && !this.#interim) return;
    const interim = this.#claim();
    const owned = interim.made.then(({ account, ownership }) => ownership.granted.then(() => account.key));
    owned.catch(() => {}); // the start of Go reports it
    const redeeming = redeem(request, folder, this.#options, owned);
    const redeemed = await Promise.race([redeeming.catch(() => {}), sleep(TICKET_PATIENCE_MS)]);
    if (!redeemed || this.#interim !== interim || interim.left.aborted) return;
    if ('hit' in redeemed && interim.hits.push(redeemed.hit) === 1)
      setTimeout(() => this.#interim === interim && this.core(TELL_PATIENCE_MS).catch(() => {}), START_AFTER_TICKET_MS);
    return redeemed;
  }

  get isBusy(): boolean {
    return this.#state.state === 'busy';
  }

  /** Go's start takes the worker's thread for long, so it waits for `pause` if it has not begun. */
  startAfter(pause: Promise<void>): void {
    this.#pause = pause;
  }

  /** Has calls wait for Go's answer to a request of which the page has bytes already, so that they can see it. */
  callAfter(answer: Promise<unknown>): void {
    const waiting = Promise.race([Promise.allSettled([this.#answering, answer]), sleep(CALLS_FINISH_MS)]).then(() => {
      if (this.#answering === waiting) this.#answering = undefined;
    });
    this.#answering = waiting;
  }

  #claim(): Claim {
    this.#interim ??= {
      made: currentAccount().then((account) => ({ account, ownership: requestOwnership() })),
      left: this.#leaver.signal,
      hits: [],
    };
    return this.#interim;
  }

  async #start(): Promise<Run> {
    const { made, left, hits } = this.#claim();
    try {
      const [module, { account, ownership }] = await Promise.all([this.#module ?? loadBinary(this.#wasmUrl), made]);
      this.#module = module;
      await this.#pause;
      const host = createHost(this.#options, { key: account.key, left }, (message) => this.broadcast(message));
      const [started] = await Promise.all([startCore(module, host), ownership.granted]);
      const core = { ...started, account, left };
      // Before Go may change anything, tickets end and it leases what they have lent.
      this.#interim = undefined;
      await Promise.all(hits.map((hit) => core.ask<[]>((go, done) => go.redeemed(...hit, done))));
      if (left.aborted) throw new GoExited(); // the switch has not waited for so slow a start
      const retire = () => {
        if (this.running !== core) return;
        this.running = undefined;
        this.#state = NO_WORK;
      };
      void core.exited.then(retire);
      void core.quiet.then(ownership.release);
      const close = async (leavingAccount: boolean) => {
        // Those who asked for this start get their turn first, or two workers could starve each other.
        await sleep(0);
        const patience = sleep(CALLS_FINISH_MS);
        await Promise.race([Promise.allSettled(this.#calls), patience]);
        retire();
        if (!leavingAccount) await Promise.race([Promise.allSettled(this.#requests), patience]);
        await core.ask<[]>((go, done) => go.close(leavingAccount, done)).catch(() => {});
        ownership.release();
      };
      let closing: Promise<void> | undefined;
      const closeOnce = (leavingAccount: boolean) => {
        closing ??= close(leavingAccount);
        return closing;
      };
      void ownership.wanted.then(() => closeOnce(false));
      this.#close = closeOnce;
      this.running = core;
      return core;
    } catch (error) {
      this.#interim = undefined;
      made.then(({ ownership }) => ownership.release()).catch(() => {});
      throw error;
    }
  }

  /**
   * Calls a method of Go's, which is started if need be. A handover of the store waits for the answer.
   * With `madeAt`, the call is refused if the account has changed since.
   */
  async call(method: string, params: object, patienceMs: number, madeAt = Infinity): Promise<Outcome> {
    if (this.#answering) await this.#answering;
    const core = await this.core(patienceMs);
    refuseIfEarlier(madeAt, core.account);
    const asking = core.ask<[Outcome]>((go, done) => go.call(method, params, done));
    this.#calls.add(asking);
    const [outcome] = await asking.finally(() => this.#calls.delete(asking));
    return outcome;
  }

  /** Has a handover wait for Go's answer to a request. The next worker can then finish storing the file. */
  handOverAfter<T>(answer: Promise<T>): Promise<T> {
    this.#requests.add(answer);
    return answer.finally(() => this.#requests.delete(answer));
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
      await this.#answering;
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
