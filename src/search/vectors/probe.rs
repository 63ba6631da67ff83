//! Answers queries through cells: estimates from sketches, then exact distances for the best few.
//!
//! Both of its rules follow the query's own horizon, the distance beyond which a row is of no use. So
//! an easy query ends early, and a row that is found at one horizon is found at any greater one.

use super::Space;
use super::cells::{Cells, Guide, MAX_ESTIMATE};
use super::costs::Work;
use super::space::horizon;
use crate::codes::Mask;
use crate::kernel::estimate::{Estimate, ROWS, Visit};
use crate::kernel::floats::{Measure, fetch};
use crate::kernel::picks::Picker;
use crate::kernel::quantize::{self, Quantized};
use crate::search::{Collector, Goal};
use crate::support::{Result, Tier};

/// The queries that are multiplied by the centres and the planes at a time.
pub(super) const BATCH: usize = 48;

/// The most blocks whose estimates are held before they are dealt with.
const HELD: usize = 2048;

/// How hard a search looks.
#[derive(Clone, Copy, Debug, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(super) struct Effort {
    /// A cell is visited if its score is within this many of [`reach_unit`] of the nearest cell's.
    pub(super) reach: f32,
    /// The differing bits that a row is forgiven.
    pub(super) slack: f32,
    /// A row is measured if its estimate is within this share of the squared horizon. It is 1, but
    /// under Manhattan distance, where rows are far nearer by the Euclidean one that sketches estimate.
    pub(super) share: f32,
}

/// The unit of [`Effort::reach`], for a squared horizon and a squared distance to the nearest centre.
#[inline]
pub(super) fn reach_unit(horizon: f32, nearest: f32) -> f32 {
    horizon.sqrt() * nearest.max(1e-9).sqrt()
}

/// What the queries of one call share.
#[derive(Clone, Copy)]
pub(super) struct Mission<'a> {
    pub(super) goal: Goal,
    pub(super) effort: Effort,
    /// The slack for the tail, which no calibration has seen.
    pub(super) tail_slack: f32,
    /// How many cells to visit before the first horizon is measured.
    pub(super) first: usize,
    pub(super) mask: Mask<'a>,
    /// The search of a query is given up once it has measured this many rows.
    pub(super) budget: f64,
}

/// What became of a query.
#[derive(Clone, Copy, Default)]
pub(super) struct Report {
    pub(super) work: Work,
    /// The rows that would have been measured, had they not been masked.
    pub(super) masked: f64,
    /// If not, the collector holds only part of an answer.
    pub(super) finished: bool,
}

/// One thread's scratch space, and a batch of queries.
pub(super) struct Probe<'a> {
    tier: Tier,
    space: &'a Space,
    cells: &'a Cells,
    guide: &'a Guide,
    queries: &'a [f32],
    rounded: Quantized,
    /// For each query: its squared length, nearest cell, and row of scores and of projections.
    squares: Vec<Option<f32>>,
    nearest: [u32; BATCH],
    scores: Vec<f32>,
    projections: Vec<i16>,
    products: Vec<f32>,
    picker: Picker,
    visits: Vec<Visit>,
    route: Vec<(u32, u32)>,
    sketches: Vec<u32>,
    /// An estimate for each row of the route so far; infinite once the row is dealt with.
    estimates: Vec<f32>,
    candidates: Vec<(f32, u32)>,
}

/// The search of one query.
struct Search<'s, 'c> {
    at: usize,
    mission: &'s Mission<'s>,
    /// A row that is not to be found.
    own: u32,
    collector: &'s mut Collector<'c>,
    report: Report,
}

impl<'a> Probe<'a> {
    pub(super) fn new(tier: Tier, space: &'a Space, cells: &'a Cells) -> Result<Self> {
        Ok(Self {
            tier,
            space,
            cells,
            guide: cells.guide(tier)?,
            queries: &[],
            rounded: Quantized::new(space.dim, 1)?,
            squares: Vec::new(),
            nearest: [0; BATCH],
            scores: Vec::new(),
            projections: Vec::new(),
            products: Vec::new(),
            picker: Picker::default(),
            visits: Vec::with_capacity(64),
            route: Vec::with_capacity(512),
            sketches: Vec::new(),
            estimates: Vec::with_capacity(512 * ROWS),
            candidates: Vec::with_capacity(64),
        })
    }

