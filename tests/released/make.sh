#!/usr/bin/env bash
# Usage: make.sh BINARY FOLDER
# Writes a release's fixtures into a new folder. Those of an earlier release are never written again.
set -euo pipefail
inodium=$(realpath "$1")
mkdir "$2"
out=$(realpath "$2")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
export SOURCE_DATE_EPOCH=1700000000

mkdir tree
echo hello > tree/hello.txt
for _ in {1..1000}; do echo 'one of many lines'; done > tree/long.txt
cp -r tree flat
mkdir tree/folder
echo inner > tree/folder/inner.txt

for variant in cfs.spec cfs.driver cfs2.spec cfs2.big-endian cfsdrive.spec sfs.posix sfs.early \
    cobalt.spec cobalt.tool simplefs.128 simplefs.64; do
    from=tree
    case $variant in cfsdrive.* | simplefs.*) from=flat ;; esac
    "$inodium" mkfs "$variant" --format "${variant%.*}" --layout "${variant#*.}" --size 1MiB --from "$from"
    gzip -9n < "$variant" > "$out/$variant.gz"
done

# Each of these has one save on top of cfs.spec.
cp cfs.spec saved-raw
cp "$out/cfs.spec.gz" saved-gzip
for image in saved-raw saved-gzip; do
    "$inodium" mkdir "$image" /added --write
    cp "$image.undo/000001.undo" "$out/$image.undo"
done
gzip -9n < saved-raw > "$out/saved-raw.gz"
cp saved-gzip "$out/saved-gzip.gz"
