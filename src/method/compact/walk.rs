//! One query's way through the cells.
//!
//! A cell is visited if its [`remoteness`](Bearings::remoteness) is within the reach. That falls as
//! the horizon grows, and a query's horizon is never nearer than its true k-th distance. So the
//! cells that are within reach at that distance are sure to be visited, which calibration relies on.

use super::calibration::Reach;
use super::cells::Cells;
use super::guide::Guide;
use crate::collect::{Collector, Target};
use crate::kernel::floats::codes::product;
use crate::kernel::picks::Picker;
use crate::method::scan::compact::{MAX_RUN, Run, Sifter};
use crate::method::sketches::{LIKELY_COSINE, contrast, cosine_needed, weigh};
use crate::rows::{Metric, Packed};
use crate::space::{Aim, Codec, CompactQuery, score};
use crate::support::{Scratch, Tier};

/// The cells that are put in order at first. Each later wave has [`GROWTH`] times as many.
const FIRST_WAVE: usize = 32;
const GROWTH: usize = 4;

/// Where a query lies among the centres.
pub(super) struct Bearings<'a> {
    metric: Metric,
    longest: &'a [f32],
    /// As the guide gives them.
    pub(super) scores: Scratch<f32>,
    /// The least score, which is the squared distance to the nearest centre.
    least: f32,
    /// The query's length, under the inner product.
    length: f32,
}

impl<'a> Bearings<'a> {
    /// `None` if the query is out of range.
    pub(super) fn new(
        tier: Tier,
        metric: Metric,
        (guide, cells): (&Guide, &'a Cells),
        query: &[f32],
    ) -> Option<Self> {
        let mut scores = Scratch::filled(0.0, guide.len());
        guide.score(tier, query, &mut scores);
        let least = score::value(scores.iter().map(|&own| score::key(own)).min()?);
        let length = match metric {
            Metric::Dot => product(tier, query, query).sqrt() as f32,
            _ => 1.0,
        };
        (least.is_finite() && length > 0.0).then_some(Self {
            metric,
            longest: &cells.longest,
            scores,
            least,
            length,
        })
    }

    /// The squared distance to the nearest centre. It says nothing under the inner product.
    pub(super) fn nearest(&self) -> f32 {
        match self.metric {
            Metric::Dot => 0.0,
            _ => self.least,
        }
    }

    /// How unlikely the `rank`-th best cell is to hold a row within the horizon, from 1.
    #[inline]
    pub(super) fn remoteness(&self, cell: usize, rank: usize, horizon: f32) -> f32 {
        let score = self.scores[cell];
        if horizon == f32::INFINITY {
            f32::NEG_INFINITY
        } else if self.metric == Metric::Dot {
            cosine_needed(score, self.length * self.longest[cell], horizon)
        } else if score > self.least {
            // Roots are taken first, so that no scale of data overflows.
            let distance = self.metric.measure().square(horizon).sqrt() as f32;
            weigh(score - self.least, rank) / (distance * self.least.abs().sqrt())
        } else {
            0.0
        }
    }

    /// Under the inner product, sets the figure by which each unvisited cell is put in order.
    fn rank_by_products(&self, horizon: f32, order: &mut [f32]) {
        for (cell, key) in order.iter_mut().enumerate() {
            let own = match horizon {
                f32::INFINITY => {
                    self.scores[cell] - LIKELY_COSINE * self.length * self.longest[cell]
                }
                _ => self.remoteness(cell, 1, horizon),
            };
            if *key != f32::INFINITY {
                *key = own.min(f32::MAX);
            }
        }
    }
}

/// What the queries of one call share.
pub(super) struct Walk<'a> {
    pub(super) tier: Tier,
    pub(super) codec: &'a Codec,
    pub(super) guide: &'a Guide,
    pub(super) cells: &'a Cells,
    pub(super) rows: &'a Packed,
    pub(super) target: Target,
    pub(super) reach: Reach,
    /// A query gives up after this many rows, since a scan would have been quicker.
    pub(super) most_rows: usize,
}

/// How far one query has come.
struct Progress<'a> {
    query: CompactQuery<'a>,
    bearings: Bearings<'a>,
    /// The figure by which each cell is put in order, or infinity once it has been visited.
    order: Scratch<f32>,
    visited: usize,
    sifted: usize,
    picker: Picker,
    tile: Vec<u8>,
}

