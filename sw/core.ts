// One run of the Go program, and the two objects that cross its boundary. See wasm/main.go.
import { createGo } from 'go:wasm_exec';
import { fromFailure, RangeCacheError } from '../protocol/errors.js';
import type { Work } from '../protocol/messages.js';
import type { Failure } from '../protocol/types.js';
import type { Exchange } from './exchange.js';
import type { Host } from './host.js';
import type { Parts } from './parts.js';

export interface Outcome {
  value: unknown;
  work: Work;
  error?: Failure;
}

export interface Fetched {
  url: string;
  exchange: Exchange;
  head: string;
}

/** A body is parts, the number of a stream, or the origin's own. With none, `headers` is an error. */
export type Served = [status: number, headers: string, body: Parts | number | Exchange | null];

/** A string in place of parts is an error. */
export type Pulled = [piece: Parts | string, last: boolean];

type Done<Results extends unknown[]> = (...results: Results) => void;

interface Exports {
  serve(request: Request, lines: string, done: Done<Served>): void;
  redeemed(url: string, use: string, start: number, end: number, done: Done<[]>): void;
  pull(stream: number, done: Done<Pulled>): void;
  cancel(stream: number): void;
  call(method: string, params: unknown, done: Done<[Outcome]>): void;
  backgroundEnded(id: string, aborted: boolean, fetched: Fetched[], done: Done<[state: string]>): void;
  close(leavingAccount: boolean, done: Done<[]>): void;
}

export class GoExited extends RangeCacheError {
  constructor() {
    super('worker-unavailable', "The cache's WebAssembly stopped. It starts again with the next request.");
  }
}

export interface Core {
  /** Makes one call into Go. It rejects with GoExited if Go ends first. */
  ask<Results extends unknown[]>(call: (go: Exports, done: Done<Results>) => void): Promise<Results>;
  cancel(stream: number): void;
  /** Resolves when Go has ended. */
  exited: Promise<void>;
  /** Resolves when the writes that Go left open have ended too. */
  quiet: Promise<void>;
}

export async function startCore(module: WebAssembly.Module, host: Host): Promise<Core> {
  let exports: Exports | undefined;
  let refusal: Failure | undefined;
  const go = createGo({
    // All that Go's runtime and our packages take from the global object.
    ...{ Array, Date, JSON, Object, TextDecoder, TextEncoder, URL, Uint8Array },
    ...{ console, crypto, navigator, performance },
    host: {
      ...host,
      ready: (given: Exports) => {
        exports = given;
      },
      refuse: (failure: Failure) => {
        refusal = failure;
      },
      memoryBytes: () => (instance.exports.mem as WebAssembly.Memory).buffer.byteLength,
      handleCount: () => go._ids.size,
    },
  });
  const instance = await WebAssembly.instantiate(module, go.importObject);

  const waiting = new Set<(error: Error) => void>();
  let aborted: Promise<void> | undefined;
  const exited = new Promise<void>((resolve) => {
    go.exit = () => {
      go.exited = true;
      for (const timer of go._scheduledTimeouts.values()) clearTimeout(timer);
      go._scheduledTimeouts.clear();
      aborted ??= host.abortAll();
      for (const reject of waiting) reject(new GoExited());
      resolve();
    };
  });
  // Promises that settle after the end must not throw, and a trap is an end like any other.
  const resume = go._resume.bind(go);
  const trapped = (error: unknown) => {
    console.error('opfs-range-cache:', error);
    go.exit(1);
  };
  go._resume = () => {
    try {
      if (!go.exited) resume();
    } catch (error) {
      trapped(error);
    }
  };

  // main runs up to its first wait before this returns.
  go.run(instance).catch(trapped);
  const started = exports;
  if (!started) throw refusal ? fromFailure(refusal) : new GoExited();
  return {
    exited,
    quiet: exited.then(() => aborted),
    cancel: (stream) => started.cancel(stream),
    ask: (call) =>
      new Promise((resolve, reject) => {
        if (go.exited) throw new GoExited();
        waiting.add(reject);
        call(started, (...results) => {
          waiting.delete(reject);
          resolve(results);
        });
      }),
  };
}
