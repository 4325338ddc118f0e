#!/bin/busybox sh
# shellcheck shell=dash disable=SC2046,SC2086
# Runs as init in the virtual machine of make.sh. Each case leaves its members as NAME.N.img.
# Lists of devices are split into words on purpose.
/bin/busybox --install -s /bin 2> /dev/null
mount -t proc proc /proc
mount -t sysfs sys /sys
mount -t devtmpfs dev /dev
modprobe -a virtio_pci virtio_blk loop linear raid0 raid1 raid10 raid456 dm-raid dm-mirror \
    dm-snapshot dm-thin-pool dm-cache dm-cache-smq dm-crypt xts essiv cbc ecb
export DM_DISABLE_UDEV=1 MDADM_NO_UDEV=1 LVM_SUPPRESS_FD_WARNINGS=1
cat > /etc/lvm/lvm.conf << END
activation { udev_sync = 0 udev_rules = 0 monitoring = 0 }
devices { obtain_device_list_from_udev = 0 }
backup { backup = 0 archive = 0 }
global { thin_check_executable = "" cache_check_executable = "" }
END
printf 'open sesame' > /key

# Makes a member of each size in MiB, as /dev/loop0 and so on, and lists them in $all.
members() {
    all='' count=0
    for size; do
        truncate -s "${size}M" "/out/$name.$count.img"
        losetup "/dev/loop$count" "/out/$name.$count.img"
        all="$all /dev/loop$count" count=$((count + 1))
    done
}

# Writes WORD.txt, in which each line of 512 bytes holds the word and the line's number.
write() {
    mount -t ext4 "$1" /mnt
    awk "BEGIN { for (n = 0; n < $3; n++) printf \"%-511s\\n\", \"$2 \" n }" > "/mnt/$2.txt"
    umount /mnt
}

# Makes a filesystem with before.txt, of 1 MiB unless a count of lines is given.
fill() {
    /bin/mke2fs -q -t ext4 -N 16 -m 0 -O ^has_journal,^resize_inode -E nodiscard "$1"
    write "$1" before "${2:-2048}"
}

array() {
    mdadm -q --create /dev/md0 --run --homehost box --name data -n "$count" "$@" $all
    mdadm --wait /dev/md0 || true
}

group() {
    lvm vgcreate -q -s 256K vg0 $all
}

# Runs a command that makes the volume vg0/data, and waits until its copies agree.
volume() {
    lvm lvcreate -qy -n data "$@"
    while lvm lvs --noheadings -o copy_percent vg0/data | grep -v 100 | grep -q '[0-9]'; do
        sleep 1
    done
}

# Replaces the members with copies of them as they are now, while they are in use.
freeze() {
    for number in $(seq 0 $((count - 1))); do
        rm "/out/$name.$number.img"
        dd if="/dev/loop$number" of="/out/$name.$number.img" bs=1M iflag=direct 2> /dev/null
    done
}

encrypt() {
    cryptsetup -q luksFormat --key-file /key "$@"
    cryptsetup open --key-file /key "$1" plain
}

