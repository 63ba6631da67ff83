//! The joins of compact rows: a block of each side is decoded, and the blocks are joined as floats.
//!
//! So a pair has one distance, whichever row comes first, and equal rows are at distance 0.

use std::borrow::Cow;

use super::edges::{Edge, Report};
use super::greedy::collect;
use super::space::{Joinable, Near, Side};
use crate::rows::Packed;
use crate::space::{Floats, Space};
use crate::support::{Result, simd, work};

/// The bytes of a decoded block. A row then meets so many others that decoding it costs little.
const BLOCK_BYTES: usize = if cfg!(test) { 20_000 } else { 32 << 20 };

/// The rows that one task decodes.
const TASK_ROWS: usize = 256;

/// Some rows of one side, as floats.
struct Block<'a> {
    values: Cow<'a, Packed>,
    /// The rows of `values` to join.
    places: Cow<'a, [u32]>,
    /// The row that each place stands for, if the rows were copied.
    rows: Option<&'a [u32]>,
}

impl<'a> Block<'a> {
    fn new(space: &Floats, side: Side<'a>) -> Result<Self> {
        let Some(codec) = &space.codec else {
            return Ok(Self {
                values: Cow::Borrowed(side.values),
                places: Cow::Borrowed(side.rows),
                rows: None,
            });
        };
        let tier = simd()?;
        let mut values = Packed::new(space.of_queries().width());
        values.reserve(side.rows.len())?;
        for wave in side.rows.chunks(4 * TASK_ROWS * work::threads()) {
            let decode = |rows| codec.decode_listed(tier, side.values, rows);
            for vectors in work::map(wave.chunks(TASK_ROWS), decode)? {
                values.extend(bytemuck::cast_slice(&vectors));
            }
        }
        Ok(Self {
            values: Cow::Owned(values),
            places: Cow::Owned(collect(0..side.rows.len() as u32)?),
            rows: Some(side.rows),
        })
    }

    fn side(&self) -> Side<'_> {
        Side {
            values: &self.values,
            rows: &self.places,
        }
    }

    fn row(&self, place: u32) -> u32 {
        self.rows.map_or(place, |rows| rows[place as usize])
    }
}

/// A side in parts that are small enough to decode. Floats stay whole.
fn parts<'a>(space: &Floats, side: Side<'a>) -> impl Iterator<Item = Side<'a>> + use<'a> {
    let size = match space.codec {
        Some(_) => (BLOCK_BYTES / (4 * space.dim)).max(1),
        None => usize::MAX,
    };
    side.rows.chunks(size).map(move |rows| side.with(rows))
}

/// As [`Joinable::pairs`], for sides that each have their own space. `floats` is that of the decoded
/// rows.
pub(super) fn pairs(
    floats: &Floats,
    near: Near,
    (our_space, ours): (&Floats, Side<'_>),
    theirs: Option<(&Floats, Side<'_>)>,
    report: Report<'_>,
) -> Result<()> {
    let join = |left: &Block<'_>, right: Option<&Block<'_>>| {
        let renumber = |edge: &Edge| Edge {
            a: left.row(edge.a),
            b: right.unwrap_or(left).row(edge.b),
            distance: edge.distance,
        };
        let report = |edges: &[Edge]| report(&collect(edges.iter().map(renumber))?);
        floats.pairs(near, left.side(), right.map(Block::side), &report)
    };
    for (number, part) in parts(our_space, ours).enumerate() {
        let left = Block::new(our_space, part)?;
        let (space, side) = theirs.unwrap_or((our_space, ours));
        let mut passed = 0;
        if theirs.is_none() {
            join(&left, None)?;
            passed = number + 1;
        }
        for part in parts(space, side).skip(passed) {
            join(&left, Some(&Block::new(space, part)?))?;
        }
    }
    Ok(())
}
