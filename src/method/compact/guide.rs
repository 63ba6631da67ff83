//! The centres of the cells. They are compact rows too, so ranking them reads little memory.

use crate::kernel::picks::Picker;
use crate::rows::{Metric, Packed, Store};
use crate::space::{Aim, Codec, CompactQuery};
use crate::store::{Reader, Writer, damaged};
use crate::support::{Result, Tier};

/// The centres are a multiple of this many, as a [`Picker`] needs.
pub(super) const LANES: usize = 16;

pub(super) struct Guide {
    /// Under Euclidean distance, by which rows belong to cells.
    homes: Codec,
    /// The same centres, under the distance by which a query ranks them.
    ranking: Codec,
    centres: Packed,
}

impl Guide {
    /// The form of the centres for rows of this form: precise enough to tell them apart.
    pub(super) fn store(rows: &Codec) -> Store {
        match rows.store.bits() {
            ..=4 => Store::Bits4,
            _ => Store::Bits8,
        }
    }

    pub(super) fn new(tier: Tier, rows: &Codec, centres: &[f32]) -> Result<Self> {
        let blank = Codec::new(rows.dim(), Metric::Euclidean, Self::store(rows))?;
        let adapted = blank.adapted(tier, centres, 0, std::iter::empty())?;
        let homes = adapted.unwrap_or(blank);
        let centres = Packed::from_codes(homes.width(), &homes.encode(tier, centres)?)?;
        Ok(Self::assemble(rows, homes, centres))
    }

    fn assemble(rows: &Codec, homes: Codec, centres: Packed) -> Self {
        let mut ranking = homes.clone();
        if rows.metric == Metric::Dot {
            ranking.metric = Metric::Dot;
        }
        Self {
            homes,
            ranking,
            centres,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.centres.len()
    }

    pub(super) fn memory(&self) -> u64 {
        self.centres.bytes().len() as u64
    }

    fn estimate(&self, tier: Tier, codec: &Codec, vector: &[f32], scores: &mut [f32]) {
        let query = CompactQuery::new(tier, codec, vector, Aim::Estimate);
        query.sift(self.centres.bytes(), self.len(), Some(&[]), 0.0, scores);
    }

    /// Scores each centre for a query: by the squared distance, or by minus the inner product. A
    /// score that is out of range is minus infinity.
    pub(super) fn score(&self, tier: Tier, query: &[f32], scores: &mut [f32]) {
        self.estimate(tier, &self.ranking, query, scores);
    }

    /// The cell of each of the vectors, and its distance from that centre.
    pub(super) fn homes(&self, tier: Tier, vectors: &[f32]) -> Vec<Home> {
        let mut scores = vec![0.0; self.len()];
        let mut picker = Picker::default();
        let home = |vector| {
            self.estimate(tier, &self.homes, vector, &mut scores);
            let nearest = picker.least(tier, &scores, 1, f32::INFINITY)[0];
            Home {
                cell: nearest.place() as u32,
                distance: nearest.value().abs().sqrt(),
            }
        };
        vectors.chunks(self.homes.dim()).map(home).collect()
    }

    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        self.homes.write(writer)?;
        writer.slice("count", &[self.len() as u32])?;
        self.centres.write(writer, "rows")
    }

    pub(super) fn read(reader: &Reader<'_>, rows: &Codec) -> Result<Self> {
        let homes = Codec::read(reader, rows.dim(), Metric::Euclidean)?;
        let count = reader.numbers::<u32, 1>("count")?[0] as usize;
        if count == 0 || !count.is_multiple_of(LANES) {
            return Err(damaged!(
                "found {count} cells, expected a multiple of {LANES}"
            ));
        }
        let centres = Packed::read(reader, "rows", homes.width(), count)?;
        Ok(Self::assemble(rows, homes, centres))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Home {
    pub(super) cell: u32,
    /// Infinite if it is out of range. The cell is then any.
    pub(super) distance: f32,
}
