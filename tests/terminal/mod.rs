//! Runs the real binary in a pseudo-terminal, and reads its screen.
#![allow(
    dead_code,
    reason = "the tests, the benchmarks and the screenshots each use a part of this"
)]

use portable_pty::{Child, CommandBuilder, MasterPty, PtySize, native_pty_system};
use std::io::{Read, Write};
use std::path::Path;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

/// Only a hang takes this long.
const TIMEOUT: Duration = Duration::from_secs(120);

/// These describe the terminal that the tests were started in, and not this one.
const TERMINAL_VARIABLES: [&str; 7] = [
    "NO_COLOR",
    "COLORTERM",
    "TMUX",
    "TERM_PROGRAM",
    "LC_TERMINAL",
    "KONSOLE_VERSION",
    "INODIUM_PICTURES",
];

pub const ENTER: &str = "\r";
pub const BACKSPACE: &str = "\x7f";

/// A running program and its screen. Dropping it kills the program.
pub struct Terminal {
    parser: vt100::Parser,
    /// All that the program has written, with the escapes that the parser passes over.
    written: Vec<u8>,
    output: Receiver<Vec<u8>>,
    input: Box<dyn Write + Send>,
    child: Box<dyn Child + Send + Sync>,
    master: Box<dyn MasterPty + Send>,
}

impl Terminal {
    /// Runs `program` in `folder` with the words of `line`. Words such as `NO_COLOR=1` go into its
    /// environment.
    pub fn start(program: &Path, folder: &Path, line: &str, size: (u16, u16)) -> Self {
        Self::start_with_pixels(program, folder, line, size, (0, 0))
    }

    /// As [`Terminal::start`], in a terminal that tells the width and height of a `cell` in pixels.
    pub fn start_with_pixels(
        program: &Path,
        folder: &Path,
        line: &str,
        (cols, rows): (u16, u16),
        cell: (u16, u16),
    ) -> Self {
        let pty = native_pty_system()
            .openpty(PtySize {
                rows,
                cols,
                pixel_width: cols * cell.0,
                pixel_height: rows * cell.1,
            })
            .unwrap();
        let mut command = CommandBuilder::new(program);
        command.cwd(folder);
        command.env("TERM", "xterm-256color");
        for name in TERMINAL_VARIABLES {
            command.env_remove(name);
        }
        for word in line.split_whitespace() {
            match word.split_once('=') {
                Some((name, value)) => command.env(name, value),
                None => command.arg(word),
            }
        }
        let mut reader = pty.master.try_clone_reader().unwrap();
        let (sender, output) = mpsc::channel();
        let child = pty.slave.spawn_command(command).unwrap();
        std::thread::spawn(move || {
            let mut buffer = vec![0; 64 << 10];
            while let Ok(len @ 1..) = reader.read(&mut buffer) {
                let _ = sender.send(buffer[..len].to_vec());
            }
        });
        Self {
            parser: vt100::Parser::new(rows.try_into().unwrap(), cols.try_into().unwrap(), 0),
            written: Vec::new(),
            output,
            input: pty.master.take_writer().unwrap(),
            child,
            master: pty.master,
        }
    }

    pub fn press(&mut self, keys: &str) -> &mut Self {
        self.input
            .write_all(keys.as_bytes())
            .and_then(|()| self.input.flush())
            .unwrap();
        self
    }

    /// Waits until the screen shows `words`.
    #[track_caller]
    pub fn sees(&mut self, words: &str) -> &mut Self {
        self.waits_until(words, |text| text.contains(words))
    }

    /// Waits until the screen's text satisfies `holds`. `what` names the wait in a failure.
    #[track_caller]
    pub fn waits_until(&mut self, what: &str, holds: impl Fn(&str) -> bool) -> &mut Self {
        self.waits_for(what, |terminal| holds(&terminal.text()))
    }

    /// Waits until the program has written `escape`.
    #[track_caller]
    pub fn receives(&mut self, escape: &str) -> &mut Self {
        self.waits_for(escape, |terminal| {
            String::from_utf8_lossy(&terminal.written).contains(escape)
        })
    }

    #[track_caller]
    fn waits_for(&mut self, what: &str, holds: impl Fn(&Self) -> bool) -> &mut Self {
        let deadline = Instant::now() + TIMEOUT;
        while !holds(self) {
            match self
                .output
                .recv_timeout(deadline.saturating_duration_since(Instant::now()))
            {
                Ok(bytes) => self.take_in(&bytes),
                Err(_) => panic!("the screen never showed {what:?}:\n{}", self.text()),
            }
        }
        self
    }

    /// Takes in output until there has been none for `quiet`.
    pub fn waits_for_quiet(&mut self, quiet: Duration) -> &mut Self {
        while let Ok(bytes) = self.output.recv_timeout(quiet) {
            self.take_in(&bytes);
        }
        self
    }

    fn take_in(&mut self, bytes: &[u8]) {
        self.parser.process(bytes);
        self.written.extend(bytes);
    }

    pub fn text(&self) -> String {
        self.screen()
            .rows(0, u16::MAX)
            .collect::<Vec<_>>()
            .join("\n")
    }

    pub fn screen(&self) -> &vt100::Screen {
        self.parser.screen()
    }

    /// Waits until what is typed is no longer shown, as at a prompt for a passphrase.
    #[cfg(unix)]
    pub fn waits_until_echo_is_off(&mut self) -> &mut Self {
        let start = Instant::now();
        // The flags' type belongs to a crate that is not ours to name, so they are read as text.
        let echoes = |flags: String| flags.split(['(', ' ', ')']).any(|flag| flag == "ECHO");
        while (self.master.get_termios()).is_some_and(|it| echoes(format!("{:?}", it.local_flags)))
        {
            assert!(start.elapsed() < TIMEOUT, "the echo stays on");
            std::thread::sleep(Duration::from_millis(5));
        }
        self
    }

    pub fn process_id(&self) -> u32 {
        self.child.process_id().unwrap()
    }

    /// Waits for the program to end, and gives its exit code.
    pub fn ends(&mut self) -> u32 {
        self.waits_for_quiet(TIMEOUT);
        self.child
            .try_wait()
            .unwrap()
            .or_else(|| self.child.wait().ok())
            .unwrap()
            .exit_code()
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = self.child.kill();
    }
}
