//! The rows as bit planes: how they are laid out, and how they are built.
//!
//! The rows are sorted by weight, their count of ones, so that the 512 in one cache line of a plane
//! weigh about the same. The planes follow each other, from the rarest bit to the commonest.

use std::ops::Range;

use crate::kernel::planes::{LINE_BYTES, LINE_ROWS, Transposer};
use crate::kernel::{Queries, Run, gather, padded, rows};
use crate::store::{Reader, Writer, damaged};
use crate::support::{Column, Result, Tier, memory, work};

/// The plane of a bit that has none.
pub(super) const NO_PLANE: u32 = u32::MAX;

/// Leaving out this many planes pays for the 32 bits a row of [`Planes::rows`], and for the
/// padding.
const SPARE_PLANES: usize = 40;

/// They are left out if they tell apart less than this share of what all the planes do.
const SPARE_SHARE: f64 = 0.02;

/// One row in this many is looked at to rank the bits, up to [`MOST_SAMPLED`].
const SAMPLE_EVERY: usize = 64;
const MOST_SAMPLED: usize = 16 * LINE_ROWS;

/// The rows that are weighed in one call of the kernel.
const BLOCK: usize = 1024;

/// Which plane holds each bit of a code.
#[derive(Clone)]
pub(crate) struct Ranking {
    /// For each bit, its plane or [`NO_PLANE`].
    pub(super) plane_of: Column<u32>,
    pub(super) planes: usize,
}

impl Ranking {
    /// Ranks the `8 * codes.stride()` bits by how many of a sample of the chosen rows have them.
    pub(crate) fn new(tier: Tier, codes: Run<'_>, chosen: &Chosen<'_>) -> Self {
        let sampled = (chosen.len() / SAMPLE_EVERY)
            .clamp(LINE_ROWS, MOST_SAMPLED)
            .min(chosen.len());
        let sample: Vec<u32> = (0..sampled as u64)
            .map(|i| chosen.row((i * chosen.len() as u64 / sampled as u64) as usize))
            .collect();
        let mut ones = vec![0; 8 * codes.stride()];
        let mut transposer = Transposer::default();
        for rows in sample.chunks(LINE_ROWS) {
            transposer.transpose(tier, codes, rows, &[], |bit, line| {
                let words = line.as_chunks::<8>().0.iter();
                ones[bit] += words
                    .map(|word| u64::from_ne_bytes(*word).count_ones())
                    .sum::<u32>();
            });
        }

        // A plane tells two rows apart about as often as ones × zeros. One of each is added, since
        // the sample may just have missed them.
        let worth =
            |&bit: &usize| u64::from(ones[bit] + 1) * (sampled as u64 - u64::from(ones[bit]) + 1);
        let mut bits: Vec<usize> = (0..ones.len()).collect();
        bits.sort_by_key(worth);
        let spare: u64 = bits.iter().take(SPARE_PLANES).map(worth).sum();
        let total: u64 = bits.iter().map(worth).sum();
        if (spare as f64) < SPARE_SHARE * total as f64 {
            bits.drain(..SPARE_PLANES);
        }

        bits.sort_by_key(|&bit| ones[bit]);
        let mut plane_of = vec![NO_PLANE; ones.len()];
        for (plane, &bit) in bits.iter().enumerate() {
            plane_of[bit] = plane as u32;
        }
        Self {
            plane_of: plane_of.into(),
            planes: bits.len(),
        }
    }

    /// The bytes that the planes of this many rows take.
    pub(super) fn memory(&self, rows: usize) -> u64 {
        let line = (self.planes * LINE_BYTES + size_of::<[u32; 2]>()) as u64;
        pitch(rows) as u64 * line + 4 * (rows + self.plane_of.len()) as u64
    }

    /// `bits` has each bit's plane as a u32, all ones for none.
    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.column("bits", &self.plane_of)
    }

    pub(super) fn read(reader: &Reader<'_>, stride: usize) -> Result<Self> {
        let plane_of: Vec<u32> = reader.list("bits")?;
        let mut planes: Vec<u32> = plane_of
            .iter()
            .copied()
            .filter(|&plane| plane != NO_PLANE)
            .collect();
        planes.sort_unstable();
        if plane_of.len() != 8 * stride || !planes.iter().copied().eq(0..planes.len() as u32) {
            return Err(damaged!("the bit planes do not match the bits of a code"));
        }
        Ok(Self {
            plane_of: plane_of.into(),
            planes: planes.len(),
        })
    }
}

/// Some of the rows, ascending.
#[derive(Clone)]
pub(crate) enum Chosen<'a> {
    Range(Range<usize>),
    Listed(&'a [u32]),
}

impl Chosen<'_> {
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Range(range) => range.len(),
            Self::Listed(rows) => rows.len(),
        }
    }

    /// Those with these numbers, counted from the first that is chosen.
    pub(crate) fn part(&self, part: Range<usize>) -> Self {
        match self {
            Self::Range(range) => Self::Range(range.start + part.start..range.start + part.end),
            Self::Listed(rows) => Self::Listed(&rows[part]),
        }
    }

    /// All of them, at most `size` at a time.
    pub(crate) fn pieces(&self, size: usize) -> impl Iterator<Item = Self> {
        let starts = (0..self.len()).step_by(size);
        starts.map(move |start| self.part(start..self.len().min(start + size)))
    }

    #[inline]
    fn row(&self, number: usize) -> u32 {
        match self {
            Self::Range(range) => (range.start + number) as u32,
            Self::Listed(rows) => rows[number],
        }
    }

    /// The ones in each.
    fn weights(&self, tier: Tier, codes: Run<'_>) -> Result<Vec<u32>> {
        let empty = Queries::empty_code(codes.stride());
        let mut weights = Vec::new();
        match self {
            Self::Range(range) => {
                weights = memory::zeroed(padded(range.len()), "the bit planes")?;
                for (first, block) in codes.part(range.start, range.len()).parts(BLOCK) {
                    rows::distances(tier, empty.get(0), block, &mut weights[first..]);
                }
                weights.truncate(range.len());
            }
            Self::Listed(rows) => gather::distances(
                tier,
                codes.bytes(),
                empty.get(0).bytes(),
                rows,
                &mut weights,
            ),
        }
        Ok(weights)
    }
}