impl Walk<'_> {
    /// Offers the collector the rows of the cells within reach. Returns false if it gives up.
    pub(super) fn answer(
        &self,
        vector: &[f32],
        sifter: &mut Sifter,
        collector: &mut Collector<'_>,
    ) -> bool {
        let Self {
            tier, codec, reach, ..
        } = *self;
        let Some(bearings) = Bearings::new(tier, codec.metric, (self.guide, self.cells), vector)
        else {
            return false;
        };
        let is_far = bearings.nearest() > reach.far;
        let mut progress = Progress {
            query: CompactQuery::new(tier, codec, vector, Aim::Bound),
            order: bearings.scores.iter().copied().collect(),
            bearings,
            visited: 0,
            sifted: 0,
            picker: Picker::default(),
            tile: Vec::new(),
        };
        let first = if is_far { reach.strange } else { reach.usual };
        let Target::Nearest(k) = self.target else {
            return self.go(&mut progress, first, sifter, collector);
        };
        sifter.masked = Some(Vec::new());
        if !self.go(&mut progress, first, sifter, collector) {
            return false;
        }

        // The query's own answers may show that it is unlike the sample, as `sketches::caution` says.
        let kth = collector.kth().map_or(0.0, score::value);
        let masked = sifter.masked.iter().flatten();
        let lost = masked.filter(|&&key| key < collector.limit()).count();
        if lost > k / 2 || kth > reach.widest {
            return false;
        }
        let is_flat = contrast(collector.rows().map(|(key, _)| score::value(key))) < reach.flat;
        !is_flat || self.go(&mut progress, reach.strange, sifter, collector)
    }

    /// Visits the cells that are left within this reach. Returns false if it gives up.
    fn go(
        &self,
        progress: &mut Progress<'_>,
        reach: f32,
        sifter: &mut Sifter,
        collector: &mut Collector<'_>,
    ) -> bool {
        let horizon = |collector: &Collector<'_>| {
            let own = || score::horizon(collector.limit());
            self.reach.radius.unwrap_or_else(own)
        };
        let is_dot = self.codec.metric == Metric::Dot;
        let mut wave = FIRST_WAVE;
        let mut picker = std::mem::take(&mut progress.picker);
        loop {
            if is_dot {
                progress
                    .bearings
                    .rank_by_products(horizon(collector), &mut progress.order);
            }
            let picks = picker.least(self.tier, &progress.order, wave, f32::INFINITY);
            picks.sort_unstable();
            let before = progress.visited;
            for (at, pick) in picks.iter().enumerate() {
                let cell = pick.place();
                let rank = progress.visited + 1;
                if progress.bearings.remoteness(cell, rank, horizon(collector)) > reach {
                    break;
                }
                let next = picks.get(at + 1).map_or(cell, |next| next.place());
                self.visit(progress, cell, next, sifter, collector);
                if progress.sifted > self.most_rows {
                    return false;
                }
            }
            // Under the inner product a nearer horizon changes the order, so the rest is ranked again.
            let visited = progress.visited - before;
            if visited == wave {
                wave *= GROWTH;
            } else if visited == 0 || !is_dot {
                progress.picker = picker;
                return true;
            }
        }
    }

    fn visit(
        &self,
        progress: &mut Progress<'_>,
        cell: usize,
        next: usize,
        sifter: &mut Sifter,
        collector: &mut Collector<'_>,
    ) {
        let places = self.cells.places(cell);
        progress.order[cell] = f32::INFINITY;
        progress.visited += 1;
        progress.sifted += places.len();
        for start in places.clone().step_by(MAX_RUN) {
            let part = start..places.end.min(start + MAX_RUN);
            let is_last = part.end == places.end;
            let mut run = Run::of(self.rows, self.cells.numbering(), part, &mut progress.tile);
            if is_last && run.next.is_some() {
                let first = self.cells.places(next).start;
                run.next = Some(&self.rows.bytes()[first * self.rows.width().bytes()..]);
            }
            sifter.offer(&progress.query, run, collector);
        }
    }
}
