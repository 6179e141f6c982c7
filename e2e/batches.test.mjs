// Chunks that arrive close together go to Go, and to the page, as one.
import { assert, assertBytes, KiB, MiB, test } from './harness/index.mjs';

const COUNT_PIECES = `self.pieces = 0;
  const { enqueue } = ReadableStreamDefaultController.prototype;
  ReadableStreamDefaultController.prototype.enqueue = function (chunk) {
    self.pieces++;
    enqueue.call(this, chunk);
  };`;

test('a body that trickles in reaches the page in far fewer pieces than it was sent in', async (app) => {
  const file = app.origin.file('/a.bin', { size: 6 * MiB, rate: 2 * MiB });
  const tab = await app.start({ before: COUNT_PIECES });
  assertBytes(await tab.read(file), file);
  const [sent, pieces] = [file.size / (16 * KiB), await tab.run(() => t.inWorker(() => self.pieces))];
  assert.ok(pieces > 0 && pieces < sent / 2, `${pieces} pieces of ${sent}`);
});

test('the last bytes before a silence reach the page, and so do the first after it', async (app) => {
  const file = app.origin.file('/a.bin', { size: 2 * MiB, rate: MiB, holdAt: MiB + 1000 });
  const tab = await app.start();
  const before = await tab.run(async (given) => {
    window.reading = await t.open(given);
    return reading.next(given.holdAt);
  }, file);
  assertBytes(before, file, 0, file.holdAt);
  file.holdAt = undefined;
  assertBytes(await tab.run(() => reading.next()), file);
  assert.equal(app.origin.requests().length, 1);
});

const BREAK_AT = MiB + 1000;

/** Breaks the first body in the worker, since a browser may drop the last bytes of a connection that breaks. */
const BREAK_FIRST_BODY = `const realFetch = fetch;
  self.fetch = async (request, init) => {
    const response = await realFetch(request, init);
    if (!response.url.endsWith('.bin')) return response;
    self.fetch = realFetch;
    const reader = response.body.getReader();
    let left = ${BREAK_AT};
    const pull = async (controller) => {
      if (!left) throw new TypeError('broken');
      const chunk = (await reader.read()).value.subarray(0, left);
      left -= chunk.length;
      controller.enqueue(chunk);
    };
    return new Response(new ReadableStream({ pull }, { highWaterMark: 0 }), response);
  };`;

test('the last bytes before a failure are not asked for again', async (app) => {
  const file = app.origin.file('/a.bin', { size: 2 * MiB, rate: MiB });
  const tab = await app.start({ before: BREAK_FIRST_BODY });
  assertBytes(await tab.read(file), file);
  assert.equal(app.origin.requests()[1].start, BREAK_AT);
});
