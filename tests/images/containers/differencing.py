"""Makes child.vhd, child.vhdx and child.vdi, which are snapshots of the dynamic disks in the current folder.

Debian has no tool that writes one. So each starts as a dynamic disk that qemu-img wrote, and gets a parent as its
specification says. libvhdi must then read the first two as expected. In each, sectors 1027 to 1039 are all "x".
"""

import struct
import subprocess
import uuid
from pathlib import Path

import pyvhdi

SECTOR = 512
MIB = 1 << 20
# They end with a byte of the bitmap, since libvhdi 20210425 misreads a clear bit after a set one in a VHD file.
CHANGED = range(1027, 1040)


def changed(disk: bytes) -> bytes:
    return disk[: CHANGED.start * SECTOR] + b"x" * len(CHANGED) * SECTOR + disk[CHANGED.stop * SECTOR :]


def converted(disk: bytes, *options: str) -> bytearray:
    Path("scratch.raw").write_bytes(disk)
    subprocess.run(["qemu-img", "convert", "-f", "raw", *options, "scratch.raw", "scratch.out"], check=True)
    file = bytearray(Path("scratch.out").read_bytes())
    Path("scratch.raw").unlink()
    Path("scratch.out").unlink()
    return file


def put(file: bytearray, offset: int, new: bytes) -> None:
    file[offset : offset + len(new)] = new


def number(file: bytearray, layout: str, offset: int) -> int:
    return struct.unpack_from(layout, file, offset)[0]


def seal_vhd(file: bytearray, start: int, length: int, place: int) -> None:
    put(file, start + place, bytes(4))
    put(file, start + place, struct.pack(">I", ~sum(file[start : start + length]) & 0xFFFFFFFF))


def vhd(changes: bytes) -> bytearray:
    file = converted(changes, "-O", "vpc", "-o", "force_size=on")
    block = number(file, ">I", number(file, ">Q", SECTOR + 16)) * SECTOR
    put(file, block, sum(1 << (4095 - sector) for sector in CHANGED).to_bytes(SECTOR, "big"))
    path = ".\\dynamic.vhd".encode("utf-16-le")
    path_offset = len(file) - SECTOR
    file[path_offset:path_offset] = path.ljust(SECTOR, b"\0")
    put(file, SECTOR + 40, Path("dynamic.vhd").read_bytes()[68:84])
    put(file, SECTOR + 64, "C:\\VMs\\Base.vhd".encode("utf-16-be"))
    put(file, SECTOR + 576, struct.pack(">4sIIIQ", b"W2ru", SECTOR, len(path), 0, path_offset))
    seal_vhd(file, SECTOR, 1024, 36)
    for footer in 0, len(file) - SECTOR:
        put(file, footer + 60, struct.pack(">I", 4))
        seal_vhd(file, footer, SECTOR, 64)
    return file


def vhdx_locator() -> bytes:
    parent = bytearray(Path("dynamic.vhdx").read_bytes())
    header = max(64 << 10, 128 << 10, key=lambda start: number(parent, "<Q", start + 8))
    pairs = {
        "parent_linkage": f"{{{uuid.UUID(bytes_le=bytes(parent[header + 32 : header + 48]))}}}",
        "relative_path": ".\\dynamic.vhdx",
        "absolute_win32_path": "\\\\?\\C:\\VMs\\Base.vhdx",
    }
    table = uuid.UUID("b04aefb7-d19e-4a81-b789-25b8e9445913").bytes_le + struct.pack("<HH", 0, len(pairs))
    texts = b""
    for pair in pairs.items():
        key, value = (text.encode("utf-16-le") for text in pair)
        offset = 20 + 12 * len(pairs) + len(texts)
        table += struct.pack("<IIHH", offset, offset + len(key), len(key), len(value))
        texts += key + value
    return table + texts


def vhdx(changes: bytes) -> bytearray:
    file = converted(changes, "-O", "vhdx", "-o", "block_size=1M")
    bat = number(file, "<Q", file.index(uuid.UUID("2dc27766-f623-4200-9d64-115e9bfd4a08").bytes_le) + 16)
    put(file, bat, struct.pack("<QQQ", number(file, "<Q", bat) | 7, 0, 0))
    put(file, bat + 4096 * 8, struct.pack("<Q", len(file) | 6))
    file += sum(1 << sector for sector in CHANGED).to_bytes(MIB, "little")

    metadata = file.index(b"metadata")
    parameters = file.index(uuid.UUID("caa16737-fa36-4d43-b3b6-33f0aa44e76b").bytes_le)
    put(file, metadata + number(file, "<I", parameters + 16) + 4, struct.pack("<I", 2))
    count = number(file, "<H", metadata + 10)
    locator = vhdx_locator()
    entry = uuid.UUID("a8d35f2d-b30b-454d-abf7-d3d84834ab0c").bytes_le + struct.pack("<III", 0x11000, len(locator), 4)
    put(file, metadata + 10, struct.pack("<H", count + 1))
    put(file, metadata + 32 + 32 * count, entry)
    put(file, metadata + 0x11000, locator)
    return file


def vdi(disk: bytes) -> bytearray:
    """A VDI snapshot holds whole blocks."""
    file = converted(changed(disk)[:MIB].ljust(len(disk), b"\0"), "-O", "vdi")
    put(file, 76, struct.pack("<I", 4))
    put(file, 424, Path("dynamic.vdi").read_bytes()[392:424])
    return file


def read_with_libvhdi(child_name: str, parent_name: str) -> bytes:
    child = pyvhdi.open(child_name)
    parent = pyvhdi.open(parent_name)
    child.set_parent(parent)
    return child.read_buffer(child.get_media_size())


def main() -> None:
    disk = Path("disk.raw").read_bytes()
    changes = changed(bytes(len(disk)))
    Path("child.vdi").write_bytes(vdi(disk))
    for ending, make in ("vhd", vhd), ("vhdx", vhdx):
        Path(f"child.{ending}").write_bytes(make(changes))
        assert read_with_libvhdi(f"child.{ending}", f"dynamic.{ending}") == changed(disk), ending


main()
