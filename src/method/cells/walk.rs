//! Takes a batch of queries through the cells.
//!
//! Each query first scans its nearest cells, which gives it a k-th distance. That decides the other
//! cells of an approximate query. It scans them at once, unless the batch is so large that queries
//! share cells: then the batch visits those in order, so that a cell is read once for all its
//! queries. An exact query goes on to every cell that the triangle inequality leaves. A query that
//! would take longer than a scan is given up.

use super::exact::{self, Rest};
use super::price::{LEAST_GAIN, LEAST_TOGETHER, Prices};
use super::scout::{Scout, first_rows, rows_in};
use super::settings::{Calibration, Rule, Start, cutoff};
use super::structure::{Cells, Load};
use super::visitor::Visitor;
use crate::collect::{Collector, Target};
use crate::kernel::Queries;
use crate::method::interface::{Ask, Declined};
use crate::method::route::{CellVisit, CodeBatch};
use crate::rows::{FlatTable, Packed};
use crate::support::{Result, Scratch};

/// An exact query scans its nearest cells first, up to this share of all. They bring its k-th
/// distance close to the last before the rest are judged.
const NEAR_SHARE: usize = 192;

/// The batch is taken through the cells early if it has this many visits waiting.
const MAX_VISITS: usize = 1 << 18;

/// A batch repays the sorting of its visits if it has this many queries, and reads each row this
/// often.
const LEAST_SHARERS: usize = 16;
const LEAST_SHARING: f64 = 2.0;

/// The share of a scan's time that a query may spend on looking for its first k rows.
const PATIENCE: f64 = 0.1;

/// After this many queries in a row that were better scanned, the next are *suspects*, and only one
/// suspect in this many is priced.
const BAD_RUN: usize = 8;

/// Every query is priced if a scan takes this many nanoseconds, some twenty times as long as
/// pricing.
const SLOW_SCAN: f64 = 80_000.0;

impl Cells {
    /// Offers each query's collector the rows that the rule picks, and returns the queries that it
    /// gave up. If rows have been added, it leaves each query's route in the batch, for the
    /// followers.
    pub(super) fn search(
        &self,
        ask: &Ask,
        calibration: &Calibration,
        (rule, load): (Rule, Load),
        codes: &Packed,
        batch: &mut CodeBatch,
        collectors: &mut [Collector<'_>],
    ) -> Result<Declined> {
        let queries = &batch.queries;
        let prices = Prices::new(ask.tier, self);
        let mut walk = Walk {
            cells: self,
            ask,
            calibration,
            prices,
            codes,
            queries,
            scout: Scout::new(self, ask.tier, codes),
            upcoming: None,
            shares_cells: queries.len() >= LEAST_SHARERS
                && prices.sharing(load, queries.len()) >= LEAST_SHARING,
            visits: Scratch::new(),
            rests: Scratch::new(),
        };
        // Where the cells are not clearly quicker than the scan, every query is a suspect.
        let is_dear = LEAST_GAIN * prices.of(rule, load, queries.len()) > ask.scan;
        // A suspect is as exact as this.
        let suspects_rule = if is_dear { Rule::Exact } else { rule };
        let mut bad_run = 0;
        for query in 0..queries.len() {
            let is_suspect = is_dear || bad_run >= BAD_RUN;
            let collector = &mut collectors[query];
            let rest = match ask.target {
                Target::Within(_) if is_suspect => Some(walk.suspect(query, collector.limit())),
                Target::Within(_) => Some(walk.unstarted(query, collector.limit())),
                Target::Nearest(k) => {
                    walk.aim(query, k);
                    let given_up =
                        is_suspect.then(|| walk.give_up_early(query, k, suspects_rule, collector));
                    given_up
                        .flatten()
                        .or_else(|| walk.nearest(query, k, rule, collector))
                }
            };
            let is_bad = rest.is_some_and(|rest| rest.price > ask.scan);
            bad_run = if is_bad { bad_run + 1 } else { 0 };
            walk.rests.extend(rest);
            if ask.changed && rest.is_some() {
                batch.exact.push(query);
            } else if ask.changed {
                batch
                    .visits
                    .extend(walk.scout.taken.iter().map(|near| CellVisit {
                        query: query as u32,
                        cell: near.cell,
                    }));
            }
            if walk.visits.len() >= MAX_VISITS {
                walk.make_visits(collectors)?;
            }
            walk.scout.scan.check()?;
        }
        walk.make_visits(collectors)?;
        let declined = walk.give_up();
        walk.finish_rests(collectors)?;
        Ok(declined)
    }
}

struct Walk<'a> {
    cells: &'a Cells,
    ask: &'a Ask,
    calibration: &'a Calibration,
    prices: Prices,
    codes: &'a Packed,
    queries: &'a Queries,
    scout: Scout<'a>,
    /// A second scout, and the query that it is aimed at.
    upcoming: Option<(Scout<'a>, usize)>,
    /// Whether approximate queries leave their cells in `visits`.
    shares_cells: bool,
    visits: Scratch<CellVisit>,
    rests: Scratch<Rest>,
}

impl Walk<'_> {
    /// If a suspect is better scanned, it lowers its limit to what its first cells show, and
    /// returns it. The scout must have been aimed at it, and otherwise stays so.
    fn give_up_early(
        &mut self,
        number: usize,
        k: usize,
        rule: Rule,
        collector: &mut Collector<'_>,
    ) -> Option<Rest> {
        let least = self.scout.bearing.least;
        // A query that is equal to a centre may have a heap of copies there.
        if least == 0 {
            return None;
        }
        let query = self.queries.get(number);
        let is_hard = |&bound: &u32| {
            let is_like_sample = matches!(rule, Rule::Near { furthest, .. } if bound <= furthest);
            let has_near_copies = bound <= least / 2;
            !is_like_sample && !has_near_copies
        };
        if let Some(bound) = self.scout.bound(query, k, collector.mask()).filter(is_hard) {
            let rest = self.suspect(number, bound + 1);
            if rest.price > self.ask.scan {
                collector.restrict(bound);
                return Some(rest);
            }
        }
        self.scout.aim(query, k);
        None
    }

