import type { ErrorCode, Failure } from './types.js';

/** What a download brought, by the URLs as they were given. */
export interface DownloadResult {
  written: string[];
  failed: string[];
  /** The URLs that no folder takes. */
  filteredOut: string[];
}

export class RangeCacheError extends Error {
  override readonly name = 'RangeCacheError';
  /** Set when a download's `done` rejects. */
  declare result?: DownloadResult;

  constructor(
    readonly code: ErrorCode,
    message: string,
  ) {
    super(message);
  }
}

export function fromFailure({ code, message }: Failure): RangeCacheError {
  return new RangeCacheError(code, message);
}

export function messageOf(thrown: unknown): string {
  return thrown instanceof Error ? thrown.message : String(thrown);
}
