#!/usr/bin/env python3
"""Has mkfs.xfs and the running kernel write the XFS test images, and lists what they hold.

Usage, as root: make-xfs.py FOLDER NAME...

The names are the keys of IMAGES and SEEDS. Version 4 needs a kernel that was built with
CONFIG_XFS_SUPPORT_V4 and CONFIG_XFS_QUOTA, such as Debian 12's.
"""

import contextlib
import gzip
import hashlib
import os
import shutil
import stat
import struct
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

# The options of mkfs.xfs and of mount. A group of 17 MiB is no power of two, as few are.
IMAGES = {
    "xfs": ("-d agcount=2", ""),
    "xfs-1k": ("-d agcount=2 -b size=1024 -m rmapbt=1,bigtime=0 -i nrext64=1", ""),
    "xfs-v4": ("-d agcount=2 -b size=512 -n ftype=0 -m crc=0", "uquota"),
    "xfs-crashed": ("-d agcount=2 -s size=4096", ""),
    "xfs-v4-crashed": ("-d agcount=2 -b size=1024 -m crc=0", ""),
}
# The fuzzer's seeds are smaller, and have no lists.
SEEDS = {
    "a-v5": "-d agcount=1 -b size=1024 -m rmapbt=1",
    "b-v5-crashed": "-d agcount=1 -b size=1024 -n size=8192",
    "c-v4": "-d agcount=1 -b size=512 -m crc=0",
    "d-v4-crashed": "-d agcount=1 -b size=512 -n ftype=0 -m crc=0",
}
# These let mkfs.xfs make a volume of less than 300 MB.
TINY = {"TEST_DIR": "1", "TEST_DEV": "1", "QA_CHECK_FS": "1"}
LOG_MAGIC = bytes.fromhex("feedbabe")
# In the form of getxattr: the owner, user 1234, the group, the mask and everybody else.
ACL = struct.pack("<I" + "HHi" * 5, 2, 1, 6, -1, 2, 4, 1234, 4, 4, -1, 16, 4, -1, 32, 0, -1)


def run(*words: str | Path) -> None:
    subprocess.run(words, check=True, env=os.environ | TINY, stdout=subprocess.DEVNULL)


@contextlib.contextmanager
def mounted(image: Path, options: str = "") -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        run("mount", "-o", f"loop,{options}", image, folder)
        try:
            yield Path(folder)
        finally:
            run("umount", folder)


