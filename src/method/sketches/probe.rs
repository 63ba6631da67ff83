//! Answers queries through cells: estimates from sketches, then exact distances for the best few.
//!
//! Both of its rules follow the query's own horizon, the distance beyond which a row is of no use. So
//! an easy query ends early, and a row that is found at one horizon is found at any greater one.
//!
//! Cells are visited in growing waves, nearest first, and the horizon is brought in between them. The
//! visits of a whole batch's wave are sorted by cell, so that each cell is read from memory once. Its
//! rows are then measured as one list, so that memory is never left idle between two queries.

use std::mem;

use super::cells::{Cells, MAX_ESTIMATE, NO_ROW};
use super::centres::Groups;
use super::effort::{Effort, reach_unit, weigh};
use super::queries::Batch;
use crate::collect::{Collector, Target};
use crate::kernel::estimate::{Estimate, Finds, ROWS, Visit};
use crate::kernel::floats::{MAX_AHEAD, fetch, rows_ahead};
use crate::kernel::picks::Picker;
use crate::method::costs::floats::Work;
use crate::method::route::Bearings;
use crate::rows::Mask;
use crate::space::score;
use crate::support::{Result, work};

/// A shortlist that grows to this many rows is dealt with at once.
const LONG: usize = 8192;

/// Each wave may visit this many times the cells of the one before.
const GROWTH: usize = 6;

/// The queries whose rows are measured as one list.
const GROUP: usize = 16;

/// The most queries to answer together: their scores should stay in cache.
pub(super) fn batch(cells: &Cells) -> usize {
    ((1 << 20) / cells.len()).clamp(48, 1024)
}

/// What the queries of one call share.
#[derive(Clone, Copy)]
pub(super) struct ProbeParams<'a> {
    pub(super) target: Target,
    pub(super) effort: Effort,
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
    /// If so, the collector holds only part of an answer.
    pub(super) abandoned: bool,
}

/// Rows that may be worth measuring. An estimate is made infinite once its row is dealt with.
#[derive(Default)]
struct Shortlist {
    estimates: Vec<f32>,
    rows: Vec<u32>,
}

impl Shortlist {
    fn clear(&mut self) {
        self.estimates.clear();
        self.rows.clear();
    }

    /// Fills the list up to what a [`Picker`] takes.
    fn pad(&mut self) {
        self.estimates
            .resize(self.rows.len().next_multiple_of(ROWS), f32::INFINITY);
        self.rows.resize(self.estimates.len(), NO_ROW);
    }
}

/// The search of one query.
struct Search<'s, 'c> {
    at: usize,
    /// Rows with keys below this are not to be found.
    hidden: u32,
    collector: &'s mut Collector<'c>,
    /// The squared horizon in the frame, and the share of it that an estimate must be within.
    square: f32,
    share: f32,
    /// How many cells the next wave may visit; 0 once the last has been planned.
    wave: usize,
    /// How many cells have been planned.
    planned: usize,
    shortlist: Shortlist,
    /// Whether the shortlist may have rows of use beyond those last chosen.
    more: bool,
    /// The keys of the masked rows that were within the horizon when they were measured.
    masked: Vec<u32>,
    report: Report,
}

impl Search<'_, '_> {
    /// The least estimate that is of no use.
    #[inline]
    fn limit(&self) -> f32 {
        (self.square * self.share + f32::MIN_POSITIVE).min(MAX_ESTIMATE)
    }
}

/// A visit that is planned.
#[derive(Clone, Copy)]
struct Stop {
    at: u32,
    cell: u32,
    visit: Visit,
}

/// A batch and its parameters, with scratch space.
struct Probe<'a> {
    batch: Batch<'a>,
    params: ProbeParams<'a>,
    picker: Picker,
    finds: Finds,
    stops: Vec<Stop>,
    chosen: Vec<Candidate>,
    /// The place and the true value of each score that was made infinite.
    visited: Vec<(usize, f32)>,
}

/// A row that a query is about to measure.
#[derive(Clone, Copy)]
struct Candidate {
    at: u32,
    row: u32,
    estimate: f32,
}

