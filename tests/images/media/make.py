"""Writes the pictures, videos, sounds and documents that the carving tests hide in images.

Needs ffmpeg, libheif-examples, libtiff-tools, libjpeg-turbo-progs, libimage-exiftool-perl, flac, lame, webp, p7zip-full,
libgsf-bin, python3-pil, python3-xlwt and python3-odf. No free program writes RAW photos or RAR, so those are put
together here, and exiftool and 7z must then read them.
"""
import os
import random
import struct
import subprocess
import tempfile
import zlib
from pathlib import Path

import xlwt
from odf.opendocument import OpenDocumentText
from odf.text import P
from PIL import Image

here, dice = Path(__file__).resolve().parent, random.Random(1)
folder = tempfile.TemporaryDirectory()
os.chdir(folder.name)
DATE = "2024:05:01 12:30:00"
TAGS = ["-Make=NIKON CORPORATION", "-Model=NIKON D750", f"-DateTimeOriginal={DATE}", "-OffsetTimeOriginal=+02:00"]
CREATED = "-metadata creation_time=2024-05-01T12:30:00Z"


def run(line: str, *more: object) -> str:
    return subprocess.run([*line.split(), *map(str, more)], check=True, capture_output=True).stdout.decode(errors="replace")


def keep(name: str, data: bytes | None = None) -> None:
    (here / name).write_bytes(Path(name).read_bytes() if data is None else data)


def scene(name: str, size: str, zoom: float) -> None:
    run(f"ffmpeg -f lavfi -i mandelbrot=s={size}:start_scale={zoom},gblur=sigma=2,noise=alls=6 -frames:v 1 {name}")


def movie(name: str, options: str, size: str = "96x64", seconds: float = 0.6, seed: int = 1) -> None:
    video = f"-f lavfi -i testsrc2=s={size}:r=10,noise=alls=12:allf=t:all_seed={seed}"
    run(f"ffmpeg {video} -f lavfi -i anoisesrc=r=8000:seed={seed} -t {seconds} -b:a 12k {CREATED} {options} {name}")
    keep(name)


def sound(name: str, options: str = "") -> None:
    run(f"ffmpeg -f lavfi -i anoisesrc=r=8000:seed=1:a=0.02 -t 0.4 {options} {name}")


def tag(name: str, *more: str) -> None:
    run("exiftool -overwrite_original", *TAGS, *more, name)


def box(kind: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body) + 8) + kind + body


# Pictures.
scene("small.png", "64x48", 3)
scene("tiny.ppm", "48x32", 1)
for number, zoom in enumerate((2.5, 0.4, 0.05)):
    scene(f"{number}.ppm", "480x320", zoom)
run("cjpeg -quality 88 -outfile photo.jpg 0.ppm")
run("cjpeg -quality 88 -outfile twin.jpg 1.ppm")
run("cjpeg -quality 75 -progressive -outfile layers.jpg 2.ppm")
run("cjpeg -quality 70 -sample 2x1 -restart 1 -optimize -outfile rows.jpg 1.ppm")
run("cjpeg -quality 60 -outfile thumbnail.jpg tiny.ppm")
thumbnail = Path("thumbnail.jpg").read_bytes()
Image.open("small.png").save("camera.jpg", quality=95)
plain = Path("camera.jpg").read_bytes()
tag("camera.jpg", "-ThumbnailImage<=thumbnail.jpg")
# A comment in front moves the thumbnail to the start of a sector.
camera = Path("camera.jpg").read_bytes()
filler = -(camera.index(thumbnail) + 4) % 512
keep("camera.jpg", camera[:2] + b"\xff\xfe" + struct.pack(">H", filler + 2) + b"." * filler + camera[2:])
Image.open("small.png").save("pair.jpg", "MPO", save_all=True, append_images=[Image.open("tiny.ppm")], quality=95)
run("ppm2tiff -c lzw -R 8 tiny.ppm strips.tif")
tag("strips.tif")
run("tiffcp -8 -B -c zip -t -w 16 -l 16 strips.tif tiles.tif")
run("heif-enc -q 95 -o still.heic camera.jpg")
run("heif-enc -A -q 95 -o still.avif camera.jpg")
run("cwebp -q 100 -metadata exif camera.jpg -o still.webp")
for name in "photo.jpg twin.jpg layers.jpg rows.jpg pair.jpg strips.tif tiles.tif still.heic still.avif still.webp".split():
    keep(name)