def write(path: Path, size: int) -> None:
    """Writes text that packs well, and in which no two sectors are alike."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = (f"{path.name} {at}".ljust(511, ".") + "\n" for at in range(0, size, 512))
    path.write_text("".join(lines)[:size])


def write_scattered(path: Path, extents: int) -> None:
    """Writes every other block, so that each is an extent."""
    block = os.statvfs(path.parent).f_bsize
    with path.open("wb") as file:
        file.truncate(2 * extents * block)
        for number in range(extents):
            file.seek((2 * number + 1) * block)
            file.write(f"{path.name} {number}".ljust(block, ".").encode())


def link_many(target: Path, folder: Path, count: int) -> None:
    folder.mkdir(exist_ok=True)
    for number in range(count):
        (folder / f"name-{number:03}").hardlink_to(target)


def make_sparse_inodes(root: Path) -> None:
    """Makes files while no free run is long enough for a whole chunk of inodes."""
    (root / "sparse").mkdir()
    # The second filler takes the long runs that the kernel's reserve kept from the first.
    fillers = [root / "filler-1", root / "filler-2"]
    for filler in fillers:
        space = os.statvfs(root)
        size = space.f_bavail * space.f_bsize - (200 << 10) if filler == fillers[0] else 6 << 20
        holes = (f"-cfpunch {at} 31k" for at in range(4 << 10, size, 33 << 10))
        run("xfs_io", "-f", f"-cfalloc 0 {size}", *holes, filler)
    for number in range(250):
        (root / "sparse" / f"empty-{number}").touch()
    for filler in fillers:
        filler.unlink()


def fill(root: Path, name: str, many: int) -> None:
    """Makes a file in every form. The largest structures get `many` entries."""
    write(root / "etc/motd", 90)
    write(root / "etc/empty", 0)
    write(root / "home/naïve café.txt", 5000)
    write(root / "home/big.log", 100 * many)
    os.chown(root / "home/big.log", 70000, 80000)
    (root / "home/big.log").chmod(0o600)
    write_scattered(root / "home/scattered", many)
    write(root / "home/unwritten", 100)
    run("xfs_io", "-cfalloc 0 40k", "-cpwrite -S 0x61 20k 10", "-cfalloc -k 0 80k", root / "home/unwritten")
    (root / "short-link").symlink_to("etc/motd")
    (root / "long-link").symlink_to("far/" * 250)
    os.mkfifo(root / "etc/fifo")
    os.mknod(root / "etc/device", stat.S_IFBLK | 0o600, os.makedev(259, 70000))
    # The attribute leaves room for so few extents that this directory needs a tree of them.
    (root / "node").mkdir()
    os.setxattr(root / "node", "user.filler", b"x" * (90 if "v4" in name else 254))
    for form, count in [("block", many // 20), ("leaf", many // 3), ("node", many)]:
        link_many(root / "etc/motd", root / form, count)

    for form in ["short", "leaf", "node"]:
        write(root / "attributes" / form, 10)
    os.setxattr(root / "attributes/short", "user.origin", b"camera")
    os.setxattr(root / "attributes/short", "security.selinux", b"etc_t")
    os.setxattr(root / "attributes/leaf", "system.posix_acl_access", ACL)
    os.setxattr(root / "attributes/leaf", "trusted.long", b"0123456789" * 900)
    for number in range(many // 3):
        os.setxattr(root / "attributes/node", f"user.name-{number}", f"value {number}".encode())

    for year, seconds in [("1902", -2145916800), ("2400", 13569465600)]:
        write(root / "times" / year, 10)
        os.utime(root / "times" / year, ns=(0, seconds * 10**9 + 123456789))
    if "v4" not in name:
        for copy in ["clone", "changed-clone"]:
            run("cp", "--reflink=always", root / "home/big.log", root / "home" / copy)
        run("xfs_io", "-cpwrite -S 0x62 5000 10", root / "home/changed-clone")


def make_doomed(root: Path, many: int) -> list[str]:
    """Makes what is to be deleted, and gives its paths."""
    for number in range(40):
        write(root / "mail" / f"letter-{number}.txt", 700 + number)
    write(root / "notes/kept.txt", 300)
    write(root / "notes/last.txt", 9000)
    write_scattered(root / "mail/fragments", 40)
    for number in range(many // 4):
        write(root / "project/src" / f"part-{number}.c", 100 + number)
    return ["mail/letter-7.txt", "mail/letter-8.txt", "mail/fragments", "notes/last.txt", "project"]


def delete(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink()


def crash(root: Path, many: int) -> None:
    """Changes files, and stops the volume with the changes in its log and nowhere else."""
    os.sync()
    write(root / "late/new.txt", 3000)
    for number in range(many // 6):
        write(root / "late" / f"file-{number}", number)
    write_scattered(root / "late/scattered", 60)
    os.setxattr(root / "late/new.txt", "user.origin", b"log")
    os.sync()
    (root / "home/naïve café.txt").rename(root / "late/moved.txt")
    os.truncate(root / "home/big.log", 777)
    shutil.rmtree(root / "leaf")
    write(root / "late/open.txt", 2000)
    with (root / "late/open.txt").open():
        os.sync()
        (root / "late/open.txt").unlink()
        run("xfs_io", "-x", "-cshutdown -f", root)


def rows(root: Path, top: Path, fate: str) -> Iterator[str]:
    for path in sorted([top, *top.rglob("*")] if top != root else top.rglob("*")):
        facts = path.lstat()
        if path.is_symlink():
            kind, content = "symlink", os.readlink(path)
        elif path.is_dir():
            kind, content = "dir", "-"
        elif path.is_file():
            kind, content = "file", hashlib.sha256(path.read_bytes()).hexdigest()[:12]
        else:
            continue
        if fate == "live" or kind == "file":
            mode = stat.S_IMODE(facts.st_mode)
            yield f"{fate}\t{kind}\t{mode:o}\t{facts[stat.ST_MTIME]}\t{content}\t/{path.relative_to(root)}\n"


def open_log_to_edits(image: Path) -> None:
    """Clears the checksums of a seed's log records, so that edits to them are read, and wipes its empty ones."""
    volume = bytearray(image.read_bytes())
    for start in range(0, len(volume), 512):
        if volume[start : start + 4] == LOG_MAGIC:
            is_empty = volume[start + 12 : start + 16] == bytes(4)
            wiped = slice(start, start + 512) if is_empty else slice(start + 32, start + 36)
            volume[wiped] = bytes(wiped.stop - wiped.start)
    image.write_bytes(volume)


def make(folder: Path, name: str, scratch: Path) -> None:
    is_seed = name in SEEDS
    mkfs_options, mount_options = (SEEDS[name], "") if is_seed else IMAGES[name]
    many = 150 if is_seed or "crashed" in name else 600
    image = scratch / "image"
    with image.open("wb") as file:
        file.truncate((17 if is_seed else 34) << 20)
    run("mkfs.xfs", "-L", "evidence", *mkfs_options.split(), image)
    with mounted(image, mount_options) as root:
        if name == "xfs-1k":
            make_sparse_inodes(root)
        fill(root, name, many)
        doomed = make_doomed(root, many)
    listed = []
    with mounted(image, mount_options) as root:
        if "crashed" in name:
            crash(root, many)
        else:
            for path in doomed:
                listed += rows(root, root / path, "recovered")
                delete(root / path)
    if name == "xfs-1k":
        # This leaves the deleted files without the copies of their inodes in the log.
        run("xfs_db", "-x", "-clogformat -c 3", image)
    if is_seed:
        open_log_to_edits(image)
        run("zstd", "-19", "-f", image, "-o", folder / f"{name}.zst")
        return
    (folder / f"{name}.img.gz").write_bytes(gzip.compress(image.read_bytes(), mtime=0))
    with mounted(image, mount_options) as root:
        listed += rows(root, root, "live")
    title = f"# xfs; made by mkfs.xfs {mkfs_options} and Linux {os.uname().release}, which also listed it\n"
    (folder / f"{name}.tsv").write_text(title + "".join(listed))


if __name__ == "__main__":
    for wanted in sys.argv[2:]:
        with tempfile.TemporaryDirectory() as temporary:
            make(Path(sys.argv[1]), wanted, Path(temporary))
