"""Makes card.img.gz, a camera's memory card with deleted photos.

The photos are drawn here. It needs Pillow, NumPy, dosfstools and mtools.
"""
import gzip
import io
import os
import subprocess
import tarfile
import tempfile
import zipfile
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, ImageDraw, ImageFilter

Colour = tuple[int, int, int]

WIDTH, HEIGHT = 600, 400
FIRST_DAY = datetime(2024, 5, 18, 6, 12, tzinfo=timezone.utc)
FOLDER = "DCIM/100PHOTO"
# The sky's top, its horizon, the sun and the nearest hills.
MOODS: list[tuple[Colour, Colour, Colour, Colour]] = [
    ((60, 130, 215), (200, 228, 245), (255, 252, 225), (30, 90, 50)),
    ((12, 18, 60), (70, 100, 160), (240, 240, 225), (8, 12, 30)),
    ((55, 40, 120), (255, 140, 60), (255, 240, 170), (35, 18, 55)),
    ((40, 150, 190), (250, 225, 170), (255, 255, 240), (160, 80, 35)),
    ((120, 90, 180), (255, 190, 195), (255, 245, 230), (45, 45, 100)),
    ((20, 90, 110), (190, 235, 190), (255, 255, 215), (10, 55, 45)),
    ((150, 30, 50), (255, 200, 70), (255, 250, 210), (55, 15, 25)),
]
DIARY = """\
Saturday. Left the car at the north shore before dawn, and walked up to the ridge while the lake was still in shadow.
Sunday. The best light came after supper. Zoë took the sunset with the small boat in it, and then I deleted it by mistake.
Monday. Rain. Drove home.
"""


def mix(one: Colour, other: Colour, share: float) -> Colour:
    red, green, blue = (round(a + (b - a) * share) for a, b in zip(one, other))
    return red, green, blue


def landscape(number: int) -> Image.Image:
    """Hills over a lake, with a sun and a boat."""
    dice = np.random.default_rng(number)
    top, horizon, sun, hills = MOODS[(number - 1) % len(MOODS)]
    shore = int(HEIGHT * dice.uniform(0.62, 0.7))
    land = Image.new("RGB", (WIDTH, shore))
    pen = ImageDraw.Draw(land, "RGBA")
    for y in range(shore):
        pen.line([(0, y), (WIDTH, y)], fill=mix(top, horizon, min(1, y / shore * 1.35)))
    x, y = dice.uniform(0.2, 0.8) * WIDTH, dice.uniform(0.3, 0.45) * shore
    for radius in range(130, 40, -3):
        pen.ellipse([x - radius, y - radius, x + radius, y + radius], fill=(*sun, 4))
    pen.ellipse([x - 40, y - 40, x + 40, y + 40], fill=sun)
    for share, rise in ((0.45, 0.55), (0.75, 0.36), (1, 0.18)):
        peaks = np.interp(range(WIDTH), np.linspace(0, WIDTH, 8), dice.uniform(0.3, 1, 8))
        crags = np.interp(range(WIDTH), np.linspace(0, WIDTH, 50), dice.uniform(-4, 4, 50))
        ridge = [(x, shore - shore * rise * peaks[x] + crags[x]) for x in range(WIDTH)]
        pen.polygon([*ridge, (WIDTH, shore), (0, shore)], fill=mix(horizon, hills, share))
    lake = land.transpose(Image.Transpose.FLIP_TOP_BOTTOM).resize((WIDTH, int((HEIGHT - shore) * 1.15)))
    lake = Image.blend(lake.filter(ImageFilter.GaussianBlur(3)), Image.new("RGB", lake.size, top), 0.25)
    photo = Image.new("RGB", (WIDTH, HEIGHT))
    photo.paste(land)
    photo.paste(lake, (0, shore))
    pen = ImageDraw.Draw(photo)
    x, y = dice.uniform(0.15, 0.85) * WIDTH, shore + 55
    pen.polygon([(x - 40, y), (x + 40, y), (x + 26, y + 14), (x - 26, y + 14)], fill=mix(hills, (0, 0, 0), 0.5))
    pen.polygon([(x + 2, y - 4), (x + 2, y - 85), (x + 38, y - 4)], fill=(250, 245, 235))
    pen.polygon([(x - 3, y - 4), (x - 3, y - 65), (x - 32, y - 4)], fill=(225, 215, 205))
    return photo


