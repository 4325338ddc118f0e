//! Owns the terminal and the main loop, and gives the terminal back whatever happens.

use super::app::{App, Pause};
use super::graphics::{self, Graphics};
use super::jobs::Message;
use super::widgets;
use anyhow::{Result, bail};
use crossterm::event::{
    DisableBracketedPaste, DisableMouseCapture, EnableBracketedPaste, EnableMouseCapture, Event,
};
use crossterm::terminal::{self, Clear, ClearType, EnterAlternateScreen, LeaveAlternateScreen};
use crossterm::{cursor, execute};
use ratatui::Terminal;
use ratatui::backend::CrosstermBackend;
use std::io::{self, BufWriter, Stdout, Write};
use std::sync::mpsc::Sender;
use std::time::Duration;

/// How often progress is redrawn while a job runs.
const TICK: Duration = Duration::from_millis(100);

/// Large enough for a whole frame, so that the terminal gets each in one write.
const OUTPUT_BUFFER_LEN: usize = 64 << 10;

/// Gives the terminal back when it is dropped.
struct Restorer;

impl Drop for Restorer {
    fn drop(&mut self) {
        restore();
    }
}

fn restore() {
    // A terminal that has gone away cannot be restored, and there is nobody to tell.
    let _ = execute!(
        io::stdout(),
        DisableMouseCapture,
        DisableBracketedPaste,
        LeaveAlternateScreen,
        cursor::Show
    );
    let _ = terminal::disable_raw_mode();
}

/// Switches to the browser's screen and input modes.
///
/// They last until the result is dropped, or any thread panics.
fn take_over() -> io::Result<Restorer> {
    let report_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |info| {
        // A picture that breaks its decoder gets a message in its pane.
        if crate::preview::is_guarded_thread() {
            return;
        }
        restore();
        report_panic(info);
        std::process::exit(2);
    }));
    let restorer = Restorer;
    enter_modes()?;
    Ok(restorer)
}

fn enter_modes() -> io::Result<()> {
    terminal::enable_raw_mode()?;
    execute!(
        io::stdout(),
        EnterAlternateScreen,
        EnableMouseCapture,
        EnableBracketedPaste,
        cursor::Hide
    )
}

/// A screen that is blank, and that knows it.
fn blank_screen() -> io::Result<Terminal<CrosstermBackend<BufWriter<Stdout>>>> {
    execute!(io::stdout(), Clear(ClearType::All))?;
    let output = BufWriter::with_capacity(OUTPUT_BUFFER_LEN, io::stdout());
    Terminal::new(CrosstermBackend::new(output))
}

/// Stops the whole job as the terminal itself would on Ctrl-z, and returns when it goes on. Where
/// no shell could continue it, the system ignores the signal.
fn suspend() {
    #[cfg(unix)]
    let _ = rustix::process::kill_current_process_group(rustix::process::Signal::TSTP);
}

/// Runs the browser. It fails if changes that were staged are lost against the user's will.
pub fn run(mut app: App) -> Result<()> {
    forward_signals(app.jobs.sender())?;
    let outcome = draw_and_respond(&mut app);
    if let Err(error) = &outcome {
        app.handle(Message::Terminate(format!(
            "the browser lost its terminal ({error})"
        )));
    }
    if let Some(loss) = app.loss() {
        bail!(loss);
    }
    Ok(outcome?)
}

