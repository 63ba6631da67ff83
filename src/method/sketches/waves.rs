//! Chooses the cells that a query visits next.

use super::effort::{cosine_needed, reach_unit, weigh};
use super::queries::Batch;
use super::search::Search;
use crate::kernel::estimate::{ROWS, Visit};
use crate::kernel::picks::{Pick, Picker};
use crate::rows::Metric;
use crate::support::{Result, Scratch, memory};

/// Each wave may visit this many times the cells of the one before.
const GROWTH: usize = 6;

/// Under the inner product, the first cells are those whose longest row would be best if its offset
/// had this cosine with the query. It only orders the visits.
pub(crate) const LIKELY_COSINE: f32 = 0.3;

/// No row of a cell can be within the horizon if it needs a greater cosine than this.
const MAX_COSINE: f32 = 1.001;

/// A visit that is planned.
#[derive(Clone, Copy)]
pub(super) struct Stop {
    pub(super) at: u32,
    pub(super) cell: u32,
    pub(super) visit: Visit,
}

#[derive(Default)]
pub(super) struct Waves {
    picker: Picker,
    /// Under the inner product, a figure for each cell to pick them by.
    merits: Vec<f32>,
    /// The place and the true value of each score that was made infinite.
    visited: Scratch<(usize, f32)>,
}

impl Waves {
    /// Adds the query's next wave to `stops`, and to the work that it reports.
    pub(super) fn plan(
        &mut self,
        batch: &mut Batch<'_>,
        search: &mut Search<'_, '_>,
        stops: &mut Vec<Stop>,
    ) -> Result<()> {
        let picks = if batch.space.metric == Metric::Dot {
            promising(&mut self.picker, &mut self.merits, batch, search)
        } else {
            nearest(&mut self.picker, batch, search)
        };
        search.planned += picks.len();
        search.wave = if picks.len() < search.wave {
            0
        } else {
            search.wave.saturating_mul(GROWTH)
        };
        memory::reserve(stops, picks.len(), "the visits")?;
        for cell in picks.iter().map(|pick| pick.place()) {
            let blocks = batch.cells.span(cell).len();
            if blocks > 0 {
                search.report.work.cells += 1.0;
                search.report.work.sketches += (blocks * ROWS) as f64;
                stops.push(Stop {
                    at: search.at as u32,
                    cell: cell as u32,
                    visit: batch.visit(search.at, cell, search.effort.slack, search.effort.cut),
                });
            }
        }
        if search.wave > 0 {
            // The next wave must pass over these.
            memory::reserve(&mut self.visited, picks.len(), "the visits")?;
            for pick in picks {
                let place = search.at * batch.cells.len() + pick.place();
                self.visited.push((place, batch.bearings.scores[place]));
                batch.bearings.scores[place] = f32::INFINITY;
            }
        }
        Ok(())
    }

    /// Makes every cell unvisited again.
    pub(super) fn reset(&mut self, batch: &mut Batch<'_>) {
        for (place, score) in self.visited.drain(..) {
            batch.bearings.scores[place] = score;
        }
    }
}

/// The nearest cells that are unvisited and within reach.
fn nearest<'p>(picker: &'p mut Picker, batch: &Batch<'_>, search: &Search<'_, '_>) -> &'p [Pick] {
    let Some((least, nearest)) = batch.bearings.nearest[search.at] else {
        return &[];
    };
    // Zero times infinity is NaN, which `min` passes over.
    let margin = (search.effort.reach * reach_unit(search.horizon, nearest)).min(f32::INFINITY);
    let limit = (least + margin / weigh(1.0, search.planned + 1)).next_up();
    let picks = picker.least(batch.tier, batch.scores(search.at), search.wave, limit);
    if margin == f32::INFINITY {
        return picks;
    }
    picks.sort_unstable();
    let ranked = picks.iter().zip(search.planned + 1..);
    let near = ranked.take_while(|&(pick, rank)| weigh(pick.value() - least, rank) <= margin);
    &picks[..near.count()]
}

/// Under the inner product: the unvisited cells within reach whose rows need the least luck.
fn promising<'p>(
    picker: &'p mut Picker,
    merits: &mut Vec<f32>,
    batch: &Batch<'_>,
    search: &Search<'_, '_>,
) -> &'p [Pick] {
    let cells = batch.scores(search.at).iter().zip(batch.cells.longest());
    merits.clear();
    let limit = if search.is_blind() {
        merits.extend(cells.map(|(score, longest)| score - LIKELY_COSINE * longest));
        f32::INFINITY
    } else {
        let horizon = search.horizon;
        merits.extend(cells.map(|(&score, &longest)| cosine_needed(score, longest, horizon)));
        search.effort.reach.min(MAX_COSINE).next_up()
    };
    picker.least(batch.tier, merits, search.wave, limit)
}
