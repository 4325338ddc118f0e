#!/bin/sh
# Writes the start of one volume of each kind that inodium only names, packed with zstd,
# into the current folder. blkid.tsv gets what `blkid -p` says of the whole volume.
# Needs root, apfsprogs, btrfs-progs, erofs-utils, f2fs-tools, squashfs-tools, udftools, xorriso,
# zfs-fuse and zstd.
set -eu
out=$PWD
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
cd "$work"
mkdir files
echo hello > files/hello

truncate -s 128M btrfs.img f2fs.img zfs.img apfs.img
truncate -s 4M swap.img swap-64k.img udf.img udf-4k.img
mkfs.btrfs -q -L 'my data' btrfs.img
mkfs.f2fs -q -l 'zwölf' f2fs.img
mkapfs apfs.img
mkswap -q -L paging swap.img
mkswap -q -p 65536 swap-64k.img
mkudffs -b 512 -l 'Mein Stick' udf.img
mkudffs -b 4096 -l 'диск' udf-4k.img
mkfs.erofs erofs.img files
mksquashfs files squashfs.img -quiet -no-progress
xorriso -as mkisofs -quiet -V INSTALLER -o iso9660.img files

# xorriso can add an HFS+ volume to a disc. Its header lies 1 KiB into it.
xorriso -as mkisofs -quiet -V Macintosh -hfsplus -o hybrid files
header=$(grep -obUaP 'H\+\x00\x04' hybrid | head -n 1 | cut -d: -f1)
tail -c +$((header - 1023)) hybrid > hfsplus.img

zfs-fuse --no-daemon --no-kstat-mount &
daemon=$!
sleep 3
zpool create -m none tank "$work/zfs.img"
zpool export tank
kill "$daemon"

for image in *.img; do
    says() { blkid -p -o value -s "$1" "$image"; }
    printf '%s\t%s\t%s\t%s\n' "${image%.img}" "$(says TYPE)" "$(says LABEL)" "$(says UUID)"
    head -c 1028K "$image" | zstd -19q > "$out/$image.zst"
done > "$out/blkid.tsv"