impl<'a> Batch<'a> {
    /// Offers each query's collector the rows that it finds with these parameters. `hidden` is as in a sample,
    /// or empty. The bearings are handed back for the next segment.
    pub(super) fn answer(
        self,
        params: ProbeParams<'a>,
        hidden: &[u32],
        collectors: &mut [Collector<'_>],
    ) -> Result<(Vec<Report>, Bearings)> {
        let (picker, finds, stops, chosen, visited) = Default::default();
        let mut probe = Probe {
            batch: self,
            params,
            picker,
            finds,
            stops,
            chosen,
            visited,
        };
        let searches = collectors
            .iter_mut()
            .enumerate()
            .map(|(at, collector)| Search {
                at,
                hidden: hidden.get(at).copied().unwrap_or(0),
                square: probe.square(collector),
                collector,
                share: params.effort.share,
                wave: if let Target::Nearest(_) = params.target {
                    params.first
                } else {
                    usize::MAX
                },
                shortlist: Shortlist::default(),
                planned: 0,
                more: false,
                masked: Vec::new(),
                report: Report {
                    abandoned: probe.batch.bearings.nearest[at].is_none(),
                    ..Report::default()
                },
            });
        let mut searches: Vec<_> = searches.collect();
        probe.run(&mut searches)?;
        let mut bearings = probe.batch.bearings;
        probe
            .visited
            .into_iter()
            .for_each(|(place, score)| bearings.scores[place] = score);
        Ok((
            searches.into_iter().map(|search| search.report).collect(),
            bearings,
        ))
    }
}

impl Probe<'_> {
    fn run(&mut self, searches: &mut [Search<'_, '_>]) -> Result<()> {
        let mut active: Vec<usize> = (0..searches.len())
            .filter(|&at| !searches[at].report.abandoned)
            .collect();
        // Neighbours in this order share cells and rows.
        active.sort_by_key(|&at| self.batch.bearings.homes[at]);
        if let Target::Nearest(_) = self.params.target {
            let mut spares: Vec<_> = active
                .iter()
                .take(GROUP)
                .map(|_| Shortlist::default())
                .collect();
            active
                .chunks(GROUP)
                .try_for_each(|group| self.start(searches, group, &mut spares))?;
            active.retain(|&at| !searches[at].report.abandoned);
        }
        while !active.is_empty() {
            self.visit(searches, &active)?;
            for group in active.chunks(GROUP) {
                work::check()?;
                for &at in group {
                    let count = if searches[at].wave > 0 {
                        self.k()
                    } else {
                        self.k().saturating_mul(4)
                    };
                    self.choose(&mut searches[at], count);
                }
                self.measure(searches, 0);
                for &at in group {
                    let search = &mut searches[at];
                    if search.wave == 0 && search.more {
                        self.drain(search);
                    }
                    if search.wave == 0 {
                        self.finish(search);
                    }
                }
            }
            active.retain(|&at| searches[at].wave > 0 && !searches[at].report.abandoned);
        }
        Ok(())
    }

    /// Visits the nearest cells until each query of the group has a horizon. Until then every row is
    /// listed, so that is done in `spares` that stay in cache.
    fn start(
        &mut self,
        searches: &mut [Search<'_, '_>],
        group: &[usize],
        spares: &mut [Shortlist],
    ) -> Result<()> {
        group
            .iter()
            .zip(&mut *spares)
            .for_each(|(&at, spare)| mem::swap(&mut searches[at].shortlist, spare));
        let mut blind = group.to_vec();
        while !blind.is_empty() {
            self.visit(searches, &blind)?;
            blind
                .iter()
                .for_each(|&at| self.choose(&mut searches[at], self.k()));
            self.measure(searches, 0);
            blind.retain(|&at| {
                let search = &mut searches[at];
                while search.more && search.square == f32::INFINITY {
                    self.measure_best(search, self.k());
                }
                search.square == f32::INFINITY && search.wave > 0 && !search.report.abandoned
            });
        }
        for (&at, spare) in group.iter().zip(spares) {
            let search = &mut searches[at];
            mem::swap(&mut search.shortlist, spare);
            let picks = self.picker.least(
                self.batch.tier,
                &spare.estimates,
                usize::MAX,
                search.limit(),
            );
            let (Shortlist { estimates, rows }, room) = (&mut search.shortlist, picks.len() + 192);
            (*estimates, *rows) = (Vec::with_capacity(room), Vec::with_capacity(room));
            estimates.extend(picks.iter().map(|pick| pick.value()));
            rows.extend(picks.iter().map(|pick| spare.rows[pick.place()]));
            spare.clear();
        }
        Ok(())
    }

