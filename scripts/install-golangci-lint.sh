#!/bin/sh
# Takes conda-forge's build of golangci-lint where micromamba can fetch it, since compiling it takes minutes.
# Usage: install-golangci-lint.sh VERSION DESTINATION
set -eu

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

if ! { command -v micromamba >/dev/null 2>&1 &&
  micromamba create -qy -p "$work/tool" --override-channels -c conda-forge --no-deps "golangci-lint==$1"; }; then
  GOBIN="$work/tool/bin" go install -ldflags='-s -w' "github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$1"
fi
mkdir -p "$(dirname "$2")"
cp "$work/tool/bin/golangci-lint" "$2"
