//! The cells of a base: its rows by their nearest centre, and within a cell by their distance from
//! it, and then by id.

use std::ops::{Add, Range};

use bytemuck::{Pod, Zeroable};

use super::centres::Centres;
use super::heads::Heads;
use super::train;
use crate::kernel::{Query, rows};
use crate::rows::{MAX_BITS, Packed, Rows};
use crate::store::{Reader, Writer};
use crate::support::{Result, Tier, invalid, memory};

/// The name of the method.
pub(super) const NAME: &str = "cells";

/// The steps in which a cell's rows can be found by their distance from its centre. With this many,
/// [`Rings`] is a cache line.
const RINGS: usize = 56;

/// The fractional bits of [`Rings::scale`].
const SCALE_BITS: u32 = 15;

/// The rows whose cells stand in for all, to estimate an exact search. The share of the rows that a
/// query must read then has a standard error under 0.05.
const PROBES: usize = 96;

/// A cell is a *heap* if it has this many rows, and most of them are all but equal to its centre.
const LEAST_HEAP: usize = 512;

/// What a query scans.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Load {
    pub(super) rows: f32,
    pub(super) cells: f32,
    pub(super) centres: f32,
}

impl Load {
    /// Of at least one.
    pub(super) fn mean(loads: impl ExactSizeIterator<Item = Self>) -> Self {
        let count = loads.len() as f32;
        let sum = loads.fold(Self::default(), Self::add);
        Self {
            rows: sum.rows / count,
            cells: sum.cells / count,
            centres: sum.centres / count,
        }
    }
}

impl Add for Load {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            rows: self.rows + other.rows,
            cells: self.cells + other.cells,
            centres: self.centres + other.centres,
        }
    }
}

/// Where in a cell the rows at each distance from the centre are.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Rings {
    /// The least and the greatest distance.
    low: u16,
    high: u16,
    /// The rings to a bit of distance.
    scale: u16,
    /// The rows before each ring, and then all the rows, in units of 2^`shift` and rounded down.
    shift: u8,
    marks: [u8; RINGS + 1],
}

impl Rings {
    /// Those of rows at these distances, which ascend. There is at least one.
    fn new(distances: &[u16]) -> Self {
        let low = distances[0];
        let high = distances[distances.len() - 1];
        let scale = (RINGS << SCALE_BITS) / (usize::from(high - low) + 1);
        let mut rings = Self {
            low,
            high,
            scale: scale.min(1 << SCALE_BITS) as u16,
            shift: (usize::BITS - (distances.len() >> u8::BITS).leading_zeros()) as u8,
            marks: [0; RINGS + 1],
        };
        rings.marks = std::array::from_fn(|ring| {
            let before = distances.partition_point(|&at| rings.ring(at.into()) < ring as i64);
            (before >> rings.shift) as u8
        });
        rings
    }

    /// It is below [`RINGS`] for the distances from `low` to `high`.
    #[inline]
    fn ring(&self, distance: i64) -> i64 {
        ((distance - i64::from(self.low)) * i64::from(self.scale)) >> SCALE_BITS
    }

    /// The distance of the furthest row from the centre.
    #[inline]
    pub(super) fn radius(&self) -> u32 {
        self.high.into()
    }

    /// Rows of the `cell` that include all those nearer than `limit` to a query at `distance` from
    /// the centre. By the triangle inequality, their own distance from the centre differs by less
    /// than `limit`. The end may be before the start.
    #[inline]
    pub(super) fn window(&self, cell: Range<usize>, distance: u32, limit: u32) -> Range<usize> {
        let distance = i64::from(distance);
        let reach = i64::from(limit) - 1;
        let mark = |ring: i64| usize::from(self.marks[ring.clamp(0, RINGS as i64) as usize]);
        let start = mark(self.ring(distance - reach)) << self.shift;
        let end = ((mark(self.ring(distance + reach) + 1) + 1) << self.shift) - 1;
        cell.start + start..cell.end.min(cell.start + end)
    }
}

/// None is empty.
pub(super) struct Cells {
    pub(super) centres: Centres,
    /// Each cell's first row, and then the number of rows.
    starts: Vec<u32>,
    pub(super) rings: Vec<Rings>,
    /// They are kept for an exact goal, if they pay.
    pub(super) heads: Option<Heads>,
    /// The cells of [`PROBES`] evenly spaced rows, and their centres.
    probes: Vec<u32>,
    probed_centres: Packed,
}

impl Cells {
    fn new(centres: Centres, starts: Vec<u32>, rings: Vec<Rings>) -> Result<Self> {
        let total = u64::from(starts[rings.len()]);
        let home = |row: u64| starts.partition_point(|&start| u64::from(start) <= row) as u32 - 1;
        let probes: Vec<u32> = (0..PROBES as u64)
            .map(|probe| home((2 * probe + 1) * total / (2 * PROBES as u64)))
            .collect();
        Ok(Self {
            probed_centres: centres.codes().select(&probes)?,
            probes,
            centres,
            starts,
            rings,
            heads: None,
        })
    }

