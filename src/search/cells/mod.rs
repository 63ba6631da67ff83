//! Cells: the rows stored by their nearest centre, and within a cell by their distance from it.

mod calibrate;
mod train;
mod visitor;
mod walk;

use std::hint::select_unpredictable;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use self::calibrate::Calibration;
pub(crate) use self::calibrate::{Load, Rule};
use super::aim::Brief;
use super::costs::Costs;
use super::{Goal, Plan, Rows};
use crate::rows::{MAX_BITS, Packed};
use crate::store::{Reader, Writer};
use crate::support::{Column, Result, Tier, invalid, memory};

/// The steps in which a cell's rows can be found by their distance from its centre.
const RINGS: usize = 64;

/// With fewer rows, a scan is as quick as looking at the centres.
const MIN_ROWS: usize = 4096;

/// A cell's rows, and the least and greatest of their distances from its centre.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Cell {
    start: u32,
    end: u32,
    low: u32,
    high: u32,
}

impl Cell {
    fn len(self) -> usize {
        (self.end - self.start) as usize
    }

    fn rows(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    /// The ring of the rows at this distance from the centre. Those of `low` to `high` are from 0 to
    /// `RINGS - 2`, so the last ring is empty and starts at the cell's end.
    #[inline]
    fn ring(self, distance: i64) -> i64 {
        let shift = u32::BITS - ((self.high - self.low) / (RINGS as u32 - 1)).leading_zeros();
        (distance - i64::from(self.low)) >> shift
    }

    /// Rows that include all those nearer than `limit` to a query at `distance` from the centre.
    /// By the triangle inequality, their own distance from the centre differs by less than `limit`.
    ///
    /// The rings of a damaged file can lead outside the cell.
    #[inline]
    fn window(self, rings: &[u32; RINGS], distance: u32, limit: u32) -> Range<usize> {
        let (distance, reach) = (i64::from(distance), i64::from(limit) - 1);
        let start_of = |ring: i64| {
            let ring = select_unpredictable(ring < 0, 0, ring as usize);
            rings[select_unpredictable(ring < RINGS, ring, RINGS - 1)] as usize
        };
        start_of(self.ring(distance - reach))..start_of(self.ring(distance + reach) + 1)
    }

    /// Whether that window is the whole cell, which takes no look at the rings.
    #[inline]
    fn is_wanted_whole(self, distance: u32, limit: u32) -> bool {
        distance
            .abs_diff(self.low)
            .max(distance.abs_diff(self.high))
            < limit
    }
}

/// The cells of the first rows of an index. None is empty.
#[derive(Clone)]
pub(crate) struct Cells {
    centres: Packed,
    cells: Vec<Cell>,
    /// For each cell, the first row of each ring.
    rings: Column<[u32; RINGS]>,
    calibration: Calibration,
}

impl Cells {
    /// Learns cells, and returns them with the rows in their order, if they fit and pay.
    /// The rows must all be live.
    pub(crate) fn design(brief: &Brief<'_>, rows: &Rows) -> Result<Option<(Self, Rows)>> {
        let (total, width) = (rows.codes.len(), rows.codes.width());
        // Stored ids take 4 bytes a row; the cells themselves are kept to 3 more.
        let room = brief
            .budget
            .saturating_sub(4 * total as u64 + Calibration::MEMORY)
            .min(3 * total as u64);
        let room = if brief.forced {
            total / 8 + 1
        } else {
            (room / Self::bytes_a_cell(width.bytes())) as usize
        };
        let count = (2 * total.isqrt()).min(room).min(0xFFFF);
        let enough = if brief.forced {
            total > 0
        } else {
            total >= MIN_ROWS && count >= 16
        };
        if !enough || width.bits() == MAX_BITS {
            return Ok(None);
        }
        if let Goal::Within(radius) = brief.goal
            && !brief.forced
            && train::share_in_reach(brief.tier, &rows.codes, count, radius)? > 0.7
        {
            return Ok(None);
        }
        let centres = train::train(brief.tier, &rows.codes, count)?;
        let built = Self::build(brief, rows, &centres)?;
        let gain = |batch: usize| {
            built
                .0
                .speed_up(brief.tier, brief.goal, brief.recall, batch)
        };
        Ok((brief.forced || gain(1).max(gain(1024)) > 1.25).then_some(built))
    }

    /// Cells with the same centres for other rows, which must all be live.
    pub(crate) fn rebuild(&self, brief: &Brief<'_>, rows: &Rows) -> Result<(Self, Rows)> {
        Self::build(brief, rows, &self.centres)
    }