def taken(number: int) -> datetime:
    return FIRST_DAY + timedelta(minutes=247 * number)


def photo_file(number: int) -> bytes:
    exif = Image.Exif()
    exif[ExifTags.Base.Make] = "Pinhole"
    exif[ExifTags.Base.Model] = "Pinhole P1"
    exif.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.DateTimeOriginal] = f"{taken(number):%Y:%m:%d %H:%M:%S}"
    file = io.BytesIO()
    landscape(number).save(file, "JPEG", quality=60, optimize=True, exif=exif)
    return file.getvalue()


def archives() -> tuple[bytes, bytes]:
    """A zip file and a gzipped tar file of the same walks."""
    tracks = {f"walks/day-{day}.csv": f"minute,metres\n0,412\n{day * 45},{day * 230 + 412}\n".encode() for day in (1, 2, 3)}
    zipped, tarred = io.BytesIO(), io.BytesIO()
    with zipfile.ZipFile(zipped, "w") as one, tarfile.open(fileobj=tarred, mode="w") as other:
        for name, track in tracks.items():
            one.writestr(zipfile.ZipInfo(name), track, zipfile.ZIP_DEFLATED)
            member = tarfile.TarInfo(name)
            member.size = len(track)
            other.addfile(member, io.BytesIO(track))
    return zipped.getvalue(), gzip.compress(tarred.getvalue(), mtime=0)


def make(work: Path) -> bytes:
    card = work / "card.img"
    environment = {**os.environ, "TZ": "UTC", "SOURCE_DATE_EPOCH": str(int(FIRST_DAY.timestamp()))}

    def run(*words: str | Path) -> None:
        subprocess.run(words, check=True, env=environment, stdout=subprocess.DEVNULL)

    def put(path: str, data: bytes, time: datetime) -> None:
        file = work / "file"
        file.write_bytes(data)
        os.utime(file, (time.timestamp(), time.timestamp()))
        run("mcopy", "-m", "-i", card, file, f"::{path}")

    run("mkfs.fat", "-C", "--invariant", "-s", "2", "-n", "CAMERA", card, "2048")
    run("mmd", "-i", card, "::DCIM", f"::{FOLDER}", "::MISC")
    zipped, tarred = archives()
    put("MISC/diary.txt", DIARY.replace("\n", "\r\n").encode("utf-16"), taken(13))
    put("MISC/walks.zip", zipped, taken(14))
    put("MISC/walks.tar.gz", tarred, taken(15))
    put("MISC/track.log.gz", gzip.compress(b"06:12 fix 61.05N 8.71E\n06:13 fix 61.05N 8.72E\n", mtime=0), taken(16))
    put("MISC/settings.dat", photo_file(12), taken(12))
    for number in range(1, 10):
        put(f"{FOLDER}/Lake-{number:02}.jpg", photo_file(number), taken(number))
    run("mdel", "-i", card, *(f"::{FOLDER}/Lake-{number:02}.jpg" for number in (3, 4, 5, 7, 8)))

    # Two photos from before the card was last formatted lie in its free space, with no name.
    image = bytearray(card.read_bytes())
    first_photo = image.index(photo_file(1))
    for number, clusters in ((10, 400), (11, 500)):
        data = photo_file(number)
        start = first_photo + clusters * 1024
        image[start:start + len(data)] = data
    # The end of one deleted photo has been erased.
    data = photo_file(8)
    end = image.index(data) + len(data)
    erased = len(data) * 2 // 5
    image[end - erased:end] = bytes(erased)
    return bytes(image)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        Path(__file__).with_name("card.img.gz").write_bytes(gzip.compress(make(Path(folder)), mtime=0))
