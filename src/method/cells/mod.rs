//! Cells for bit codes: an inverted file (IVF). A query scans the cells whose centres are near it,
//! and an exact one also every row that the triangle inequality leaves.

mod calibrate;
mod centres;
mod exact;
mod follower;
mod heads;
mod pieces;
mod price;
mod scout;
mod settings;
mod structure;
mod train;
mod visitor;
mod walk;

use std::sync::{Arc, OnceLock};

use self::centres::{Centres, MAX_CENTRES};
use self::follower::Follower;
use self::heads::Heads;
use self::price::{LEAST_GAIN, Prices};
use self::settings::{Calibration, Rule};
use self::structure::{Cells, Load};
use super::goal::BuildParams;
use super::interface::{Ask, Built, Declined, LARGE_BATCH, Merged, Method, Recipe};
use super::report::Plan;
use super::route::CodeBatch;
use crate::collect::{Chunks, Collector, Target};
use crate::rows::{MAX_BITS, Packed, Rows};
use crate::space::Hamming;
use crate::store::{Reader, Writer};
use crate::support::{Result, Tier};

/// With fewer rows, a scan is as quick as looking at the centres.
const MIN_ROWS: usize = 4096;

/// Cells have at least this many rows on average: four pieces.
const LEAST_CELL: usize = 64;

/// A scan of rows in the order of their cells must first find a limit, which took 3 µs a query on
/// Zen 5. That is a fifth of a scan of this many nanoseconds.
const LEAST_SCAN: f64 = 15_000.0;

/// Stored planes read at most half the bytes, so they are about this many times as fast as the scan
/// of a lone exact query, and they leave the rows in their order.
const PLANES_GAIN: f64 = 2.0;

pub(super) const RECIPE: Recipe<Hamming> = Recipe {
    name: structure::NAME,
    version: 2,
    serves: |_| true,
    for_both_goals: false,
    reorders: true,
    // For a radius, cells seldom gain more than this.
    best_gain: 4.0,
    design: |_, params, rows| design(params, rows),
    read: |_, reader, rows| {
        let cells = Cells::read(reader, rows)?;
        Ok(Arc::new(Calibrated::new(cells, Calibration::read(reader)?)))
    },
};

/// The cells of a base, with how far to look in them.
struct Calibrated {
    cells: Cells,
    calibration: Arc<Calibration>,
    /// The first unfiltered target and recall that were asked for, with their rule. Most callers
    /// ask for no other, and a lone query would notice the search for it.
    usual: OnceLock<(Target, f64, (Rule, Load))>,
}

/// Learns cells, and returns them with the rows in their order, if they fit and pay.
fn design(params: &BuildParams<'_>, rows: &Rows) -> Result<Option<Built<Hamming>>> {
    let BuildParams {
        tier, goal, forced, ..
    } = *params;
    let codes = rows.values();
    let total = codes.len();
    // Stored ids take 4 bytes a row; the cells themselves are kept to 3 more.
    let bytes = params
        .budget
        .saturating_sub(4 * total as u64 + Calibration::MEMORY)
        .min(3 * total as u64);
    let affordable = if forced {
        total / 8 + 1
    } else {
        (bytes / Cells::bytes_a_cell(codes.width().bytes())) as usize
    };
    let count = cell_count(total, goal.recall).min(affordable);
    let enough = if forced {
        total > 0
    } else {
        total >= MIN_ROWS && count >= 16
    };
    if !enough || codes.width().bits() == MAX_BITS {
        return Ok(None);
    }
    if let Target::Within(radius) = goal.target
        && !forced
        && train::share_in_reach(tier, codes, count, radius)? > 0.7
    {
        return Ok(None);
    }
    let centres = train::train(tier, codes, count)?;
    let (cells, ordered) = Calibrated::build(params, rows, &centres)?;
    let (rule, load) = cells.rule(goal.target, goal.recall, 1.0);
    let prices = Prices::new(tier, &cells.cells);
    let pays =
        |batch: usize| prices.scan(batch) > LEAST_GAIN * cells.price(tier, rule, load, batch);
    // Cells that only serve lone queries must not slow the batches that are still scanned.
    let is_harmless = prices.scan(LARGE_BATCH) >= LEAST_SCAN;
    let lone_gain = prices.scan(1) / cells.price(tier, rule, load, 1);
    let beats_planes = goal.recall < 1.0 || lone_gain > PLANES_GAIN;
    let is_kept = forced || pays(LARGE_BATCH) || pays(1) && is_harmless && beats_planes;
    Ok(is_kept.then(|| Built::new(cells, Some(ordered))))
}

