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

const started = new Set<WeakRef<HTMLMediaElement>>();
/** Each connection's listener. */
const watchers = new Set<(media: HTMLMediaElement) => void>();
let wrapped = false;

function noteStart(media: HTMLMediaElement): void {
  for (const each of started) if ((each.deref() ?? media) === media) started.delete(each);
  started.add(new WeakRef(media));
  for (const watcher of watchers) watcher(media);
}

/** Tells of each element that a script starts. Only the call of `play` shows one that is in no document, as from `new Audio()`. */
export function watchStarts(watcher: (media: HTMLMediaElement) => void, signal: AbortSignal): void {
  watchers.add(watcher);
  signal.addEventListener('abort', () => watchers.delete(watcher));
  if (wrapped) return;
  wrapped = true;
  const { prototype } = HTMLMediaElement;
  const wrapper = new Proxy(prototype.play, {
    apply(play, media, args) {
      if (media instanceof HTMLMediaElement) noteStart(media);
      return Reflect.apply(play, media, args);
    },
  });
  Reflect.set(prototype, 'play', wrapper); // it does nothing where the prototype is frozen
}

/** The elements in the document, and those that a script has started. One may be listed twice. */
export function knownMedia(): HTMLMediaElement[] {
  return [...mediaIn(rootsOf()), ...[...started].flatMap((each) => each.deref() ?? [])];
}

/** Whether a worker could serve this source. Firefox hides from it another origin's media without `crossorigin`. */
export function isServable({ currentSrc, crossOrigin }: Pick<HTMLMediaElement, 'currentSrc' | 'crossOrigin'>): boolean {
  const hidden = navigator.userAgent.includes('Firefox/') && !crossOrigin;
  return currentSrc.startsWith(hidden ? `${location.origin}/` : 'http');
}
