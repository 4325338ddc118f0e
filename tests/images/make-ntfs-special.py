#!/usr/bin/env python3
"""Writes ntfs-special.img.gz and its list: the kinds of file that only Windows makes by itself.

ntfs-3g writes the volume, and wimlib compresses the compacted files. The reparse points, the Recycle Bin's
descriptions and the change journal are packed here, by [MS-FSCC]. It needs root, ntfs-3g and wimtools.
"""
import gzip
import hashlib
import os
import random
import re
import struct
import subprocess
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
MAY_2024 = (1715938200 + 11644473600) * 10**7
OWNER = (21, 1111, 2222, 3333, 1001)
COMPACTIONS = [("xpress", 4096), ("lzx", 32768), ("xpress", 8192), ("xpress", 16384)]
listed: list[str] = []


def run(*words: object) -> str:
    return subprocess.run([str(word) for word in words], check=True, capture_output=True, text=True).stdout


def note(path: str, kind: str, content: str) -> None:
    listed.append(f"live\t{kind}\t-\t-\t{content}\t/{path}")


def write(path: str, data: bytes) -> None:
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(data)
    note(path, "file", hashlib.sha256(data).hexdigest()[:12])


def set_reparse_point(path: str, tag: int, data: bytes) -> None:
    point = struct.pack("<IHH", tag, len(data), 0) + data
    os.setxattr(path, "system.ntfs_reparse_data", point, follow_symlinks=False)


def make_hole(path: str, size: int) -> None:
    Path(path).touch()
    os.truncate(path, size)


def program_like() -> bytes:
    """Text, x86 calls, aligned tables, a long run and noise, so that every part of both decoders is needed."""
    rng = random.Random(1)
    words = [rng.randbytes(rng.randrange(2, 9)).hex() for _ in range(40)]
    text = " ".join(rng.choices(words, k=1500)).encode()
    calls = b"".join(b"\x55\xe8" + struct.pack("<i", rng.choice([-9000, 0, 700]) - 6 * n) for n in range(2500))
    rows = [rng.randbytes(8) for _ in range(100)]
    return text + calls + b"".join(rng.choices(rows, k=4200)) + bytes(9000) + rng.randbytes(9000) + text[:777]


def compacted(data: bytes, codec: str, chunk: int, work: Path) -> bytes:
    """A resource in a WIM file has the same layout as the stream of a compacted file."""
    source, archive = work / "source", work / "packed.wim"
    source.mkdir(exist_ok=True)
    (source / "file").write_bytes(data)
    run("wimcapture", source, archive, f"--compress={codec}", f"--chunk-size={chunk}")
    pattern = rf"Uncompressed size *= {len(data)} bytes\s+Compressed size *= (\d+) bytes\s+Offset in WIM *= (\d+)"
    size, offset = map(int, re.findall(pattern, run("wiminfo", archive, "--blobs"))[0])
    return archive.read_bytes()[offset:offset + size]


def add_compacted_files(work: Path) -> None:
    data = program_like()
    os.mkdir("compact")
    for number, (codec, chunk) in enumerate(COMPACTIONS):
        path = f"compact/{codec}-{chunk}.bin"
        make_hole(path, len(data))
        Path(f"{path}:WofCompressedData").write_bytes(compacted(data, codec, chunk, work))
        set_reparse_point(path, 0x80000017, struct.pack("<4I", 1, 2, 1, number))
        note(path, "file", hashlib.sha256(data).hexdigest()[:12])
    os.mkdir("packed")
    os.setxattr("packed", "system.ntfs_attrib", struct.pack("<I", 0x810))
    write("packed/lznt1.txt", b"The needle is in a compressed unit.\n" * 2000)


def add_links() -> None:
    def paths(target: str) -> tuple[bytes, bytes]:
        stored = target.encode("utf-16le")
        return struct.pack("<4H", 0, len(stored), len(stored), len(stored)), stored * 2

    write("links/target.txt", b"the target\n")
    os.symlink("../links/target.txt", "links/interix")
    note("links/interix", "symlink", "../links/target.txt")
    Path("links/relative").touch()
    places, names = paths("..\\links\\target.txt")
    set_reparse_point("links/relative", 0xA000000C, places + struct.pack("<I", 1) + names)
    note("links/relative", "symlink", "../links/target.txt")
    os.mkdir("links/junction")
    set_reparse_point("links/junction", 0xA0000003, b"".join(paths("\\??\\C:\\Users\\Zoë")))
    note("links/junction", "symlink", "C:/Users/Zoë")
    Path("links/wsl").touch()
    set_reparse_point("links/wsl", 0xA000001D, struct.pack("<I", 2) + b"/etc/passwd")
    note("links/wsl", "symlink", "/etc/passwd")


