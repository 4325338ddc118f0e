#!/bin/bash
# Remakes the images in this folder. It boots a Linux kernel under QEMU and runs guest.sh there, so
# the host needs neither md nor device-mapper.
#
# Usage: make.sh ROOT [CASE...]
# ROOT is a Debian kernel package, unpacked with `dpkg -x`. The host needs qemu-system-x86, mdadm,
# lvm2, cryptsetup-bin, e2fsprogs, fdisk, busybox-static, kmod, cpio and zstd.
set -euo pipefail
root=$(realpath "${1:?usage: make.sh ROOT [CASE...]}")
shift
here=$(dirname "$(realpath "$0")")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

mkdir -p guest/{bin,dev,proc,sys,mnt,run,out,etc/lvm}
cp /bin/busybox guest/bin/
for name in mdadm lvm cryptsetup mke2fs sfdisk; do
    program=$(command -v "$name")
    cp "$program" guest/bin/
    ldd "$program" | grep -o '/[^ ]*' | xargs cp -L --parents -t guest
done
cp -L --parents /lib/x86_64-linux-gnu/libgcc_s.so.1 guest
version=$(ls "$root/lib/modules")
(cd "$root" && cp -r --parents "lib/modules/$version"/{modules.*,kernel/{crypto,lib}} \
    "lib/modules/$version"/kernel/drivers/{md,block,virtio} "$work/guest")
depmod -b guest "$version"
cp "$here/guest.sh" guest/init
echo "$*" > guest/wanted
(cd guest && find . | cpio --quiet -o -H newc) > initrd

truncate -s 2G out.tar
qemu-system-x86_64 -m 3G -nographic -no-reboot -nic none -kernel "$root/boot/vmlinuz-$version" \
    -initrd initrd -append 'console=ttyS0 quiet panic=-1' -drive file=out.tar,format=raw,if=virtio
tar -xf out.tar
for image in out/*.img; do
    zstd -qf -15 "$image" -o "$here/$(basename "$image").zst"
done