    /// Scans the next wave of each of these queries.
    fn visit(&mut self, searches: &mut [Search<'_, '_>], some: &[usize]) -> Result<()> {
        let mut stops = mem::take(&mut self.stops);
        stops.clear();
        some.iter()
            .for_each(|&at| self.plan(&mut searches[at], &mut stops));
        if some.len() > GROUP {
            let (numbers, cells): (Vec<u32>, Vec<u32>) =
                (0..).zip(stops.iter().map(|stop| stop.cell)).unzip();
            let groups = Groups::new(&numbers, &cells, self.batch.cells.len())?;
            stops = groups
                .all()
                .iter()
                .map(|&number| stops[number as usize])
                .collect();
        } else if some.len() > 1 {
            stops.sort_by_key(|stop| stop.cell);
        }
        for (number, &stop) in stops.iter().enumerate() {
            if number % 256 == 0 {
                work::check()?;
            }
            self.scan(&mut searches[stop.at as usize], stop, stops.get(number + 1));
        }
        self.stops = stops;
        Ok(())
    }

    /// Adds the query's next wave to `stops`.
    fn plan(&mut self, search: &mut Search<'_, '_>, stops: &mut Vec<Stop>) {
        let (batch, effort, at) = (&mut self.batch, self.params.effort, search.at);
        let Some((least, nearest)) = batch.bearings.nearest[at].filter(|_| search.wave > 0) else {
            return;
        };
        // Zero times infinity is NaN, which `min` passes over.
        let margin = (effort.reach * reach_unit(search.square, nearest)).min(f32::INFINITY);
        let scores = at * batch.cells.len()..(at + 1) * batch.cells.len();
        let limit = (least + margin / weigh(1.0, search.planned + 1)).next_up();
        let mut picks = self.picker.least(
            batch.tier,
            &batch.bearings.scores[scores.clone()],
            search.wave,
            limit,
        );
        if margin < f32::INFINITY {
            picks.sort_unstable();
            let ranked = picks.iter().zip(search.planned + 1..);
            let near = ranked
                .take_while(|&(pick, rank)| weigh(pick.value() - least, rank) <= margin)
                .count();
            picks = &mut picks[..near];
        }
        search.planned += picks.len();
        for cell in picks.iter().map(|pick| pick.place()) {
            if !batch.cells.span(cell).is_empty() {
                let visit = batch.visit(at, cell, effort.slack, effort.cut);
                stops.push(Stop {
                    at: at as u32,
                    cell: cell as u32,
                    visit,
                });
            }
            let place = scores.start + cell;
            self.visited.push((
                place,
                mem::replace(&mut batch.bearings.scores[place], f32::INFINITY),
            ));
        }
        search.wave = if picks.len() < search.wave {
            0
        } else {
            search.wave.saturating_mul(GROWTH)
        };
    }

    /// Puts the rows of a cell whose estimates are good enough on the shortlist.
    fn scan(&mut self, search: &mut Search<'_, '_>, stop: Stop, next: Option<&Stop>) {
        let (cells, cell) = (self.batch.cells, stop.cell as usize);
        let mut span = cells.span(cell);
        search.report.work.cells += 1.0;
        search.report.work.sketches += (span.len() * ROWS) as f64;
        let mut later: &[u32] = &[];
        if let Some(next) = next {
            fetch(self.batch.projection(next.at as usize));
            if next.cell != stop.cell {
                let (blocks, rows) = cells.run(cells.span(next.cell as usize));
                fetch(self.batch.centre(next.cell as usize));
                fetch(rows);
                later = blocks;
            }
        }
        while !span.is_empty() && !search.report.abandoned {
            let (blocks, rows) = cells.run(span.clone());
            span.start += (rows.len() / ROWS) as u32;
            let next = if span.is_empty() {
                later
            } else {
                cells.run(span.clone()).0
            };
            let limit = if search.square == f32::INFINITY {
                f32::INFINITY
            } else {
                search.limit()
            };
            let estimate = self
                .batch
                .estimate(search.at, cell, stop.visit, &mut self.finds);
            let (estimates, rows) = Estimate {
                limit,
                blocks,
                rows,
                next,
                ..estimate
            }
            .on(self.batch.tier);
            search.shortlist.estimates.extend_from_slice(estimates);
            search.shortlist.rows.extend_from_slice(rows);
            if search.shortlist.rows.len() >= LONG {
                self.drain(search);
            }
        }
    }

    fn finish(&self, search: &mut Search<'_, '_>) {
        search.shortlist = Shortlist::default();
        // A query that has lost most of its neighbours is no longer like the sample.
        let lost = search
            .masked
            .iter()
            .filter(|&&key| key < search.collector.limit())
            .count();
        search.report.abandoned |= lost > self.k() / 2;
    }

    /// Measures every row of the shortlist that could be of use, and empties it.
    fn drain(&mut self, search: &mut Search<'_, '_>) {
        // The best few bring the horizon in, and spare the sorting of many others.
        let mut count = self.k().saturating_mul(4);
        search.more = true;
        while search.more {
            self.measure_best(search, count);
            count = count.saturating_mul(4);
        }
        search.shortlist.clear();
    }

