#!/bin/sh
set -eu
# numba reads a cache only where it may also write, and the image's files are read-only.
mkdir -p "$NUMBA_CACHE_DIR"
cp -R "$(dirname "$0")/kernels/." "$NUMBA_CACHE_DIR"
exec driftwire "$@"