    /// Sorts the rows into cells around these centres, and returns them in that order.
    pub(super) fn build(tier: Tier, rows: &Rows, centres: &Centres) -> Result<(Self, Rows)> {
        let homes = train::assign(tier, rows.values(), centres)?;
        let members = train::group(&homes, centres.len())?;
        let members = members.view();
        let ids = rows.ids();
        let mut order = Vec::new();
        memory::reserve(&mut order, homes.len(), "the cells")?;
        let mut kept = Vec::new();
        let mut starts = vec![0];
        let mut rings = Vec::new();
        let mut sorted: Vec<(u16, u64, u32)> = Vec::new();
        let mut distances = Vec::new();
        for centre in (0..centres.len() as u32).filter(|&centre| !members.get(centre).is_empty()) {
            let key = |&row: &u32| (homes[row as usize].distance() as u16, ids.get(row), row);
            sorted.clear();
            memory::reserve(&mut sorted, members.get(centre).len(), "the cells")?;
            sorted.extend(members.get(centre).iter().map(key));
            sorted.sort_unstable();
            distances.clear();
            distances.extend(sorted.iter().map(|&(distance, _, _)| distance));
            order.extend(sorted.iter().map(|&(_, _, row)| row));
            kept.push(centre);
            starts.push(order.len() as u32);
            rings.push(Rings::new(&distances));
        }
        drop(homes);
        let cells = Self::new(centres.select(&kept)?, starts, rings)?;
        Ok((cells, rows.select(&order)?))
    }

    pub(super) fn len(&self) -> usize {
        self.rings.len()
    }

    /// How many rows they hold.
    pub(super) fn rows(&self) -> usize {
        self.starts[self.len()] as usize
    }

    #[inline]
    pub(super) fn rows_of(&self, cell: usize) -> Range<usize> {
        self.starts[cell] as usize..self.starts[cell + 1] as usize
    }

    /// The cell of a row.
    pub(super) fn home(&self, row: usize) -> usize {
        self.starts.partition_point(|&start| start as usize <= row) - 1
    }

    /// Whether the cell is mostly copies of one code, such as the hash of a blank picture.
    #[inline]
    pub(super) fn is_heap(&self, cell: usize) -> bool {
        let rows = self.rows_of(cell).len();
        let rings = &self.rings[cell];
        rows >= LEAST_HEAP
            && rings.low == 0
            && usize::from(rings.marks[1]) << rings.shift > rows / 2
    }

    /// About the rows that a scan of the cell reads: few of a heap's.
    #[inline]
    pub(super) fn rows_to_read(&self, cell: usize) -> usize {
        if self.is_heap(cell) {
            LEAST_HEAP
        } else {
            self.rows_of(cell).len()
        }
    }

    /// An estimate of what an exact search must read to find the rows nearer than `limit`.
    pub(super) fn reach(&self, tier: Tier, query: Query<'_>, limit: u32) -> Load {
        let mut distances = [0; PROBES];
        rows::distances(tier, query, self.probed_centres.run(), &mut distances);
        let mut load = Load {
            centres: self.len() as f32,
            ..Load::default()
        };
        let rows_a_probe = self.rows() as f32 / PROBES as f32;
        for (&cell, distance) in self.probes.iter().zip(distances) {
            let rows = self.rows_of(cell as usize);
            let wanted = self.rings[cell as usize].window(rows.clone(), distance, limit);
            // A probe stands for this many cells like its own. Little of a heap is ever read.
            let cells = rows_a_probe / rows.len() as f32 * f32::from(!self.is_heap(cell as usize));
            load.rows += cells * wanted.len() as f32;
            load.cells += cells * f32::from(!wanted.is_empty());
        }
        load
    }

    /// No less than the bytes of a cell, with its share of a hub.
    pub(super) fn bytes_a_cell(stride: usize) -> u64 {
        // Its centre is kept as a row and in a group, and its hub's last group is partly empty.
        (3 * stride.next_multiple_of(4) + 6 + size_of::<Rings>()) as u64
    }

    /// The bytes that cells like these take for this many rows, with stored ids and without heads.
    pub(super) fn memory(&self, rows: usize) -> u64 {
        (4 * rows + self.len() * (4 + size_of::<Rings>())) as u64 + self.centres.memory()
    }

    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice("starts", &self.starts)?;
        writer.slice("rings", &self.rings)?;
        if let Some(heads) = &self.heads {
            heads.write(writer)?;
        }
        self.centres.write(writer)
    }

    pub(super) fn read(reader: &Reader<'_>, codes: &Packed) -> Result<Self> {
        let centres = Centres::read(reader, codes.width())?;
        let starts = reader.list::<u32>("starts")?;
        let rings = reader.list::<Rings>("rings")?;
        let fits = rings.len() == centres.len()
            && starts.len() == centres.len() + 1
            && starts[0] == 0
            && starts.is_sorted_by(|a, b| a < b)
            && starts[centres.len()] as usize == codes.len()
            && rings.iter().all(|rings| rings.shift <= 24);
        if !fits || codes.width().bits() == MAX_BITS {
            return Err(invalid!("the cells do not fit the rows"));
        }
        Ok(Self {
            heads: Heads::read(reader, codes, centres.codes())?,
            ..Self::new(centres, starts, rings)?
        })
    }
}
