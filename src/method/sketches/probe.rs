//! Answers queries through cells: estimates from sketches, then exact distances for the best few.
//!
//! Both of its rules follow the query's own horizon, the distance beyond which a row is of no use.
//! So an easy query ends early, and a row that is found at one horizon is found at any greater one.
//!
//! Cells are visited in growing waves, nearest first, and the horizon is brought in between them.
//! The visits of a whole batch's wave are sorted by cell, so that each cell is read from memory
//! once. Its rows are then measured as one list, so that memory is never left idle between two
//! queries.
//!
//! A query that is going to cost more than a scan gives up as soon as that shows: when its cells
//! are planned, or when its candidates are counted, and so before the work is done.

use std::mem;

use super::caution::{Caution, contrast};
use super::cells::Cells;
use super::queries::Batch;
use super::search::{ProbeParams, Report, Search, Shortlist};
use super::waves::{Stop, Waves};
use crate::collect::Collector;
use crate::kernel::estimate::{Estimate, Finds, ROWS};
use crate::kernel::floats::{MAX_AHEAD, fetch, rows_ahead};
use crate::kernel::picks::Picker;
use crate::method::costs::floats::Costs;
use crate::method::route::{Bearings, Standing};
use crate::space::score;
use crate::support::{Result, Scratch, memory, work};

/// A shortlist that grows to this many rows is dealt with at once.
const LONG: usize = 8192;

/// The room that a shortlist starts with, beyond what the first cells left on it.
const ROOM: usize = 192;

/// The first wave in a later segment. It is enough for most queries, and a wave of any size would
/// sort several times as many cells as it visits.
const FOLLOWER_WAVE: usize = 48;

/// The queries whose rows are measured as one list.
const GROUP: usize = 16;

/// A search for the nearest rows may cost this many scans, unless its query is far from every
/// centre. Few of a batch then give up, and a scan of few costs each far more than the batch's
/// price.
const PATIENCE: f64 = 2.0;

/// A stranger's next wave is expected to list rows at this share of the rate so far, since its
/// cells are farther. On sentence embeddings, 0.25 already gives up queries that would have
/// finished sooner.
const FALLING_YIELD: f64 = 0.1;

/// The most queries to answer together: their scores should stay in cache.
pub(super) fn batch(cells: &Cells) -> usize {
    ((1 << 20) / cells.len()).clamp(48, 1024)
}

/// A batch and its parameters, with scratch space.
struct Probe<'a> {
    batch: Batch<'a>,
    params: ProbeParams<'a>,
    costs: Costs,
    waves: Waves,
    picker: Picker,
    finds: Finds,
    stops: Scratch<Stop>,
    chosen: Scratch<Candidate>,
}

/// A row that a query is about to measure.
#[derive(Clone, Copy)]
struct Candidate {
    at: u32,
    row: u32,
    estimate: f32,
}

