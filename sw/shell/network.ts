// When a copy may answer in the origin's place.
import { isOwnOrigin, sleep } from '../scope.js';

/** How long the origin may stay silent. The second half is for finding out whether all of it is. */
const HALF_PATIENCE_MS = 1500;

/** A copy that could answer a request. It always may if the origin cannot be reached. */
export interface Standby {
  open(): Promise<Response | undefined>;
  personal: boolean;
  /** The request's URL, if CORS may have refused it. That looks like a failure of the network, and is none. */
  refusable?: string;
  /** What else it may replace: an answer that is slow, one from an origin that is silent altogether, or none. */
  replaces: 'slow' | 'silent' | 'nothing';
}

const NEVER = new Promise<never>(() => {});

export const isGatewayError = ({ status }: Response): boolean => [502, 503, 504].includes(status);

export class Network {
  #probing: Promise<Response> | undefined;
  #heardAt = 0;
  /** A copy has had to answer, and nothing has come from the network since. */
  failing = false;

  /** Asks for the head of the worker's own script, which is safe to ask for at any time. */
  probe(): Promise<Response> {
    const signal = AbortSignal.timeout(20 * HALF_PATIENCE_MS);
    return fetch(location.href, { method: 'HEAD', cache: 'no-store', redirect: 'manual', signal });
  }

  /**
   * Resolves to the origin's `answer` wherever that comes, and otherwise to the copy. With `impatient`, an origin that
   * has kept us waiting once is not waited for again.
   */
  async first(
    answer: Promise<Response>,
    findStandby: () => Promise<Standby | undefined>,
    impatient = false,
  ): Promise<Response> {
    let answered = false;
    const outcome = answer.then(
      (response) => this.#heard(response),
      () => undefined,
    );
    void outcome.then(() => {
      answered = true;
    });
    let found: Promise<Standby | undefined> | undefined;
    const standby = () => (found ??= findStandby().catch(() => undefined));

    const early = this.#replacement(standby, () => answered, impatient && this.failing);
    const copy = await Promise.race([outcome.then(() => undefined), early]);
    if (copy) return this.#replaced(copy);

    const response = await outcome;
    if (response && !isGatewayError(response)) return response;
    const spare = await standby();
    if (!response && spare?.refusable && (await this.#reaches(spare.refusable))) return answer;
    // A 504 comes from a server that is slow, and not from one that is gone.
    const late = spare?.personal && response?.status === 504 ? undefined : await spare?.open().catch(() => undefined);
    if (!late) return answer;
    response?.body?.cancel().catch(() => {});
    return this.#replaced(late);
  }

  async #reaches(url: string): Promise<boolean> {
    const init = { method: 'HEAD', mode: 'no-cors', credentials: 'omit', cache: 'no-store' } as const;
    const probing = isOwnOrigin(url)
      ? this.probe()
      : fetch(url, { ...init, signal: AbortSignal.timeout(HALF_PATIENCE_MS) });
    const answered = await Promise.race([probing.catch(() => {}), sleep(HALF_PATIENCE_MS)]);
    return !!answered && answered.status < 500;
  }

  #heard(response: Response): Response {
    this.#heardAt = Date.now();
    this.failing = false;
    return response;
  }

  #replaced(copy: Response): Response {
    this.failing = true;
    return copy;
  }

  /** Resolves to the copy once it may replace an answer that has not come, and never if it may not. */
  async #replacement(
    standby: () => Promise<Standby | undefined>,
    answered: () => boolean,
    atOnce: boolean,
  ): Promise<Response> {
    if (!atOnce) await sleep(HALF_PATIENCE_MS);
    const spare = answered() ? undefined : await standby();
    if (!spare || spare.personal || spare.replaces === 'nothing') return NEVER;
    if (!atOnce) {
      const since = Date.now();
      if (spare.replaces === 'silent') this.#listen();
      await sleep(HALF_PATIENCE_MS);
      if (spare.replaces === 'silent' && this.#heardAt >= since) return NEVER;
    }
    return (answered() ? undefined : await spare.open().catch(() => undefined)) ?? NEVER;
  }

  #listen(): void {
    this.#probing ??= this.probe();
    this.#probing
      .then((response) => this.#heard(response))
      .catch(() => {})
      .finally(() => {
        this.#probing = undefined;
      });
  }
}
