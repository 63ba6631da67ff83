//! The exact scan of compact rows: bounds from the codes, and true distances for the few rows that
//! those leave.

use std::ops::Range;

use crate::collect::{Chunks, Collector, Numbering};
use crate::kernel::picks::Picker;
use crate::method::costs::floats::CompactCosts;
use crate::method::parts::in_parts;
use crate::rows::Packed;
use crate::space::{Aim, Codec, CompactQuery, score};
use crate::support::{Result, Scratch, Tier, work};

/// The bytes of the rows that all the queries of a batch meet in turn. They stay in the first-level
/// cache.
const TILE_BYTES: usize = 24 << 10;

/// The rows of a tile are a multiple of this, as a [`Picker`] needs.
const LANES: usize = 16;

/// The most rows that are sifted at once.
pub(crate) const MAX_RUN: usize = 512;

/// The first rows that are measured of a run. They bring the limit in for the others.
const FIRST_PICKS: usize = 16;

/// The rounded queries of a chunk stay in the second-level cache.
pub(crate) fn chunks(dim: usize) -> Chunks {
    let most = ((128 << 10) / dim).clamp(16, 256);
    Chunks {
        least: most / 8,
        most,
    }
}

/// Some rows that follow each other in memory.
#[derive(Clone, Copy)]
pub(crate) struct Run<'a> {
    /// The rows, and whatever follows them.
    pub(crate) bytes: &'a [u8],
    /// At most [`MAX_RUN`].
    pub(crate) count: usize,
    pub(crate) numbers: Numbering<'a>,
    /// The rows that come next, unless these are in the cache.
    pub(crate) next: Option<&'a [u8]>,
}

impl<'a> Run<'a> {
    /// The rows at some places of a numbering. Listed ones are copied to `tile`.
    pub(crate) fn of(
        rows: &'a Packed,
        numbering: Numbering<'a>,
        places: Range<usize>,
        tile: &'a mut Vec<u8>,
    ) -> Self {
        let stride = rows.width().bytes();
        let all = rows.bytes();
        let numbers = numbering.after(places.start);
        let (bytes, next) = match numbers {
            Numbering::From(first) => {
                let bytes = &all[first * stride..];
                (bytes, Some(&bytes[places.len() * stride..]))
            }
            _ => {
                tile.clear();
                for row in (0..places.len() as u32).map(|place| numbers.row(place)) {
                    tile.extend_from_slice(&all[row as usize * stride..][..stride]);
                }
                // The kernel reads a little past the last row, and would copy the rows to do so.
                tile.resize(tile.len() + 7 * stride + 64, 0);
                (&tile[..], None)
            }
        };
        Self {
            bytes,
            count: places.len(),
            numbers,
            next,
        }
    }
}

/// The scratch space for offering runs to collectors.
pub(crate) struct Sifter {
    tier: Tier,
    stride: usize,
    bounds: Scratch<f32>,
    room: Scratch<f32>,
    picker: Picker,
    /// If it is wanted: the keys of the masked rows that would have been offered.
    pub(crate) masked: Option<Vec<u32>>,
    /// How many rows have been measured.
    pub(crate) measured: usize,
}

impl Sifter {
    pub(crate) fn new(tier: Tier, codec: &Codec) -> Self {
        Self {
            tier,
            stride: codec.width().bytes(),
            bounds: Scratch::filled(0.0, MAX_RUN),
            room: Scratch::filled(0.0, 2 * codec.dim()),
            picker: Picker::default(),
            masked: None,
            measured: 0,
        }
    }

    /// Offers the collector every row of the run that could matter to it, the likeliest first.
    pub(crate) fn offer(
        &mut self,
        query: &CompactQuery<'_>,
        run: Run<'_>,
        collector: &mut Collector<'_>,
    ) {
        let limit_of = |collector: &Collector<'_>| query.limit(score::horizon(collector.limit()));
        let mut limit = limit_of(collector);
        let bounds = &mut self.bounds[..run.count.next_multiple_of(LANES)];
        if !query.sift(run.bytes, run.count, run.next, limit, bounds) {
            return;
        }
        let mask = collector.mask();
        for count in [FIRST_PICKS, usize::MAX] {
            let picks = self.picker.least(self.tier, bounds, count, limit);
            picks.sort_unstable();
            for pick in &*picks {
                if pick.value() >= limit {
                    return;
                }
                bounds[pick.place()] = f32::INFINITY;
                let row = run.numbers.row(pick.place() as u32);
                let is_masked = mask.excludes(row);
                if is_masked && self.masked.is_none() {
                    continue;
                }
                let bytes = &run.bytes[pick.place() * self.stride..][..self.stride];
                let key = score::key(query.distance(bytes, &mut self.room));
                self.measured += 1;
                match &mut self.masked {
                    _ if key >= collector.limit() => {}
                    Some(masked) if is_masked => masked.push(key),
                    _ => {
                        collector.offer(key, row);
                        collector.refresh();
                        limit = limit_of(collector);
                    }
                }
            }
            if picks.len() < count {
                return;
            }
        }
    }
}

/// Offers each query's collector every row, or every listed one, that could matter to it.
pub(crate) fn scan(
    tier: Tier,
    codec: &Codec,
    rows: &Packed,
    listed: Option<&[u32]>,
    queries: &[f32],
    collectors: &mut [Collector<'_>],
) -> Result<()> {
    let numbering = listed.map_or(Numbering::From(0), Numbering::Listed);
    let count = listed.map_or(rows.len(), <[u32]>::len);
    let prepare = |query| CompactQuery::new(tier, codec, query, Aim::Bound);
    let queries: Vec<_> = queries.chunks(codec.dim()).map(prepare).collect();
    let cost = CompactCosts::new(tier, codec).scan(count, queries.len()) * queries.len() as f64;
    let size = (TILE_BYTES / rows.width().bytes() / LANES * LANES).clamp(LANES, MAX_RUN);
    in_parts(0..count, cost, collectors, |places, collectors| {
        let mut sifter = Sifter::new(tier, codec);
        let mut tile = Vec::new();
        for (number, start) in places.clone().step_by(size).enumerate() {
            if number % 16 == 0 {
                work::check()?;
            }
            let mut run = Run::of(
                rows,
                numbering,
                start..places.end.min(start + size),
                &mut tile,
            );
            for (query, collector) in queries.iter().zip(&mut *collectors) {
                sifter.offer(query, run, collector);
                run.next = None;
            }
        }
        Ok(())
    })
}
