#!/bin/sh
# Writes the small images that the fuzzers edit into ./seeds. A kept input means something only with the seeds that it
# was found on, so add seeds at the end of a folder's order, and do not make the old ones anew.
# Needs inodium on the PATH, e2fsprogs, dosfstools, mtools, exfatprogs, exfat-fuse, ntfs-3g, fdisk, qemu-utils,
# ewf-tools, xz-utils, zstd, android-sdk-libsparse-utils, bzip2, lz4, p7zip-full and zip.
set -eu
out=$PWD/seeds
images=$(dirname "$(realpath "$0")")/..
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
cd "$work"

keep() { mkdir -p "$out/$1"; zstd -9qf "$3" -o "$out/$1/$2.zst"; }
# The fuzzers leave runs of one byte alone, so their edits go to the structures and not to these files.
fill() { head -c "$2" /dev/zero | tr '\0' a > "$1"; }

mkdir -p flat tree/d/e tree/gone
fill flat/1 100; fill flat/2 3000; fill flat/3 14000; fill flat/4 0; fill flat/5 2000
fill tree/small 100; fill tree/d/large 14000; fill tree/d/e/empty 0; fill tree/gone/old 3000; fill tree/d/removed 1500
printf 'hello, hello, hello\n' | gzip -n > tree/gone/a.gz
cp -r tree linked
ln -s small linked/link

# small FORMAT NAME FOLDER REMOVED SIZE OPTION...
small() {
    format=$1 name=$2 from=$3 removed=$4 size=$5; shift 5
    inodium mkfs v --force --format "$format" --size "$size" --from "$from" "$@" > /dev/null
    for path in $removed; do inodium rm -r v "$path" --write > /dev/null; done
    keep "$format" "$name" v
    rm -rf v.undo
}
gone='/gone /d/removed'
small cfs a-spec linked "$gone" 128KiB --inodes 32
small cfs b-driver linked "$gone" 128KiB --inodes 32 --layout driver
small cfs2 a-little linked "$gone" 128KiB
small cfs2 b-big linked "$gone" 128KiB --layout big-endian
small cfsdrive a-512 flat /inode-3 128KiB --block-size 512
small cfsdrive b-default flat /inode-3 256KiB
small sfs a-posix tree "$gone" 128KiB
small sfs b-early tree "$gone" 128KiB --layout early
small simplefs a-128 tree "$gone" 128KiB
small simplefs b-64 tree "$gone" 128KiB --layout 64
cp -r tree wide
for number in $(seq 40); do : > "wide/d/e/$number"; done
small cobalt a-spec wide "$gone" 512KiB --block-size 512
small cobalt b-tool tree "$gone" 16MiB --layout tool
gzip -dc "$images/cobalt--split.img.gz" > v; keep cobalt c-split v

ln linked/small linked/d/same
ln -s "$(printf '%080d' 0)" linked/long
for block in 0 2 4 6 8 10 300; do
    dd if=flat/1 of=linked/sparse bs=1k seek=$block conv=notrunc status=none
done
cp -r linked indexed
for number in $(seq 9); do : > "indexed/d/e/$(printf "%0200d" "$number" | tr 0 a)"; done

