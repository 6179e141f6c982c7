// What scripts/build.ts supplies, and the web APIs that TypeScript's libraries lack.

/** Names this build. The same text is in a custom section of its .wasm. */
declare const BUILD_ID: string;

declare module 'go:wasm_exec' {
  export interface Go {
    importObject: WebAssembly.Imports;
    env: Record<string, string>;
    exit: (code: number) => void;
    exited: boolean;
    run(instance: WebAssembly.Instance): Promise<void>;
    _resume(): void;
    _ids: Map<unknown, number>;
    _scheduledTimeouts: Map<number, number>;
  }
  /** Runs the toolchain's wasm_exec.js with `scope` as its global object, and as Go's. */
  export function createGo(scope: object): Go;
}

interface WorkerNavigator {
  readonly connection?: EventTarget & { readonly type?: string; readonly saveData?: boolean };
}

interface BackgroundFetchRegistration {
  readonly id: string;
  readonly downloaded: number;
  abort(): Promise<boolean>;
  matchAll(): Promise<{ request: Request; responseReady: Promise<Response> }[]>;
}

interface BackgroundFetchEvent extends ExtendableEvent {
  readonly registration: BackgroundFetchRegistration;
}

interface ServiceWorkerRegistration {
  readonly backgroundFetch?: {
    get(id: string): Promise<BackgroundFetchRegistration | undefined>;
    getIds(): Promise<string[]>;
  };
}

interface ServiceWorkerGlobalScopeEventMap {
  backgroundfetchsuccess: BackgroundFetchEvent;
  backgroundfetchfail: BackgroundFetchEvent;
  backgroundfetchabort: BackgroundFetchEvent;
  backgroundfetchclick: BackgroundFetchEvent;
}