make_case() {
    case $name in
        linear-*) members 2 2 3; array -l linear -e "${name#*-}" --rounding 64
            fill /dev/md0 4096 ;;
        raid0) members 3 3 3; array -l 0 -c 16; fill /dev/md0 ;;
        raid0-*) members 2 3 3; array -l 0 -c 16 -e 1.0 -p "${name#*-}"; fill /dev/md0 14000 ;;
        raid1-stale | raid5-stale)
            if [ "$name" = raid1-stale ]; then members 4 4; array -l 1
            else members 3 3 3; array -l 5 -c 16; fi
            fill /dev/md0
            mdadm -q /dev/md0 --fail /dev/loop0; write /dev/md0 after 2048 ;;
        raid1-rebuilding) members 4 4; array -l 1; fill /dev/md0
            mdadm -q /dev/md0 --fail /dev/loop0; sleep 1; mdadm -q /dev/md0 --remove /dev/loop0
            dd if=/dev/zero of=/dev/loop0 bs=1M count=4 conv=fsync 2> /dev/null
            echo 1024 > /sys/block/md0/md/sync_max; mdadm -q /dev/md0 --add /dev/loop0; sleep 3 ;;
        raid1-partitioned) members 6 6; array -l 1 -e 1.0
            echo 2048,6144 | sfdisk -q /dev/md0; fill /dev/md0p1 ;;
        raid1-*) members 3 3; array -l 1 -e "${name#*-}"; fill /dev/md0 ;;
        raid4) members 2 2 2; array -l 4 -c 16; fill /dev/md0 ;;
        raid5-0.90) members 2 2 2; array -l 5 -c 16 -e 0.90; fill /dev/md0 ;;
        raid5-dirty) members 2 2 2; array -l 5 -c 16
            echo 0 > /sys/block/md0/md/safe_mode_delay; fill /dev/md0; freeze ;;
        raid5-reshape) members 3 3 3 3; all="/dev/loop0 /dev/loop1 /dev/loop2" count=3
            array -l 5 -c 16; fill /dev/md0; mdadm -q /dev/md0 --add /dev/loop3; count=4
            echo 512 > /sys/block/md0/md/sync_max; echo 4 > /sys/block/md0/md/raid_disks
            echo reshape > /sys/block/md0/md/sync_action; sleep 3; freeze
            echo max > /sys/block/md0/md/sync_max; mdadm --wait /dev/md0 || true ;;
        raid5-*) members 2 2 2 2; array -l 5 -c 16 -p "${name#*-}"; fill /dev/md0 ;;
        raid6-*) members 2 2 2 2 2; array -l 6 -c 16 -p "${name#*-}"; fill /dev/md0 ;;
        raid10-*) members 3 3 3; array -l 10 -c 16 -p "${name#*-}"; fill /dev/md0 ;;
        lvm-linear) members 3 3; group
            volume -L 512K vg0 /dev/loop0; lvm lvcreate -qy -n other -L 512K vg0 /dev/loop0
            lvm lvextend -q -L +256K vg0/data /dev/loop0; lvm lvextend -q -L +1M vg0/data /dev/loop1
            fill /dev/vg0/data; fill /dev/vg0/other 16 ;;
        lvm-striped) members 3 3; group; volume -L 2M -i 2 -I 16 vg0; fill /dev/vg0/data ;;
        lvm-mirror) members 4 4; group; volume -L 2M --type mirror -m 1 vg0; fill /dev/vg0/data ;;
        lvm-raid1 | lvm-raid1-stale) members 4 4; group
            volume -L 2560K --type raid1 -m 1 vg0; fill /dev/vg0/data
            if [ "$name" = lvm-raid1-stale ]; then
                lvm vgchange -q -an; losetup -d /dev/loop0
                lvm vgchange -q -ay --activationmode degraded; write /dev/vg0/data after 2048
            fi ;;
        lvm-raid*) level=${name#*-}
            case $level in
                raid6*) members 3 3 3 3 3; stripes=3 ;;
                raid10) members 3 3 3 3; stripes=2 ;;
                raid0) members 3 3; stripes=2 ;;
                *) members 3 3 3; stripes=2 ;;
            esac
            group; volume -L 2M --type "$level" -i $stripes -I 16 vg0; fill /dev/vg0/data ;;
        lvm-snapshot | lvm-overflow) members 8; group; volume -L 3M vg0; fill /dev/vg0/data
            if [ "$name" = lvm-snapshot ]; then size=2M; else size=256K; fi
            lvm lvcreate -qy -s -L $size -n monday vg0/data; write /dev/vg0/data after 2560 ;;
        lvm-thin) members 16; group
            lvm lvcreate -qy -L 6M --poolmetadataspare n -T vg0/pool
            lvm lvcreate -qy -V 4M -n data -T vg0/pool; fill /dev/vg0/data
            lvm lvcreate -qy -s -n monday vg0/data; write /dev/vg0/data after 2048 ;;
        lvm-external) members 16; group; volume -L 3M vg0; fill /dev/vg0/data
            lvm lvchange -q -an -pr vg0/data
            lvm lvcreate -qy -L 4M --poolmetadataspare n -T vg0/pool
            lvm lvcreate -qy -s -n clone --thinpool pool vg0/data; write /dev/vg0/clone after 2048 ;;
        lvm-cache) members 24; group; volume -L 2M vg0; fill /dev/vg0/data
            lvm lvcreate -qy --type cache --cachemode writeback --poolmetadataspare n -L 2M \
                -n fast vg0/data ;;
        lvm-removed) members 6; group; volume -L 2M vg0; fill /dev/vg0/data
            lvm lvcreate -qy -n old -L 2M vg0; fill /dev/vg0/old; lvm lvremove -qy vg0/old ;;
        lvm-reused) members 6; group
            lvm lvcreate -qy -n old -L 2M vg0 /dev/loop0:0-7; fill /dev/vg0/old
            lvm lvremove -qy vg0/old; volume -L 256K vg0 /dev/loop0:2; fill /dev/vg0/data 16 ;;
        luks1) members 2
            encrypt /dev/loop0 --type luks1 -c aes-cbc-essiv:sha256 -s 128 -h sha1 \
                --pbkdf-force-iterations 1000
            fill /dev/mapper/plain 16
            # Random bytes in the unused key slots would only make the file large.
            dd if=/dev/zero of=/dev/loop0 bs=4K seek=17 count=239 conv=fsync 2> /dev/null ;;
        luks2) members 2
            encrypt /dev/loop0 -s 256 --sector-size 4096 --luks2-keyslots-size 128K \
                --pbkdf pbkdf2 --pbkdf-force-iterations 1000
            fill /dev/mapper/plain 16 ;;
        nested) members 6 6; all=''
            for number in 0 1; do
                echo 2048,10240 | sfdisk -q --no-reread --no-tell-kernel "/dev/loop$number"
                losetup -o 1048576 "/dev/loop$((number + 2))" "/out/$name.$number.img"
                all="$all /dev/loop$((number + 2))"
            done
            array -l 1
            encrypt /dev/md0 -s 256 --sector-size 512 --luks2-keyslots-size 128K \
                --pbkdf argon2id --pbkdf-memory 64 --pbkdf-force-iterations 4
            all=/dev/mapper/plain; group; volume -L 512K vg0; fill /dev/vg0/data 16 ;;
    esac
}

cases=$(cat /wanted)
[ -n "$cases" ] || cases='linear-0.90 linear-1.2 raid0 raid0-original raid0-alternate raid1-0.90
    raid1-1.0 raid1-1.1 raid1-1.2 raid1-stale raid1-rebuilding raid1-partitioned raid4 raid5-ls
    raid5-la raid5-rs raid5-ra raid5-0.90 raid5-stale raid5-dirty raid5-reshape raid6-ls raid6-ra
    raid10-n2 raid10-f2 raid10-o2 lvm-linear lvm-striped lvm-mirror lvm-raid0 lvm-raid1
    lvm-raid1-stale lvm-raid4 lvm-raid5 lvm-raid6 lvm-raid10 lvm-snapshot lvm-overflow lvm-thin
    lvm-external lvm-cache lvm-removed lvm-reused luks1 luks2 nested'
for name in $cases; do
    echo "== $name"
    (set -e; make_case)
    lvm vgchange -q -an > /dev/null 2>&1
    cryptsetup close plain > /dev/null 2>&1
    mdadm -q --stop /dev/md0 2> /dev/null
    for device in /dev/loop[0-7]; do
        losetup -d "$device" 2> /dev/null
    done
done
tar -cf /dev/vda out
sync
reboot -f