# Videos.
H264 = "-c:v libx264 -pix_fmt yuv420p -crf 28"
movie("clip.mp4", f"{H264} -c:a aac", "128x96", 2.5)
movie("twin.mp4", f"{H264} -c:a aac", "128x96", 2.5, seed=2)
movie("fast.mov", "-c:v libx265 -pix_fmt yuv420p -tag:v hvc1 -crf 26 -c:a aac -movflags faststart", "128x96", 2.5)
movie("parts.mp4", f"{H264} -g 2 -an -movflags frag_keyframe+empty_moov")
movie("phone.3gp", "-c:v h263 -q:v 31 -c:a aac", "128x96")
movie("sound.m4a", "-vn -c:a aac", seconds=1.5)
movie("frames.avi", "-c:v mjpeg -q:v 31 -c:a pcm_u8", "48x32", 0.3)
movie("clip.mkv", f"{H264} -c:a aac")
movie("clip.webm", "-c:v libvpx-vp9 -crf 45 -b:v 0 -c:a libopus")
movie("live.mkv", f"{H264} -an -live 1")
movie("stream.ts", f"{H264} -c:a aac")
movie("stream.mts", f"{H264} -an -f mpegts -mpegts_m2ts_mode 1")
movie("short.mp4", f"{H264} -an", "48x32", 0.3)
short = (here / "short.mp4").read_bytes()
# ffmpeg leaves a `free` box before `mdat`, whose room it takes for a length of 64 bits once it needs one.
at = short.index(b"free") - 4
keep("wide.mp4", short[:at] + struct.pack(">I4sQ", 1, b"mdat", struct.unpack_from(">I", short, at + 8)[0] + 8) + short[at + 16:])
xmp = b'http://ns.adobe.com/xap/1.0/\0<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:Description GCamera:MotionPhoto="1"/></x:xmpmeta>'
keep("motion.jpg", plain[:2] + b"\xff\xe1" + struct.pack(">H", len(xmp) + 2) + xmp + plain[2:] + short)
block = struct.pack("<HHI", 0, 0x0A30, 16) + b"MotionPhoto_Data" + short
keep("samsung.jpg", plain + block + b"SEFH" + struct.pack("<IIHHIII", 106, 1, 0, 0x0A30, len(block), len(block), 24) + b"SEFT")
(here / "short.mp4").unlink()

# Sound.
sound("tone.wav")
sound("large.wav", "-rf64 always -write_bext 1 -metadata origination_date=2024-05-01 -metadata origination_time=12:30:00")
run("flac -s -P 600 -b 512 tone.wav")
run("lame --quiet -b 64 --add-id3v2 --tt Noise --resample 44.1 tone.wav tagged.mp3")
sound("bare.mp3", "-b:a 64k -ar 22050 -write_xing 0 -id3v2_version 0")
sound("tone.opus", "-b:a 64k -page_duration 100000")
for name in "tone.wav large.wav tone.flac tagged.mp3 bare.mp3 tone.opus".split():
    keep(name)

# Documents and archives.
words = " ".join(f"word{dice.randrange(10000)}" for _ in range(400))
document = OpenDocumentText()
document.text.addElement(P(text=words))
document.save("letter.odt")
book = xlwt.Workbook()
book.add_sheet("One").write(0, 0, words)
book.save("table.xls")
Path("WordDocument").write_text(words * 2)
run("gsf createole letter.doc WordDocument")
Path("words.txt").write_text(words)
run("7z a words.7z words.txt")
for name in "letter.odt table.xls letter.doc words.7z".split():
    keep(name)


def rar_4(kind: int, flags: int, fields: bytes) -> bytes:
    header = struct.pack("<BHH", kind, flags, len(fields) + 7) + fields
    return struct.pack("<H", zlib.crc32(header) & 0xFFFF) + header


