//! Weighs the scan, the tables and the cells for each call, and runs the cheapest.

use super::aim::Aim;
use super::cells::{Cells, Rule};
use super::costs::Costs;
use super::tables::{Reach, Tables};
use super::{Chunks, Collector, Goal, Matches, Plan, Request, Rows, Scope, batch, scan};
use crate::kernel::{Queries, Run};
use crate::support::{Result, Tier, memory, random, work};

/// A way of searching, for tests and benchmarks to insist on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(feature = "internals"), allow(dead_code))]
pub enum Method {
    /// Measure every row.
    Scan,
    /// Look up pigeonhole keys. They serve a radius only.
    Tables,
    /// Visit learned cells.
    Cells,
}

/// An index's goals, and what was built for them.
#[derive(Clone, Default)]
pub(crate) struct Planner {
    pub(super) nearest: Option<Aim>,
    pub(super) within: Option<Aim>,
    pub(super) tables: Option<Tables>,
    pub(super) cells: Option<Cells>,
    /// The rows when the methods were last chosen, and when new rows were last folded in.
    pub(super) planned: usize,
    pub(super) settled: usize,
    /// After upkeep has failed, the number of added and removed rows before it is tried again.
    pub(super) respite: usize,
    pub(crate) forced: Option<Method>,
}

#[derive(Clone, Copy)]
enum Route<'a> {
    Scan,
    /// Scan a copy of the filter's rows.
    Listed(&'a [u32]),
    /// With the cost of scanning instead, for one query.
    Tables(&'a Tables, Reach, f64),
    Cells(&'a Cells, Rule),
}

impl Planner {
    pub(crate) fn answer(&self, rows: &Rows, request: &Request<'_>) -> Result<Matches> {
        let Request {
            tier,
            queries,
            goal,
            filter,
            ..
        } = *request;
        if let Goal::Within(radius) = goal {
            refuse_a_flood(rows, request, radius)?;
        }
        let route = self.route(rows, request, queries.len(), work::threads()).0;
        let (scope, chunks) = match route {
            Route::Scan => (Scope::new(&rows.roster, filter), scan::CHUNKS),
            Route::Listed(listed) => (Scope::unmasked(&rows.roster, listed.len()), scan::CHUNKS),
            Route::Tables(..) => (
                Scope::new(&rows.roster, filter),
                Chunks {
                    least: 64,
                    ..scan::CHUNKS
                },
            ),
            Route::Cells(_, rule) => (Scope::new(&rows.roster, filter), Cells::chunks(rule)),
        };
        let codes = &rows.codes;
        batch::answer(&scope, goal, queries.len(), chunks, |range, collectors| {
            let run = queries.part(range.start, range.len());
            let queries = codes.width().queries(run.bytes());
            let covered = match route {
                Route::Scan => 0,
                Route::Listed(listed) => {
                    return scan::scan_listed(tier, codes, listed, &queries, collectors);
                }
                Route::Cells(cells, rule) => {
                    cells.search(tier, codes, &queries, (goal, rule), collectors)?;
                    cells.rows()
                }
                Route::Tables(tables, reach, scan) => {
                    let declined =
                        tables.search(tier, codes, (run, &queries), reach, scan, collectors)?;
                    scan_some(tier, rows, tables.rows(), run, &declined, collectors)?;
                    tables.rows()
                }
            };
            scan::scan(tier, codes, covered..codes.len(), &queries, collectors)
        })
    }

    /// The cheapest way for a batch of this size, and how many times faster than the scan it is.
    fn route<'a>(
        &'a self,
        rows: &Rows,
        request: &Request<'a>,
        batch: usize,
        threads: usize,
    ) -> (Route<'a>, f64) {
        let Request {
            tier,
            goal,
            recall,
            filter,
            ..
        } = *request;
        if filter.is_none() && self.tables.is_none() && self.cells.is_none() {
            return (Route::Scan, 1.0);
        }
        let (width, total) = (rows.codes.width(), rows.codes.len());
        let costs = Costs::new(tier, width.bytes());
        // Only the scan can give one query several threads, and memory limits what they gain.
        let scan = |rows: usize| {
            let cost = costs.scan(rows, batch);
            cost / ((threads / batch.max(1)).min(4) as f64)
                .min(cost / 1e5)
                .max(1.0)
        };
        let mut best = (Route::Scan, scan(total));
        let mut weigh = |method: Method, route: Route<'a>, cost: f64| match self.forced {
            Some(forced) if forced != method => {}
            Some(_) if method != Method::Scan && cost.is_finite() => best = (route, cost),
            _ if cost < best.1 => best = (route, cost),
            _ => {}
        };
        let admitted = filter.map_or(rows.roster.len(), |filter| filter.rows().len());
        if let Some(filter) = filter {
            let copy =
                admitted as f64 * costs.gather(total) / batch.clamp(1, scan::CHUNKS.most) as f64;
            weigh(
                Method::Scan,
                Route::Listed(filter.rows()),
                copy + scan(admitted),
            );
        }
        if let (Some(tables), Goal::Within(radius)) = (&self.tables, goal) {
            // A filter or a removal may leave just the answers that a shorter reach misses.
            let reach = tables.reach(radius, if admitted < total { 1.0 } else { recall });
            let instead = if self.forced.is_some() {
                f64::INFINITY
            } else {
                scan(tables.rows())
            };
            let cost = tables.cost(tier, width, reach, batch) + scan(total - tables.rows());
            weigh(Method::Tables, Route::Tables(tables, reach, instead), cost);
        }
        if let Some(cells) = &self.cells {
            let rule = cells.rule(goal, recall, admitted as f64 / total as f64);
            weigh(
                Method::Cells,
                Route::Cells(cells, rule.0),
                cells.cost(tier, rule, batch) + scan(total - cells.rows()),
            );
        }
        (best.0, scan(total) / best.1)
    }

    /// The plan for each goal, the nearest rows first.
    pub(crate) fn plans(&self, tier: Tier, rows: &Rows) -> Vec<Plan> {
        [&self.nearest, &self.within]
            .into_iter()
            .flatten()
            .map(|aim| self.plan(tier, rows, aim))
            .collect()
    }

    pub(super) fn plan(&self, tier: Tier, rows: &Rows, aim: &Aim) -> Plan {
        let queries = Run::new(&[], rows.codes.width().bytes());
        let request = Request {
            tier,
            queries,
            goal: aim.goal,
            recall: aim.recall,
            filter: None,
        };
        let (batch, alone) = (
            self.route(rows, &request, scan::CHUNKS.most, 1),
            self.route(rows, &request, 1, 1),
        );
        let plan = match if matches!(batch.0, Route::Scan) {
            alone.0
        } else {
            batch.0
        } {
            Route::Scan | Route::Listed(_) => return Plan::scan(aim.describe(), rows.roster.len()),
            Route::Tables(tables, ..) => tables.plan(aim.describe(), batch.1),
            Route::Cells(cells, _) => cells.plan(aim.describe(), aim.goal, aim.recall, batch.1),
        };
        plan.alone(alone.1)
    }
}

