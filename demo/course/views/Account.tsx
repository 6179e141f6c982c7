import type { AccountId } from 'opfs-range-cache/client';
import { useCache } from 'opfs-range-cache/react';
import { useEffect, useState } from 'react';
import { flushSync } from 'react-dom';

const ACCOUNTS = ['Student', 'Teacher'];

export interface Account {
  /** Undefined until it is known. */
  id: AccountId | undefined;
  /** Counts the switches, in any tab. */
  switches: number;
  /** While it is set, no player may be on the page. */
  switching: boolean;
  signIn(id: AccountId): Promise<void>;
}

export function useAccount(): Account {
  const cache = useCache();
  const [{ id, switches }, setCurrent] = useState<Pick<Account, 'id' | 'switches'>>({ id: undefined, switches: 0 });
  const [switching, setSwitching] = useState(false);

  useEffect(() => {
    cache?.accounts().then((all) => {
      setCurrent((before) => ({ ...before, id: all.find(({ current }) => current)?.id }));
    }, console.warn);
    return cache?.on('account-changed', ({ id }) => setCurrent(({ switches }) => ({ id, switches: switches + 1 })));
  }, [cache]);

  /** This course is open to all. An app with a login would change it as docs/accounts.md describes. */
  async function signIn(next: AccountId): Promise<void> {
    flushSync(() => setSwitching(true)); // the player saves its position as it goes
    await cache?.setAccount(next).finally(() => setSwitching(false));
  }

  return { id, switches, switching, signIn };
}

export function AccountPicker({ account, onError }: { account: Account; onError(message: string): void }) {
  return (
    <select
      className="account"
      aria-label="Account"
      disabled={account.id === undefined}
      value={account.id ?? ''}
      onChange={({ target }) => account.signIn(target.value || null).catch(({ message }) => onError(message))}
    >
      <option value="">Guest</option>
      {ACCOUNTS.map((name) => (
        <option key={name}>{name}</option>
      ))}
    </select>
  );
}