def rar_5(fields: bytes) -> bytes:
    header = bytes([len(fields)]) + fields
    return struct.pack("<I", zlib.crc32(header)) + header


text = words.encode()
member = struct.pack("<IIBIIBBHI", len(text), len(text), 3, zlib.crc32(text), 0, 20, 0x30, 5, 0o100644) + b"words"
keep("old.rar", b"Rar!\x1a\x07\0" + rar_4(0x73, 0, bytes(6)) + rar_4(0x74, 0x8000, member) + text + rar_4(0x7B, 0x4000, b""))
size = bytes([len(text) & 0x7F | 0x80, len(text) >> 7])
member = b"\x02\x02" + size + b"\x04" + size + b"\x20" + struct.pack("<I", zlib.crc32(text)) + b"\0\0\x05words"
keep("new.rar", b"Rar!\x1a\x07\x01\0" + rar_5(b"\x01\0\0") + rar_5(member) + text + rar_5(b"\x05\0\0"))
for name in ("old.rar", "new.rar"):
    run("7z t", here / name)


def raw_photo(name: str, magic: bytes, make: str, more: dict[int, int]) -> None:
    """A preview at the start of sector 1, and a directory of its own for the sensor's data, as cameras lay them out."""

    def directory(tags: dict[int, int], texts: dict[int, tuple[int, int]]) -> bytes:
        entries = {tag: (4, 1, value) for tag, value in tags.items()} | {tag: (2, *text) for tag, text in texts.items()}
        return struct.pack("<H", len(entries)) + b"".join(struct.pack("<HHII", tag, *entries[tag]) for tag in sorted(entries))

    sensor_at = 512 + len(thumbnail)
    sensor = {0x106: 32803, 0x111: sensor_at, 0x117: 1500}
    first = {0x14A: 256, 0x201: 512, 0x202: len(thumbnail)} | more
    if name.endswith("rw2"):
        first = {0x111: 0xFFFFFFFF, 0x117: 1500, 0x118: sensor_at, 0x2E: 0}
    head = (magic[:4] + struct.pack("<I", 16) + magic[4:]).ljust(16, b"\0")
    head += directory(first, {0x10F: (len(make) + 1, 400), 0x132: (20, 440)})
    head = head.replace(struct.pack("<HHII", 0x2E, 4, 1, 0), struct.pack("<HHII", 0x2E, 7, len(thumbnail), 512))
    head = (head.ljust(256, b"\0") + directory(sensor, {})).ljust(400, b"\0") + make.encode().ljust(40, b"\0") + DATE.encode()
    keep(name, head.ljust(512, b"\0") + thumbnail + dice.randbytes(1500))
    assert make in run("exiftool -Make", here / name)


raw_photo("canon.cr2", b"II*\0CR\x02\0", "Canon", {})
raw_photo("nikon.nef", b"II*\0", "NIKON CORPORATION", {})
raw_photo("sony.arw", b"II*\0", "SONY", {})
raw_photo("pentax.pef", b"II*\0", "PENTAX Corporation", {})
raw_photo("leica.dng", b"II*\0", "LEICA", {0xC612: 0x0401})
raw_photo("olympus.orf", b"IIRO", "OLYMPUS", {})
raw_photo("panasonic.rw2", b"IIU\0", "Panasonic", {})
camera = (here / "camera.jpg").read_bytes()
preview = camera[:2] + camera[camera.index(b"\xff\xe1"):]
places = struct.pack(">6I", 512, len(preview), 512 + len(preview), 4, 516 + len(preview), 1500)
raf_header = (b"FUJIFILMCCD-RAW 0201".ljust(84, b"\0") + places).ljust(512, b"\0")
keep("fuji.raf", raf_header + preview + bytes(4) + dice.randbytes(1500))
canon = bytes.fromhex("85c0b687820f11e08111f4ce462b6a48") + box(b"CMT1", (here / "canon.cr2").read_bytes()[:512])
index = box(b"moov", box(b"uuid", canon) + box(b"mvhd", bytes(100)))
keep("canon.cr3", box(b"ftyp", b"crx \0\0\0\x01crx isom") + index + box(b"mdat", dice.randbytes(1500)))
