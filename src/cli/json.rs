//! The JSON forms of things that several commands report.

use crate::analysis::{Handle, Tree, Wholeness};
use crate::base::{Span, text};
use crate::model::{Finding, Link, Node};
use crate::record::{Record, Value as FieldValue};
use serde_json::{Value, json};
use std::fmt::Write as _;
use std::io::{self, Write};

/// Prints one object on one line. Characters that a terminal would act on are written as `\uNNNN`.
pub fn line(out: &mut impl Write, value: &Value) -> io::Result<()> {
    let mut line = value.to_string();
    if line.chars().any(text::is_active) {
        line = line.chars().fold(String::new(), |mut inert, c| {
            if text::is_active(c) {
                _ = write!(inert, "\\u{:04x}", u32::from(c))
            } else {
                inert.push(c)
            }
            inert
        });
    }
    line.push('\n');
    out.write_all(line.as_bytes())
}

/// Sets `key` to a name or a path. One that is not UTF-8 also gets its exact bytes, in `KEY_hex`.
pub fn set_bytes(object: &mut Value, key: &str, bytes: &[u8]) {
    object[key] = json!(text::escape_for_json(bytes));
    if std::str::from_utf8(bytes).is_err() {
        object[format!("{key}_hex")] = json!(text::hex(bytes));
    }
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

pub fn node(node: &Node) -> Value {
    let mut object = json!({
        "inode": (!node.is_phantom()).then_some(node.id.0),
        "kind": node.kind.word(),
        "size": node.size,
        "mode": node.permissions.map(|mode| format!("{mode:04o}")),
        "uid": node.owner.map(|(uid, _)| uid),
        "gid": node.owner.map(|(_, gid)| gid),
        "links": node.links,
    });
    for (name, time) in node.times.named() {
        object[name] = json!(time.to_string());
    }
    if let Some((major, minor)) = node.device {
        object["device"] = json!({ "major": major, "minor": minor });
    }
    object
}

pub fn wholeness(wholeness: &Wholeness) -> Value {
    json!({
        "status": wholeness.status.word(),
        "lost": wholeness.lost.iter().copied().map(span).collect::<Value>(),
        "reasons": wholeness.reasons,
    })
}

/// How a deleted or carved file was found, and who has its blocks now. Empty for a file in use.
pub fn provenance(tree: &Tree, handle: Handle) -> Value {
    let Some(item) = tree.recoverable(handle) else { return json!({}) };
    let reused = item.reused.iter().map(|reuse| {
        let mut object = span(reuse.span);
        extend(&mut object, json!({ "inode": reuse.by.map(|by| by.0), "by": reuse.by.map(|by| tree.describe(by)) }));
        object
    });
    json!({ "origin": item.origin.word(), "source": item.source, "reused": reused.collect::<Value>() })
}

pub fn field(value: &FieldValue) -> Value {
    let mut object = json!({
        "name": value.name,
        "offset": value.start(),
        "length": value.bytes.len(),
        "value": match value.number() {
            _ if value.lost => Value::Null,
            Some(number) => json!(number),
            None if value.field.kind == crate::record::Kind::Text => json!(text::escape_for_json(text::until_nul(&value.bytes))),
            None if value.field.kind == crate::record::Kind::Uuid => json!(value.text()),
            None => json!(text::hex(&value.bytes)),
        },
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
    json!({ "title": record.title, "offset": record.start(), "fields": record.values.iter().map(field).collect::<Value>() })
}

pub fn finding(tree: &Tree, finding: &Finding) -> Value {
    let file = |id| {
        let mut object = tree.path_of(Handle::Node(id)).map_or(json!({ "path": null }), |path| with_path(&path));
        object["inode"] = json!(id.0);
        object
    };
    let problem = finding.problem;
    json!({
        "code": problem.code(),
        "severity": problem.severity().word(),
        "message": problem.sentence(),
        "detail": finding.detail,
        "offset": (!finding.span.is_empty()).then_some(finding.span.start),
        "length": finding.span.len,
        "files": tree.concerned_by(finding).into_iter().map(file).collect::<Value>(),
        "fix": tree.fix_for(problem).map(|fix| fix.describe()),
    })
}