/// Some rows, transposed.
#[derive(Default)]
pub(crate) struct Planes {
    /// Each plane takes [`pitch`] lines.
    pub(super) bytes: Column<u8>,
    /// The row in each place: by weight, and then in order.
    rows: Column<u32>,
    /// For each line, the weights of its first and last rows.
    pub(super) weights: Column<[u32; 2]>,
}

/// The lines from one plane to the next. It is odd, so that planes do not compete for a cache's
/// sets.
pub(super) fn pitch(rows: usize) -> usize {
    rows.div_ceil(LINE_ROWS) | 1
}

impl Planes {
    /// The row in each place.
    pub(crate) fn rows(&self) -> &[u32] {
        self.rows.as_slice()
    }

    /// How many lines of each plane hold rows.
    pub(crate) fn lines(&self) -> usize {
        self.weights.len()
    }

    /// Replaces the contents by the planes of some rows of `codes`. Memory is used again where it
    /// is enough.
    pub(crate) fn fill(
        &mut self,
        tier: Tier,
        ranking: &Ranking,
        codes: Run<'_>,
        chosen: Chosen<'_>,
    ) -> Result<()> {
        self.sort_by_weight(tier, codes, chosen)?;
        let plane_bytes = pitch(self.rows.len()) * LINE_BYTES;
        let size = ranking.planes.saturating_mul(plane_bytes);
        if self.bytes.len() < size {
            self.bytes = Column::zeroed(size, "the bit planes")?;
        }

        // Each task writes its own piece of every plane.
        let rows = self.rows.as_slice();
        let lines = rows.len().div_ceil(LINE_ROWS);
        let task_lines = lines.div_ceil(work::threads()).max(64);
        let mut tasks: Vec<_> = rows
            .chunks(task_lines * LINE_ROWS)
            .map(|rows| (rows, Vec::with_capacity(ranking.planes)))
            .collect();
        for plane in self.bytes.as_mut_slice()[..size].chunks_exact_mut(plane_bytes) {
            let pieces = plane.as_chunks_mut::<LINE_BYTES>().0.chunks_mut(task_lines);
            for ((_, own), piece) in tasks.iter_mut().zip(pieces) {
                own.push(piece);
            }
        }
        let plane_of = ranking.plane_of.as_slice();
        work::for_each(tasks, |(rows, mut pieces)| {
            let mut transposer = Transposer::default();
            for (line, own) in rows.chunks(LINE_ROWS).enumerate() {
                let next = &rows[line * LINE_ROWS + own.len()..];
                transposer.transpose(tier, codes, own, next, |bit, bytes| {
                    if let Some(piece) = pieces.get_mut(plane_of[bit] as usize) {
                        piece[line] = *bytes;
                    }
                });
                work::check()?;
            }
            Ok(())
        })
    }

    /// `lines` has the planes, `rows` the row in each place, and `weights` two u32 for each line.
    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.column("lines", &self.bytes)?;
        writer.column("rows", &self.rows)?;
        writer.column("weights", &self.weights)
    }

    /// Only the sizes are checked. A search passes over a row that does not exist.
    pub(super) fn read(reader: &Reader<'_>, ranking: &Ranking, rows: usize) -> Result<Self> {
        Ok(Self {
            bytes: reader.matrix("lines", ranking.planes, pitch(rows) * LINE_BYTES)?,
            rows: reader.matrix("rows", rows, 1)?,
            weights: reader.matrix("weights", rows.div_ceil(LINE_ROWS), 1)?,
        })
    }

    /// Sets `rows` and `weights`, by a counting sort.
    fn sort_by_weight(&mut self, tier: Tier, codes: Run<'_>, chosen: Chosen<'_>) -> Result<()> {
        let weights = chosen.weights(tier, codes)?;
        // Each is the next place for a row of that weight, and at last the end of those rows.
        let mut ends = vec![0u32; 8 * codes.stride() + 2];
        for &weight in &weights {
            ends[weight as usize + 1] += 1;
        }
        for weight in 1..ends.len() {
            ends[weight] += ends[weight - 1];
        }
        let mut rows: Vec<u32> = memory::zeroed(weights.len(), "the bit planes")?;
        for (number, &weight) in weights.iter().enumerate() {
            let place = &mut ends[weight as usize];
            rows[*place as usize] = chosen.row(number);
            *place += 1;
        }

        let weight_at = |place: usize| ends.partition_point(|&end| end as usize <= place) as u32;
        let line = |first: usize| {
            [
                weight_at(first),
                weight_at(rows.len().min(first + LINE_ROWS) - 1),
            ]
        };
        self.weights = (0..rows.len())
            .step_by(LINE_ROWS)
            .map(line)
            .collect::<Vec<_>>()
            .into();
        self.rows = rows.into();
        Ok(())
    }
}