impl<'a> Batch<'a> {
    /// Offers each query's collector the rows that it finds with these parameters. `hidden` is as
    /// in a sample, or empty. The bearings are handed back for the next segment.
    pub(super) fn answer(
        self,
        params: ProbeParams<'a>,
        hidden: &[Vec<u32>],
        collectors: &mut [Collector<'_>],
    ) -> Result<(Vec<Report>, Bearings)> {
        let mut probe = Probe {
            costs: Costs::new(self.tier, self.space.dim, self.space.metric),
            batch: self,
            params,
            waves: Waves::default(),
            picker: Picker::default(),
            finds: Finds::default(),
            stops: Scratch::new(),
            chosen: Scratch::new(),
        };
        let mut searches = Vec::with_capacity(collectors.len());
        for (at, collector) in collectors.iter_mut().enumerate() {
            let skipped = hidden.get(at).cloned().unwrap_or_default();
            searches.push(probe.begin(at, collector, skipped));
        }
        probe.run(&mut searches)?;
        if let Some(caution) = params.review()
            && probe.review(&mut searches, caution)
        {
            probe.run(&mut searches)?;
        }
        let reports = searches.iter().map(|search| search.report).collect();
        Ok((reports, probe.batch.bearings))
    }
}

impl Probe<'_> {
    fn begin<'s, 'c>(
        &mut self,
        at: usize,
        collector: &'s mut Collector<'c>,
        skipped: Vec<u32>,
    ) -> Search<'s, 'c> {
        let params = &self.params;
        let bearings = &mut self.batch.bearings;
        let nearest = bearings.nearest[at].map(|(_, square)| square);
        let is_far = (params.caution.zip(nearest)).is_some_and(|(usual, own)| own > usual.far);
        let standing = &mut bearings.standings[at];
        if is_far {
            *standing = Standing::Strange.max(*standing);
        }
        let cautious = params.caution.and_then(|caution| caution.effort(*standing));
        let patience = if params.seeks_nearest() && !is_far {
            PATIENCE
        } else {
            1.0
        };
        let mut search = Search {
            at,
            collector,
            skipped,
            effort: cautious.unwrap_or(params.effort),
            gauge: bearings.gauges[at],
            horizon: f32::INFINITY,
            wave: usize::MAX,
            planned: 0,
            earlier: 0.0,
            shortlist: Shortlist::default(),
            more: false,
            masked: Vec::new(),
            budget: patience * params.scan,
            allowance: f64::INFINITY,
            report: Report {
                abandoned: nearest.is_none(),
                ..Report::default()
            },
        };
        search.update_horizon();
        // With a horizon from a radius, one wave does it all.
        if params.seeks_nearest() && search.is_blind() {
            search.wave = params.first;
        } else if !params.is_base {
            search.wave = FOLLOWER_WAVE;
        }
        search
    }

    /// Restarts the searches whose answers are unlike the sample's. Returns whether there are any.
    fn review(&mut self, searches: &mut [Search<'_, '_>], caution: Caution) -> bool {
        let k = self.params.k();
        let mut any = false;
        for search in searches {
            if search.report.abandoned {
                continue;
            }
            let kth = search.collector.kth().map_or(0.0, score::value);
            let lost = search.lost();
            let distances = search.collector.rows().map(|(key, _)| score::value(key));
            let is_flat = contrast(distances) < caution.flat;
            let shown = if lost > k / 2 || kth > caution.widest {
                Standing::Unknown
            } else if is_flat {
                Standing::Strange
            } else {
                Standing::Usual
            };
            let standing = &mut self.batch.bearings.standings[search.at];
            if let Some(effort) = caution.effort(shown).filter(|_| shown > *standing) {
                *standing = shown;
                search.restart(effort);
                any = true;
            }
        }
        any
    }

    /// Takes each search that has cells to visit to its end.
    fn run(&mut self, searches: &mut [Search<'_, '_>]) -> Result<()> {
        let mut active: Scratch<usize> = (0..searches.len())
            .filter(|&at| searches[at].goes_on())
            .collect();
        // Neighbours in this order share cells and rows.
        active.sort_by_key(|&at| self.batch.bearings.homes[at]);
        if self.params.seeks_nearest() {
            let mut spares = [(); GROUP].map(|()| Shortlist::default());
            for group in active.chunks(GROUP) {
                self.start(searches, group, &mut spares)?;
            }
            active.retain(|&at| !searches[at].report.abandoned);
        }
        let k = self.params.k();
        while !active.is_empty() {
            self.visit(searches, &active)?;
            for group in active.chunks(GROUP) {
                work::check()?;
                for &at in group {
                    let rounds = if searches[at].wave > 0 { 1 } else { 4 };
                    self.choose(&mut searches[at], k.saturating_mul(rounds))?;
                }
                self.measure(searches, 0);
                for &at in group {
                    let search = &mut searches[at];
                    if search.wave == 0 && search.more {
                        self.drain(search)?;
                    }
                    if !search.goes_on() {
                        search.shortlist = Shortlist::default();
                    }
                }
            }
            active.retain(|&at| searches[at].goes_on());
        }
        self.waves.reset(&mut self.batch);
        Ok(())
    }

