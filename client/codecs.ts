/** One example of each family of codecs that a title may offer. */
const EXAMPLES =
  'avc1.42e01e hvc1.1.6.L93.B0 hev1.1.6.L93.B0 dvh1.05.06 dvhe.05.06 av01.0.04M.08 vp09.00.10.08 mp4a.40.2 ac-3 ec-3 ac-4.02.01.01 dtsc opus flac';

/** The families that this browser cannot play. A worker has no way to ask. */
export function unplayableCodecs(): string[] {
  const source =
    globalThis.MediaSource ?? (globalThis as { ManagedMediaSource?: typeof MediaSource }).ManagedMediaSource;
  const plays = (type: string) => (source ? source.isTypeSupported(type) : new Audio().canPlayType(type));
  return EXAMPLES.split(' ')
    .filter(
      (codec) =>
        !['video/mp4', 'audio/mp4', 'video/webm', 'audio/webm'].some((type) => plays(`${type};codecs="${codec}"`)),
    )
    .map((codec) => codec.replace(/\..*/, ''));
}
