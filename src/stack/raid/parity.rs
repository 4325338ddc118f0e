//! Rebuilds data from the rest of its stripe.
//!
//! P is the XOR of a stripe's data. Q is the sum of the data in GF(256), with each chunk weighted
//! by its own power of 2. See H. Peter Anvin, "The mathematics of RAID-6", sections 1 to 3.

use super::Array;
use super::layout::Stripe;
use crate::base::Span;
use crate::image::Gap;
use crate::stack::gaps::{append, moved};

/// The field's polynomial, without its highest term.
const POLYNOMIAL: u8 = 0x1d;
/// 2 to this power is 1.
const ORDER: usize = 255;
/// How much is rebuilt at a time. It bounds the memory, which is this for each member.
const STEP: usize = 128 << 10;

/// See [`crate::stack::mapping::Mapping::rebuild`].
pub(super) fn rebuild(array: &Array, gap: Gap, buffer: &mut [u8]) -> Vec<Gap> {
    // Without this, a lone member of a wide array would cost a buffer for each of the others.
    if !(array.geometry).survives_with(|member| array.members[member].is_some()) {
        return vec![gap];
    }
    let mut left = Vec::new();
    for (index, part) in buffer.chunks_mut(STEP).enumerate() {
        let start = gap.span.start + (index * STEP) as u64;
        for span in rebuild_step(array, start, part) {
            append(&mut left, Gap { span, ..gap });
        }
    }
    left
}

/// What one other member holds beside the wanted bytes. Its gaps count from the start of those.
struct Neighbour {
    member: usize,
    bytes: Vec<u8>,
    gaps: Vec<Gap>,
}

/// Fills `buffer` with the array's bytes at `start`, and returns the ranges that stay lost.
fn rebuild_step(array: &Array, start: u64, buffer: &mut [u8]) -> Vec<Span> {
    let wanted = array.geometry.first_copy(start);
    let stripe = array.geometry.stripe(start);
    let mut neighbours = Vec::new();
    // Between two borders, the same members are missing throughout.
    let mut borders = vec![0, buffer.len() as u64];
    for member in (0..array.members.len()).filter(|&member| member != wanted.member) {
        let mut bytes = vec![0; buffer.len()];
        let mut gaps = array.read_member(member, wanted.offset, &mut bytes);
        for gap in &mut gaps {
            *gap = moved(*gap, wanted.offset, 0);
            borders.extend([gap.span.start, gap.span.end()]);
        }
        neighbours.push(Neighbour {
            member,
            bytes,
            gaps,
        });
    }
    borders.sort_unstable();
    borders.dedup();

    let mut lost = Vec::new();
    for pair in borders.windows(2) {
        let span = Span::between(pair[0], pair[1]);
        let mut known = vec![None; array.members.len()];
        for neighbour in &neighbours {
            if !neighbour
                .gaps
                .iter()
                .any(|gap| gap.span.contains(span.start))
            {
                known[neighbour.member] = Some(&neighbour.bytes[span.within(0)]);
            }
        }
        if solve(&stripe, &known, wanted.member, &mut buffer[span.within(0)]).is_none() {
            lost.push(Span::new(start + span.start, span.len));
        }
    }
    lost
}

/// Works out the data of member `wanted` into `out`, which holds zeros. `known` has the bytes of
/// each member that could be read. Gives `None`, and leaves `out` alone, if those are too few.
fn solve(stripe: &Stripe, known: &[Option<&[u8]>], wanted: usize, out: &mut [u8]) -> Option<()> {
    let data = (0..known.len()).filter(|&member| stripe.holds_data(member) && member != wanted);
    let unknown: Vec<_> = data
        .clone()
        .filter(|&member| known[member].is_none())
        .collect();
    let q = stripe.q.and_then(|q| known[q]);
    let own_weight = power_of_two(stripe.exponent(wanted));

    // The result is a·P' + b·Q', where P' and Q' are the parities without the known data.
    let (a, b) = match (&unknown[..], known[stripe.p], q) {
        ([], Some(_), _) => (1, 0),
        ([], None, Some(_)) => (0, inverse(own_weight)),
        (&[other], Some(_), Some(_)) => {
            let other_weight = power_of_two(stripe.exponent(other));
            let b = inverse(own_weight ^ other_weight);
            (multiply(other_weight, b), b)
        }
        _ => return None,
    };
    add_multiple(out, a, known[stripe.p]);
    add_multiple(out, b, q);
    for member in data {
        let weight = power_of_two(stripe.exponent(member));
        add_multiple(out, a ^ multiply(b, weight), known[member]);
    }
    Some(())
}

/// Adds `factor` times each of `bytes` to `sum`.
fn add_multiple(sum: &mut [u8], factor: u8, bytes: Option<&[u8]>) {
    let pairs = sum.iter_mut().zip(bytes.unwrap_or_default());
    match factor {
        0 => {}
        1 => pairs.for_each(|(sum, byte)| *sum ^= byte),
        _ => {
            let products: [u8; 256] = std::array::from_fn(|byte| multiply(byte as u8, factor));
            pairs.for_each(|(sum, &byte)| *sum ^= products[usize::from(byte)]);
        }
    }
}

const fn double(value: u8) -> u8 {
    (value << 1) ^ if value >= 0x80 { POLYNOMIAL } else { 0 }
}

/// The powers of 2, and for each value but 0 the power that it is.
const TABLES: ([u8; ORDER], [u8; 256]) = {
    let mut powers = [1; ORDER];
    let mut logarithms = [0; 256];
    let mut exponent = 1;
    while exponent < ORDER {
        powers[exponent] = double(powers[exponent - 1]);
        logarithms[powers[exponent] as usize] = exponent as u8;
        exponent += 1;
    }
    (powers, logarithms)
};
static POWERS: [u8; ORDER] = TABLES.0;
static LOGARITHMS: [u8; 256] = TABLES.1;

fn power_of_two(exponent: usize) -> u8 {
    POWERS[exponent % ORDER]
}

fn logarithm(value: u8) -> usize {
    LOGARITHMS[usize::from(value)].into()
}

fn multiply(one: u8, other: u8) -> u8 {
    if one == 0 || other == 0 {
        return 0;
    }
    power_of_two(logarithm(one) + logarithm(other))
}

fn inverse(value: u8) -> u8 {
    power_of_two(ORDER - logarithm(value))
}
