#!/bin/sh
# Installs the system programs that the tests need and that are missing, or says what to install.
# Usage: install-tools.sh tests|engines
set -eu

missing=
need() { # a program or a file, then the Debian packages that bring it
  wanted=$1
  shift
  command -v "$wanted" >/dev/null 2>&1 || ls $wanted >/dev/null 2>&1 || missing="$missing $*"
}

need cc gcc libc6-dev # for go test -race, and e2e/harness/keep-errno.c
need git git
need perl perl-base # to start Chromium in a process group
[ "$(id -u)" != 0 ] || need setpriv util-linux # to keep it at a low priority
need ffmpeg ffmpeg
command -v nginx >/dev/null 2>&1 || need /usr/sbin/nginx nginx-light
command -v google-chrome >/dev/null 2>&1 || need "${CHROMIUM:-chromium}" chromium fonts-dejavu-core
if [ "${1:-tests}" = engines ]; then
  command -v firefox >/dev/null 2>&1 || need "${FIREFOX:-firefox-esr}" firefox-esr
  need WebKitWebDriver webkit2gtk-driver
  need xvfb-run xvfb
  need xauth xauth
  need '/usr/lib/*/gstreamer-1.0/libgstvpx.so' gstreamer1.0-plugins-good
  need '/usr/lib/*/gstreamer-1.0/libgstlibav.so' gstreamer1.0-libav
fi
[ -n "$missing" ] || exit 0

sudo=
[ "$(id -u)" = 0 ] || sudo='sudo -n'
if command -v apt-get >/dev/null 2>&1 && $sudo true 2>/dev/null; then
  $sudo apt-get update -q
  $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qy --no-install-recommends $missing
else
  echo "The tests need these, by their Debian names:$missing" >&2
  echo "Install them, and run this again." >&2
  exit 1
fi