    fn build(brief: &Brief<'_>, rows: &Rows, centres: &Packed) -> Result<(Self, Rows)> {
        let homes = train::assign(brief.tier, &rows.codes, centres)?;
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
        let (rows, calibration) = (rows.select(&order)?, Calibration::default());
        let mut cells = Self {
            centres: centres.select(&kept)?,
            cells,
            rings: rings.into(),
            calibration,
        };
        cells.calibration = Calibration::measure(brief, &cells, &rows.codes)?;
        Ok((cells, rows))
    }

    /// How many of the index's rows they cover.
    pub(crate) fn rows(&self) -> usize {
        self.cells.last().map_or(0, |cell| cell.end as usize)
    }

    fn bytes_a_cell(stride: usize) -> u64 {
        (stride + size_of::<Cell>() + 4 * RINGS) as u64
    }

    /// The bytes that cells like these take for this many rows, stored ids included.
    pub(crate) fn memory(&self, rows: usize) -> u64 {
        let cells = self.cells.len() as u64 * Self::bytes_a_cell(self.centres.width().bytes());
        4 * rows as u64 + cells + Calibration::MEMORY
    }

    /// The cheapest rule that keeps the recall when this share of the rows may be returned.
    pub(crate) fn rule(&self, goal: Goal, recall: f64, share: f64) -> (Rule, Load) {
        self.calibration
            .rule(goal, recall, share)
            .unwrap_or_else(|| {
                (
                    Rule::Exact,
                    Load {
                        rows: self.rows() as f32,
                        cells: self.cells.len() as f32,
                    },
                )
            })
    }

    /// The nanoseconds that a query in a batch of this size is expected to take.
    pub(crate) fn cost(&self, tier: Tier, (rule, load): (Rule, Load), queries: usize) -> f64 {
        let costs = Costs::new(tier, self.centres.width().bytes());
        let (rows, queries) = (
            f64::from(load.rows),
            queries.clamp(1, Self::chunks(rule).most) as f64,
        );
        // How many queries share the reading, and the packing, of a row.
        let sharing = (queries * rows / self.rows() as f64).max(1.0);
        let row = costs
            .row
            .min(costs.screened + costs.pack / sharing)
            .max(1.2 * costs.stream(self.rows()) / sharing);
        let centre = costs.row
            + if matches!(rule, Rule::Exact) {
                2.5
            } else {
                0.15
            };
        500.0
            + self.cells.len() as f64 * centre
            + rows * row
            + f64::from(load.cells) * (10.0 + 60.0 / sharing)
    }

    /// How many times faster than the scan a batch of this size is expected to be.
    pub(crate) fn speed_up(&self, tier: Tier, goal: Goal, recall: f64, queries: usize) -> f64 {
        let scan = Costs::new(tier, self.centres.width().bytes()).scan(self.rows(), queries);
        scan / self.cost(tier, self.rule(goal, recall, 1.0), queries)
    }

    pub(crate) fn plan(&self, name: String, goal: Goal, recall: f64, speed_up: f64) -> Plan {
        let load = self.rule(goal, recall, 1.0).1;
        Plan::new(
            name,
            "cells",
            self.memory(self.rows()),
            load.rows.into(),
            speed_up,
        )
        .with("cells", self.cells.len())
        .with("probes", format_args!("about {:.0} a query", load.cells))
    }

    pub(crate) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice("cells", &self.cells)?;
        writer.column("rings", &self.rings)?;
        self.centres.write(writer, "centres")?;
        self.calibration.write(writer)
    }

    pub(crate) fn read(reader: &Reader<'_>, codes: &Packed) -> Result<Self> {
        let (cells, width) = (reader.list::<Cell>("cells")?, codes.width());
        let follows = |start: u32, cell: &Cell| {
            let sound = cell.start == start && cell.end > start && cell.low <= cell.high;
            (sound && cell.high as usize <= width.bits()).then_some(cell.end)
        };
        let end = cells
            .iter()
            .try_fold(0, follows)
            .filter(|&end| end > 0 && end as usize <= codes.len());
        if end.is_none() || cells.len() > 0xFFFF || width.bits() == MAX_BITS {
            return Err(invalid!("the cells do not fit the rows"));
        }
        let centres = Packed::read(reader, "centres", width, cells.len())?;
        Ok(Self {
            centres,
            rings: reader.matrix("rings", cells.len(), 1)?,
            cells,
            calibration: Calibration::read(reader)?,
        })
    }
}
