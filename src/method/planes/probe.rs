//! What a search of the planes knows about each query: the planes to read, and how many of them.
//!
//! A row of weight b that must share c of a query's a ones may lack a - c of them, and may have
//! b - c ones where the query has none. A query counts whichever kind of miss takes fewer planes,
//! beginning with those where a miss is likeliest.

use std::ops::Range;

use super::layout::{NO_PLANE, Ranking};
use crate::kernel::Query;
use crate::kernel::overlap::Needed;
use crate::kernel::planes::Miss;
use crate::support::{Result, Scratch, memory};

/// The first pass reads this many planes beyond the misses that it allows.
const FIRST_EXTRA_PLANES: usize = 8;

/// One query.
#[derive(Default)]
pub(super) struct Probe {
    pub(super) weight: u32,
    pub(super) miss: Miss,
    /// Its part of the list of planes that it was prepared with.
    pub(super) planes: Range<usize>,
    /// How many planes to read beyond the misses that are allowed. It is learned from pass to pass.
    pub(super) extra_planes: usize,
    /// Its limit for all the rows of these planes, which may be below its collector's. See
    /// `Collector::limit_onward`.
    pub(super) ceiling: u32,
    /// The places that its last pass left. Their row numbers are on their way from memory.
    pub(super) places: Scratch<u32>,
    /// The rows that the pass before left. Their codes are on their way.
    pub(super) rows: Scratch<u32>,
    /// The lines that it has visited, and the rows that they left.
    pub(super) visited: usize,
    pub(super) candidates: usize,
    pub(super) gave_up: bool,
}

impl Probe {
    /// Takes up a query, and appends the planes that it reads to `list`. `marks` is scratch space.
    pub(super) fn prepare(
        &mut self,
        query: Query<'_>,
        ranking: &Ranking,
        marks: &mut Vec<u64>,
        list: &mut Vec<u16>,
    ) -> Result<()> {
        let plane_of = ranking.plane_of.as_slice();
        self.weight = query.weight();
        let is_sparse = 2 * self.weight as usize <= plane_of.len();
        self.miss = if is_sparse { Miss::Zero } else { Miss::One };
        self.extra_planes = FIRST_EXTRA_PLANES;

        // Marking the planes in a bitmap sorts them.
        marks.clear();
        marks.resize(ranking.planes.div_ceil(64), 0);
        for (i, &word) in query.words().iter().enumerate() {
            let rarer = if is_sparse { word } else { !word };
            for bit in set_bits(rarer.into()) {
                let plane = plane_of.get(32 * i + bit).copied().unwrap_or(NO_PLANE) as usize;
                if plane < ranking.planes {
                    marks[plane / 64] |= 1 << (plane % 64);
                }
            }
        }
        let first = list.len();
        let most = (self.weight as usize).min(plane_of.len() - self.weight as usize);
        memory::reserve(list, most, "the queries")?;
        for (i, &word) in marks.iter().enumerate() {
            list.extend(set_bits(word).map(|bit| (64 * i + bit) as u16));
        }
        if !is_sparse {
            list[first..].reverse();
        }
        self.planes = first..list.len();
        Ok(())
    }

    /// Readies it for a set of planes, all of whose rows come after those offered so far.
    pub(super) fn start(&mut self, ceiling: u32) {
        self.ceiling = ceiling;
        self.places.clear();
        self.rows.clear();
        self.visited = 0;
        self.candidates = 0;
        self.gave_up = false;
    }

    /// How often rows with weights in this range may miss. It is negative if their weights alone
    /// rule them out.
    #[inline]
    pub(super) fn allowed(&self, needed: Needed, [lightest, heaviest]: [u32; 2]) -> i32 {
        let lacking = (self.weight as i32).saturating_sub(needed.shared(lightest));
        let surplus = (heaviest as i32).saturating_sub(needed.shared(heaviest));
        match self.miss {
            _ if lacking < 0 || surplus < 0 => -1,
            Miss::Zero => lacking.min(self.planes.len() as i32),
            Miss::One => surplus.min(self.planes.len() as i32),
        }
    }

    /// Moves the number of planes towards that at which a pass leaves `few` rows, given that the
    /// last one read `extra` planes beyond the misses that it allowed, and left `left` rows.
    #[inline]
    pub(super) fn learn(&mut self, extra: usize, left: usize, few: usize) {
        self.extra_planes = if extra > self.extra_planes {
            // It had to go on, by several planes at a time, and probably needed half of the last.
            extra.saturating_sub(3).max(self.extra_planes + 1)
        } else if left > few {
            self.extra_planes.max(extra + 1)
        } else if 2 * left < few {
            extra.saturating_sub(1).max(1)
        } else {
            self.extra_planes
        };
    }
}

/// The numbers of a word's set bits, ascending.
#[inline]
fn set_bits(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let bit = (word != 0).then(|| word.trailing_zeros() as usize)?;
        word &= word - 1;
        Some(bit)
    })
}
