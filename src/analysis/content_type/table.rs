//! The known types of content, and the extensions that go with each.

use super::ContentKind::{
    self, Archive, Audio, Database, Document, Executable, Image, Text, Video,
};

/// Raw files of cameras that are plain TIFF to look at.
const RAW: &str = "dng nef nrw arw sr2 srf pef cr2 srw erf 3fr fff iiq mef mos dcr kdc";
/// The formats of the ISO base media family often carry each other's brands.
const ISO: &str = "mp4 m4v m4a m4b m4p m4r mov qt 3gp 3g2 3ga 3gpp f4v lrv aac";
/// Formats that are ZIP files, and that are not always told apart from one.
const ZIPPED: &str = "docx docm dotx xlsx xlsm xltx pptx pptm ppsx potx vsdx odt ott ods ots odp \
    otp odg odb epub war aar ipa xpi whl egg nupkg vsix appx msix kmz cbz xps oxps 3mf npz \
    pages numbers key";

/// One type. Its extensions are in small letters, with spaces between them.
#[derive(PartialEq, Eq)]
pub struct Row {
    pub name: &'static str,
    pub kind: ContentKind,
    /// The extensions that hardly any other content goes by.
    own: &'static str,
    /// Those that it may have too, and that promise nothing of it: `.ts` is also a source file.
    shared: &'static str,
}

impl Row {
    pub fn is_promised_by(&self, extension: &str) -> bool {
        is_among(self.own, extension)
    }

    pub fn goes_by(&self, extension: &str) -> bool {
        is_among(self.own, extension) || is_among(self.shared, extension)
    }

    /// Whether programs give it extensions of their own at will, so that no list can have them all.
    pub fn goes_by_anything(&self) -> bool {
        matches!(self.kind, Database | Executable | Text) || self.name == "ole"
    }
}

fn is_among(extensions: &str, extension: &str) -> bool {
    let mut known = extensions.split_ascii_whitespace();
    known.any(|known| known == extension)
}

const fn row(
    kind: ContentKind,
    name: &'static str,
    own: &'static str,
    shared: &'static str,
) -> Row {
    Row {
        name,
        kind,
        own,
        shared,
    }
}

pub static TYPES: &[Row] = &[
    row(Image, "jpeg", "jpg jpeg jpe jfif", "jif thm mpo jps"),
    row(Image, "png", "png apng", "ico"),
    row(Image, "gif", "gif", ""),
    row(Image, "bmp", "bmp", "dib rle"),
    row(Image, "webp", "webp", ""),
    row(Image, "tiff", "tif tiff", RAW),
    row(Image, "heic", "heic heif hif", "avif"),
    row(Image, "avif", "avif", "heif"),
    row(Image, "jxl", "jxl", ""),
    row(Image, "jp2", "jp2", "jpx jpf j2k"),
    row(Image, "psd", "psd", "psb"),
    row(Image, "ico", "", "ico cur"),
    row(Image, "cr2", "cr2", "tif"),
    row(Image, "cr3", "cr3", ""),
    row(Image, "nef", "nef nrw", "tif tiff"),
    row(Image, "arw", "arw sr2", "srf tif tiff"),
    row(Image, "dng", "dng", "tif tiff"),
    row(Image, "orf", "orf", "ori"),
    row(Image, "rw2", "rw2", "raw rwl"),
    row(Image, "pef", "pef", "tif tiff"),
    row(Image, "raf", "raf", ""),
    row(Video, "mp4", "mp4 m4v", ISO),
    row(Video, "mov", "mov", ISO),
    row(Video, "3gp", "3gp 3g2", ISO),
    row(Video, "avi", "avi", "divx"),
    row(Video, "mkv", "mkv mka", "mks mk3d webm"),
    row(Video, "webm", "webm", "mkv mka weba"),
    row(Video, "mts", "m2ts", "mts ts m2t tod mpg"),
    row(Video, "mpeg", "mpg mpeg", "vob m2v m1v mod vro"),
    row(Video, "wmv", "wmv wma asf", ""),
    row(Video, "flv", "flv", ""),
    row(Audio, "mp3", "mp3", "mp2 mpga aac flac"),
    row(Audio, "m4a", "m4a m4b", ISO),
    row(Audio, "wav", "wav", "wave bwf"),
    row(Audio, "flac", "flac", ""),
    row(Audio, "ogg", "ogg oga opus ogv", "spx ogx ogm"),
    row(Audio, "aiff", "aif aiff", "aifc"),
    row(Audio, "amr", "amr", "awb"),
    row(Audio, "midi", "midi", "mid kar"),
    row(Archive, "zip", "zip jar apk", ZIPPED),
    row(Archive, "gzip", "gz tgz", "gzip svgz emz wmz dz xopp als"),
    row(Archive, "bzip2", "bz2 tbz2", "tbz"),
    row(Archive, "xz", "xz txz", ""),
    row(Archive, "zstd", "zst", "zstd tzst"),
    row(Archive, "lz4", "lz4", ""),
    row(Archive, "7z", "7z", "cb7"),
    row(Archive, "rar", "rar", "cbr"),
    row(Archive, "tar", "", "tar ova gem cbt"),
    row(Archive, "cab", "", "cab msu onepkg"),
    row(Document, "pdf", "pdf", "ai"),
    row(Document, "docx", "docx docm dotx", "dotm zip"),
    row(Document, "xlsx", "xlsx xlsm xltx", "xlsb xltm xlam zip"),
    row(Document, "pptx", "pptx pptm ppsx potx", "ppsm potm zip"),
    row(Document, "odt", "odt ott", "odm zip"),
    row(Document, "ods", "ods ots", "zip"),
    row(Document, "odp", "odp otp", "zip"),
    row(Document, "epub", "epub", "zip"),
    row(Document, "doc", "", "doc dot wbk asd"),
    row(Document, "xls", "xls", "xlt xla"),
    row(Document, "ppt", "ppt", "pps pot"),
    row(Document, "msg", "", "msg oft"),
    row(Document, "ole", "", "doc xls ppt msg docx xlsx pptx"),
    row(Document, "rtf", "rtf", "doc"),
    row(Document, "pst", "pst", "ost"),
    row(Database, "sqlite", "sqlite sqlite3", ""),
    row(Executable, "elf", "", ""),
    row(Executable, "exe", "exe dll", ""),
    row(Executable, "macho", "dylib", ""),
    row(Text, "text", "", ""),
];
