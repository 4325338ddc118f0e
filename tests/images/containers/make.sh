#!/bin/sh
# Writes the container and partition table fixtures into the current folder, each packed with zstd once more.
# Needs android-sdk-libsparse-utils, bzip2, e2fsprogs, ewf-tools, fdisk, lz4, p7zip-full, python3-libvhdi,
# qemu-utils, strace, xz-utils, zip and zstd.
set -eu
out=$PWD
scripts=$(dirname "$(realpath "$0")")
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
cd "$work"

# disk.raw: an ext2 volume of 2 MiB. Every sector of its files differs, and the last E01 chunk is a short one.
mkdir files
seq -f 'a%0510g' 1 2400 > files/large
echo small > files/small
mke2fs -q -t ext2 -b 1024 -N 32 -L fixture -d files disk.raw 2M > /dev/null
rm -r files
seq -f 'z%0510g' 1 3 >> disk.raw

convert() { name=$1; shift; qemu-img convert -f raw "$@" disk.raw "$name"; }
convert plain.qcow2 -O qcow2
convert old.qcow2 -O qcow2 -o compat=0.10,cluster_size=512
convert deflate.qcow2 -O qcow2 -c
convert zstd.qcow2 -O qcow2 -c -o compression_type=zstd
convert subclusters.qcow2 -O qcow2 -o extended_l2=on
convert sparse.vmdk -O vmdk
convert stream.vmdk -O vmdk -o subformat=streamOptimized
convert flat.vmdk -O vmdk -o subformat=monolithicFlat
convert extents.vmdk -O vmdk -o subformat=twoGbMaxExtentSparse
convert dynamic.vhd -O vpc -o force_size=on
convert fixed.vhd -O vpc -o subformat=fixed,force_size=on
convert dynamic.vhdx -O vhdx -o block_size=1M
xz -c --block-size=256KiB disk.raw > disk.xz
zstd -qc disk.raw > disk.zst
convert dynamic.vdi -O vdi
convert fixed.vdi -O vdi -o static=on
bzip2 -1c disk.raw > disk.bz2
lz4 -qc -B4 -BD disk.raw > disk.lz4
lz4 -qc -l disk.raw > legacy.lz4
cp disk.raw padded
truncate -s %4096 padded
img2simg padded sparse.simg
rm padded
simg2simg sparse.simg chunk 500000
/usr/bin/python3 "$scripts/differencing.py"

# qemu-io is killed after it has logged the new place of the disk's second mebibyte, and before that is in its table.
dd if=disk.raw of=second bs=1M skip=1 count=1 status=none
for write in $(seq 20); do
    cp disk.raw holed
    dd if=/dev/zero of=holed bs=1M seek=1 count=1 conv=notrunc status=none
    qemu-img convert -f raw -O vhdx -o block_size=1M holed crashed.vhdx
    strace -f -o /dev/null -e "inject=pwrite64:signal=KILL:when=$write" qemu-io -c 'write -s second 1M 1M' crashed.vhdx || true
    qemu-img info crashed.vhdx 2>&1 | grep -q 'log that needs to be replayed' && break
done
rm second holed

# Archives with a small file before the disk. The sparse ones store it without its holes.
echo 'Write it to a card.' > README
zip -q deflate.zip README disk.raw
zip -q -0 -fz stored.zip README disk.raw
zip -q - README disk.raw | cat > streamed.zip
7z a -mm=Deflate64 deflate64.zip README disk.raw > /dev/null
tar -cf plain.tar README disk.raw
fallocate --dig-holes disk.raw
tar -cSf gnu-sparse.tar --format=oldgnu --hole-detection=raw README disk.raw
tar -cSf pax-sparse.tar --format=pax README disk.raw
rm README

# Snapshots in which the 64 KiB at 512 KiB are all "x", and the next 64 KiB are zeros.
qemu-img create -q -f qcow2 -b plain.qcow2 -F qcow2 snapshot.qcow2
qemu-img create -q -f vmdk -b sparse.vmdk -F vmdk snapshot.vmdk
for snapshot in snapshot.*; do qemu-io -c 'write -P 0x78 512k 64k' -c 'write -z 576k 64k' "$snapshot" > /dev/null; done

acquire() { name=$1; shift; ewfacquire -u -q -C 2024-17 -D 'test disk' -t "$name" "$@" disk.raw > /dev/null 2>&1; }
acquire packed -c best -d sha1
acquire parts -c none -S 1MiB
acquire smart -c fast -f smart

# Empty disks of 20480 sectors. Partition 1 is at sector 2048, and the other at 12288; each has 4096 sectors.
printf 'label: dos\n\n2048,4096,83,*\n6144,,5\n8192,8,82\n12288,4096,83\n' > mbr
printf 'label: gpt\n\nstart=2048,size=4096,name=first\nstart=12288,size=4096,name=zwölf\n' > gpt
for table in mbr gpt; do
    for sector in 512 4096; do
        truncate -s $((20480 * sector)) $table-$sector.img
        printf 'I\n%s\nw\n' $table | fdisk -b $sector $table-$sector.img > /dev/null
    done
    rm $table
done

for file in *; do zstd -19qf "$file" -o "$out/$file.zst"; done
