use super::{Format, Verdict};
use crate::base::{Error, ErrorKind};

pub const FORMAT: Format = Format {
    id: "ext",
    name: "ext",
    layouts: &[],
    probe: |_, _| Verdict::no("this build cannot read it"),
    make: |_, _| Err(Error::new(ErrorKind::Unsupported, "this build cannot make it")),
};
