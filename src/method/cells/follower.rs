//! The cells of a later segment: its rows, sorted by the base's centres.
//!
//! An approximate query visits the same cells here as it did in the base. An exact one scans the
//! segment: with a few rows to a cell, the triangle inequality would cost more than it saves.

use std::sync::Arc;

use super::pieces::PieceScan;
use super::settings::{Calibration, Rule};
use super::structure::{Cells, NAME};
use super::train;
use crate::collect::Collector;
use crate::method::costs::codes::Costs;
use crate::method::interface::{Ask, Declined, Method};
use crate::method::route::CodeBatch;
use crate::rows::{Packed, Rows};
use crate::space::{Hamming, Space};
use crate::store::{Reader, Writer};
use crate::support::{Result, Tier, invalid};

/// The nanoseconds that a visit takes beyond its rows.
const VISIT: f64 = 12.0;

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
        let members = train::group(&homes, base.len())?;
        let starts = members.view().starts()[..=base.len()].to_vec();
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
        let fits = starts.len() == base.len() + 1 && starts[base.len()] as usize == rows.len();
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
        let mut scan = PieceScan::new(ask.tier, codes.run());
        for visits in batch.visits.chunk_by(|a, b| a.query == b.query) {
            let query = batch.queries.get(visits[0].query as usize);
            let collector = &mut collectors[visits[0].query as usize];
            for cell in visits.iter().map(|visit| visit.cell as usize) {
                let rows = self.starts[cell] as usize..self.starts[cell + 1] as usize;
                scan.add(query, rows, collector);
            }
            scan.finish(query, collector);
            scan.check()?;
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
