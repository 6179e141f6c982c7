import { fromFailure, messageOf, RangeCacheError } from '../protocol/errors.js';
import { type Call, NO_WORK, PROTOCOL_VERSION, type Reply } from '../protocol/messages.js';
import { currentAccount, refuseIfEarlier } from './account.js';
import type { Caller } from './caller.js';
import { GoExited, type Outcome } from './core.js';
import type { Handlers } from './methods.js';
import type { Runtime } from './runtime.js';
import { sleep } from './scope.js';

const START_PATIENCE_MS = 60_000;
/** A repeat can cross the answer on its way, and must not then change anything a second time. */
const REMEMBER_MS = 10_000;
const CHANGING = [
  'delete',
  'clear',
  'pin',
  'unpin',
  'download',
  'control',
  'savePosition',
  'save',
  'unsave',
  'keepSaved',
  'controlSaved',
  'configure',
];
/** An event must end well inside Chromium's five minutes. The page's repeats keep the call alive. */
const EVENT_AT_MOST_MS = 20_000;

function isOurs(data: unknown): data is Call {
  return typeof data === 'object' && data !== null && 'opfsRangeCache' in data;
}

/** Go may end, or hand over the store, during the call. Every method is safe to repeat. */
async function callGo(runtime: Runtime, method: string, params: object, madeAt?: number): Promise<Outcome> {
  for (let triesLeft = 3; ; triesLeft--) {
    try {
      const outcome = await runtime.call(method, params, START_PATIENCE_MS, madeAt);
      if (!outcome.error) return outcome;
      if (outcome.error.code !== 'worker-unavailable' || !triesLeft) throw fromFailure(outcome.error);
    } catch (error) {
      if (!(error instanceof GoExited) || !triesLeft) throw error;
    }
  }
}

async function run(runtime: Runtime, handlers: Handlers, call: Call, event: ExtendableMessageEvent): Promise<Reply> {
  if (call.opfsRangeCache !== PROTOCOL_VERSION) {
    const versions = `The page speaks protocol ${call.opfsRangeCache} and the service worker protocol ${PROTOCOL_VERSION}, so they are from different versions of the package.`;
    throw new RangeCacheError('worker-unavailable', `${versions} Close the app's tabs to let the worker update.`);
  }
  if (
    typeof call.id !== 'string' ||
    typeof call.method !== 'string' ||
    typeof call.params !== 'object' ||
    !call.params
  ) {
    throw new RangeCacheError(
      'invalid-argument',
      'The message is malformed: it needs an `id`, a `method` and `params`.',
    );
  }
  let work = NO_WORK;
  const madeAt = Date.now() - (Number(call.age) || 0);
  // A change is for the account that was current when it was asked for. A question gets the newest answer.
  const boundAt = CHANGING.includes(call.method) ? madeAt : undefined;
  const caller: Caller = {
    madeAt,
    page: event.source && 'id' in event.source ? event.source.id : '',
    async askGo(method = call.method, params = call.params) {
      const outcome = await callGo(runtime, method, params, boundAt);
      work = outcome.work;
      return outcome.value;
    },
    waitUntil(promise) {
      try {
        event.waitUntil(promise);
      } catch {
        // A slow call outlasts its event, and must not fail for that.
      }
    },
  };
  const handler = Object.hasOwn(handlers, call.method) ? handlers[call.method] : undefined;
  if (handler && boundAt) refuseIfEarlier(boundAt, await currentAccount());
  const value = await (handler ? handler(call.params, caller) : caller.askGo());
  return { kind: 'result', value, work } as Reply;
}

function failed(error: unknown): Reply {
  return {
    kind: 'error',
    error: { code: error instanceof RangeCacheError ? error.code : 'unknown', message: messageOf(error) },
  };
}

/** Answers the client's calls, and passes over every other message. */
export function createMessageListener(runtime: Runtime, handlers: Handlers): (event: ExtendableMessageEvent) => void {
  const calls = new Map<string, Promise<Reply>>();
  return (event) => {
    const call: unknown = event.data;
    const [port] = event.ports;
    if (!isOurs(call) || !port) return;

    let reply = calls.get(call.id);
    if (reply) {
      port.postMessage({ kind: 'ack' } satisfies Reply);
    } else {
      reply = run(runtime, handlers, call, event).catch(failed);
      calls.set(call.id, reply);
      void reply
        .then(() =>
          [...CHANGING, 'setAccount', 'removeAccount'].includes(call.method) ? sleep(REMEMBER_MS) : undefined,
        )
        .then(() => calls.delete(call.id));
    }
    const answered = new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, EVENT_AT_MOST_MS);
      void reply.then((outcome) => {
        port.postMessage(outcome);
        clearTimeout(timer);
        resolve();
      });
    });
    event.waitUntil(answered);
    runtime.holdFor(event, answered);
  };
}
