import { ACCOUNTS_CHANNEL } from '../protocol/accounts.js';
import { fromFailure, messageOf, RangeCacheError } from '../protocol/errors.js';
import {
  type Broadcast,
  type Call,
  channelName,
  type Method,
  type Methods,
  PROTOCOL_VERSION,
  type Reply,
  type Work,
} from '../protocol/messages.js';
import { unavailable } from './registration.js';
import { checkNumbers } from './urls.js';

const REPEAT_MS = 1000;

export interface Link {
  /** Goes to the active worker, unless `to` names another. */
  call<Name extends Method>(
    method: Name,
    params: Methods[Name]['params'],
    to?: ServiceWorker,
  ): Promise<Methods[Name]['result']>;
  /** Hears every broadcast, and the work that each reply reports. */
  listen(listener: (message: Broadcast) => void): () => void;
  /** Gives a message to this page's listeners. */
  tell(message: Broadcast): void;
  /** Aborts when the link is closed. */
  signal: AbortSignal;
  close(): void;
}

/** The page's line to whichever worker is active. A call outlives the death of a worker, and never hangs. */
export function openLink(registration: ServiceWorkerRegistration, timeoutMs: number): Link {
  const listeners = new Set<(message: Broadcast) => void>();
  const tell = (message: Broadcast) => {
    for (const listener of [...listeners]) {
      try {
        listener(message);
      } catch (error) {
        reportError(error);
      }
    }
  };
  const tellWork = (work: Work) => tell({ ...work, type: 'work' });
  const stopper = new AbortController();
  const { signal } = stopper;
  let channels: BroadcastChannel[] = [];
  const tuneOut = () => {
    for (const channel of channels) channel.close();
  };
  const tuneIn = () => {
    tuneOut();
    channels = [channelName(registration.scope), ACCOUNTS_CHANNEL].map((name) => new BroadcastChannel(name));
    for (const channel of channels) channel.onmessage = ({ data }: MessageEvent<Broadcast>) => tell(data);
  };
  tuneIn();
  // A broadcast to a page in the back/forward cache would evict it.
  addEventListener('pagehide', tuneOut, { signal });
  addEventListener('pageshow', ({ persisted }) => persisted && tuneIn(), { signal });

  return {
    signal,
    tell,

    listen(listener) {
      const own = (message: Broadcast) => listener(message);
      listeners.add(own);
      return () => void listeners.delete(own);
    },

    close() {
      stopper.abort();
      tuneOut();
      listeners.clear();
    },

    call: (method, params, to) =>
      new Promise((resolve, reject) => {
        checkNumbers(params);
        const call: Call = { opfsRangeCache: PROTOCOL_VERSION, id: crypto.randomUUID(), method, params };
        const madeAt = Date.now();
        const ports: MessagePort[] = [];
        // Repeats are counted, not timed, so that a frozen tab does not wake up to a timeout.
        let unanswered = 0;
        const end = (error?: Error) => {
          clearInterval(timer);
          for (const port of ports) port.close();
          if (error) reject(error);
        };
        const hear = ({ data: reply }: MessageEvent<Reply<typeof method>>) => {
          unanswered = 0;
          if (reply.kind === 'error') end(fromFailure(reply.error));
          if (reply.kind === 'result') {
            end();
            tellWork(reply.work);
            resolve(reply.value);
          }
        };
        const post = () => {
          if (unanswered++ > Math.max(timeoutMs / REPEAT_MS, 1)) {
            return end(
              unavailable('The service worker does not answer. Its script must call createRangeCache(…).listen().'),
            );
          }
          const { port1, port2 } = new MessageChannel();
          port1.onmessage = hear;
          ports.push(port1);
          try {
            (to ?? registration.active)?.postMessage({ ...call, age: Date.now() - madeAt }, [port2]);
          } catch (error) {
            // Any other failure is a worker that has just been replaced.
            if ((error as Error).name === 'DataCloneError')
              end(new RangeCacheError('invalid-argument', messageOf(error)));
          }
        };
        const timer = setInterval(post, REPEAT_MS);
        post();
      }),
  };
}