    /// Takes a query that the scout was aimed at through its near cells. Returns what is left of
    /// it, unless it is approximate: the scout has then taken all the cells that it visits.
    fn nearest(
        &mut self,
        number: usize,
        k: usize,
        rule: Rule,
        collector: &mut Collector<'_>,
    ) -> Option<Rest> {
        let query = self.queries.get(number);
        let most = first_rows(k).max(self.prices.rows_in(PATIENCE * self.ask.scan));
        let start = self.scout.start(query, k, most, collector);
        let known = self.scout.taken.len();
        if let Some(cutoff) = self.cutoff(number, k, rule, start, collector) {
            let hub_cutoff = cutoff.saturating_add_signed(self.calibration.slack);
            self.scout.bearing.open(query, hub_cutoff, usize::MAX);
            self.scout
                .bearing
                .take(cutoff, usize::MAX, &mut self.scout.taken);
            if self.is_worth_visiting(known) {
                self.visit(number, known, collector);
                return None;
            }
        } else if start.kth.is_some() && known < self.cells.len() / NEAR_SHARE {
            let more = self.cells.len() / NEAR_SHARE - known;
            self.scout.advance(query, more, collector);
            return Some(Rest {
                seen: self.scout.seen(),
                opened: self.scout.bearing.opened,
                ..self.unstarted(number, collector.limit())
            });
        }
        Some(Rest {
            seen: start.seen,
            opened: start.opened,
            ..self.unstarted(number, collector.limit())
        })
    }

    /// Aims the scout at a query. The next query is aimed at too, so that its first rows come from
    /// memory while this one is searched.
    fn aim(&mut self, number: usize, k: usize) {
        match &mut self.upcoming {
            Some((scout, aimed)) if *aimed == number => std::mem::swap(&mut self.scout, scout),
            _ => self.scout.aim(self.queries.get(number), k),
        }
        if number + 1 < self.queries.len() {
            let new = || (Scout::new(self.cells, self.ask.tier, self.codes), 0);
            let (scout, aimed) = self.upcoming.get_or_insert_with(new);
            *aimed = number + 1;
            scout.aim(self.queries.get(*aimed), k);
            scout.prefetch();
        }
    }

    /// How far the query must look to keep the rule's recall. `None` if it must be exact.
    fn cutoff(
        &mut self,
        number: usize,
        k: usize,
        mut rule: Rule,
        start: Start,
        collector: &Collector<'_>,
    ) -> Option<u32> {
        // Excluded rows may crowd round just this query, so it counts them for itself.
        if let Rule::Near { recall, ranks, .. } = rule
            && !collector.mask().is_empty()
        {
            let rank = 1 + self.scout.count(self.queries.get(number), start.kth?);
            if rank > ranks {
                rule = self.calibration.for_ranks(k, rank, recall)?.0;
            }
        }
        match rule {
            Rule::Near {
                margin, furthest, ..
            } if start.kth? <= furthest => cutoff(start, margin),
            _ => None,
        }
    }

    /// Whether the cells that the scout has taken, after the first `known`, cost less than a scan.
    fn is_worth_visiting(&self, known: usize) -> bool {
        let taken = &self.scout.taken[known..];
        let load = Load {
            rows: rows_in(self.cells, taken) as f32,
            cells: taken.len() as f32,
            centres: 0.0,
        };
        let batch = if self.shares_cells {
            self.queries.len()
        } else {
            1
        };
        self.prices.near(load, batch) <= self.ask.scan
    }

