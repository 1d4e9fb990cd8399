#!/bin/sh
# Make the udocker container that `raypso submit --container udocker` uses. Needs no root.
#   udocker-setup.sh IMAGE|ARCHIVE [NAME [MODE]]
# P1 works almost anywhere. R1 is faster with threads, and needs user namespaces.
set -eu
image=${1:?give an image to pull, or an archive from docker save or buildah push}
name=${2:-raypso}
mode=${3:-P1}

if [ -f "$image" ]; then
    loaded=$(udocker load -i "$image" "$name")
    image=$(printf '%s\n' "$loaded" | tail -n 1 | tr -d "[]'" | cut -d , -f 1)
else
    udocker pull "$image"
fi
udocker create --name="$name" "$image"
udocker setup --execmode="$mode" "$name"
# In mode R1, udocker's own status says nothing, so look at the output.
udocker --quiet run --nobanner "$name" --version 2>&1 | grep "^raypso, version"
