/** `null` is nobody. */
export type AccountId = string | null;

export interface AccountInfo {
  id: AccountId;
  current: boolean;
  /** Neither counts the files of shared folders, nor the app shell. */
  usedBytes: number;
  pinnedBytes: number;
}

export interface AccountMethods {
  setAccount: { params: { id: AccountId }; result: null };
  accounts: { params: Record<never, never>; result: AccountInfo[] };
  removeAccount: { params: { id: AccountId }; result: null };
}

/** `account-changed` goes to the pages of every scope. */
export const ACCOUNTS_CHANNEL = 'opfs-range-cache accounts';