/// How many cells suit this many rows.
///
/// Finer cells leave fewer rows to read, but each visit has its price. An exact query visits most
/// cells, and one near recall 1 many, so they gain least. The counts were chosen among powers of
/// two on a million descriptors of 256 bits.
fn cell_count(rows: usize, recall: f64) -> usize {
    let fineness = match recall {
        ..0.97 => 8,
        ..1.0 => 4,
        _ => 2,
    };
    let fine = (fineness * rows.isqrt()).min(rows / LEAST_CELL);
    // Without hubs, more centres would cost more than the rows that they save.
    let count = if fine > train::MAX_FLAT {
        fine
    } else {
        2 * rows.isqrt()
    };
    count.min(MAX_CENTRES)
}

/// Gives the cells heads, if those fit and pay.
fn add_heads(params: &BuildParams<'_>, cells: &mut Cells, codes: &Packed) -> Result<()> {
    let used = cells.memory(codes.len()) + Calibration::MEMORY;
    let needed = Heads::memory_for(codes.width().bytes(), codes.len(), cells.len());
    if needed.is_none_or(|needed| used + needed > params.budget) {
        return Ok(());
    }
    let each = (0..cells.len()).map(|cell| cells.rows_of(cell));
    let mut heads = Heads::build(params.tier, codes, cells.centres.codes(), each)?;
    heads.passing = calibrate::passing(params, cells, &heads, codes)?;
    cells.heads = Some(heads);
    if !params.forced && Prices::new(params.tier, cells).gain_of_heads() < LEAST_GAIN {
        cells.heads = None;
    }
    Ok(())
}

fn chunks(rule: Rule) -> Chunks {
    match rule {
        Rule::Exact => Chunks {
            least: 2,
            most: 1024,
        },
        Rule::Near { .. } => Chunks {
            least: 32,
            most: 4096,
        },
    }
}

impl Calibrated {
    fn new(cells: Cells, calibration: Calibration) -> Self {
        Self {
            cells,
            calibration: Arc::new(calibration),
            usual: OnceLock::new(),
        }
    }

    fn build(params: &BuildParams<'_>, rows: &Rows, centres: &Centres) -> Result<(Self, Rows)> {
        let (mut cells, ordered) = Cells::build(params.tier, rows, centres)?;
        if params.goal.recall >= 1.0 {
            add_heads(params, &mut cells, ordered.values())?;
        }
        let calibration = Calibration::measure(params, &cells, ordered.values())?;
        Ok((Self::new(cells, calibration), ordered))
    }

    /// The cheapest rule that keeps the recall when this share of the rows may be returned.
    fn rule(&self, target: Target, recall: f64, share: f64) -> (Rule, Load) {
        let everything = Load {
            rows: self.cells.rows() as f32,
            cells: self.cells.len() as f32,
            centres: self.cells.len() as f32,
        };
        self.calibration
            .rule(target, recall, share)
            .unwrap_or((Rule::Exact, everything))
    }

    fn rule_for(&self, ask: &Ask) -> (Rule, Load) {
        let find = || self.rule(ask.target, ask.recall, ask.admitted);
        if ask.admitted < 1.0 {
            return find();
        }
        match self.usual.get_or_init(|| (ask.target, ask.recall, find())) {
            &(target, recall, rule) if target == ask.target && recall == ask.recall => rule,
            _ => find(),
        }
    }