    /// Visits the nearest cells until each query of the group has a horizon. Until then every row
    /// is listed, so that is done in `spares` that stay in cache.
    fn start(
        &mut self,
        searches: &mut [Search<'_, '_>],
        group: &[usize],
        spares: &mut [Shortlist],
    ) -> Result<()> {
        if !group.iter().any(|&at| searches[at].is_blind()) {
            return Ok(());
        }
        for (&at, spare) in group.iter().zip(&mut *spares) {
            mem::swap(&mut searches[at].shortlist, spare);
        }
        let k = self.params.k();
        let mut blind: Scratch<usize> = group.iter().copied().collect();
        blind.retain(|&at| searches[at].is_blind());
        while !blind.is_empty() {
            self.visit(searches, &blind)?;
            for &at in blind.iter() {
                self.choose(&mut searches[at], k)?;
            }
            self.measure(searches, 0);
            for &at in blind.iter() {
                while searches[at].more && searches[at].is_blind() {
                    self.measure_best(&mut searches[at], k)?;
                }
            }
            blind.retain(|&at| searches[at].is_blind() && searches[at].goes_on());
        }
        for (&at, spare) in group.iter().zip(spares) {
            let search = &mut searches[at];
            mem::swap(&mut search.shortlist, spare);
            let tier = self.batch.tier;
            let picks = self
                .picker
                .least(tier, &spare.estimates, usize::MAX, search.limit());
            search.shortlist.reserve(picks.len() + ROOM)?;
            let Shortlist { estimates, rows } = &mut search.shortlist;
            estimates.extend(picks.iter().map(|pick| pick.value()));
            rows.extend(picks.iter().map(|pick| spare.rows[pick.place()]));
            spare.clear();
        }
        Ok(())
    }

    /// Scans the next wave of each of these queries.
    fn visit(&mut self, searches: &mut [Search<'_, '_>], some: &[usize]) -> Result<()> {
        let mut stops = mem::take(&mut *self.stops);
        stops.clear();
        for &at in some {
            let search = &mut searches[at];
            if !search.goes_on() {
                continue;
            }
            let before = stops.len();
            let scanned = search.report.work.sketches;
            self.waves.plan(&mut self.batch, search, &mut stops)?;
            let bits = self.batch.cells.codebook.bits;
            let left = search.budget - self.costs.sketches(bits, search.report.work);
            search.allowance = left / self.costs.vector();
            search.give_up_unless_it_affords(0);
            if self.batch.bearings.standings[at] != Standing::Usual {
                let growth =
                    (search.report.work.sketches - scanned) / (scanned - search.earlier).max(1.0);
                search.give_up_unless_it_affords_listed(1.0 + FALLING_YIELD * growth);
            }
            if search.report.abandoned {
                stops.truncate(before);
            }
        }
        if some.len() > GROUP {
            stops = sort_by_cell(&stops, self.batch.cells.len())?;
        } else if some.len() > 1 {
            stops.sort_unstable_by_key(|stop| stop.cell);
        }
        for (number, &stop) in stops.iter().enumerate() {
            if number % 256 == 0 {
                work::check()?;
            }
            let search = &mut searches[stop.at as usize];
            if !search.report.abandoned {
                self.scan(search, stop, stops.get(number + 1))?;
            }
        }
        *self.stops = stops;
        Ok(())
    }

    /// Puts the rows of a cell whose estimates are good enough on the shortlist.
    fn scan(&mut self, search: &mut Search<'_, '_>, stop: Stop, next: Option<&Stop>) -> Result<()> {
        let cells = self.batch.cells;
        let cell = stop.cell as usize;
        let mut span = cells.span(cell);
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
            let limit = if search.is_blind() {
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
            if rows.is_empty() {
                continue;
            }
            search.shortlist.reserve(rows.len())?;
            search.shortlist.estimates.extend_from_slice(estimates);
            search.shortlist.rows.extend_from_slice(rows);
            let listed = search.shortlist.len();
            if !self.params.seeks_nearest() && search.budget < f64::INFINITY {
                // A radius never shrinks, so the listed rows will all be measured.
                search.give_up_unless_it_affords(listed);
            } else if listed >= LONG {
                self.drain(search)?;
            }
        }
        Ok(())
    }

    /// Measures every row of the shortlist that could be of use, and empties it.
    fn drain(&mut self, search: &mut Search<'_, '_>) -> Result<()> {
        // The best few bring the horizon in, and spare the sorting of many others.
        let mut count = self.params.k().saturating_mul(4);
        self.measure_best(search, count)?;
        while search.more {
            search.give_up_unless_it_affords_listed(1.0);
            count = count.saturating_mul(4);
            self.measure_best(search, count)?;
        }
        search.shortlist.clear();
        Ok(())
    }

