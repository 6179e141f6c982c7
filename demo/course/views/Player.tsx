import { useCache } from 'opfs-range-cache/react';
import { useEffect, useRef, useState } from 'react';
import type { Lesson } from '../lessons.js';

/** Gives the element its source, through hls.js for a playlist. Returns the function that unloads it. */
function load(video: HTMLVideoElement, src: string, onError: () => void): () => void {
  let unloaded = false;
  let player: { destroy(): void } | undefined;
  async function start(): Promise<void> {
    const Hls = src.endsWith('.m3u8') ? (await import('hls.js')).default : undefined;
    if (unloaded) return;
    if (!Hls?.isSupported()) {
      video.src = src;
      return;
    }
    // Left to itself, hls.js would manage the element's <track> too.
    const hls = new Hls({ renderTextTracksNatively: false });
    hls.on(Hls.Events.ERROR, (_, { fatal }) => fatal && onError());
    hls.loadSource(src);
    hls.attachMedia(video);
    player = hls;
  }
  start().catch(onError);
  return () => {
    unloaded = true;
    player?.destroy();
    video.removeAttribute('src');
    video.load();
  };
}

export function Player({ lesson: { src, poster, captions } }: { lesson: Lesson }) {
  const video = useRef<HTMLVideoElement>(null);
  const cache = useCache();
  const [failed, setFailed] = useState(false);

  useEffect(() => (video.current ? cache?.rememberPosition(video.current, { url: src }) : undefined), [cache, src]);
  useEffect(() => (video.current ? load(video.current, src, () => setFailed(true)) : undefined), [src]);

  return (
    <>
      <video ref={video} poster={poster} controls playsInline preload="auto" onError={() => setFailed(true)}>
        <track kind="captions" src={captions} srcLang="en" label="English" default />
      </video>
      {failed && (
        <p role="alert" className="problem">
          This lesson cannot play now. Download it while you are online, and it will play anywhere.
        </p>
      )}
    </>
  );
}