    /// Takes up to [`BATCH`] queries, which other calls then name by their place.
    pub(super) fn load(&mut self, queries: &'a [f32]) {
        self.queries = queries;
        self.rounded.clear();
        self.squares.clear();
        for query in queries.chunks(self.space.dim) {
            self.squares.push(self.cells.frame.round(self.tier, query, &mut self.rounded));
        }
        self.products.resize(self.squares.len() * self.cells.bits, 0.0);
        self.projections.resize(self.products.len(), 0);
        self.guide.planes.multiply(self.tier, &self.rounded, &mut self.products);
        quantize::saturate(self.tier, &self.products, self.guide.scale, &mut self.projections);
        self.guide.centres.score(self.tier, &self.rounded, &mut self.scores, &mut self.nearest);
    }

    fn query(&self, at: usize) -> &'a [f32] {
        &self.queries[at * self.space.dim..][..self.space.dim]
    }

    /// A query's score for a cell that it has not visited.
    pub(super) fn score(&self, at: usize, cell: usize) -> f32 {
        if cell < self.cells.len() { self.scores[at * self.cells.len() + cell] } else { 0.0 }
    }

    /// A query's least score and its squared distance to that centre, unless it is out of range.
    pub(super) fn nearest(&self, at: usize) -> Option<(f32, f32)> {
        let score = self.score(at, self.nearest[at] as usize);
        self.squares[at].map(|square| (score, square + 2.0 * score))
    }

    /// The query's visit to a cell that it has not visited yet.
    pub(super) fn visit(&self, at: usize, cell: usize, slack: f32) -> Visit {
        let length = self.squares[at].unwrap_or(0.0);
        let mut square = length + 2.0 * self.score(at, cell);
        if square < 0.02 * length {
            // The score has cancelled.
            let offset = Measure::Euclidean.between(self.tier, self.query(at), self.cells.centre(cell));
            square = self.cells.frame.square(Measure::Euclidean, offset);
        }
        let slack = if self.guide.resolves(cell, square, length) { slack } else { f32::INFINITY };
        Visit { cell: cell as u32, offset: square.sqrt(), slack }
    }

    /// The query's sketch for a cell.
    pub(super) fn sketch(&mut self, at: usize, visit: Visit) -> &[u32] {
        self.visits.push(visit);
        self.estimate(at);
        &self.sketches
    }

    /// Offers the collector the rows that the effort finds for a query, other than the row `own`.
    pub(super) fn answer(
        &mut self,
        at: usize,
        mission: &Mission<'_>,
        own: u32,
        to: &mut Collector<'_>,
    ) -> Report {
        let mut search = Search { at, mission, own, collector: to, report: Report::default() };
        self.visits.clear();
        self.route.clear();
        self.estimates.clear();
        let finished = self.search(&mut search).is_some();
        Report { finished, ..search.report }
    }

    /// This and the calls below return `None` on giving up.
    fn search(&mut self, search: &mut Search<'_, '_>) -> Option<()> {
        let (at, cells, Mission { goal, effort, .. }) = (search.at, self.cells.len(), *search.mission);
        let (least, nearest) = self.nearest(at)?;
        let (mut count, mut chosen) = (search.mission.first, Vec::new());
        loop {
            // An infinite reach times a horizon of zero is NaN, which `min` passes over.
            let margin = (effort.reach * reach_unit(self.square(search), nearest)).min(f32::INFINITY);
            let picks = self.picker.least(
                self.tier,
                &self.scores[at * cells..][..cells],
                count,
                (least + margin).next_up(),
            );
            chosen.clear();
            chosen.extend(picks.iter().map(|pick| pick.place()));
            for &cell in &chosen {
                self.enter(search, self.visit(at, cell, effort.slack))?;
                self.scores[at * cells + cell] = f32::INFINITY;
            }
            if chosen.len() < count {
                break;
            }
            if let Goal::Nearest(k) = goal {
                self.estimate(at);
                self.measure_best(search, k)?;
            }
            count = if horizon(search.collector).is_finite() { usize::MAX } else { count.saturating_mul(2) };
        }
        self.drain(search)?;
        if !self.cells.span(cells).is_empty() {
            let effort = Effort { share: 1.0, ..effort };
            let mission = Mission { effort, ..*search.mission };
            let mut tail = Search { mission: &mission, collector: search.collector, ..*search };
            let done = self.enter(&mut tail, self.visit(at, cells, mission.tail_slack));
            let done = done.and_then(|()| self.drain(&mut tail));
            search.report = tail.report;
            done?;
        }
        let (unsketched, mask) =
            (self.cells.sketched as u32..self.space.roster.rows() as u32, search.mission.mask);
        for row in unsketched.filter(|&row| !mask.excludes(row)) {
            search.collector.offer(
                self.space.measure().between(self.tier, self.query(at), self.space.row(row)).to_bits(),
                row,
            );
        }
        Some(())
    }

    /// The squared horizon, in the frame.
    #[inline]
    fn square(&self, search: &Search<'_, '_>) -> f32 {
        self.cells.frame.square(self.space.measure(), horizon(search.collector))
    }

    /// The least estimate that is of no use.
    #[inline]
    fn limit(&self, search: &Search<'_, '_>) -> f32 {
        (self.square(search) * search.mission.effort.share + f32::MIN_POSITIVE).min(MAX_ESTIMATE)
    }

    /// Adds a cell's blocks to the route.
    fn enter(&mut self, search: &mut Search<'_, '_>, visit: Visit) -> Option<()> {
        let mut span = self.cells.span(visit.cell as usize);
        search.report.work.cells += 1.0;
        search.report.work.sketches += (span.len() * ROWS) as f64;
        while !span.is_empty() {
            if self.route.len() == HELD {
                self.drain(search)?;
            }
            let (end, number) =
                (span.start + span.len().min(HELD - self.route.len()) as u32, self.visits.len() as u32);
            self.route.extend((span.start..end).map(|block| (block, number)));
            self.visits.push(visit);
            span.start = end;
        }
        Some(())
    }

    /// Estimates the part of the route that is new.
    fn estimate(&mut self, at: usize) {
        let (done, bits) = (self.estimates.len(), self.cells.bits);
        self.estimates.resize(self.route.len() * ROWS, 0.0);
        let estimate = Estimate {
            query: &self.projections[at * bits..][..bits],
            centres: &self.guide.projections,
            visits: &self.visits,
            blocks: self.cells.blocks.view(),
            route: &self.route[done / ROWS..],
            sketches: &mut self.sketches,
            estimates: &mut self.estimates[done..],
        };
        estimate.on(self.tier);
        self.visits.clear();
    }

    /// Measures every row of the route that could be of use, and starts a new route.
    fn drain(&mut self, search: &mut Search<'_, '_>) -> Option<()> {
        self.estimate(search.at);
        // The best few bring the horizon in, and spare the sorting of many others.
        let mut count =
            if let Goal::Nearest(k) = search.mission.goal { k.saturating_add(6) } else { usize::MAX };
        while self.measure_best(search, count)? {
            count = count.saturating_mul(4);
        }
        self.route.clear();
        self.estimates.clear();
        Some(())
    }

    /// Measures the `count` rows with the least estimates. Returns whether others could be of use.
    fn measure_best(&mut self, search: &mut Search<'_, '_>, count: usize) -> Option<bool> {
        let (space, query, mut limit) = (self.space, self.query(search.at), self.limit(search));
        let (picks, rows) =
            (self.picker.least(self.tier, &self.estimates, count, limit), self.cells.rows.view());
        let more = picks.len() == count;
        self.candidates.clear();
        for pick in picks {
            self.estimates[pick.place()] = f32::INFINITY;
            let row = rows.get(self.route[pick.place() / ROWS].0 as usize * ROWS + pick.place() % ROWS);
            // Only a damaged file has rows out of range.
            match row.filter(|&row| (row as usize) < self.cells.sketched && row != search.own) {
                Some(row) if search.mission.mask.excludes(row) => search.report.masked += 1.0,
                Some(row) => self.candidates.push((pick.value(), row)),
                None => {}
            }
        }
        let (ahead, mut fetched) = ((1024 / space.dim).clamp(1, 8), 0);
        for (at, &(estimate, row)) in self.candidates.iter().enumerate() {
            if estimate >= limit {
                return Some(false);
            }
            for &(estimate, row) in &self.candidates[fetched..self.candidates.len().min(at + 1 + ahead)] {
                fetched += 1;
                if estimate < limit {
                    fetch(space.row(row));
                }
            }
            search.report.work.vectors += 1.0;
            if search.report.work.vectors > search.mission.budget {
                return None;
            }
            let key = space.measure().between(self.tier, query, space.row(row)).to_bits();
            if key < search.collector.limit() {
                search.collector.offer(key, row);
                search.collector.refresh();
                limit = self.limit(search);
            }
        }
        Some(more)
    }
}
