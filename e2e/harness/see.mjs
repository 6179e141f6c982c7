// What a page can see of a request, as plain values that two pages can compare. In the page this is `t.see`.
// A failure is a value too, and carries no message, since those name ports and differ for one cause.

const add = (tag, properties) => document.body.appendChild(Object.assign(document.createElement(tag), properties));

/** Resolves to the first of these events' names, or to 'nothing'. */
function first(target, types, timeoutMs = 30_000) {
  return new Promise((resolve) => {
    for (const type of types) target.addEventListener(type, () => resolve(type), { once: true });
    setTimeout(resolve, timeoutMs, 'nothing');
  });
}

async function digest(bytes) {
  const hash = new Uint8Array(await crypto.subtle.digest('SHA-256', bytes), 0, 6);
  return `${bytes.byteLength} bytes, ${Array.from(hash, (byte) => byte.toString(16).padStart(2, '0')).join('')}`;
}

export async function response(address, init) {
  const answer = await fetch(address, init).catch(() => {});
  if (!answer) return { status: 'network error' };
  const { type, status, url, redirected, headers } = answer;
  const body = await answer.arrayBuffer().then(digest, () => 'broken');
  return { type, status, url, redirected, headers: Object.fromEntries(headers), body };
}

/** The status and the body alone. */
export async function content(address, init) {
  const { status, body } = await response(address, init);
  return { status, body };
}

export async function frame(src, properties, timeoutMs) {
  const element = add('iframe', { ...properties, src });
  await first(element, ['load'], timeoutMs);
  const page = element.contentDocument;
  const seen = page ? { url: page.URL, title: page.title } : 'not ours';
  element.remove();
  return seen;
}

export async function image(src, properties) {
  const element = Object.assign(new Image(), properties, { src });
  if ((await first(element, ['load', 'error'])) !== 'load') return 'error';
  const canvas = document.createElement('canvas').getContext('2d');
  canvas.drawImage(element, 0, 0);
  try {
    canvas.getImageData(0, 0, 1, 1);
    return 'readable';
  } catch {
    return 'tainted';
  }
}

/** The script is expected to set `document.currentScript.ran`. */
export async function script(src, properties) {
  const element = add('script', { ...properties, src });
  return `${await first(element, ['load', 'error'])}, ${element.ran ? 'ran' : 'did not run'}`;
}

export async function style(href, properties) {
  const element = add('link', { rel: 'stylesheet', ...properties, href });
  if ((await first(element, ['load', 'error'])) !== 'load') return 'error';
  try {
    return `${element.sheet.cssRules.length} rules`;
  } catch {
    return 'hidden';
  }
}

/** The worker is expected to post a message. */
export async function worker(src) {
  try {
    const started = new Worker(src);
    return await first(started, ['message', 'error']).finally(() => started.terminate());
  } catch {
    return 'error';
  }
}

export function unload(media) {
  media.removeAttribute('src');
  media.load();
  media.remove();
}

export async function metadata(src, properties) {
  const media = add('audio', { preload: 'metadata', ...properties, src });
  return await first(media, ['loadedmetadata', 'error']).finally(() => unload(media));
}

/**
 * With no worker too, about one WebKitGTK player in fifteen misses the end of its own buffering and stands
 * still with all its bytes. Pausing and playing wakes it, and does nothing for one that lacks bytes.
 */
function waker(media) {
  const progress = () => {
    const { currentTime, buffered } = media; // each read of `buffered` may give other ranges
    return `${currentTime} ${buffered.length && buffered.end(buffered.length - 1)}`;
  };
  let [last, since] = [progress(), Date.now()];
  return () => {
    if (progress() !== last || media.readyState !== 2 || media.seeking) [last, since] = [progress(), Date.now()];
    if (Date.now() - since < 1500 || !navigator.vendor.startsWith('Apple')) return;
    since = Date.now();
    media.pause();
    media.play().catch(() => {});
  };
}

/** Plays to the end, or up to the time `to`. Gives 'played', or where and how it stopped. */
export async function playing(media, { to = Infinity, timeoutMs = 40_000 } = {}) {
  media.play().catch(() => {});
  const wake = waker(media);
  for (const deadline = Date.now() + timeoutMs; Date.now() < deadline && !media.error; await t.sleep(20)) {
    // An engine may take a broken response for the end of the file.
    if (media.currentTime >= to || (media.ended && media.currentTime > media.duration - 0.5)) return 'played';
    if (media.ended) break;
    wake();
  }
  const how = media.error ? `error ${media.error.code} ${media.error.message}` : media.ended ? 'ended' : 'stuck';
  const { currentTime, readyState, networkState, paused, seeking } = media;
  return `${how} at ${currentTime.toFixed(1)} s, with ${JSON.stringify({ readyState, networkState, paused, seeking })}`;
}

/** The same for a new element, which is also `window.video`. */
export function playback(src, { to, timeoutMs, ...properties } = {}) {
  window.video = add('video', { muted: true, preload: 'auto', width: 64, ...properties, src });
  return playing(video, { to, timeoutMs });
}