    /// Measures the `count` rows with the least estimates.
    fn measure_best(&mut self, search: &mut Search<'_, '_>, count: usize) -> Result<()> {
        let at = search.at;
        self.choose(search, count)?;
        self.measure(std::slice::from_mut(search), at);
        Ok(())
    }

    /// Moves the `count` rows with the least estimates from the shortlist to those chosen, least
    /// first.
    fn choose(&mut self, search: &mut Search<'_, '_>, count: usize) -> Result<()> {
        search.more = false;
        if search.report.abandoned || search.shortlist.len() == 0 {
            return Ok(());
        }
        let Batch { tier, space, .. } = self.batch;
        let rows = space.len();
        // Removed rows are measured too, to learn if the calibration still holds for the query.
        let counts_masked = self.params.review().is_some();
        search.shortlist.pad();
        self.picker.reserve(search.shortlist.len())?;
        let picks = self
            .picker
            .least(tier, &search.shortlist.estimates, count, search.limit());
        if self.params.seeks_nearest() {
            picks.sort_unstable();
        }
        search.more = picks.len() == count;
        memory::reserve(&mut self.chosen, picks.len(), "the candidates")?;
        for pick in picks {
            search.shortlist.estimates[pick.place()] = f32::INFINITY;
            match search.shortlist.rows[pick.place()] {
                // A place that fills a block up, or a damaged file.
                row if row as usize >= rows => {}
                row if self.params.mask.excludes(row) && !counts_masked => {}
                row => self.chosen.push(Candidate {
                    at: search.at as u32,
                    row,
                    estimate: pick.value(),
                }),
            }
        }
        Ok(())
    }

    /// Measures the chosen rows that could still be of use. `searches` begins with that of query
    /// `first`.
    fn measure(&mut self, searches: &mut [Search<'_, '_>], first: usize) {
        let Batch { tier, space, .. } = self.batch;
        let mut chosen = mem::take(&mut *self.chosen);
        let ahead = rows_ahead(space.dim);
        // The rows in `fetched` are on their way from memory, and those from `waiting` on are yet
        // to be judged.
        let mut fetched = 0..0;
        let mut waiting = 0;
        let mut query = u32::MAX;
        while !fetched.is_empty() || waiting < chosen.len() {
            let ready = fetched.len();
            while fetched.len() < ready + ahead && waiting < chosen.len() {
                let candidate = chosen[waiting];
                if admits(&mut searches[candidate.at as usize - first], candidate) {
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
        *self.chosen = chosen;
    }

    #[inline]
    fn record(&self, search: &mut Search<'_, '_>, key: u32, row: u32) {
        if key >= search.collector.limit() || search.skipped.binary_search(&row).is_ok() {
            return;
        }
        if self.params.mask.excludes(row) {
            search.masked.push(key);
        } else {
            search.collector.offer(key, row);
            search.collector.refresh();
            search.update_horizon();
        }
    }
}

/// Whether a row is still worth measuring. If it is not, neither are the query's later ones.
#[inline]
fn admits(search: &mut Search<'_, '_>, candidate: Candidate) -> bool {
    search.give_up_unless_it_affords(0);
    let worth = candidate.estimate < search.limit() && !search.report.abandoned;
    search.more &= worth;
    search.report.work.vectors += f64::from(worth);
    worth
}

/// A counting sort.
fn sort_by_cell(stops: &[Stop], cells: usize) -> Result<Vec<Stop>> {
    let mut places = vec![0; cells + 1];
    for stop in stops {
        places[stop.cell as usize + 1] += 1;
    }
    for cell in 0..cells {
        places[cell + 1] += places[cell];
    }
    let mut sorted = Vec::new();
    memory::reserve(&mut sorted, stops.len(), "the visits")?;
    sorted.extend_from_slice(stops);
    for &stop in stops {
        let place = &mut places[stop.cell as usize];
        sorted[*place] = stop;
        *place += 1;
    }
    Ok(sorted)
}
