//! Field tables. A record is declared once, and parsing, display, pointers and editing all come from that table.

mod describe;
mod field;
mod number;
pub mod parse;
mod value;

pub use describe::permission_text;
pub use field::{Clock, Field, Kind, Null, Order};
pub use number::{BlockId, Link, NodeId};
pub use value::{Record, Value};

/// Declares a module with a [`Field`] constant for each line, and `TABLE` with them all.
///
/// A line is `NAME: offset, width, kind;`, or `NAME[count]: …` for an array. Its doc comment is the help that users
/// see. `mod name(Big)` makes the numbers big-endian.
macro_rules! fields {
    ($(#[$meta:meta])* $vis:vis mod $name:ident { $($lines:tt)* }) => {
        $crate::record::fields! { $(#[$meta])* $vis mod $name(Little) { $($lines)* } }
    };
    ($(#[$meta:meta])* $vis:vis mod $name:ident($order:ident) {
        $($(#[doc = $about:literal])* $field:ident $([$count:expr])?: $offset:expr, $width:expr, $kind:expr;)*
    }) => {
        $(#[$meta])*
        $vis mod $name {
            #[allow(unused_imports, reason = "a table may name its parent's constants")]
            use super::*;
            #[allow(unused_imports, reason = "not every table needs them all")]
            use $crate::record::{Clock, Field, Kind::*, Null, Order};
            $(
                pub const $field: Field = Field::new(stringify!($field), $offset, $width, $kind)
                    .ordered(Order::$order)
                    .about(concat!($($about),*))
                    $(.times($count))?;
            )*
            pub const TABLE: &[Field] = &[$($field),*];
        }
    };
}
pub(crate) use fields;
