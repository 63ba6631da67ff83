//! The cells of a later segment: its rows, sorted by the base's centres.
//!
//! An approximate query visits the same cells here as it did in the base. An exact one scans the
//! segment: with a few rows to a cell, the triangle inequality would cost more than it saves.

use std::sync::Arc;

use super::settings::{Calibration, Rule};
use super::structure::{Cells, NAME};
use super::train;
use crate::collect::{Block, Collector, Numbering};
use crate::kernel::{gather, rows};
use crate::method::costs::codes::Costs;
use crate::method::interface::{Ask, Declined, Method};
use crate::method::route::{CellVisit, CodeBatch};
use crate::rows::{Packed, Rows};
use crate::space::{Hamming, Space};
use crate::store::{Reader, Writer};
use crate::support::{Result, Tier, invalid, work};

/// How many visits ahead to prefetch: enough to cover one wait for memory.
const AHEAD: usize = 4;

/// The rows that are measured between two looks at their distances.
const BLOCK: usize = 1024;

/// The nanoseconds that a visit takes beyond its rows.
const VISIT: f64 = 25.0;

pub(super) struct Follower {
    /// Each cell's first row, and then the number of rows.
    starts: Vec<u32>,
    calibration: Arc<Calibration>,
    /// Its rows, as a share of the base's.
    share: f64,
}

impl Follower {
    /// Returns it with the rows in its order.
    pub(super) fn build(
        tier: Tier,
        base: &Cells,
        calibration: Arc<Calibration>,
        rows: &Rows,
    ) -> Result<(Self, Rows)> {
        let homes = train::assign(tier, rows.values(), &base.centres)?;
        let members = train::group(&homes, base.cells.len())?;
        let starts = members.view().starts()[..=base.cells.len()].to_vec();
        let share = rows.len() as f64 / base.rows() as f64;
        Ok((
            Self {
                starts,
                calibration,
                share,
            },
            rows.select(members.view().rows())?,
        ))
    }

    pub(super) fn read(
        reader: &Reader<'_>,
        base: &Cells,
        calibration: Arc<Calibration>,
        rows: &Packed,
    ) -> Result<Self> {
        let starts = reader.list::<u32>("starts")?;
        let fits =
            starts.len() == base.cells.len() + 1 && starts[base.cells.len()] as usize == rows.len();
        if !fits || !starts.is_sorted() {
            return Err(invalid!("a segment's cells do not fit its rows"));
        }
        Ok(Self {
            starts,
            calibration,
            share: rows.len() as f64 / base.rows() as f64,
        })
    }
}

impl Method<Hamming> for Follower {
    fn name(&self) -> &'static str {
        NAME
    }

    fn cost(&self, space: &Hamming, ask: &Ask) -> f64 {
        match self.calibration.rule(ask.target, ask.recall, ask.admitted) {
            Some((Rule::Near { .. }, load)) if ask.led => {
                let row = Costs::new(ask.tier, space.width().bytes()).row;
                f64::from(load.cells) * VISIT + f64::from(load.rows) * self.share * row
            }
            _ => f64::INFINITY,
        }
    }

    fn search(
        &self,
        _: &Hamming,
        ask: &Ask,
        codes: &Packed,
        batch: &mut CodeBatch,
        collectors: &mut [Collector<'_>],
    ) -> Result<Declined> {
        let all = codes.run();
        let rows_of = |visit: &CellVisit| {
            let start = self.starts[visit.cell as usize] as usize;
            (
                start,
                all.part(start, self.starts[visit.cell as usize + 1] as usize - start),
            )
        };
        let prefetch =
            |visit: &CellVisit| gather::prefetch_all(rows_of(visit).1.part(0, BLOCK).bytes());
        batch.visits.iter().take(AHEAD).for_each(prefetch);
        let mut block = Block::default();
        for (number, visit) in batch.visits.iter().enumerate() {
            if number % 4096 == 4095 {
                work::check()?;
            }
            batch
                .visits
                .get(number + AHEAD)
                .into_iter()
                .for_each(prefetch);
            let query = batch.queries.get(visit.query as usize);
            let collector = &mut collectors[visit.query as usize];
            let (start, cell) = rows_of(visit);
            for (offset, part) in cell.parts(BLOCK) {
                let least = rows::distances(ask.tier, query, part, block.keys(part.len()));
                collector.absorb(
                    ask.tier,
                    &mut block,
                    least,
                    collector.limit(),
                    Numbering::From(start + offset),
                );
            }
        }
        Ok(batch.exact.iter().copied().collect())
    }

    fn memory(&self) -> u64 {
        // Stored ids take 4 bytes a row.
        4 * (self.starts.len() as u64 + u64::from(self.starts[self.starts.len() - 1]))
    }

    fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice("starts", &self.starts)
    }
}
