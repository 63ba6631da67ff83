//! Codes that are kept with one in each lane, for those that every query measures: the centres of
//! cells.
//!
//! Unlike a [`super::lanes::Tile`], the layout is the same on every tier: a group of [`GROUP`]
//! codes has a cache line for each word.

use std::ops::Range;

use bytemuck::Zeroable;

use super::operands::{FAR, Line, Query, Run, least, only_first};
use crate::kernel::simd::bitwise::MAX_LANES;
use crate::kernel::{Kernel, Simd};
use crate::support::{Result, Tier, memory};

/// The most codes in a group.
pub(crate) const GROUP: usize = MAX_LANES;

pub(crate) struct Groups {
    stride: usize,
    lines: Vec<Line>,
    /// The codes of each group.
    members: Vec<Range<u32>>,
}

impl Groups {
    pub(crate) fn new(stride: usize) -> Self {
        Self {
            stride,
            lines: Vec::new(),
            members: Vec::new(),
        }
    }

    /// Appends new groups of these rows of `codes`.
    pub(crate) fn push(&mut self, codes: Run<'_>, rows: Range<usize>) -> Result<()> {
        let words = self.stride.div_ceil(4);
        let lines = rows.len().div_ceil(GROUP) * words;
        memory::reserve(&mut self.lines, lines, "the centres")?;
        for (offset, group) in codes.part(rows.start, rows.len()).parts(GROUP) {
            let known = self.lines.len();
            self.lines.resize(known + words, Line::zeroed());
            for lane in 0..group.len() {
                for (line, bytes) in self.lines[known..]
                    .iter_mut()
                    .zip(group.row(lane).chunks(4))
                {
                    bytemuck::bytes_of_mut(&mut line.0[lane])[..bytes.len()].copy_from_slice(bytes);
                }
            }
            let first = (rows.start + offset) as u32;
            self.members.push(first..first + group.len() as u32);
        }
        Ok(())
    }

    pub(crate) fn len(&self) -> usize {
        self.members.len()
    }

    pub(crate) fn memory(&self) -> u64 {
        (size_of_val(&self.lines[..]) + size_of_val(&self.members[..])) as u64
    }

    /// The row at a place of what [`Self::distances`] wrote for these groups.
    #[inline]
    pub(crate) fn row(&self, listed: &[u32], place: u32) -> u32 {
        self.members[listed[place as usize / GROUP] as usize].start + place % GROUP as u32
    }

    /// Writes [`GROUP`] distances for each listed group, [`FAR`] past its last code, and returns
    /// the least.
    #[inline]
    pub(crate) fn distances(
        &self,
        tier: Tier,
        query: Query<'_>,
        listed: &[u32],
        out: &mut [u32],
    ) -> u32 {
        assert_eq!(query.stride, self.stride);
        tier.run(Distances {
            groups: self,
            query: query.words(),
            listed,
            out: &mut out[..GROUP * listed.len()],
        })
    }
}

struct Distances<'a> {
    groups: &'a Groups,
    query: &'a [u32],
    listed: &'a [u32],
    out: &'a mut [u32],
}

impl Kernel for Distances<'_> {
    type Output = u32;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> u32 {
        // At the usual widths the loop over the words is unrolled.
        match self.query.len() {
            2 => self.measure(simd, 2),
            4 => self.measure(simd, 4),
            8 => self.measure(simd, 8),
            words => self.measure(simd, words),
        }
    }
}

impl Distances<'_> {
    #[inline(always)]
    fn measure<S: Simd>(self, simd: S, words: usize) -> u32 {
        let query = &self.query[..words];
        let all: &[[u32; GROUP]] = bytemuck::cast_slice(&self.groups.lines);
        let mut nearest = simd.splat(FAR);
        for (&group, out) in self.listed.iter().zip(self.out.as_chunks_mut::<GROUP>().0) {
            let lines = &all[group as usize * words..][..words];
            let codes = self.groups.members[group as usize].len();
            for lane in (0..GROUP).step_by(S::LANES) {
                let distances = lane_distances(simd, query, lines, lane);
                let distances = only_first(simd, distances, codes.saturating_sub(lane));
                nearest = simd.min(nearest, distances);
                simd.store_words(distances, &mut out[lane..]);
            }
        }
        least(simd, nearest)
    }
}

/// The distances of a register's worth of a group's codes, from this lane on.
#[inline(always)]
pub(super) fn lane_distances<S: Simd>(
    simd: S,
    query: &[u32],
    lines: &[[u32; GROUP]],
    lane: usize,
) -> S::Bits {
    let lines = &lines[..query.len()];
    let mut sum = simd.splat(0);
    let mut start = 0;
    while start < query.len() {
        let end = query.len().min(start + S::MAX_PARTIALS);
        let mut partial = simd.splat(0);
        for word in start..end {
            let codes = simd.load_words(&lines[word][lane..]);
            let differing = simd.xor(codes, simd.splat(query[word]));
            partial = simd.add(partial, simd.partial_popcount(differing));
        }
        sum = simd.add(sum, simd.widen(partial));
        start = end;
    }
    sum
}
