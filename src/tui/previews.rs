//! Decodes pictures and archives in the background, and keeps the latest.
//!
//! After each message the app says what the screen now wants. One job works through that list, a
//! file at a time, so that holding a key down never starts more decoders.

use super::graphics::{Drawing, Graphics};
use super::inspector::Unpacked;
use super::jobs::{Job, Jobs, Output};
use super::prose::{Note, sentence, wrap_notes};
use super::theme;
use crate::analysis::{Handle, Tree};
use crate::base::{Error, Progress};
use crate::image::Image;
use crate::preview::{PICTURE_START_LEN, Picture, file_image, is_picture};
use ratatui::layout::{Rect, Size};
use std::collections::VecDeque;
use std::sync::Arc;

/// Previews that are not on screen are dropped while all together take more memory than this.
const MAX_KEPT_BYTES: usize = 64 << 20;
/// The most that are kept, which keeps looking one up quick.
const MAX_KEPT: usize = 500;
/// About what a pixel takes once it is encoded for the terminal.
const BYTES_PER_PIXEL: usize = 6;
/// The columns that the words beside a picture need.
const CAPTION_WIDTH: u16 = 19;

/// Something to show of a file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Request {
    /// Its picture with the words about it, in this many cells.
    Picture(Handle, Size),
    /// Its picture alone.
    Thumbnail(Handle, Size),
    /// What the archive holds.
    Unpack(Handle),
}

pub enum Preview {
    Picture(Box<ShownPicture>),
    Unpacked(Arc<Unpacked>),
    /// What kind of file it is, since it is no picture.
    Other(&'static str),
    /// Why a picture cannot be shown, as a sentence.
    Refused(String),
}

/// A picture, laid out for the room that it was asked for in.
pub struct ShownPicture {
    pub drawing: Drawing,
    /// These two are from the top left corner of that room.
    pub area: Rect,
    pub caption_area: Rect,
    pub caption: Vec<Note>,
    /// Its format and size, camera and date, in one line.
    pub facts: String,
}

#[derive(Default)]
pub struct Previews {
    graphics: Graphics,
    /// The oldest first, each with the memory that it takes.
    kept: VecDeque<(Request, Preview, usize)>,
    running: Option<Request>,
}

impl Previews {
    pub fn graphics(&self) -> Graphics {
        self.graphics
    }

    pub fn set_graphics(&mut self, graphics: Graphics, jobs: &mut Jobs) {
        if self.graphics != graphics {
            self.graphics = graphics;
            self.forget(jobs);
        }
    }

    /// Drops everything, because the files or the terminal's memory of them have changed.
    pub fn forget(&mut self, jobs: &mut Jobs) {
        jobs.cancel(Job::Decode);
        self.running = None;
        self.kept.clear();
    }

    /// `None` while it is being decoded.
    pub fn get(&self, request: Request) -> Option<&Preview> {
        let found = self.kept.iter().find(|(kept, ..)| *kept == request);
        found.map(|(_, preview, _)| preview)
    }

    /// Starts on the first of `wanted` that is missing, and stops what is no longer wanted.
    pub fn start(&mut self, wanted: &[Request], tree: &Tree, jobs: &mut Jobs) {
        self.drop_oldest(wanted);
        if let Some(running) = self.running {
            if !wanted.contains(&running) {
                jobs.interrupt(Job::Decode);
            }
            return;
        }
        let Some(&request) = wanted.iter().find(|&&request| self.get(request).is_none()) else {
            return;
        };
        self.running = Some(request);
        let tree = tree.clone();
        let graphics = self.graphics;
        jobs.spawn(Job::Decode, move |progress| {
            let preview = decode(request, &tree, graphics, progress);
            let is_whole = !progress.is_cancelled();
            Ok(Output::Decoded(is_whole.then_some(preview)))
        });
    }

