import { messageOf, RangeCacheError } from '../protocol/errors.js';
import { REFUSALS_CHANNEL } from '../protocol/messages.js';

export interface ConnectOptions {
  /** The worker's script. Leave it out if the app registers its own. */
  serviceWorker?: string | URL;
  type?: 'classic' | 'module';
  scope?: string;
  /** Whether to ask the worker to take control of this page. Default: true. */
  claim?: boolean;
  /** How long the worker may take to activate, and later stay silent. Default: 30000. */
  timeoutMs?: number;
  /**
   * Whether the page keeps the worker's compiled code alive, which halves its next start in Chromium.
   * Turn it off if the page's Content-Security-Policy lacks 'wasm-unsafe-eval'. Default: true.
   */
  keepCompiled?: boolean;
}

export function unavailable(message: string): RangeCacheError {
  return new RangeCacheError('worker-unavailable', message);
}

/** Polls, since what is awaited here spans several objects whose events differ between engines. */
export async function until<Value>(
  find: () => Value | Promise<Value>,
  timeoutMs: number,
  problem: string,
): Promise<NonNullable<Value>> {
  for (const deadline = Date.now() + timeoutMs; ; await new Promise((resolve) => setTimeout(resolve, 10))) {
    const found = await find();
    if (found) return found;
    if (Date.now() > deadline) throw unavailable(problem);
  }
}

/** How long after a script has failed its refusal may still arrive. */
const REFUSAL_PATIENCE_MS = 500;

/** Listens during `run` for a worker that refuses its options. `explained` makes the error for a failed script, with that refusal. */
export async function hearingRefusals<Value>(
  run: (explained: (problem: string) => Promise<RangeCacheError>, refusal: () => string) => Promise<Value>,
): Promise<Value> {
  let heard = '';
  const channel = new BroadcastChannel(REFUSALS_CHANNEL);
  channel.onmessage = ({ data }) => {
    heard = ` ${data}`;
  };
  const refusal = () => heard;
  const explained = async (problem: string) =>
    unavailable(problem + (await until(refusal, REFUSAL_PATIENCE_MS, '').catch(refusal)));
  try {
    return await run(explained, refusal);
  } finally {
    channel.close();
  }
}

function newestWorker({ installing, waiting, active }: ServiceWorkerRegistration): ServiceWorker | null {
  return installing ?? waiting ?? active;
}

/** How long a new script is waited for where an older worker is active. */
const REGISTER_PATIENCE_MS = 3000;

/** `register` does not settle while the server keeps the browser waiting for the script, so an active worker will do. */
async function register(
  script: string | URL,
  options: RegistrationOptions,
  timeoutMs: number,
): Promise<ServiceWorkerRegistration> {
  const container = navigator.serviceWorker;
  const registering = container.register(script, options);
  const { href } = new URL(script, document.baseURI);
  const scope = options.scope ? new URL(options.scope, document.baseURI).href : new URL('./', href).href;
  let timer: number | undefined;
  const giveUp = async () => {
    const found = await container.getRegistration(scope);
    const active = found?.scope === scope && found.active;
    const patience = active ? (active.scriptURL === href ? 0 : Math.min(REGISTER_PATIENCE_MS, timeoutMs)) : timeoutMs;
    await new Promise((resolve) => {
      timer = setTimeout(resolve, patience);
    });
    if (!found || !active) throw new Error(`Its server did not answer in ${timeoutMs} ms.`);
    return found;
  };
  return Promise.race([registering, giveUp()]).finally(() => clearTimeout(timer));
}

/** Resolves to the page's registration, once it has an activated worker. */
export async function findRegistration(
  { serviceWorker, type, scope }: ConnectOptions,
  timeoutMs: number,
): Promise<ServiceWorkerRegistration> {
  const container = globalThis.navigator?.serviceWorker;
  if (!container) {
    throw unavailable(
      globalThis.isSecureContext === false
        ? 'Service workers need a secure context. Serve the page over HTTPS, or from localhost.'
        : 'Service workers are not available here. Connect from a browser window that allows them.',
    );
  }
  const registration = await hearingRefusals((explained, refusal) =>
    serviceWorker
      ? register(serviceWorker, { type, scope }, timeoutMs).catch(async (error) => {
          throw await explained(`${serviceWorker} cannot be registered; the console may say more. ${messageOf(error)}`);
        })
      : until(
          async () => {
            // One that the app has only just asked for is there before its worker is.
            const found = await container.getRegistration();
            if (found && newestWorker(found)) return found;
            if (refusal()) throw await explained("The app's worker cannot be registered.");
          },
          timeoutMs,
          'No service worker has this page in its scope. Register one, or pass `serviceWorker`.',
        ),
  );
  if (!location.href.startsWith(registration.scope)) {
    throw unavailable(
      `This page is outside the worker's scope, ${registration.scope}. Serve the worker's script from the page's folder, or above.`,
    );
  }
  await until(
    () => {
      if (!newestWorker(registration)) {
        throw unavailable('The service worker failed to install; the console says why.');
      }
      return registration.active?.state === 'activated';
    },
    timeoutMs,
    `The service worker did not activate in ${timeoutMs} ms. Raise \`timeoutMs\` for slow connections.`,
  );
  return registration;
}
