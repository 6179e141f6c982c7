// Runs in the page: five players with their default settings. All that is asked of each is to show subtitles.

const PLAYERS = {
  // The browser's own. Chromium's shows no subtitles.
  native: {
    start(video, url) {
      video.src = url;
      const stop = () => {
        video.removeAttribute('src');
        video.load();
      };
      return { tracks: () => video.textTracks, stop };
    },
  },
  'hls.js': {
    script: 'hls.js/dist/hls.min.js',
    start(video, url, fail, config) {
      const player = new Hls(config);
      player.on(Hls.Events.ERROR, (_, error) => error.fatal && fail(error.details));
      player.on(Hls.Events.SUBTITLE_TRACKS_UPDATED, () =>
        setTimeout(() => Object.assign(player, { subtitleTrack: 0 })),
      );
      player.loadSource(url);
      player.attachMedia(video);
      return { tracks: () => video.textTracks, stop: () => player.destroy() };
    },
  },
  shaka: {
    script: 'shaka-player/dist/shaka-player.compiled.js',
    async start(video, url, fail) {
      shaka.polyfill.installAll();
      const player = new shaka.Player();
      player.addEventListener('error', ({ detail }) => fail(`Shaka error ${detail.code}`));
      await player.attach(video);
      await player.load(url).catch(({ code }) => fail(`Shaka error ${code}`));
      for (const track of player.getTextTracks().slice(0, 1)) player.selectTextTrack(track);
      return { tracks: () => video.textTracks, stop: () => player.destroy() };
    },
  },
  'dash.js': {
    script: 'dashjs/dist/modern/umd/dash.all.min.js',
    start(video, url, fail) {
      localStorage.clear(); // it remembers the last bitrate
      const player = dashjs.MediaPlayer().create();
      player.on('error', ({ error }) => fail(error.message));
      // It may end playback by a seek, which stops short of the element's own end.
      let ended = false;
      player.on('playbackEnded', ({ isLast }) => (ended ||= isLast));
      player.initialize(video, url, false);
      return { tracks: () => video.textTracks, stop: () => player.destroy(), ended: () => ended };
    },
  },
  'video.js': {
    script: 'video.js/dist/video.min.js',
    start(video, url, fail) {
      const player = videojs(video);
      player.on('error', () => fail(player.error().message));
      player.src({ src: url, type: url.includes('.mpd') ? 'application/dash+xml' : 'application/x-mpegURL' });
      player.on('loadedmetadata', () => {
        for (const track of Array.from(player.textTracks())) if (track.kind === 'subtitles') track.mode = 'showing';
      });
      return { tracks: () => player.textTracks(), stop: () => player.dispose() };
    },
  },
};

/**
 * Plays a title to its end, and tells what was seen. Players fetch subtitles at their own pace, so
 * playback slows down near the end until `cue`, if one is given, has come. `config` is for hls.js.
 */
export async function play(name, url, { rate = 8, cue, config } = {}) {
  const player = PLAYERS[name];
  player.loaded ??=
    player.script &&
    t.happens(
      document.head.appendChild(
        Object.assign(document.createElement('script'), { src: `/node_modules/${player.script}` }),
      ),
      'load',
    );
  await player.loaded;
  const video = document.body.appendChild(Object.assign(document.createElement('video'), { muted: true }));
  const [heights, cues] = [new Set(), new Set()];
  let error;
  const { tracks, stop, ended } = await player.start(video, url, (why) => (error ??= why), config);
  const look = () => {
    if (video.videoHeight) heights.add(video.videoHeight);
    for (const track of Array.from(tracks()))
      if (track.kind !== 'metadata') for (const { text } of Array.from(track.cues ?? [])) cues.add(text);
    if (error || video.error) throw new Error(error ?? video.error.message);
  };
  try {
    await t.until(() => look() ?? video.readyState >= 2);
    video.defaultPlaybackRate = video.playbackRate = rate;
    video.play().catch(() => {}); // a player may interrupt it, and play on
    await t.until(() => {
      look();
      const waits = cue && !cues.has(cue) && video.duration - video.currentTime < 2.5;
      video.playbackRate = waits ? 0.25 : rate;
      return video.ended || ended?.();
    });
    const played = Array.from(video.played, (_, i) => video.played.end(i) - video.played.start(i));
    return {
      duration: video.duration,
      seconds: played.reduce((sum, each) => sum + each, 0),
      heights: [...heights],
      cues: [...cues],
    };
  } catch (failure) {
    return { error: `${failure.message} at ${video.currentTime} s of ${video.duration}` };
  } finally {
    await stop();
    video.remove();
  }
}