    /// Whether the first cells of a query are a small share of the rows.
    fn is_worth_scouting(&self, k: usize, ask: &Ask) -> bool {
        scout::first_rows(k) as f64 <= ask.admitted * (self.cells.rows() / 4) as f64
    }

    /// The nanoseconds that a query in a batch of this size is expected to take.
    fn price(&self, tier: Tier, rule: Rule, load: Load, batch: usize) -> f64 {
        Prices::new(tier, &self.cells).of(rule, load, batch.clamp(1, chunks(rule).most))
    }
}

impl Method<Hamming> for Calibrated {
    fn name(&self) -> &'static str {
        RECIPE.name
    }

    fn cost(&self, _: &Hamming, ask: &Ask) -> f64 {
        let (rule, load) = self.rule_for(ask);
        let price = self.price(ask.tier, rule, load, ask.batch);
        // In the order of the cells a scan can go far before it meets rows near the query. So a
        // query that is better scanned still starts in its own cells, and takes a limit from there.
        match ask.target {
            Target::Nearest(k) if self.is_worth_scouting(k, ask) => price.min(0.99 * ask.scan),
            _ => price,
        }
    }

    fn chunks(&self, ask: &Ask) -> Option<Chunks> {
        Some(chunks(self.rule_for(ask).0))
    }

    fn search(
        &self,
        _: &Hamming,
        ask: &Ask,
        rows: &Packed,
        batch: &mut CodeBatch,
        collectors: &mut [Collector<'_>],
    ) -> Result<Declined> {
        let rule = self.rule_for(ask);
        self.cells
            .search(ask, &self.calibration, rule, rows, batch, collectors)
    }

    fn plan(&self, _: &Hamming, ask: &Ask, goal: String, speed_up: f64) -> Option<Plan> {
        let (_, load) = self.rule(ask.target, ask.recall, 1.0);
        let mut plan = Plan::new(goal, RECIPE.name, self.memory(), load.rows.into(), speed_up)
            .with("cells", self.cells.len())
            .with("probes", format_args!("about {:.0} a query", load.cells));
        let hubs = self.cells.centres.hubs().len();
        if hubs > 1 {
            plan = plan.with("hubs", hubs);
        }
        if let Some(heads) = &self.cells.heads {
            let percent = 100.0 * heads.passing;
            plan = plan.with(
                "heads",
                format_args!("pass about {percent:.1}% of the candidates"),
            );
        }
        Some(plan)
    }

    fn memory(&self) -> u64 {
        let heads = self.cells.heads.as_ref().map_or(0, Heads::memory);
        self.cells.memory(self.cells.rows()) + heads + Calibration::MEMORY
    }

    fn refill(
        &self,
        _: &Hamming,
        params: &BuildParams<'_>,
        rows: &Rows,
    ) -> Result<Option<Built<Hamming>>> {
        if rows.is_empty() || self.cells.memory(rows.len()) + Calibration::MEMORY > params.budget {
            return Ok(None);
        }
        let (cells, ordered) = Self::build(params, rows, &self.cells.centres)?;
        Ok(Some(Built::new(cells, Some(ordered))))
    }

    fn follow(
        &self,
        _: &Hamming,
        tier: Tier,
        merged: &Merged<'_, Hamming>,
    ) -> Result<Option<Built<Hamming>>> {
        let (follower, ordered) =
            Follower::build(tier, &self.cells, self.calibration.clone(), merged.rows)?;
        Ok(Some(Built::new(follower, Some(ordered))))
    }

    fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        self.cells.write(writer)?;
        self.calibration.write(writer)
    }

    fn read_follower(
        &self,
        _: &Hamming,
        reader: &Reader<'_>,
        rows: &Packed,
    ) -> Result<Option<Arc<dyn Method<Hamming>>>> {
        let follower = Follower::read(reader, &self.cells, self.calibration.clone(), rows)?;
        Ok(Some(Arc::new(follower)))
    }
}
