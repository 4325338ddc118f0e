#!/usr/bin/env python3
"""Remakes the seeds of the fuzz targets md, lvm and luks. It needs zstd and cryptsetup.

A fuzzer aims its edits at whatever is not blank, so the seeds keep their headers and little else.
"""

import struct
import subprocess
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
SEEDS = HERE.parent / "images/fuzz/seeds"
MIB = 1 << 20
BLOCK = 4096
VOLUME_KEY = b"0123456789abcdefghijklmnopqrstuv"

ARRAYS = [
    "raid5-stale", "raid1-0.90", "raid1-rebuilding", "linear-1.2", "raid0-original", "raid6-ls", "raid10-f2", "raid10-n2",
]
GROUPS = ["lvm-reused", "lvm-thin", "lvm-snapshot", "lvm-striped", "lvm-mirror", "lvm-raid5", "lvm-external"]
CIPHERS = {
    "luks2": "--luks2-keyslots-size 128K --sector-size 4096 --pbkdf argon2id --pbkdf-memory 32 --pbkdf-force-iterations 4",
    "luks1": "--type luks1 --cipher aes-cbc-essiv:sha256 --pbkdf-force-iterations 1000",
}


def members(name: str) -> list[bytes]:
    paths = sorted(HERE.glob(f"{name}.?.img.zst"))
    return [subprocess.check_output(["zstd", "-dc", path]) for path in paths]


def as_partitions(parts: list[bytes]) -> bytes:
    """One disk with the first four parts behind an MBR."""
    disk = bytearray(MIB)
    disk[510:512] = b"\x55\xaa"
    for index, part in enumerate(parts[:4]):
        struct.pack_into("<4xB3xII", disk, 446 + 16 * index, 0x83, len(disk) // 512, len(part) // 512)
        disk += part
    return bytes(disk)


def is_header(block: bytes) -> bool:
    """Whether a block belongs to md, or to a mirror, a snapshot or a thin pool of LVM."""
    is_thin_node = block[4:8] in (b"\1\0\0\0", b"\2\0\0\0") and block[24] == 8
    is_thin_superblock = block[32:36] == struct.pack("<I", 27022010)
    is_exceptions = block[8:16] == struct.pack("<Q", 2) and block[24:32] == struct.pack("<Q", 3)
    has_magic = block[:4] in (b"\xfc\x4e\x2b\xa9", b"DmRd", b"rRiM", b"SnAp")
    return is_thin_node or is_thin_superblock or is_exceptions or has_magic


def blanked(member: bytes, kept: int) -> bytes:
    """The first `kept` bytes and the headers. Of the other blocks, a few keep one byte."""
    result = bytearray(member[:kept].ljust(len(member), b"\0"))
    for start in range(kept, len(member), BLOCK):
        block = member[start : start + BLOCK]
        if is_header(block):
            result[start : start + BLOCK] = block
        elif any(block) and start % (64 * BLOCK) == 0:
            result[start] = 1
    return bytes(result)


def encrypted(options: str) -> bytes:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "key").write_bytes(VOLUME_KEY)
        (folder / "disk").write_bytes(bytes(3 * MIB))
        command = f"cryptsetup -q luksFormat --key-size 256 --volume-key-file key --key-file key {options} disk"
        subprocess.run(command.split(), cwd=folder, check=True)
        headers_len = BLOCK if "luks1" in options else 32 << 10
        return (folder / "disk").read_bytes()[:headers_len].ljust(3 * MIB, b"\0")


def save(target: str, seeds: dict[str, bytes]) -> None:
    (SEEDS / target).mkdir(exist_ok=True)
    for letter, (name, image) in zip("abcdefghijklmnop", seeds.items()):
        subprocess.run(["zstd", "-qf", "-15", "-o", SEEDS / target / f"{letter}-{name}.zst"], input=image, check=True)


def main() -> None:
    for target, names, kept in [("md", ARRAYS, 0), ("lvm", GROUPS, MIB)]:
        save(target, {name: as_partitions([blanked(member, kept) for member in members(name)]) for name in names})
    save("luks", {name: encrypted(options) for name, options in CIPHERS.items()})


if __name__ == "__main__":
    main()
