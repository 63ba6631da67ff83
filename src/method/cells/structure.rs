//! The cells of a base: its rows by their nearest centre, and within a cell by their distance from
//! it.

use std::hint::select_unpredictable;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::train;
use crate::rows::{MAX_BITS, Packed, Rows};
use crate::store::{Reader, Writer};
use crate::support::{Column, Result, Tier, invalid, memory};

/// The name of the method.
pub(super) const NAME: &str = "cells";

/// The steps in which a cell's rows can be found by their distance from its centre.
pub(super) const RINGS: usize = 64;

/// A cell's rows, and the least and greatest of their distances from its centre.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Cell {
    pub(super) start: u32,
    pub(super) end: u32,
    low: u32,
    high: u32,
}

impl Cell {
    pub(super) fn len(self) -> usize {
        (self.end - self.start) as usize
    }

    pub(super) fn rows(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    /// The ring of the rows at this distance from the centre. Those of `low` to `high` are from 0 to
    /// `RINGS - 2`, so the last ring is empty and starts at the cell's end.
    #[inline]
    pub(super) fn ring(self, distance: i64) -> i64 {
        let shift = u32::BITS - ((self.high - self.low) / (RINGS as u32 - 1)).leading_zeros();
        (distance - i64::from(self.low)) >> shift
    }

    /// Rows that include all those nearer than `limit` to a query at `distance` from the centre.
    /// By the triangle inequality, their own distance from the centre differs by less than `limit`.
    ///
    /// The rings of a damaged file can lead outside the cell.
    #[inline]
    pub(super) fn window(self, rings: &[u32; RINGS], distance: u32, limit: u32) -> Range<usize> {
        let (distance, reach) = (i64::from(distance), i64::from(limit) - 1);
        let start_of = |ring: i64| {
            let ring = select_unpredictable(ring < 0, 0, ring as usize);
            rings[select_unpredictable(ring < RINGS, ring, RINGS - 1)] as usize
        };
        start_of(self.ring(distance - reach))..start_of(self.ring(distance + reach) + 1)
    }

    /// Whether that window is the whole cell, which takes no look at the rings.
    #[inline]
    pub(super) fn is_wanted_whole(self, distance: u32, limit: u32) -> bool {
        distance
            .abs_diff(self.low)
            .max(distance.abs_diff(self.high))
            < limit
    }
}

/// None is empty.
pub(super) struct Cells {
    pub(super) centres: Packed,
    pub(super) cells: Vec<Cell>,
    /// For each cell, the first row of each ring.
    pub(super) rings: Column<[u32; RINGS]>,
}

impl Cells {
    /// Sorts the rows into cells around these centres, and returns them in that order.
    pub(super) fn build(tier: Tier, rows: &Rows, centres: &Packed) -> Result<(Self, Rows)> {
        let homes = train::assign(tier, rows.values(), centres)?;
        let members = train::group(&homes, centres.len())?;
        let members = members.view();
        let (mut order, mut kept, mut cells, mut rings) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        memory::reserve(&mut order, homes.len(), "the cells")?;
        let mut sorted: Vec<u64> = Vec::new();
        for centre in 0..centres.len() as u32 {
            let key = |&row: &u32| u64::from(homes[row as usize].distance()) << 32 | u64::from(row);
            sorted.clear();
            sorted.extend(members.rows()[members.run(centre)].iter().map(key));
            sorted.sort_unstable();
            let distance = |key: &u64| (key >> 32) as u32;
            let Some((low, high)) = sorted
                .first()
                .map(distance)
                .zip(sorted.last().map(distance))
            else {
                continue;
            };
            let cell = Cell {
                start: order.len() as u32,
                end: (order.len() + sorted.len()) as u32,
                low,
                high,
            };
            let before = |ring: usize| {
                sorted.partition_point(|key| cell.ring(distance(key).into()) < ring as i64) as u32
            };
            rings.push(std::array::from_fn(|ring| cell.start + before(ring)));
            order.extend(sorted.iter().map(|&key| key as u32));
            kept.push(centre);
            cells.push(cell);
        }
        drop(homes);
        let cells = Self {
            centres: centres.select(&kept)?,
            cells,
            rings: rings.into(),
        };
        Ok((cells, rows.select(&order)?))
    }

    /// How many rows they hold.
    pub(super) fn rows(&self) -> usize {
        self.cells.last().map_or(0, |cell| cell.end as usize)
    }

    pub(super) fn bytes_a_cell(stride: usize) -> u64 {
        (stride + size_of::<Cell>() + 4 * RINGS) as u64
    }

    /// The bytes that cells like these take for this many rows, stored ids included.
    pub(super) fn memory(&self, rows: usize) -> u64 {
        let cells = self.cells.len() as u64 * Self::bytes_a_cell(self.centres.width().bytes());
        4 * rows as u64 + cells
    }

    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice("cells", &self.cells)?;
        writer.column("rings", &self.rings)?;
        self.centres.write(writer, "centres")
    }

    pub(super) fn read(reader: &Reader<'_>, codes: &Packed) -> Result<Self> {
        let (cells, width) = (reader.list::<Cell>("cells")?, codes.width());
        let follows = |start: u32, cell: &Cell| {
            let sound = cell.start == start && cell.end > start && cell.low <= cell.high;
            (sound && cell.high as usize <= width.bits()).then_some(cell.end)
        };
        let end = cells
            .iter()
            .try_fold(0, follows)
            .filter(|&end| end > 0 && end as usize == codes.len());
        if end.is_none() || cells.len() > 0xFFFF || width.bits() == MAX_BITS {
            return Err(invalid!("the cells do not fit the rows"));
        }
        let centres = Packed::read(reader, "centres", width, cells.len())?;
        Ok(Self {
            centres,
            rings: reader.matrix("rings", cells.len(), 1)?,
            cells,
        })
    }
}
