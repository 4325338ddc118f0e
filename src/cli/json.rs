//! The JSON forms of things that several commands report.
//!
//! Scripts rely on these fields, so they may be added to but never removed. See docs/commands.md.

use crate::analysis::{Handle, Tree};
use crate::base::{Span, text};
use crate::model::{self, Link, Severity};
use crate::record::{Kind, Record, Value as FieldValue};
use crate::{DirEntry, Finding, FindingKind, Integrity, Metadata, Recovery, Recycled};
use serde_json::{Value, json};
use std::io::{self, Write};
use std::ops::Range;

/// Prints one object on one line, in a form that is safe to show on a terminal.
pub fn line(out: &mut impl Write, value: &Value) -> io::Result<()> {
    let mut line = value.to_string();
    if line.chars().any(text::is_active) {
        line = escape_for_terminal(&line);
    }
    line.push('\n');
    out.write_all(line.as_bytes())
}

/// Writes as `\uNNNN` the characters that JSON allows and a terminal would act on, such as
/// direction overrides.
fn escape_for_terminal(line: &str) -> String {
    let mut escaped = String::new();
    for character in line.chars() {
        if text::is_active(character) {
            escaped += &format!("\\u{:04x}", u32::from(character));
        } else {
            escaped.push(character);
        }
    }
    escaped
}

/// An array with `to_json` of each item.
pub fn array<T>(items: impl IntoIterator<Item = T>, to_json: impl FnMut(T) -> Value) -> Value {
    items.into_iter().map(to_json).collect()
}

/// Sets `key` to a name or a path. One that is not UTF-8 also gets its exact bytes, in `KEY_hex`.
pub fn set_bytes(object: &mut Value, key: &str, bytes: &[u8]) {
    object[key] = json!(text::escape_for_json(bytes));
    if std::str::from_utf8(bytes).is_err() {
        object[format!("{key}_hex")] = json!(text::hex(bytes));
    }
}

/// An object whose `path` is `null` if it is not known.
pub fn with_optional_path(path: Option<&[u8]>) -> Value {
    path.map_or(json!({ "path": null }), with_path)
}

/// An object that starts with `path`.
pub fn with_path(path: &[u8]) -> Value {
    let mut object = json!({});
    set_bytes(&mut object, "path", path);
    object
}

/// Adds the members of the object `more`.
pub fn extend(object: &mut Value, more: Value) {
    if let (Some(object), Value::Object(more)) = (object.as_object_mut(), more) {
        object.extend(more);
    }
}

pub fn span(span: Span) -> Value {
    json!({ "offset": span.start, "length": span.len })
}

/// A range of bytes, in the form of [`span`].
fn range(bytes: &Range<u64>) -> Value {
    span(Span::between(bytes.start, bytes.end))
}

pub fn metadata(metadata: &Metadata) -> Value {
    let mut object = json!({
        "inode": metadata.inode,
        "kind": metadata.kind.word(),
        "size": metadata.size,
        "mode": metadata.permissions.map(|mode| format!("{mode:04o}")),
        "uid": metadata.uid,
        "gid": metadata.gid,
        "links": metadata.links,
    });
    for (name, time) in metadata.times.named() {
        object[name] = json!(time.to_string());
    }
    if let Some((major, minor)) = metadata.device {
        object["device"] = json!({ "major": major, "minor": minor });
    }
    object
}

/// Sets `streams` to a file's named streams, if it has any.
pub fn set_streams(object: &mut Value, file: &DirEntry) {
    set_streams_of(object, file.tree, file.handle());
}

/// As [`set_streams`], for a command that looks at a file's records.
pub fn set_streams_of(object: &mut Value, tree: &Tree, file: Handle) {
    let streams = tree.streams_of(file);
    if streams.is_empty() {
        return;
    }
    object["streams"] = array(streams, |(_, stream)| {
        let mut object = json!({});
        set_bytes(&mut object, "name", &stream.name);
        object["size"] = json!(stream.len);
        object
    });
}

pub fn recycled(recycled: &Recycled) -> Value {
    let mut object = json!({ "deleted_at": recycled.deleted.to_string() });
    set_bytes(&mut object, "original_path", &recycled.original_path);
    object
}

pub fn integrity(integrity: &Integrity) -> Value {
    json!({
        "status": integrity.status.word(),
        "lost": array(&integrity.lost, range),
        "reasons": integrity.reasons,
    })
}

/// How a deleted or carved file was found, and who has its blocks now.
pub fn recovery(recovery: &Recovery) -> Value {
    let reused = recovery.reused.iter().map(|reused| {
        let mut object = range(&reused.bytes);
        object["inode"] = json!(reused.inode);
        object["by"] = json!(reused.owner);
        object
    });
    json!({
        "origin": recovery.origin.word(),
        "source": recovery.source,
        "reused": reused.collect::<Value>(),
    })
}

/// A field's value: a number, a text, a UUID, or else its bytes in hex. `null` if they are lost.
fn decoded(value: &FieldValue) -> Value {
    if value.lost {
        return Value::Null;
    }
    if value.field.kind == Kind::Int {
        return json!(value.field.at(0).get_signed(&value.bytes));
    }
    if let Some(number) = value.number() {
        return json!(number);
    }
    match value.field.kind {
        Kind::Text => json!(text::escape_for_json(text::until_nul(&value.bytes))),
        Kind::Uuid => json!(value.text()),
        _ => json!(text::hex(&value.bytes)),
    }
}

pub fn field(value: &FieldValue) -> Value {
    let mut object = json!({
        "name": value.name,
        "offset": value.start(),
        "length": value.bytes.len(),
        "value": decoded(value),
        "meaning": value.meaning,
    });
    match value.link {
        Some(Link::Node(node)) => object["points_to"] = json!({ "inode": node.0 }),
        Some(Link::Block(block)) => object["points_to"] = json!({ "block": block.0 }),
        Some(Link::Offset(offset)) => object["points_to"] = json!({ "offset": offset }),
        None => {}
    }
    object
}

pub fn record(record: &Record) -> Value {
    json!({
        "title": record.title,
        "offset": record.start(),
        "fields": array(&record.values, field),
    })
}

pub fn severity(kind: &FindingKind) -> &'static str {
    if kind.is_problem {
        Severity::Problem.word()
    } else {
        Severity::Note.word()
    }
}

/// As [`finding_of_kind`], for a finding as the survey holds it.
pub fn finding(tree: &Tree, finding: &model::Finding) -> Value {
    finding_of_kind(
        &FindingKind::of(tree, finding.problem, 1),
        &Finding::of(tree, finding),
    )
}

pub fn finding_of_kind(kind: &FindingKind, finding: &Finding) -> Value {
    let files = finding.files.iter().map(|file| {
        let mut object = with_optional_path(file.path.as_deref());
        object["inode"] = json!(file.inode);
        object
    });
    json!({
        "code": kind.code,
        "severity": severity(kind),
        "message": kind.description,
        "detail": finding.detail,
        "offset": finding.bytes.as_ref().map(|bytes| bytes.start),
        "length": finding.bytes.as_ref().map_or(0, |bytes| bytes.end - bytes.start),
        "files": files.collect::<Value>(),
        "fix": kind.fix,
    })
}
