use crate::analysis::{Status, Wholeness};
use crate::base::{Span, text};
use crate::cli::Exit;
use crate::cli::args::{FileArgs, ImageArgs, number};
use crate::cli::console::{Console, ignore_closing};
use crate::cli::session::Session;
use crate::model::{Content, ContentReader, Piece};
use anyhow::{Result, anyhow, bail};
use std::io::Write;

const BUFFER_LEN: usize = 256 << 10;
/// Holes cost an image nothing, so it could fill any disk with them.
const MOST_ZEROS: u64 = 64 << 30;

/// Print a file's contents, with zeros for bytes that are lost
///
/// On a terminal, control characters are shown as \xNN. A pipe or a file gets the exact bytes.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  inodium cat disk.img /etc/motd\n  inodium cat disk.img --inode 554 > secret.txt")]
#[command(group = clap::ArgGroup::new("what").required(true).args(["path", "inode", "region", "at"]))]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    #[command(flatten)]
    file: FileArgs,
    /// Print what the file's blocks hold past its end
    #[arg(long, conflicts_with_all = ["region", "at"])]
    slack: bool,
    /// Print a region that `info` lists, such as "boot loader"
    #[arg(long, value_name = "NAME")]
    region: Option<String>,
    /// Print the volume's bytes from this offset
    #[arg(long, value_name = "OFFSET", value_parser = number)]
    at: Option<u64>,
    /// With --at, how many bytes. The default is all the rest
    #[arg(long, value_name = "BYTES", value_parser = number, requires = "at")]
    length: Option<u64>,
    /// On a very large volume, check the file against all the others too. That reads every inode
    #[arg(long)]
    thorough: bool,
    /// Raise the limit on the zeros that are printed for holes, which is 64 GiB
    #[arg(long, value_name = "SIZE", value_parser = number)]
    max_output: Option<u64>,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let mut session = Session::open(&args.image, console)?;
    let (name, content) = match (&args.region, args.at) {
        (Some(name), _) => (name.clone(), region(&session, name)?),
        (_, Some(at)) => {
            ("the range".into(), session.tree.content_of_spans([session.span_at(at, args.length.unwrap_or(u64::MAX))?]))
        }
        _ => file(&args, &mut session, console)?,
    };
    let (zeros, limit) = (content.len() - content.stored_len(), args.max_output.unwrap_or(MOST_ZEROS));
    if zeros > limit && !console.is_terminal() {
        let (zeros, limit) = (text::size(zeros), text::size(limit));
        bail!(
            "{name} has {zeros} of holes, which is past the limit of {limit}. \
             `inodium extract` keeps them as holes, and --max-output raises the limit."
        );
    }
    let mut reader = ContentReader::new(session.tree.volume().image(), &content);
    let mut unfinished = Vec::new();
    console.fail_when_closed();
    let printed = reader.stream(&mut vec![0; BUFFER_LEN], |piece| match piece {
        Piece::Bytes(bytes) if console.is_terminal() => write_inert(console, &mut unfinished, bytes),
        Piece::Zeros(len) if console.is_terminal() => write!(console, "[{}]", text::counted(len, "zero byte")),
        exact => exact.write_to(console),
    });
    let is_cut_short = printed.is_err();
    ignore_closing(printed)?;
    console.write_all(text::escape(&unfinished).as_bytes())?;
    let wholeness = if is_cut_short && reader.losses().is_empty() {
        Wholeness::foreseen(&content, session.tree.gaps())
    } else {
        Wholeness::after_reading(&content, reader.losses())
    };
    if wholeness.status != Status::Complete {
        console.warn(format_args!("{name} is {}: {}", wholeness.status.word(), wholeness.explanation()));
    }
    Ok(session.exit(wholeness.status != Status::Complete))
}

fn file(args: &Args, session: &mut Session, console: &mut Console) -> Result<(String, Content)> {
    let found = session.find_with_status(&args.file, args.thorough, console)?;
    let (tree, name) = (&session.tree, text::escape(&found.path).into_owned());
    let content = tree.content(found.row.handle, &found.node);
    if !tree.unchecked().is_empty() {
        console.warn(format_args!("not checked for {name}: {}. --thorough checks that.", tree.unchecked().join("; ")));
    }
    if args.slack {
        return Ok((format!("the slack of {name}"), content.slack(&tree.volume().summary().geometry)));
    }
    if found.node.is_directory() {
        bail!("{name} is a directory. `inodium ls` lists it, and `hex` shows its bytes.");
    }
    let foreseen = tree.wholeness(found.row.handle, &found.node, &content);
    if foreseen.status == Status::Failed {
        bail!("nothing is left of {name}: {}. `inodium carve` may find it by its content.", foreseen.explanation());
    }
    Ok((name, content))
}

fn region(session: &Session, name: &str) -> Result<Content> {
    let regions = session.tree.regions();
    let is_named = |known: &str| known.eq_ignore_ascii_case(name) || known.replace(' ', "-").eq_ignore_ascii_case(name);
    let spans: Vec<Span> = regions
        .iter()
        .filter(|region| is_named(region.name) || is_named(&region.to_string()))
        .map(|region| region.span)
        .collect();
    let missing = || anyhow!("there is no region \"{}\". `inodium info` lists them.", text::escape(name.as_bytes()));
    if spans.is_empty() { Err(missing()) } else { Ok(session.tree.content_of_spans(spans)) }
}

/// `unfinished` carries the start of a character over to the next call.
fn write_inert(out: &mut Console, unfinished: &mut Vec<u8>, bytes: &[u8]) -> std::io::Result<()> {
    unfinished.extend_from_slice(bytes);
    let kept = unfinished.utf8_chunks().last().map_or(0, |chunk| chunk.invalid().len());
    let whole: Vec<u8> = unfinished.drain(..unfinished.len() - kept).collect();
    out.write_all(text::escape_lines(&whole).as_bytes())
}
