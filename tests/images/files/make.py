"""Writes the files that the carving tests hide in images. Needs Pillow, pikepdf, gcc, gzip and zip."""
import gzip
import io
import random
import sqlite3
import subprocess
import tempfile
import zipfile
from pathlib import Path

import pikepdf
from PIL import Image

here, dice = Path(__file__).resolve().parent, random.Random(1)
WORDS = "block inode chain sector pointer cluster bitmap journal orphan slack".split()


def prose(words: int) -> bytes:
    return " ".join(f"{dice.choice(WORDS)}{dice.randrange(1000)}" for _ in range(words)).encode()


def picture(width: int, height: int) -> Image.Image:
    pixels = ((x * 3 + y * band + dice.randrange(60)) % 256 for y in range(height) for x in range(width) for band in (1, 2, 5))
    return Image.frombytes("RGB", (width, height), bytes(pixels))


class Pipe(io.BytesIO):
    """Cannot seek, so zipfile writes sizes after the data."""

    def seek(self, *_: int) -> int:
        raise OSError


picture(50, 35).save(here / "picture.png")
picture(131, 93).save(here / "baseline.jpg", quality=85)
picture(131, 93).save(here / "progressive.jpg", quality=85, progressive=True)
picture(99, 70).save(here / "restarts.jpg", quality=80, subsampling=0, optimize=True, restart_marker_blocks=5)
picture(131, 93).save(here / "comment.jpg", comment=prose(300))
picture(90, 70).save(here / "still.gif")
frames = [picture(70, 50).quantize(colours) for colours in (2, 16, 100)]
frames[0].save(here / "moving.gif", save_all=True, append_images=frames[1:], loop=0, comment=b"three frames")

picture(131, 93).save(here / "page.pdf")
picture(80, 60).save(here / "revised.pdf")
picture(80, 60).save(here / "revised.pdf", append=True)
pikepdf.open(here / "page.pdf").save(here / "linear.pdf", linearize=True, object_stream_mode=pikepdf.ObjectStreamMode.generate)

(here / "members.gz").write_bytes(gzip.compress(prose(700), mtime=0) + gzip.compress(prose(700), mtime=0))
pipe = Pipe()
with zipfile.ZipFile(pipe, "w") as archive:
    archive.writestr(zipfile.ZipInfo("stored.txt"), prose(250))
    archive.writestr(zipfile.ZipInfo("deflated.txt"), prose(500), zipfile.ZIP_DEFLATED)
    with archive.open(zipfile.ZipInfo("wide.txt"), "w", force_zip64=True) as member:
        member.write(prose(50))
    archive.comment = b"streamed"
(here / "streamed.zip").write_bytes(pipe.getvalue())

(here / "table.sqlite").unlink(missing_ok=True)
base = sqlite3.connect(here / "table.sqlite")
base.executescript("pragma page_size = 512; pragma auto_vacuum = incremental; create table notes (id integer primary key, body)")
base.executemany("insert into notes (body) values (?)", [(prose(words).decode(),) for words in (5, 150, 30, 120, 40, 8)])
base.execute("delete from notes where id = 4")
base.commit()

with tempfile.TemporaryDirectory() as folder:
    def run(line: str) -> None:
        subprocess.run(line.split(), cwd=folder, check=True)

    for name in ("one.txt", "two.txt", "three.txt"):
        Path(folder, name).write_bytes(prose(1200 if name == "three.txt" else 500))
    Path(folder, "sum.c").write_text(f'const char words[] = "{prose(300).decode()}"; int _start(int a) {{ return words[a]; }}')
    run("zip -q -X plain.zip one.txt two.txt")
    run("zip -q -X -fz wide.zip one.txt two.txt")
    run("zip -q -X -P secret locked.zip one.txt two.txt")
    run("gzip three.txt")
    run("gcc -Os -fno-ident -s -nostdlib -static -Wl,-n,--build-id=none sum.c -o program.elf")
    run("gcc -Os -fno-ident -m32 -c sum.c -o object32.elf")
    for name in ("plain.zip", "wide.zip", "locked.zip", "three.txt.gz", "program.elf", "object32.elf"):
        (here / name.replace("three.txt", "named")).write_bytes(Path(folder, name).read_bytes())