/// Draws and handles messages until the app is ready to leave.
fn draw_and_respond(app: &mut App) -> io::Result<()> {
    let _restorer = take_over()?;
    let (graphics, must_ask) = Graphics::of_environment();
    app.previews.set_graphics(graphics, &mut app.jobs);
    if must_ask {
        io::stdout().write_all(graphics::QUESTION.as_bytes())?;
    }
    let mut terminal = blank_screen()?;
    forward_input(app.jobs.sender(), must_ask.then_some(graphics));

    let size = terminal.size()?;
    app.resize(size.width, size.height);
    terminal.draw(|frame| widgets::draw(frame, app))?;
    // The first screen does not wait for the threads that survey the volume.
    app.start_jobs();
    let mut was_suspended = false;
    while !app.is_leaving() {
        let pause = app.pause.take();
        // The signal that ends a suspension arrives when the terminal is ours again already.
        let is_over = pause == Some(Pause::Resume) && std::mem::take(&mut was_suspended);
        if pause.is_some() && !is_over {
            restore();
            if pause == Some(Pause::Suspend) {
                was_suspended = true;
                suspend();
            }
            enter_modes()?;
            terminal = blank_screen()?;
            // The terminal has forgotten its pictures, and may have another size.
            app.previews.forget(&mut app.jobs);
            let size = terminal.size()?;
            app.handle(Message::Input(Event::Resize(size.width, size.height)));
        }
        terminal.draw(|frame| widgets::draw(frame, app))?;
        // Whatever else is waiting is handled before the next frame, so a held key never lags.
        let mut next = app.jobs.wait(app.jobs.is_busy().then_some(TICK));
        while let Some(message) = next {
            app.handle(message);
            if app.is_leaving() || app.pause.is_some() {
                break;
            }
            next = app.jobs.wait(Some(Duration::ZERO));
        }
    }
    Ok(())
}

/// Sends the terminal's events to the app from a thread, and `Terminate` when there are no more.
///
/// With `asked`, the terminal's answer about its graphics comes first.
fn forward_input(sender: Sender<Message>, asked: Option<Graphics>) {
    std::thread::spawn(move || {
        if let Some(graphics) = asked {
            let protocol = graphics::read_answer();
            let _ = sender.send(Message::Graphics(Graphics {
                protocol,
                ..graphics
            }));
        }
        while let Ok(event) = crossterm::event::read() {
            if sender.send(Message::Input(event)).is_err() {
                return;
            }
        }
        let _ = sender.send(Message::Terminate("the browser lost its terminal".into()));
    });
}

/// Turns the signals that would kill the program into `Terminate`, so that a save can finish.
#[cfg(unix)]
fn forward_signals(sender: Sender<Message>) -> io::Result<()> {
    use signal_hook::consts::{SIGCONT, SIGHUP, SIGINT, SIGQUIT, SIGTERM};
    let mut signals =
        signal_hook::iterator::Signals::new([SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGCONT])?;
    std::thread::spawn(move || {
        for signal in signals.forever() {
            let name = signal_hook::low_level::signal_name(signal).unwrap_or("a signal");
            let message = match signal {
                SIGCONT => Message::Continued,
                _ => Message::Terminate(format!("the browser was ended by {name}")),
            };
            if sender.send(message).is_err() {
                return;
            }
        }
    });
    Ok(())
}

#[cfg(not(unix))]
fn forward_signals(_sender: Sender<Message>) -> io::Result<()> {
    Ok(())
}

#[cfg(all(test, unix))]
#[path = "../../tests/terminal/mod.rs"]
mod pseudo_terminal;

#[cfg(all(test, unix))]
mod tests {
    use super::pseudo_terminal::Terminal;
    use std::path::Path;

    /// The test runs itself once more in a pseudo-terminal. This variable tells the child to play
    /// the browser.
    const PLAYS_THE_BROWSER: &str = "INODIUM_TEST_PLAYS_THE_BROWSER";

    #[test]
    fn a_panic_on_any_thread_gives_the_terminal_back() {
        if std::env::var_os(PLAYS_THE_BROWSER).is_some() {
            let _restorer = super::take_over().unwrap();
            println!("waiting for a key");
            crossterm::event::read().unwrap();
            let _ = std::thread::spawn(|| panic!("first line\nsecond line")).join();
            unreachable!("a panic ends the program");
        }
        let line =
            format!("a_panic_on_any_thread --nocapture {PLAYS_THE_BROWSER}=1 RUST_BACKTRACE=0");
        let mut terminal = Terminal::start(
            &std::env::current_exe().unwrap(),
            Path::new("."),
            &line,
            (80, 24),
        );
        terminal.sees("waiting for a key");
        assert!(terminal.screen().alternate_screen() && terminal.screen().hide_cursor());

        assert_eq!(terminal.press("x").ends(), 2);
        assert!(!terminal.screen().alternate_screen() && !terminal.screen().hide_cursor());
        assert_eq!(
            terminal.screen().mouse_protocol_mode(),
            vt100::MouseProtocolMode::None
        );
        // In raw mode the second line would not start at the left edge.
        assert!(
            terminal.text().contains("\nsecond line"),
            "{}",
            terminal.text()
        );
    }
}
