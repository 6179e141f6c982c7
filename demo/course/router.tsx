import { type ComponentProps, type MouseEvent, useSyncExternalStore } from 'react';

function subscribe(onChange: () => void): () => void {
  addEventListener('popstate', onChange);
  return () => removeEventListener('popstate', onChange);
}

export const usePath = () => useSyncExternalStore(subscribe, () => location.pathname);

export function Link({ href, ...rest }: ComponentProps<'a'> & { href: string }) {
  const isCurrent = usePath() === href;
  function follow(event: MouseEvent): void {
    if (event.metaKey || event.ctrlKey || event.shiftKey || event.altKey) return;
    event.preventDefault();
    if (isCurrent) return;
    history.pushState(null, '', href);
    dispatchEvent(new PopStateEvent('popstate'));
    scrollTo(0, 0);
  }
  return <a href={href} aria-current={isCurrent ? 'page' : undefined} onClick={follow} {...rest} />;
}
