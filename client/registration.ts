import { messageOf, RangeCacheError } from '../protocol/errors.js';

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

function newestWorker({ installing, waiting, active }: ServiceWorkerRegistration): ServiceWorker | null {
  return installing ?? waiting ?? active;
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
        : 'There are no service workers here. Connect from a browser window that allows them.',
    );
  }
  const registration = serviceWorker
    ? await container.register(serviceWorker, { type, scope }).catch((error) => {
        throw unavailable(`${serviceWorker} cannot be registered; the console may say more. ${messageOf(error)}`);
      })
    : await until(
        // One that the app has only just asked for is there before its worker is.
        () => container.getRegistration().then((found) => found && newestWorker(found) && found),
        timeoutMs,
        'No service worker has this page in its scope. Register one, or pass `serviceWorker`.',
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
