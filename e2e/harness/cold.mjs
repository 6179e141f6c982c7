// What the tests of a cold start share. They tell the worker's own answers from Go's by keeping Go from starting.
import { until } from './until.mjs';

/** Has the worker take a `fetch()` with the headers of `AS_ELEMENT` for a video's request, whose bytes no page can check. */
export const PRETENDING = `
const destination = Object.getOwnPropertyDescriptor(Request.prototype, 'destination').get;
Object.defineProperty(Request.prototype, 'destination', {
  get() {
    return this.headers.get('x-destination') ?? destination.call(this);
  },
});`;

export const AS_ELEMENT = { headers: { 'x-destination': 'video' } };

export const tickets = (tab) =>
  tab.run(() =>
    t.opfs
      .read('.opfs-range-cache/tickets')
      .then((file) => file.text())
      .catch(() => ''),
  );

export const ticketsWrittenAt = (tab) =>
  tab.run(() =>
    t.opfs
      .read('.opfs-range-cache/tickets')
      .then((file) => file.size && file.lastModified)
      .catch(() => 0),
  );

export const ticketed = (tab, ...files) =>
  until(async () => {
    const text = await tickets(tab);
    return text.endsWith('\n') && files.every(({ path }) => text.includes(`${path}"`));
  });

export const holdGo = (tab) =>
  tab.run(() =>
    t.inWorker(() => {
      self.held = new Promise((resolve) => {
        self.letGo = resolve;
      });
      self.endGo?.();
    }),
  );

export const letGo = (tab) => tab.run(() => t.inWorker(() => self.letGo()));
