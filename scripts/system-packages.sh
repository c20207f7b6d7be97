#!/bin/sh
# Installs Xvfb and the libraries that Qt needs on Linux, or says how to.
set -eu
[ "$(uname)" = Linux ] || exit 0

packages="xvfb xauth libgl1 libegl1 libgl1-mesa-dri libglib2.0-0 libdbus-1-3 libfontconfig1
fonts-dejavu-core libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0"

if ! command -v dpkg-query >/dev/null; then
    command -v Xvfb >/dev/null || echo "Install your system's versions of:" $packages >&2
    exit 0
fi

missing=
for package in $packages; do
    # Newer releases have renamed some libraries with the suffix t64.
    dpkg-query -W -f '${Status}\n' "$package" "${package}t64" 2>/dev/null |
        grep -q 'ok installed' || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

install="apt-get update && apt-get install -y --no-install-recommends$missing"
if [ "$(id -u)" = 0 ]; then
    DEBIAN_FRONTEND=noninteractive sh -c "$install"
elif sudo -n true 2>/dev/null; then
    sudo -n env DEBIAN_FRONTEND=noninteractive sh -c "$install"
else
    printf 'System packages are missing. Run this, then try again:\n\n    sudo sh -c "%s"\n\n' "$install" >&2
    exit 1
fi