# ext NAME FOLDER SIZE OPTION...
ext() {
    name=$1 from=$2 size=$3; shift 3
    rm -f v
    mke2fs -q -b 1024 -N 48 -d "$from" "$@" v "$size" > /dev/null 2>&1
    e2fsck -fyD v > /dev/null 2>&1 || [ $? = 1 ]
    printf '%s\n' 'ea_set small user.a b' "ea_set d/large user.b $(printf '%0300d' 0)" | debugfs -w v > /dev/null 2>&1
    cp v before
    printf '%s\n' 'rm gone/old' 'rm gone/a.gz' 'rmdir gone' 'rm d/removed' | debugfs -w v > /dev/null 2>&1
    keep ext "$name" v
}
# Logs the blocks that deleting changed, as they were before and then as they are, and leaves the journal pending.
journal() {
    blocks=$(cmp -l before v | awk '$1 > 2048 { print int(($1 - 1) / 1024) }' | uniq)
    for state in before v; do
        for block in $blocks; do dd if=$state bs=1k skip="$block" count=1 status=none; done > $state.blocks
    done
    list=$(echo "$blocks" | paste -sd,)
    printf '%s\n' "jo $2" "jw -b $list before.blocks" "jw -b $list -r 900 v.blocks" jc | debugfs -w v > /dev/null 2>&1
    keep ext "$1" v
}
ext a-ext2 indexed 160k -t ext2
ext b-ext4 indexed 160k -t ext4 -O ^has_journal,^metadata_csum
ext c-checksums indexed 160k -t ext4 -O ^has_journal,metadata_csum,quota,ea_inode
ext d-inline linked 160k -t ext4 -O ^has_journal,^metadata_csum,inline_data,uninit_bg
ext e-bigalloc linked 512k -t ext4 -O ^has_journal,^metadata_csum,bigalloc -C 4096
ext f-groups linked 800k -t ext4 -O ^has_journal,^metadata_csum,meta_bg,^resize_inode,^flex_bg -g 256
ext g-journal linked 2048k -t ext3; journal g-journal ''
ext h-journal linked 2048k -t ext4 -O metadata_csum,orphan_file; journal h-journal -c
gzip -dc "$images/ext4-encrypted.img.gz" > v; keep ext i-encrypted v
# Only Linux writes fast commits, so this one needs root and a loop device.
mkdir fast mounted; fill fast/large 14000; echo hi > fast/small; rm v
mke2fs -q -t ext4 -b 1024 -N 48 -O fast_commit,^metadata_csum -J size=1,fast_commit_size=16 -d fast v 3072k > /dev/null
mount -o loop,commit=600 v mounted
(
    cd mounted; echo x > log; sync -f .; cat large >> log; sync log; cp large new; sync new; mv new moved; sync moved
    rm small; fallocate -p -o 2048 -l 4096 large; sync large
)
cp v crashed; umount mounted; keep ext j-fast-commit crashed
# reformatted NAME OPTION...: the tables of the new volume are left unzeroed, as on a hard disk.
reformatted() {
    name=$1; shift
    rm -f v
    mke2fs -q -t ext4 -b 1024 -N 64 -O ^has_journal "$@" -d indexed v 200k > /dev/null 2>&1
    mke2fs -qF -t ext4 -b 1024 -N 64 -O ^has_journal "$@" -E nodiscard,lazy_itable_init=1 v > /dev/null 2>&1
    keep ext "$name" v
}
reformatted k-reformatted -O ^metadata_csum,uninit_bg
reformatted l-reformatted-checksums

mke2fs -q -t ext2 -b 1024 -N 24 -d tree disk.raw 128k > /dev/null 2>&1
convert() { name=$1; shift; qemu-img convert -f raw "$@" disk.raw v; keep container "$name" v; }
convert a-qcow2 -O qcow2 -o cluster_size=4096
convert b-qcow2-old -O qcow2 -o compat=0.10,cluster_size=512
convert c-qcow2-deflate -O qcow2 -c -o cluster_size=4096
convert d-qcow2-zstd -O qcow2 -c -o compression_type=zstd,cluster_size=4096
convert e-qcow2-subclusters -O qcow2 -o extended_l2=on,cluster_size=16384
convert f-vmdk -O vmdk
convert g-vmdk-stream -O vmdk -o subformat=streamOptimized
convert h-vmdk-flat -O vmdk -o subformat=monolithicFlat
convert i-vhd -O vpc -o force_size=on
convert j-vhd-fixed -O vpc -o subformat=fixed,force_size=on
convert k-vhdx -O vhdx -o block_size=1M
gzip -nc disk.raw > v; keep container l-gzip v
xz -0c --block-size=64KiB disk.raw > v; keep container m-xz v
zstd -qc disk.raw > v; keep container n-zstd v

echo note > note
zip -qX v.zip note disk.raw; keep archive a-zip v.zip; rm v.zip
zip -qX -0 -fz v.zip note disk.raw; keep archive b-zip64 v.zip; rm v.zip
zip -qX - note disk.raw | cat > v; keep archive c-zip-streamed v
7z a -mm=Deflate64 v.zip disk.raw > /dev/null; keep archive d-deflate64 v.zip
cp --sparse=always disk.raw holed
tar -cSf v --format=oldgnu --hole-detection=raw note holed; keep archive e-tar-gnu v
tar -cSf v --format=pax note holed; keep archive f-tar-pax v
tar -cSf v --format=pax --sparse-version=0.1 note holed; keep archive g-tar-pax-old v
bzip2 -c disk.raw > v; keep archive h-bzip2 v
lz4 -qc -B4 -BD --no-frame-crc disk.raw > v; keep archive i-lz4 v
lz4 -qc -l disk.raw > v; keep archive j-lz4-legacy v