    /// Measures the `count` rows with the least estimates.
    fn measure_best(&mut self, search: &mut Search<'_, '_>, count: usize) {
        let at = search.at;
        self.choose(search, count);
        self.measure(std::slice::from_mut(search), at);
    }

    /// Moves the `count` rows with the least estimates from the shortlist to those chosen, least first.
    fn choose(&mut self, search: &mut Search<'_, '_>, count: usize) {
        let Batch { tier, space, .. } = self.batch;
        let rows = space.len();
        let counts_masked = self.counts_masked();
        search.shortlist.pad();
        let picks = self
            .picker
            .least(tier, &search.shortlist.estimates, count, search.limit());
        picks.sort_unstable();
        search.more = picks.len() == count;
        for pick in picks {
            search.shortlist.estimates[pick.place()] = f32::INFINITY;
            match search.shortlist.rows[pick.place()] {
                // Only a damaged file has rows out of range.
                row if row as usize >= rows => {}
                row if self.params.mask.excludes(row) && !counts_masked => {}
                row => self.chosen.push(Candidate {
                    at: search.at as u32,
                    row,
                    estimate: pick.value(),
                }),
            }
        }
    }

    /// Measures the chosen rows that could still be of use. `searches` begins with that of query `first`.
    fn measure(&mut self, searches: &mut [Search<'_, '_>], first: usize) {
        let Batch { tier, space, .. } = self.batch;
        let (mut chosen, ahead) = (mem::take(&mut self.chosen), rows_ahead(space.dim));
        // The rows in `fetched` are on their way from memory, and those from `waiting` on are yet to be judged.
        let (mut fetched, mut waiting, mut query) = (0..0, 0, u32::MAX);
        while !fetched.is_empty() || waiting < chosen.len() {
            let ready = fetched.len();
            while fetched.len() < ready + ahead && waiting < chosen.len() {
                let candidate = chosen[waiting];
                if self.admits(&mut searches[candidate.at as usize - first], candidate) {
                    if mem::replace(&mut query, candidate.at) != candidate.at {
                        fetch(self.batch.query(candidate.at as usize));
                    }
                    chosen[fetched.end] = candidate;
                    fetched.end += 1;
                }
                waiting += 1;
            }
            let (now, later) = chosen[fetched.clone()].split_at(ready);
            let row = |candidate: &Candidate| space.row(candidate.row);
            later.iter().skip(ready).map(row).for_each(fetch);
            let pair = |at: usize| (self.batch.query(now[at].at as usize), row(&now[at]));
            let distances = &mut [0.0; MAX_AHEAD][..ready];
            space
                .measure()
                .scattered(tier, pair, |at| later.get(at).map(row), distances);
            for (candidate, distance) in now.iter().zip(distances) {
                self.record(
                    &mut searches[candidate.at as usize - first],
                    score::key(*distance),
                    candidate.row,
                );
            }
            fetched.start += ready;
        }
        chosen.clear();
        self.chosen = chosen;
    }

    /// Whether a row is still worth measuring. If it is not, neither are the query's later ones.
    #[inline]
    fn admits(&self, search: &mut Search<'_, '_>, candidate: Candidate) -> bool {
        search.report.abandoned |= search.report.work.vectors >= self.params.budget;
        let worth = candidate.estimate < search.limit() && !search.report.abandoned;
        search.more &= worth;
        search.report.work.vectors += f64::from(worth);
        worth
    }

    #[inline]
    fn record(&self, search: &mut Search<'_, '_>, key: u32, row: u32) {
        if !(search.hidden..search.collector.limit()).contains(&key) {
            return;
        }
        if self.params.mask.excludes(row) {
            search.masked.push(key);
        } else {
            search.collector.offer(key, row);
            search.collector.refresh();
            search.square = self.square(search.collector);
        }
    }

    /// Whether removed rows are measured too, to learn if the calibration still holds for the query.
    fn counts_masked(&self) -> bool {
        self.params.effort.reach < f32::INFINITY && matches!(self.params.target, Target::Nearest(_))
    }

    /// The most rows in an answer.
    fn k(&self) -> usize {
        if let Target::Nearest(k) = self.params.target {
            k
        } else {
            usize::MAX
        }
    }

    #[inline]
    fn square(&self, collector: &Collector<'_>) -> f32 {
        self.batch.cells.codebook.frame.square(
            self.batch.space.measure(),
            self.batch.space.horizon(collector.limit()),
        )
    }
}