/// Scans the first `covered` rows for some of the queries.
fn scan_some(
    tier: Tier,
    rows: &Rows,
    covered: usize,
    queries: Run<'_>,
    some: &[usize],
    collectors: &mut [Collector<'_>],
) -> Result<()> {
    if some.is_empty() {
        return Ok(());
    }
    let (width, codes) = (
        rows.codes.width(),
        some.iter().map(|&query| queries.row(query)),
    );
    let mut own: Vec<_> = some
        .iter()
        .map(|&query| collectors[query].branch())
        .collect();
    scan::scan(
        tier,
        &rows.codes,
        0..covered,
        &Queries::new(codes, width.bytes(), width.last_byte()),
        &mut own,
    )?;
    some.iter()
        .zip(own)
        .for_each(|(&query, collector)| collectors[query] = collector);
    Ok(())
}

/// Refuses at once a radius so wide that, by a sample of pairs, the result is far too large.
/// A result that is only a little too large is refused when it gets there.
fn refuse_a_flood(rows: &Rows, request: &Request<'_>, radius: u32) -> Result<()> {
    let (queries, width) = (request.queries, rows.codes.width());
    let listed = request.filter.map(|filter| filter.rows());
    let count = listed.map_or(rows.codes.len(), <[u32]>::len);
    let pairs = queries.len() as f64 * count as f64;
    if pairs < 1e8 {
        return Ok(());
    }
    let mut generator = random::seeded(0);
    let mut within = |trials: usize| {
        let near = |_: &usize| {
            let (query, at) = (
                random::below(&mut generator, queries.len()),
                random::below(&mut generator, count),
            );
            let row = listed.map_or(at as u32, |listed| listed[at]);
            let distance = width.distance(
                request.tier,
                queries.row(query),
                rows.codes.row(row as usize),
            );
            distance <= radius && !rows.roster.mask().excludes(row)
        };
        (0..trials).filter(near).count() as f64
    };
    if within(64) == 0.0 {
        return Ok(());
    }
    let found = within(4096);
    memory::ensure(
        (12.0 * pairs * (found - 4.0 * found.sqrt()).max(0.0) / 4096.0) as u128,
        "the result",
    )
}
