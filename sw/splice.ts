// Joins the opening of a response, which the page can have at once, to Go's answer to the same request.
import type { Bytes } from './parts.js';
import { sleep } from './scope.js';

/** An opening is read twice, and may wait in memory for that. */
export const MAX_OPENING_BYTES = 8 * 1024 * 1024;
/** After the page has left, Go has this long to read what the page has had. */
const CATCH_UP_MS = 2000;

/** The head of a response, and as much of its body as is at hand. */
export interface Opening {
  status: number;
  headers: Headers;
  read(): Promise<Bytes | undefined>;
}

export interface SpliceEvents {
  /** The page has left the response, or has had all of the opening. */
  over(): void;
  /** Go's answer is of another version. Resolves to whether the page is going to start over. */
  outdated(): Promise<boolean>;
}

/** The header that tells this response's version from any other, if it has one. As CanJoin in Go. */
export function validatorOf(headers: Headers): string | null {
  const etag = headers.get('etag');
  return etag && !etag.startsWith('W/') ? etag : headers.get('last-modified');
}

/** Where a body begins, and in which version of its file. An origin's own 206 may end sooner than was asked. */
function placeOf({ status, headers }: Pick<Response, 'status' | 'headers'>): string {
  const extent = headers.get('content-range')?.replace(/-\d+/, '') ?? headers.get('content-length');
  return [status, extent, headers.get('etag'), validatorOf(headers)].join('\n');
}

/** Go's answer is always read as far as the page has got, so that Go stores and counts those bytes like any others. */
export function splice(opening: Opening, answer: Promise<Response>, events: SpliceEvents): Response {
  const length = Number(opening.headers.get('content-length'));
  let given = 0;
  let isAnswered = false;
  const answered = Promise.allSettled([answer]).then(() => {
    isAnswered = true;
  });
  const reader = answered.then(async () => {
    const response = await answer;
    if (response.body && placeOf(response) === placeOf(opening)) return response.body.getReader();
    response.body?.cancel().catch(() => {});
    if (response.type !== 'error' && (await events.outdated())) return new ReadableStream<Bytes>().getReader();
    throw new TypeError('The network failed, or the file changed at the origin, while it was being read.');
  });
  /** What is left of the chunk in which Go's answer passes the page. */
  let surplus: Bytes | undefined;
  const caughtUp = reader.then(async (body) => {
    for (let behind = given; behind > 0; ) {
      const { value } = await body.read();
      if (!value) return;
      if (value.length > behind) surplus = value.subarray(behind);
      behind -= value.length;
    }
  });
  caughtUp.catch(() => {}); // the page hears of it at its next read

  async function next(): Promise<Bytes | undefined> {
    if (!isAnswered && given < MAX_OPENING_BYTES) {
      const chunk = await Promise.race([opening.read().catch(() => {}), answered]);
      if (chunk && !isAnswered && given + chunk.length <= length) {
        given += chunk.length;
        return chunk;
      }
    }
    events.over();
    await caughtUp;
    const chunk = surplus ?? (await (await reader).read()).value;
    surplus = undefined;
    return chunk;
  }

  function leave(): void {
    events.over();
    reader.then((body) => Promise.race([caughtUp, sleep(CATCH_UP_MS)]).then(() => body.cancel())).catch(() => {});
  }

  const body = new ReadableStream<Bytes>(
    {
      async pull(controller) {
        const chunk = await next();
        if (chunk) controller.enqueue(chunk);
        if (!chunk || given === length) controller.close();
        if (given === length) leave();
      },
      cancel: leave,
    },
    { highWaterMark: 0 },
  );
  return new Response(body, opening);
}
