#!/bin/sh
# Makes the demo's clips with ffmpeg: moving pictures with a time code, and a beep each second.
set -eu
cd "$(dirname "$0")"

clip() { # name, seconds, picture, pitch, then ffmpeg's output options
  name=$1 seconds=$2 picture=$3 pitch=$4
  shift 4
  ffmpeg -v error -y -f lavfi -i "$picture" -f lavfi -i "sine=frequency=$pitch:beep_factor=2,volume=0.3" -t "$seconds" \
    -vf "scale=640:360,drawtext=font=DejaVu Sans Mono:text='%{pts\\:hms}':fontsize=36:fontcolor=white:box=1:boxcolor=black@0.55:boxborderw=12:x=(w-tw)/2:y=28,format=yuv420p" \
    -g 24 -map_metadata -1 -fflags +bitexact "$@" "$name"
}
webm="-c:v libvpx-vp9 -deadline realtime -cpu-used 6 -c:a libopus -b:a 16k"

# shellcheck disable=SC2086 # $webm is a list of options
{
  clip fractal.webm 30 "mandelbrot=s=640x360:r=24:end_scale=0.002:end_pts=720:maxiter=400:inner=black,format=gray,gblur=sigma=1,format=gbrp,curves=r='0/0.04 0.6/0.12 1/0.95':g='0/0.06 0.6/0.55 1/1':b='0/0.16 0.5/0.55 1/0.9'" 220 $webm -b:v 520k
  clip life.webm 20 "life=s=64x36:r=12:mold=12:seed=7:ratio=0.3:life_color=#5eead4:death_color=#0f172a:mold_color=#1e293b,scale=640:360:flags=neighbor,fps=24" 330 $webm -b:v 330k
}
# This one has its index at the end, as MP4 files do unless they are made with +faststart.
clip test-card.mp4 20 "testsrc2=s=640x360:r=24" 440 -c:v libx264 -profile:v baseline -b:v 420k -c:a aac -b:a 24k

# A streamed title. Each rendition is one file, read by byte ranges, and shows its own height.
rendition() { # height, kbit/s
  ffmpeg -v error -y -f lavfi -i "gradients=s=960x540:r=24:c0=#5b5bd6:c1=#0f172a:c2=#fbab3d:n=3:speed=0.03:seed=3" \
    -f lavfi -i "sine=frequency=275:beep_factor=2,volume=0.3" -t 20 \
    -vf "drawtext=font=DejaVu Sans Mono:text='%{pts\\:hms} $1p':fontsize=54:fontcolor=white:box=1:boxcolor=black@0.55:boxborderw=18:x=(w-tw)/2:y=42,scale=-2:$1,format=yuv420p" \
    -c:v libx264 -profile:v main -level 3.1 -b:v "$2k" -g 48 -sc_threshold 0 -c:a aac -b:a 24k -map_metadata -1 -fflags +bitexact \
    -f hls -hls_time 2 -hls_playlist_type vod -hls_segment_type fmp4 -hls_flags single_file "waves/$1.m3u8"
  printf '#EXT-X-STREAM-INF:BANDWIDTH=%d,RESOLUTION=%dx%d,CODECS="avc1.4d401f,mp4a.40.2"\n%d.m3u8\n' \
    $((($2 + 28) * 1000)) $(($1 * 16 / 9)) "$1" "$1"
}
mkdir -p waves
{
  echo '#EXTM3U'
  rendition 180 40
  rendition 360 100
  rendition 540 200
} >waves/main.m3u8
