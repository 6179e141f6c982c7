// The player's scrubber and, on the same scale of seconds, the map of what would play offline.
import type { Stretch, Times } from 'opfs-range-cache/client';
import { drawRuns, find, percent } from './dom.js';

/** A drag that is shorter than this is a click. */
const DRAG_PIXELS = 5;
const KEEP_NEXT_SECONDS = 10;

export function clock(seconds: number): string {
  const whole = Math.floor(seconds) || 0;
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, '0')}`;
}

/** `keep` is given each stretch that the user asks for. Returns the function that draws the map. */
export function startTimeline(
  video: HTMLVideoElement,
  keep: (stretch: Required<Stretch>) => void,
): (times: Times | undefined) => void {
  const scrubber = find<HTMLInputElement>('#scrubber');
  const map = find('#map');
  const chosen = find('#chosen');
  let stored: Times | undefined;
  const duration = () => (Number.isFinite(video.duration) ? video.duration : (stored?.durationSeconds ?? 0));

  function drawPlayhead(): void {
    scrubber.max = String(duration());
    scrubber.valueAsNumber = video.currentTime;
    scrubber.ariaValueText = `${clock(video.currentTime)} of ${clock(duration())}`;
    find('#clock').textContent = `${clock(video.currentTime)} / ${clock(duration())}`;
    find('#playhead').style.left = percent(video.currentTime, duration());
    find('#toggle').textContent = video.paused ? 'Play' : 'Pause';
    find('#mute').ariaPressed = String(video.muted);
  }

  function drawMap(times: Times | undefined): void {
    stored = times;
    const runs = times?.stored ?? [];
    drawRuns(map, runs, duration());
    const list = runs.map(({ start, end }) => `${clock(start)} to ${clock(end)}`).join(', ');
    map.ariaLabel = `Plays offline${times?.exact === false ? ', roughly' : ''}: ${list || 'nothing'}`;
  }

  for (const type of ['durationchange', 'emptied', 'timeupdate', 'seeking', 'play', 'pause', 'volumechange'])
    video.addEventListener(type, drawPlayhead);
  video.addEventListener('durationchange', () => drawMap(stored));
  scrubber.addEventListener('input', () => {
    video.currentTime = scrubber.valueAsNumber;
  });
  // A failure to play shows as the element's error.
  const toggle = () => (video.paused ? video.play().catch(() => {}) : video.pause());
  for (const target of [video, find('#toggle')]) target.addEventListener('click', toggle);
  find('#mute').addEventListener('click', () => {
    video.muted = !video.muted;
  });
  find('#keep-next').addEventListener('click', () => {
    const endSeconds = Math.min(video.currentTime + KEEP_NEXT_SECONDS, duration());
    if (endSeconds > video.currentTime) keep({ startSeconds: video.currentTime, endSeconds });
  });

  function secondsAt({ clientX }: PointerEvent): number {
    const { left, width } = map.getBoundingClientRect();
    return duration() * Math.min(Math.max((clientX - left) / width, 0), 1);
  }

  map.addEventListener('pointerdown', (down) => {
    if (down.button || !duration()) return;
    map.setPointerCapture(down.pointerId);
    const drag = new AbortController();
    const { signal } = drag;
    const stretchTo = (event: PointerEvent) => ({
      startSeconds: Math.min(secondsAt(down), secondsAt(event)),
      endSeconds: Math.max(secondsAt(down), secondsAt(event)),
    });
    const show = (event: PointerEvent) => {
      const { startSeconds, endSeconds } = stretchTo(event);
      chosen.style.left = percent(startSeconds, duration());
      chosen.style.width = percent(endSeconds - startSeconds, duration());
      chosen.hidden = false;
    };
    const finish = (up: PointerEvent) => {
      if (Math.abs(up.clientX - down.clientX) < DRAG_PIXELS) video.currentTime = secondsAt(up);
      else keep(stretchTo(up));
    };
    const end = () => {
      chosen.hidden = true;
      drag.abort();
    };
    map.addEventListener('pointermove', show, { signal });
    map.addEventListener('pointerup', finish, { signal });
    map.addEventListener('lostpointercapture', end, { signal });
  });

  return drawMap;
}
