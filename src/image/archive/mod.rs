//! An image inside a zip or tar archive, as those of boards and cloud machines are shipped.
//!
//! The image is the archive's largest file, unless the user names another. The files that are left
//! out are announced. An archive may as well be the first file on a raw disk, or hold no image at
//! all, so one whose chosen file is a small part of it is marked as suspect.

mod tar;
mod zip;

use super::Image;
use super::container::Suspicion;
use super::opening::{Opening, Unwrapped};
use crate::base::{Error, ErrorKind, Progress, Result, text};
use std::ops::ControlFlow;

/// How many of the other files a message names.
const FILES_NAMED: usize = 5;

/// A regular file in an archive. `T` is what its format needs to read it.
struct Member<T> {
    name: Vec<u8>,
    len: u64,
    /// How many bytes of the archive it takes.
    stored_len: u64,
    place: T,
}

/// Picks one member from all of an archive, in bounded memory.
struct Chooser<T> {
    kind: &'static str,
    /// The name that the user gave.
    wanted: Option<String>,
    chosen: Option<Member<T>>,
    /// The lengths and names of the largest members, in descending order.
    largest: Vec<(u64, String)>,
    count: u64,
}

/// The chosen file of `file`, if that is an archive.
pub fn open(file: &Image, opening: &mut Opening) -> Result<Option<Unwrapped>> {
    if zip::is_zip(file) {
        zip::open(file, opening)
    } else if tar::is_tar(file) {
        tar::open(file, opening)
    } else {
        Ok(None)
    }
}

/// Takes the name and the length of each file of an archive, and may end the listing.
type Visitor<'a> = dyn FnMut(Vec<u8>, u64) -> ControlFlow<()> + 'a;

/// `zip` or `tar`, if `file` is such an archive.
pub fn archive_kind(file: &Image) -> Option<&'static str> {
    if zip::is_zip(file) {
        return Some(zip::KIND);
    }
    tar::is_tar(file).then_some(tar::KIND)
}

/// Visits the regular files of an archive. Returns a clause if damage may hide some.
pub fn list_members(file: &Image, progress: &Progress, visit: &mut Visitor) -> Option<String> {
    if zip::is_zip(file) {
        zip::list(file, progress, visit)
    } else {
        tar::list(file, progress, visit)
    }
}

impl<T> Chooser<T> {
    fn new(kind: &'static str, opening: &mut Opening) -> Self {
        Self {
            kind,
            wanted: opening.archive_members.pop_front(),
            chosen: None,
            largest: Vec::new(),
            count: 0,
        }
    }

    /// Of two members with the wanted name, the later counts, as it does when they are extracted.
    fn offer(&mut self, member: Member<T>) {
        self.count += 1;
        let shown = text::escape(&member.name);
        let is_better = match (&self.wanted, &self.chosen) {
            (Some(wanted), _) => shown.trim_start_matches("./") == wanted.trim_start_matches("./"),
            (None, Some(chosen)) => member.len > chosen.len || member.name == chosen.name,
            (None, None) => member.len > 0,
        };
        let rank = self.largest.partition_point(|(len, _)| *len >= member.len);
        if rank <= FILES_NAMED {
            self.largest.insert(rank, (member.len, shown.into()));
            self.largest.truncate(FILES_NAMED + 1);
        }
        if is_better {
            self.chosen = Some(member);
        }
    }

    /// Such as `boot.img (64 MiB), README (2 KiB) and 3 more`.
    fn list(&self, without: Option<&Member<T>>) -> String {
        let mut files = self.largest.clone();
        let own = without.map(|member| (member.len, text::escape(&member.name).into_owned()));
        if let Some(index) = files.iter().position(|file| Some(file) == own.as_ref()) {
            files.remove(index);
        }
        files.truncate(FILES_NAMED);
        let describe = |(len, name): &(u64, String)| format!("{name} ({})", text::size(*len));
        let list = files.iter().map(describe).collect::<Vec<_>>().join(", ");
        match self.count - files.len() as u64 - u64::from(own.is_some()) {
            0 => list,
            more => format!("{list} and {more} more"),
        }
    }

    /// Gives the chosen member to `read`, which answers with its bytes, or else with a clause that
    /// says why it cannot be read.
    fn open(
        self,
        file: &Image,
        opening: &mut Opening,
        read: impl FnOnce(&Member<T>, &mut Opening) -> Result<std::result::Result<Image, String>>,
    ) -> Result<Option<Unwrapped>> {
        let kind = self.kind;
        let Some(member) = &self.chosen else {
            return self.pass("has no file with data in it", opening);
        };
        let name = text::escape(&member.name).into_owned();
        let image = match read(member, opening)? {
            Ok(image) if image.len() > 0 => image,
            Ok(_) => return self.pass(&format!("gives no bytes of {name}"), opening),
            Err(why) => return self.pass(&format!("has {name}, which {why}"), opening),
        };
        let is_guess = self.wanted.is_none();
        if is_guess && self.count > 1 {
            opening.notes.push(format!(
                "the image is {name} in the {kind} archive; \
                 `--archive-member NAME` opens another: {}",
                self.list(Some(member))
            ));
        }
        let is_minor = is_guess && member.stored_len < file.len() / 2;
        Ok(Some(Unwrapped {
            suspicion: is_minor.then_some(Suspicion::MinorMember),
            ..Unwrapped::new(kind, image, vec![("member", name)])
        }))
    }

    /// Leaves the archive as it is, or fails if the user has named a member. `why` completes "the
    /// archive …".
    fn pass(&self, why: &str, opening: &mut Opening) -> Result<Option<Unwrapped>> {
        let kind = self.kind;
        let Some(wanted) = &self.wanted else {
            let note = format!("the {kind} archive {why}, so it is read as raw bytes");
            opening.notes.push(note);
            return Ok(None);
        };
        if self.chosen.is_some() {
            let message = format!("the {kind} archive {why}");
            return Err(Error::new(ErrorKind::Unsupported, message).advise("Take it out first."));
        }
        let wanted = text::escape(wanted.as_bytes());
        let message = format!("the {kind} archive has no file `{wanted}`");
        Err(Error::new(ErrorKind::NotFound, message).advise(format!("It has {}.", self.list(None))))
    }
}