img2simg disk.raw v 1024; keep sparse a-android v
qemu-img convert -f raw -O vdi disk.raw v; keep sparse b-vdi v
unpack() { zstd -dcq "$images/containers/$1.zst" > v; }
unpack child.vhd; keep sparse c-vhd-child v
unpack child.vhdx; keep sparse d-vhdx-child v
# Its blocks are wiped, so that the edits go to its log.
unpack crashed.vhdx; size=$(stat -c %s v); truncate -s 4M v; truncate -s "$size" v; keep sparse e-vhdx-log v

acquire() { name=$1; shift; ewfacquire -u -q -C 1 -D disk -t "$name" "$@" disk.raw > /dev/null 2>&1; keep e01 "$name" "$name".?01; }
acquire a-packed -c best -d sha1 -b 16
acquire b-plain -c none
acquire c-smart -c fast -f smart

# table NAME SCRIPT: a disk of 1024 sectors with a volume at sector 64.
inodium mkfs inner --format cfs2 --size 64KiB --from flat > /dev/null
table() {
    rm -f v; truncate -s 512k v
    printf '%b' "$2" | sfdisk -q v > /dev/null 2>&1
    dd if=inner of=v seek=64 conv=notrunc status=none
    keep partition "$1" v
}
table a-mbr 'label: dos\n\n64,128,83,*\n256,700,5\n300,64,82\n500,128,83\n'
table b-gpt 'label: gpt\nfirst-lba: 34\n\nstart=64,size=128,name=first\nstart=300,size=128,name=zwölf\n'
# OSDI and MTPT: entry 0 names the table, and entry 1 is the volume, in sectors that count from 1.
poke() { printf '%b' "$2" | dd of=v bs=1 seek="$1" conv=notrunc status=none; }
blank() { rm v; truncate -s 128k v; dd if=inner of=v seek=64 conv=notrunc status=none; }
blank; poke 0 '\01\0\0\0\0\0\0\0OSDI\0252\0252UU'; poke 32 'A\0\0\0\0200\0\0\0cfs2'; keep partition c-osdi v
blank; poke 130560 drive; poke 130580 mtpt; poke 130612 'cfs2\0\0\0A\0\0\0\0200'; keep partition d-mtpt v

# fat NAME KIBIBYTES OPTION...
cp -r tree named
fill 'named/d/A long name, with zwölf in it.text' 700
fill 'named/gone/Another long name.text' 1200
for number in $(seq 20); do : > "named/d/e/$number"; done
fat() {
    name=$1 size=$2; shift 2
    rm -f v
    mkfs.fat -C --invariant -n SEED "$@" v "$size" > /dev/null
    LC_ALL=C.UTF-8 mcopy -s -i v named/* ::
    mdel -i v ::d/removed
    mcopy -i v named/d/large ::fragmented
    mdeltree -i v ::gone
    keep fat "$name" v
}
fat a-fat12 128 -F 12 -s 1 -r 32
fat b-fat16 2200 -F 16 -s 1 -r 32
fat c-fat32 34000 -F 32 -s 1
fat d-large-sectors 512 -F 12 -S 4096 -s 1 -f 1

# exfat NAME OPTION...: it needs root, for a loop device.
exfat() {
    name=$1; shift
    rm -f v; truncate -s 3M v
    mkfs.exfat -L seed -b 16K "$@" v > /dev/null
    device=$(losetup --find --show v)
    mkdir -p mounted
    mount.exfat-fuse "$device" mounted > /dev/null
    cp -r named/* mounted
    cat named/d/large >> mounted/small
    rm -r mounted/gone mounted/d/removed
    umount mounted
    losetup -d "$device"
    keep exfat "$name" v
}
exfat a-512 -c 512
exfat b-4096 -c 4096

# Most of an NTFS volume's varied bytes are its table of capitals, so that is wiped.
gzip -dc "$images/ntfs-special.img.gz" > v
capitals=$(inodium stat v --inode 10 | sed -n 's/.* data at .* clusters \([0-9]*\)-.*/\1/p')
dd if=/dev/zero of=v bs=1024 seek="$capitals" count=128 conv=notrunc status=none
keep ntfs a-special v
gzip -dc "$images/ntfs-512.img.gz" > v
keep ntfs b-lists v
mkntfs -FQq -c 512 v
keep ntfs c-reformatted v
