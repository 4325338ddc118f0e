#!/usr/bin/env bash
# Makes the sample images with inodium itself, and with e2fsprogs and sfdisk.
# Usage: cargo build --release && samples/make.sh
set -euo pipefail

samples=$(cd "$(dirname "$0")" && pwd)
binary=${INODIUM:-$samples/../target/release/inodium}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
export SOURCE_DATE_EPOCH=1717243200 E2FSPROGS_FAKE_TIME=1717243200
umask 022

# Exit code 1 says that there are problems, and making some is the point.
inodium() { "$binary" "$@" 2>log || [ $? = 1 ] || { cat log >&2 && exit 2; }; }
change() { inodium "$1" disk.img "${@:2}" --write >/dev/null; }
first_block() { inodium stat disk.img "$1" --json | grep -o '"first":[0-9]*' | head -1 | cut -d: -f2; }
keep() { gzip -9n <disk.img >"$samples/$1.img.gz"; }

# The drive of a computer that runs a reactor.
write_story() {
    mkdir -p story/{bin,etc,home/operator,var/log,var/spool}
    cat >story/init.lua <<'END'
-- Starts the reactor's control loop.
local reactor = dofile("/bin/reactor.lua")
print(io.open("/etc/motd"):read("a"))
while true do
  reactor.step()
  os.sleep(1)
end
END
    cat >story/bin/reactor.lua <<'END'
-- Keeps the core between 600 and 900 degrees.
local core = require("component").reactor
return {
  step = function()
    if core.getHeat() > 900 then core.insertRods(10) end
    if core.getHeat() < 600 then core.withdrawRods(5) end
  end,
}
END
    printf 'Reactor control, north wing.\nLog every change in /var/log.\n' >story/etc/motd
    cat >story/home/operator/notes.txt <<'END'
Things to do
- Replace the coolant pump.
- Find out why the core ran hot.
- The door code was in a file here,
  and I deleted it by mistake. It
  was a kind of quartz.
END
    printf 'The door code is: smoky quartz 4471\n' >story/home/operator/door-code.txt
    printf 'Shutdown drill, Friday at noon.\nNo directory lists this file.\n' >story/var/spool/drill.txt
    cp "$samples/../tests/images/files/picture.png" story/home/operator/floor-plan.png
    cp "$samples/../tests/images/files/plain.zip" story/home/operator/old-logs.zip
    for minute in $(seq 0 899); do
        printf '%02d:%02d core %3d C, rods %2d%%, coolant ok\n' \
            $((minute / 60)) $((minute % 60)) $((600 + minute * 37 % 310)) $((minute * 7 % 100))
    done >story/var/log/reactor.log
    chmod 755 story/init.lua story/bin/reactor.lua
    chmod 600 story/home/operator/door-code.txt
    local age=0
    while read -r path; do
        touch -d "@$((SOURCE_DATE_EPOCH - (age += 40000)))" "$path"
    done < <(find story | LC_ALL=C sort)
}

deleted=(/home/operator/{door-code.txt,floor-plan.png,old-logs.zip})

start() {
    rm -rf disk.img disk.img.undo
    inodium mkfs disk.img --size 512KiB --owner 1000:100 --format "$@" >/dev/null
}

wipe() { change set "@$1" "bytes=$(printf '%0*d' $(($2 * 2)) 0)"; }

write_story

start cfs --layout driver --label north-wing --from story
change rm "${deleted[@]}"
change set "block:$(first_block /var/spool)" 'pointer[0]=none'
keep cfs
change set /etc/motd size=4000000000
change set "block:$(first_block /var/log/reactor.log)" 'pointer[5]=60000'
keep cfs-damaged

start cfs2 --label north-wing --from story
change rm "${deleted[@]}"
change set /var/spool size=27
keep cfs2
change set "block:$(($(first_block /var/log/reactor.log) + 5))" next=999999
wipe 512 512
keep cfs2-damaged

mkdir flat
find story -type f -exec cp -p {} flat \;
start cfsdrive --from flat
change rm /inode-2 /inode-4
change set /inode-3 references=0 marked=no
keep cfsdrive
change set /inode-9 'direct[5]=999999'
wipe 512 512
keep cfsdrive-damaged

start sfs --from story
change rm "${deleted[@]}"
change set /var/spool pointer_count=0
keep sfs
change set /var/log/reactor.log 'pointer[5]=999999'
wipe 0 256
keep sfs-damaged

start cobalt --label north-wing --from story
change rm "${deleted[@]}"
change set /var/spool data_size=0 'slot[0]=0'
keep cobalt
change set /var/log/reactor.log 'slot[5]=999999'
wipe 0 512
keep cobalt-damaged

start simplefs --label north-wing --from story
change rm "${deleted[@]}"
change set /var/spool datablock=none
keep simplefs
change set "block:$(($(first_block /var/log/reactor.log) + 5))" next=999999
wipe 0 512
keep simplefs-damaged

rm -rf disk.img disk.img.undo
uuid=6e6f7274-682d-4769-ae67-000000000001
mke2fs -q -t ext4 -b 1024 -g 1024 -N 128 -L north-wing -U $uuid -E hash_seed=$uuid -d story disk.img 4M >/dev/null
{ printf 'rm %s\n' "${deleted[@]}" && echo 'unlink /var/spool/drill.txt'; } | debugfs -w -f - disk.img >/dev/null 2>&1
keep ext4
dd if=/dev/zero of=disk.img bs=1024 seek=1 count=2 conv=notrunc status=none
keep ext4-damaged

# A disk with a boot partition, and with the sound ext4 in a second one that was deleted.
rm -rf disk.img disk.img.undo
mkdir boot
echo 'root=LABEL=north-wing' >boot/cmdline.txt
touch -d "@$SOURCE_DATE_EPOCH" boot/cmdline.txt boot
inodium mkfs boot.img --format fat --size 2MiB --label BOOT --from boot >/dev/null
truncate -s 8M disk.img
printf 'label-id: 0x6e6f7274\n2048,4096,1\n' | sfdisk -q disk.img
dd if=boot.img of=disk.img bs=1M seek=1 conv=notrunc status=none
gzip -dc "$samples/ext4.img.gz" | dd of=disk.img bs=1M seek=3 conv=notrunc iflag=fullblock status=none
keep partitioned