    /// Scans those cells, or leaves them for the batch to visit.
    fn visit(&mut self, number: usize, known: usize, collector: &mut Collector<'_>) {
        let query = self.queries.get(number);
        let Scout { scan, taken, .. } = &mut self.scout;
        if !self.shares_cells {
            // Many of the rows so far will stay, and their ids can come while the rest are scanned.
            collector.prefetch_ids();
            return scan.scan_cells(query, self.cells, &taken[known..], collector);
        }
        for &near in &taken[known..] {
            if self.cells.is_heap(near.cell as usize) {
                scan.scan_heap(query, self.cells, near, collector);
            } else {
                self.visits.push(CellVisit {
                    query: number as u32,
                    cell: near.cell,
                });
            }
        }
    }

    /// An exact query with this limit that has visited no cell.
    fn unstarted(&self, number: usize, limit: u32) -> Rest {
        let load = self
            .cells
            .reach(self.ask.tier, self.queries.get(number), limit);
        Rest {
            query: number,
            seen: 0,
            opened: 0,
            price: self.prices.exact(load, self.queries.len()),
        }
    }

    /// As [`Self::unstarted`], with an infinite price if it is not worth pricing.
    fn suspect(&self, number: usize, limit: u32) -> Rest {
        if (number + 1).is_multiple_of(BAD_RUN) || self.ask.scan >= SLOW_SCAN {
            return self.unstarted(number, limit);
        }
        Rest {
            query: number,
            seen: 0,
            opened: 0,
            price: f64::INFINITY,
        }
    }

    /// Makes the visits that are waiting, cell by cell.
    fn make_visits(&mut self, collectors: &mut [Collector<'_>]) -> Result<()> {
        if self.visits.is_empty() {
            return Ok(());
        }
        let keys: Vec<u32> = self.visits.iter().map(|visit| visit.cell).collect();
        let by_cell = FlatTable::build(&keys, self.cells.len().next_power_of_two().ilog2())?;
        let order = by_cell.view().rows().iter();
        let sorted: Vec<CellVisit> = order.map(|&at| self.visits[at as usize]).collect();
        let mut visitor = Visitor::new(self.ask.tier, self.codes.run(), self.queries, collectors);
        for visits in sorted.chunk_by(|a, b| a.cell == b.cell) {
            let rows = self.cells.rows_of(visits[0].cell as usize);
            let wanted = visits.iter().map(|visit| (visit.query, rows.clone()));
            visitor.visit(rows.clone(), wanted);
            if visitor.is_full() {
                visitor.finish(collectors)?;
            }
        }
        self.visits.clear();
        visitor.finish(collectors)
    }

    /// Takes out the exact queries that are better scanned, and returns them.
    ///
    /// They are scanned as a batch of their own, in which each costs more if they are few.
    fn give_up(&mut self) -> Declined {
        let scan = self.ask.scan;
        let bad = self.rests.iter().filter(|rest| rest.price > scan);
        let mut declined: Declined = bad.clone().map(|rest| rest.query).collect();
        if declined.is_empty() {
            return declined;
        }
        let smaller_batch = self.prices.scan(declined.len()) / self.prices.scan(self.queries.len());
        let scanned = declined.len() as f64 * scan * smaller_batch;
        if bad.map(|rest| rest.price).sum::<f64>() > scanned {
            self.rests.retain(|rest| rest.price <= scan);
        } else {
            declined.clear();
        }
        declined
    }

    fn finish_rests(&mut self, collectors: &mut [Collector<'_>]) -> Result<()> {
        let tier = self.ask.tier;
        let scan = &mut self.scout.scan;
        if self.rests.len() >= LEAST_TOGETHER {
            let codes = self
                .rests
                .iter()
                .map(|rest| self.queries.get(rest.query).bytes());
            let queries = Queries::new(codes, self.queries.stride(), 0xFF);
            // Their collectors are brought to the front, and then put back.
            let moves = self.rests.iter().map(|rest| rest.query).enumerate();
            moves
                .clone()
                .for_each(|(to, from)| collectors.swap(to, from));
            let own = &mut collectors[..queries.len()];
            let done = exact::finish_together(tier, &self.rests, &queries, self.cells, scan, own);
            moves.rev().for_each(|(to, from)| collectors.swap(to, from));
            return done;
        }
        self.rests.iter().try_for_each(|rest| {
            let query = self.queries.get(rest.query);
            rest.finish_alone(tier, query, self.cells, scan, &mut collectors[rest.query])
        })
    }
}
