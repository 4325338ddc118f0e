//! Field tables. A record is declared once, and parsing, display, pointers and editing all come
//! from that table.

mod declared;
mod dos_time;

pub use declared::{Clock, Field, Kind, Null, Order};
pub use dos_time::{dos_date_time, dos_stamp};

/// Declares a module with a [`Field`] constant for each line, and `TABLE` with them all.
///
/// A line is `NAME: offset, width, kind;`, or `NAME[count]: …` for an array. Its doc comment is the
/// help that users see. `mod name(Big)` makes the numbers big-endian.
///
/// A value that shares its bytes with others is declared whole in the table. Constants beside the
/// table then name its parts, as in `const TYPE: Field = header::NEXT.bits(0, 3)`.
///
/// ```text
/// fields! {
///     pub mod inode {
///         /// Length in bytes
///         SIZE: 0, 4, Size;
///         /// The first blocks of the file
///         DIRECT[12]: 4, 4, Block(Null::Zero);
///     }
/// }
///
/// let size = inode::SIZE.get(bytes);
/// let third_block = inode::DIRECT.nth(2).pointer(bytes);
/// let record = Record::of_inode(image, id, span).with(inode::TABLE);
/// ```
macro_rules! fields {
    ($(#[$meta:meta])* $vis:vis mod $name:ident { $($lines:tt)* }) => {
        $crate::field::fields! { $(#[$meta])* $vis mod $name(Little) { $($lines)* } }
    };
    ($(#[$meta:meta])* $vis:vis mod $name:ident($order:ident) {
        $(
            $(#[doc = $about:literal])*
            $field:ident $([$count:expr])?: $offset:expr, $width:expr, $kind:expr;
        )*
    }) => {
        $(#[$meta])*
        $vis mod $name {
            #[allow(unused_imports, reason = "a table may name its parent's constants")]
            use super::*;
            #[allow(unused_imports, reason = "not every table needs them all")]
            use $crate::field::{Clock, Field, Kind::*, Null, Order};
            $(
                pub const $field: Field = Field::new(stringify!($field), $offset, $width, $kind)
                    .ordered(Order::$order)
                    .about(concat!($($about),*))
                    $(.times($count))?;
            )*
            #[allow(dead_code, reason = "some fields are only ever used one by one")]
            pub const TABLE: &[Field] = &[$($field),*];
        }
    };
}
pub(crate) use fields;
