//! Makes the files of a camera card with real encoders, from the photographs that Debian ships as
//! desktop backgrounds.

use crate::support::{text, tool, workload};
use fastrand::Rng;
use std::fs;
use std::path::{Path, PathBuf};

const PHOTOGRAPHS: &str = "/usr/share/backgrounds/mate/nature";
const JPEGS: usize = 150;
const VIDEOS: usize = 36;

/// Most photos come from one camera, so that their pieces have the same Huffman tables.
const JPEG_SETTINGS: [&str; 8] = [
    "-quality 92",
    "-quality 92",
    "-quality 92",
    "-quality 92",
    "-quality 95 -sample 2x1",
    "-quality 90 -restart 1",
    "-quality 90 -optimize",
    "-quality 92 -progressive",
];
const H264: &str = "-c:v libx264 -preset veryfast -pix_fmt yuv420p -b:v 3M -c:a aac";
const VIDEO_SETTINGS: [(&str, &str); 6] = [
    ("mp4", ""),
    ("mp4", "-movflags faststart"),
    ("mov", ""),
    ("mp4", "-an -slices 4"),
    ("mov", "-c:a pcm_s16le -movflags faststart"),
    ("mp4", "-c:v libx265 -preset ultrafast -tag:v hvc1"),
];
const OTHER_RECORDINGS: [(&str, &str); 11] = [
    ("avi", "-c:v mjpeg -pix_fmt yuvj420p -b:v 1M -c:a pcm_s16le"),
    ("mkv", "-b:v 1M"),
    (
        "webm",
        "-c:v libvpx -deadline realtime -b:v 1M -c:a libopus",
    ),
    ("mts", "-b:v 1M -f mpegts -mpegts_m2ts_mode 1"),
    ("3gp", "-c:v mpeg4 -b:v 1M"),
    ("m4a", "-vn"),
    ("wav", "-vn -c:a pcm_s16le"),
    ("flac", "-vn -c:a flac"),
    ("mp3", "-vn -c:a libmp3lame"),
    ("ogg", "-vn -c:a libvorbis"),
    ("opus", "-vn -c:a libopus"),
];
/// Shell lines that turn the picture `$0`, which is also there as `$0.png`, into `$1`.
const OTHER_PICTURES: [(&str, &str); 6] = [
    ("png", "cp $0.png $1"),
    ("tif", "ppm2tiff -c lzw:2 $0 $1"),
    ("heic", "heif-enc -q 70 -p preset=ultrafast -o $1 $0.png"),
    ("avif", "heif-enc -A -q 70 -p speed=9 -o $1 $0.png"),
    ("webp", "cwebp -q 95 $0.png -o $1"),
    ("zip", "zip -j $1 $0"),
];

struct Studio {
    random: Rng,
    photographs: Vec<PathBuf>,
    scratch: tempfile::TempDir,
}

/// The path of each file, in a fixed order.
pub fn all() -> Vec<PathBuf> {
    sorted_entries(&workload("media-files", make))
}

fn sorted_entries(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap_or_else(|cause| panic!("{folder:?}: {cause}"));
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}

fn make(folder: &Path) {
    let _ = fs::remove_dir_all(folder);
    fs::create_dir(folder).unwrap();
    let mut studio = Studio {
        random: Rng::with_seed(1),
        photographs: sorted_entries(PHOTOGRAPHS.as_ref()),
        scratch: crate::support::scratch(),
    };
    let mut numbers = 1..;
    let mut next =
        |extension: &str| folder.join(format!("DSC_{:04}.{extension}", numbers.next().unwrap()));
    for settings in JPEG_SETTINGS.iter().cycle().take(JPEGS) {
        let line = format!("cjpeg {settings} -outfile $1 $0");
        tool(&[
            "sh",
            "-c",
            &line,
            text(&studio.picture(1000)),
            text(&next("jpg")),
        ]);
    }
    for (extension, settings) in VIDEO_SETTINGS.iter().cycle().take(VIDEOS) {
        studio.record(settings, &next(extension));
    }
    for _ in 0..2 {
        for (extension, settings) in OTHER_RECORDINGS {
            studio.record(settings, &next(extension));
        }
        for (extension, line) in OTHER_PICTURES {
            let picture = studio.picture(480);
            ffmpeg(&format!("-i {0} {0}.png", text(&picture)));
            tool(&["sh", "-c", line, text(&picture), text(&next(extension))]);
        }
    }
}

fn ffmpeg(line: &str) {
    let words = ["ffmpeg", "-y"].into_iter().chain(line.split_whitespace());
    tool(&words.collect::<Vec<_>>());
}

impl Studio {
    /// A random part of a photograph, up to `most` pixels wide, with a sensor's noise.
    fn picture(&mut self, most: u32) -> PathBuf {
        let path = self.scratch.path().join("picture.ppm");
        let photograph = &self.photographs[self.random.usize(..self.photographs.len())];
        let width = most - 80 * self.random.u32(..2);
        let [across, down] = [self.random.f64(), self.random.f64()];
        let crop = format!(
            "crop={width}:{}:(iw-ow)*{across}:(ih-oh)*{down}",
            width / 4 * 3
        );
        let noise = format!("noise=c0s=7:c0_seed={}", self.random.u16(..));
        ffmpeg(&format!(
            "-i {} -vf {crop},{noise} {}",
            text(photograph),
            text(&path)
        ));
        path
    }

    /// A pan over a picture, with sound.
    fn record(&mut self, settings: &str, path: &Path) {
        let picture = self.picture(800);
        let seed = self.random.u16(..);
        let seconds = 1.0 + self.random.f64() * 1.5;
        let pan = format!(
            "loop=-1:1,crop=480:272:t*60:t*40,format=yuv420p,noise=c0s=7:c0f=t:c0_seed={seed}"
        );
        let sound = format!("-f lavfi -i anoisesrc=c=pink:seed={seed}");
        let inputs = format!("-i {} {sound} -vf {pan}", text(&picture));
        ffmpeg(&format!(
            "{inputs} -t {seconds} {H264} {settings} {}",
            text(path)
        ));
    }
}
