//! Serves small reads that lie close together from one larger read.
//!
//! Copying a million small files reads each inode, and often a few bytes within it, and a system
//! call for each would cost more than the copying. What was read ahead goes stale if the file
//! changes. So it is kept only while a thread holds a [`ReadAhead`], and never for a save.

use std::cell::RefCell;
use std::io;
use std::marker::PhantomData;

/// Longer reads go straight to the file.
const LONGEST_SMALL_READ: usize = 2 << 10;
const WINDOW_LEN: u64 = 16 << 10;

thread_local! {
    /// One window serves the inodes and the other the data. The last one used comes first.
    static WINDOWS: RefCell<Option<[Window; 2]>> = const { RefCell::new(None) };
}

/// Some bytes of one file.
#[derive(Default)]
struct Window {
    /// The file's id and the offset of the bytes. `None` if they are not valid.
    place: Option<(u64, u64)>,
    bytes: Vec<u8>,
}

/// Lets this thread read ahead, until it is dropped.
pub struct ReadAhead(PhantomData<*const ()>);

impl ReadAhead {
    pub fn begin() -> Self {
        WINDOWS.set(Some(Default::default()));
        Self(PhantomData)
    }
}

impl Drop for ReadAhead {
    fn drop(&mut self) {
        WINDOWS.set(None);
    }
}

/// Fills `buffer` from a window on the file `id`, which `read` reads and which has `len` bytes.
///
/// Returns false if the caller must read the bytes itself, as it must after any error.
pub(super) fn serve(
    (id, len): (u64, u64),
    offset: u64,
    buffer: &mut [u8],
    read: impl FnOnce(u64, &mut [u8]) -> io::Result<()>,
) -> bool {
    let start = offset / WINDOW_LEN * WINDOW_LEN;
    let window_len = WINDOW_LEN.min(len.saturating_sub(start)) as usize;
    let from = (offset - start) as usize;
    if buffer.len() > LONGEST_SMALL_READ || from + buffer.len() > window_len {
        return false;
    }
    WINDOWS.with_borrow_mut(|windows| {
        let Some(windows) = windows else {
            return false;
        };
        let place = Some((id, start));
        if windows[0].place != place {
            windows.swap(0, 1);
        }
        let window = &mut windows[0];
        if window.place != place {
            window.place = None;
            window.bytes.resize(window_len, 0);
            if read(start, &mut window.bytes).is_err() {
                return false;
            }
            window.place = place;
        }
        buffer.copy_from_slice(&window.bytes[from..from + buffer.len()]);
        true
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::cell::Cell;

    #[test]
    fn small_reads_give_each_files_own_bytes_and_share_reads_only_when_asked() {
        let len = 40_000;
        let reads = Cell::new(0);
        let byte_at = |id: u64, offset: u64| (id + offset % 251) as u8;
        let served = |id: u64, offset: u64| {
            let mut buffer = [0; 100];
            let is_served = serve((id, len), offset, &mut buffer, |start, bytes| {
                reads.set(reads.get() + 1);
                (start..)
                    .zip(bytes)
                    .for_each(|(at, it)| *it = byte_at(id, at));
                (id != 9).then_some(()).ok_or(io::Error::other("bad"))
            });
            let is_right = (offset..).zip(buffer).all(|(at, it)| it == byte_at(id, at));
            assert_eq!(is_right, is_served, "{offset} of file {id}");
            is_served
        };
        assert!(!served(1, 0));
        let reading_ahead = ReadAhead::begin();
        for offset in [0, 500, 16_000] {
            assert!(served(1, offset) && served(2, offset));
        }
        assert_eq!(reads.get(), 2);
        assert!(served(1, len - 100));
        assert!(!served(1, len - 99) && !served(1, WINDOW_LEN - 1) && !served(9, 0));
        drop(reading_ahead);
        assert!(!served(1, len - 100));
    }
}
