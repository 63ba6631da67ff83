//! How far a query looks for each k and recall, as calibration found.
//!
//! An approximate query visits the cells whose centres are within a cutoff of it. The cutoff is its
//! own evidence, a blend of its k-th distance so far and its distance from the nearest centre, plus
//! a margin. Hard queries thus look further than easy ones, and only the margin is learned.
//! It opens the hubs that are within the cutoff plus a slack. A query whose k-th distance is far
//! beyond those of the sample is unlike it, so no margin is known to hold, and it is answered
//! exactly.

use bytemuck::{Pod, Zeroable};

use super::structure::Load;
use crate::collect::Target;
use crate::store::{Reader, Writer};
use crate::support::{Result, invalid};

/// Cutoffs are reckoned in this many parts of a bit.
pub(super) const UNIT: i64 = 16;

/// The weight of the k-th distance in the blend, in parts of [`UNIT`]. From 5 to 13 the cost hardly
/// changes.
const WEIGHT: i64 = 10;

/// What a query learned from its first cells.
#[derive(Clone, Copy)]
pub(super) struct Start {
    /// Its distance from the nearest centre.
    pub(super) least: u32,
    /// It has scanned the cells whose centres are nearer than `seen`, of the hubs nearer than
    /// `opened`.
    pub(super) seen: u32,
    pub(super) opened: u32,
    pub(super) kth: Option<u32>,
}

/// How a query decides which cells to visit.
#[derive(Clone, Copy, Debug)]
pub(super) enum Rule {
    Exact,
    /// The margin keeps the recall if the k-th admitted row is among the `ranks` nearest of all
    /// rows, and the k-th distance in the first cells is at most `furthest`.
    Near {
        recall: f64,
        margin: i32,
        ranks: usize,
        furthest: u32,
    },
}

/// Visit the cells whose centres are nearer than this. There is none if too few rows are admitted.
pub(super) fn cutoff(start: Start, margin: i32) -> Option<u32> {
    Some(((blend(start)? + i64::from(margin)).div_euclid(UNIT) + 1).max(0) as u32)
}

pub(super) fn blend(start: Start) -> Option<i64> {
    Some(WEIGHT * i64::from(start.kth?) + (UNIT - WEIGHT) * i64::from(start.least))
}

/// The margin that keeps a recall for one k. At recall 1 it gives the load of an exact search.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Setting {
    pub(super) recall: f64,
    pub(super) k: u32,
    pub(super) margin: i32,
    /// The greatest k-th distance, in its first cells, of a query that is like the sample.
    pub(super) furthest: u32,
    /// What a query scans, on average.
    pub(super) load: Load,
}

#[derive(Clone, Default)]
pub(super) struct Calibration {
    /// By k, and then by recall.
    pub(super) settings: Vec<Setting>,
    /// The load of an exact search at rising radii, which stand in the place of k.
    pub(super) radii: Vec<Setting>,
    /// How much further than the cutoff a hub may be, and still be opened.
    pub(super) slack: i32,
}

impl Calibration {
    /// About the bytes that one takes.
    pub(super) const MEMORY: u64 = 16_000;

    /// The rule and its load, if the goal is within what was measured.
    pub(super) fn rule(&self, target: Target, recall: f64, share: f64) -> Option<(Rule, Load)> {
        match target {
            Target::Within(radius) => Some((
                Rule::Exact,
                self.radii.iter().find(|at| at.k >= radius)?.load,
            )),
            // However few rows are excluded, one may be the nearest, in a cell that the query has
            // yet to see.
            Target::Nearest(k) => self.for_ranks(
                k,
                ((k as f64 / share) as usize).max(k.saturating_add(usize::from(share < 1.0))),
                recall,
            ),
        }
    }

    /// The true answers lie between rank `k` and rank `ranks` of all rows, so every k around those
    /// must hold.
    pub(super) fn for_ranks(&self, k: usize, ranks: usize, recall: f64) -> Option<(Rule, Load)> {
        // The excluded rows may be those that made the sample easy, so harder k are heeded where
        // there are any.
        let hardest = if ranks > k {
            ranks.max(k.saturating_mul(4))
        } else {
            k
        };
        // A few excluded rows only loosen the k-th distance, which widens the cutoff by itself.
        let spare = k / 8;
        let ranks = ranks.saturating_sub(spare).max(k);
        // At worst, every miss among those ranks is an admitted row. The excluded ones count
        // double, since a query sees only those in its first cells.
        let needed = if ranks == k {
            recall
        } else {
            1.0 - (1.0 - recall) * k as f64 / (2.0 * ranks as f64 - k as f64)
        };
        let above = |k: usize| {
            self.settings
                .partition_point(|setting| (setting.k as usize) < k)
        };
        let first = self
            .settings
            .get(above(k.saturating_add(1)).saturating_sub(1))?
            .k;
        let mut rest = &self.settings[above(first as usize)..];
        let (mut margin, mut exact, mut loads) = (i32::MIN, false, None);
        let mut furthest = 0;
        loop {
            let own;
            (own, rest) = rest.split_at(
                rest.partition_point(|setting| setting.k <= rest[0].k)
                    .max(1)
                    .min(rest.len()),
            );
            let setting = own.get(own.partition_point(|setting| setting.recall < needed))?;
            (margin, exact) = (margin.max(setting.margin), exact || setting.recall >= 1.0);
            furthest = furthest.max(setting.furthest);
            if setting.k as usize >= ranks {
                let (whole, near) = *loads.get_or_insert((own.last()?.load, setting.load));
                if setting.k as usize >= hardest || rest.is_empty() {
                    let rule = Rule::Near {
                        recall,
                        margin,
                        ranks: ranks + spare,
                        furthest,
                    };
                    return Some(if exact {
                        (Rule::Exact, whole)
                    } else {
                        (rule, near)
                    });
                }
            }
        }
    }

    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice("settings", &self.settings)?;
        writer.slice("slack", &[self.slack])?;
        writer.slice("radii", &self.radii)
    }

    pub(super) fn read(reader: &Reader<'_>) -> Result<Self> {
        let calibration = Self {
            settings: reader.list("settings")?,
            radii: reader.list("radii")?,
            slack: reader.numbers::<i32, 1>("slack")?[0],
        };
        let sorted = calibration
            .settings
            .is_sorted_by(|a, b| (a.k, a.recall) < (b.k, b.recall));
        if sorted {
            Ok(calibration)
        } else {
            Err(invalid!("the cells' settings are out of order"))
        }
    }
}
