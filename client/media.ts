/** The document and its open shadow roots. A media element's events do not leave the one that it is in. */
export function rootsOf(root: Document | ShadowRoot = document): (Document | ShadowRoot)[] {
  return [
    root,
    ...[...root.querySelectorAll('*')].flatMap(({ shadowRoot }) => (shadowRoot ? rootsOf(shadowRoot) : [])),
  ];
}

export function mediaIn(roots: ParentNode[]): HTMLMediaElement[] {
  return roots.flatMap((root) => [...root.querySelectorAll<HTMLMediaElement>('audio,video')]);
}

/** Whether a worker could serve this source. Firefox hides from it another origin's media without `crossorigin`. */
export function isServable({ currentSrc, crossOrigin }: Pick<HTMLMediaElement, 'currentSrc' | 'crossOrigin'>): boolean {
  const hidden = navigator.userAgent.includes('Firefox/') && !crossOrigin;
  return currentSrc.startsWith(hidden ? `${location.origin}/` : 'http');
}