def add_files_kept_elsewhere() -> None:
    os.mkdir("elsewhere")
    for name, tag in (("deduplicated", 0x80000013), ("cloud", 0x9000301A)):
        make_hole(f"elsewhere/{name}", 50000)
        set_reparse_point(f"elsewhere/{name}", tag, bytes(16))


def add_recycle_bin() -> None:
    folder = "$Recycle.Bin/S-1-5-" + "-".join(map(str, OWNER))
    path = "C:\\Users\\plans.txt\0".encode("utf-16le")
    write(f"{folder}/$RA1B2C3.txt", b"the plans\n")
    write(f"{folder}/$IA1B2C3.txt", struct.pack("<QQQI", 2, 10, MAY_2024, len(path) // 2) + path)
    old_path = "C:\\emptied.txt".encode("utf-16le").ljust(520, b"\0")
    Path(f"{folder}/$RZ9Y8X7.txt").write_bytes(b"gone for good\n")
    Path(f"{folder}/$IZ9Y8X7.txt").write_bytes(struct.pack("<QQQ", 1, 14, MAY_2024 + 1) + old_path)


def add_oddities() -> None:
    write("hiberfil.sys", b"WAKE" + bytes(5000))
    write("odd/owned.txt", b"it has an owner\n")
    sid = struct.pack("<BB5xB5I", 1, len(OWNER), 5, *OWNER)
    descriptor = struct.pack("<BxH4I", 1, 0x8004, 28, 28, 0, 20) + struct.pack("<BxHH2x", 2, 8, 0) + sid
    os.setxattr("odd/owned.txt", "system.ntfs_acl", descriptor)
    os.setxattr("odd/owned.txt", "system.ntfs_ea", struct.pack("<IBBH", 20, 0, 6, 5) + b"ORIGIN\0hello")
    Path(os.fsdecode(b"lone-\xed\xa0\x80")).write_bytes(b"half a surrogate pair\n")


def journal(folder: int) -> bytes:
    """Record 900 is a folder that is renamed and deleted. `folder` is /links, the second file in its record."""
    root, gone, file = (5 | 5 << 48), (900 | 1 << 48), (901 | 1 << 48)
    steps = [
        (2, gone, root, 0x100, "drafts"),
        (2, file, gone, 0x100, "memo.txt"),
        (2, gone, root, 0x1000, "drafts"),
        (2, gone, folder | 2 << 48, 0x2000, "final"),
        (3, file, gone, 0x80000200, "memo.txt"),
        (2, gone, folder | 2 << 48, 0x80000200, "final"),
    ]
    stream = bytes(4096)
    for step, (version, own, parent, reason, name) in enumerate(steps):
        references = struct.pack("<QQ" if version == 2 else "<Q8xQ8x", own, parent)
        stored = name.encode("utf-16le")
        rest = struct.pack("<QQIIIIHH", len(stream), MAY_2024 + step, reason, 0, 0, 0, len(stored), 44 + len(references))
        size = (44 + len(references) + len(stored) + 7) // 8 * 8
        stream += (struct.pack("<IHH", size, version, 0) + references + rest + stored).ljust(size, b"\0")
    return stream


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        image, point = work / "volume", work / "mount"
        point.mkdir()
        run("truncate", "-s", "2M", image)
        run("mkntfs", "-FQq", "-c", 1024, "-L", "special", image)

        def mount() -> None:
            run("ntfs-3g", "-o", "streams_interface=windows,compression", image, point)
            os.chdir(point)

        def unmount() -> None:
            os.chdir(work)
            run("umount", point)
            run("flock", image, "ntfsfix", "-n", image)

        # The records of these files go to the next ones, so only the index still has their names.
        mount()
        write("slack/a kept file.txt", b"kept\n")
        for number in range(12):
            Path(f"slack/removed-{number:02}.txt").write_bytes(b"x" * number)
        for number in reversed(range(12)):
            os.unlink(f"slack/removed-{number:02}.txt")
        unmount()

        mount()
        add_compacted_files(work)
        add_links()
        add_files_kept_elsewhere()
        add_recycle_bin()
        add_oddities()
        (work / "journal").write_bytes(journal(os.stat("links").st_ino))
        unmount()
        run("ntfscp", "-N", "$J", image, work / "journal", "/$Extend/$UsnJrnl")

        mount()
        for path in Path("$Recycle.Bin").glob("*/*Z9Y8X7.txt"):
            path.unlink()
        unmount()
        (HERE / "ntfs-special.img.gz").write_bytes(gzip.compress(image.read_bytes(), mtime=0))
    title = "# ntfs; made by make-ntfs-special.py; not listed: /elsewhere, and a name that is no valid UTF-16"
    (HERE / "ntfs-special.tsv").write_text("\n".join([title, *listed, ""]))


main()
