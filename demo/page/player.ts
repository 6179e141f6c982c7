import Hls from 'hls.js';

/** Plays files by the element alone, and streamed titles with hls.js, which knows nothing of the cache. */
export class Player {
  readonly #video: HTMLVideoElement;
  readonly #onError: () => void;
  #hls: Hls | undefined;
  #failed = false;

  constructor(video: HTMLVideoElement, onError: () => void) {
    this.#video = video;
    this.#onError = () => {
      this.#failed = true;
      onError();
    };
    video.addEventListener('error', this.#onError);
  }

  /** Whether the last source cannot play until it is loaded again. */
  get failed(): boolean {
    return this.#failed;
  }

  load(url: string, streamed = false): void {
    this.unload();
    if (!streamed || !Hls.isSupported()) {
      this.#video.src = url;
      return;
    }
    this.#hls = new Hls();
    this.#hls.on(Hls.Events.ERROR, (_, { fatal }) => fatal && this.#onError());
    this.#hls.loadSource(url);
    this.#hls.attachMedia(this.#video);
  }

  unload(): void {
    this.#failed = false;
    this.#hls?.destroy();
    this.#hls = undefined;
    this.#video.removeAttribute('src');
    this.#video.load();
  }
}