    /// `None` if the job was stopped.
    pub fn finish(&mut self, preview: Option<Preview>) {
        let Some((request, preview)) = self.running.take().zip(preview) else {
            return;
        };
        let bytes = match &preview {
            Preview::Picture(picture) => {
                let (width, height) = self.graphics.bounds(picture.drawing.size);
                width as usize * height as usize * BYTES_PER_PIXEL
            }
            Preview::Unpacked(unpacked) => unpacked.content.len() as usize,
            Preview::Other(_) | Preview::Refused(_) => 0,
        };
        self.kept.push_back((request, preview, bytes));
    }

    fn drop_oldest(&mut self, wanted: &[Request]) {
        let mut total: usize = self.kept.iter().map(|(.., bytes)| bytes).sum();
        let mut count = self.kept.len();
        self.kept.retain(|(request, _, bytes)| {
            let is_kept =
                (total <= MAX_KEPT_BYTES && count <= MAX_KEPT) || wanted.contains(request);
            if !is_kept {
                total -= bytes;
                count -= 1;
            }
            is_kept
        });
    }
}

fn decode(request: Request, tree: &Tree, graphics: Graphics, progress: &Progress) -> Preview {
    let (Request::Picture(handle, _) | Request::Thumbnail(handle, _) | Request::Unpack(handle)) =
        request;
    let Some(node) = tree.node(handle) else {
        return Preview::Other("missing");
    };
    if !node.kind.has_data() || node.is_directory() {
        return Preview::Other(node.kind.word());
    }
    let file = file_image(tree.volume().image(), &tree.content(handle, &node));
    let shown = match request {
        Request::Unpack(_) => return Preview::Unpacked(Arc::new(Unpacked::of(&file, progress))),
        _ if !is_picture(&file.read_or_zeros(0, PICTURE_START_LEN)) => {
            let found = tree.content_type(handle, &node);
            return Preview::Other(found.map_or("no picture", |found| found.name()));
        }
        Request::Picture(_, room) => ShownPicture::of(&file, room, true, graphics, progress),
        Request::Thumbnail(_, room) => ShownPicture::of(&file, room, false, graphics, progress),
    };
    match shown {
        Ok(picture) => Preview::Picture(Box::new(picture)),
        Err(error) => Preview::Refused(format!("This picture cannot be shown: {error}.")),
    }
}

impl ShownPicture {
    /// The caption goes under the picture or beside it, whichever leaves the picture larger.
    fn of(
        file: &Image,
        room: Size,
        has_caption: bool,
        graphics: Graphics,
        progress: &Progress,
    ) -> Result<Self, Error> {
        let picture = Picture::decode(file, graphics.bounds(room), progress)?;
        let facts = picture.facts().join(" · ");
        let with_damage = |facts: Vec<String>| {
            let facts = facts.into_iter().map(|fact| (fact, theme::PLAIN));
            let damage = picture
                .damage
                .iter()
                .map(|why| (sentence(why), theme::WARNING));
            facts
                .chain(damage)
                .filter(|_| has_caption)
                .collect::<Vec<_>>()
        };
        let mut caption = with_damage(vec![facts.clone()]);
        let lines = wrap_notes(&caption, room.width.into()).len() as u16;
        let above = Size::new(room.width, room.height.saturating_sub(lines));
        let mut size = graphics.fit(&picture, above);
        let mut area = Rect::new(room.width.saturating_sub(size.width) / 2, 0, 0, 0);
        let mut caption_area = Rect::new(0, size.height, room.width, lines);

        if !has_caption {
            // A thumbnail stands on its name.
            area.y = room.height.saturating_sub(size.height);
        }

        let at_left = Size::new(room.width.saturating_sub(CAPTION_WIDTH + 1), room.height);
        let size_at_left = graphics.fit(&picture, at_left);
        if has_caption && size_at_left.width >= size.width && at_left.width > 0 {
            size = size_at_left;
            caption = with_damage(picture.facts());
            area = Rect::default();
            caption_area = Rect::new(size.width + 1, 0, room.width - size.width - 1, room.height);
        }
        Ok(Self {
            drawing: graphics.draw(&picture, size),
            area: area.resize(size),
            caption_area,
            caption,
            facts,
        })
    }
}
