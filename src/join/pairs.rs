//! Turns the pairs of distinct codes into pairs of rows: streamed, or held and sorted.

use std::ops::ControlFlow;
use std::sync::{Mutex, OnceLock, PoisonError};

use super::copies::{self, Copies};
use super::plan::Survey;
use super::{Edge, Join, Method, Report, Rows, Sink};
use crate::support::{Error, ErrorKind, Result, memory, work};

/// The bytes that a pair takes in a result, and at most while it is made.
const PAIR_BYTES: u128 = 20;

/// Pairs are passed on, and sorted, about this many at a time.
const BATCH: usize = 1 << 14;

/// Reports every pair of `rows` within the radius once, in batches, from any thread.
pub(super) fn stream_pairs(
    codes: Rows<'_>,
    mut rows: Vec<u32>,
    radius: u32,
    method: Method,
    report: Report<'_>,
) -> Result<()> {
    let copies = Copies::new(copies::collapse(codes, &mut rows, method)?)?;
    let expand = |edges: &[Edge]| report_rows(&copies, edges, report);
    report_equal(&copies, report)?;
    Join::new(codes, radius, method, Sink::Edges(&expand))?.run(&rows)
}

/// Runs `join`, and shows `visit` what it reports, on one thread at a time, until `visit` breaks.
pub(crate) fn until_break(
    join: impl FnOnce(Report<'_>) -> Result<()>,
    visit: impl FnMut(Edge) -> ControlFlow<()> + Send,
) -> Result<()> {
    let state = Mutex::new((visit, true));
    let result = join(&|edges| {
        let (visit, wanted) = &mut *state.lock().unwrap_or_else(PoisonError::into_inner);
        // `wanted` stays false if `visit` panics, so that it is not called again.
        *wanted = std::mem::take(wanted) && edges.iter().all(|&edge| visit(edge).is_continue());
        if *wanted {
            Ok(())
        } else {
            Err(Error::new(ErrorKind::Interrupted, "enough pairs"))
        }
    });
    if state.into_inner().unwrap_or_else(PoisonError::into_inner).1 {
        result
    } else {
        Ok(())
    }
}

/// Sorts rows by their ids, in steps that threads share and a caller can stop.
pub(crate) fn sort_by_id(rows: &mut [u32], id: impl Fn(u32) -> u64) -> Result<()> {
    let mut keyed = Vec::new();
    memory::reserve(&mut keyed, rows.len(), "the order of the ids")?;
    keyed.extend(
        rows.iter()
            .map(|&row| ((id(row) >> 32) as u32, id(row) as u32, row)),
    );
    let key = |&(high, low, _): &(u32, u32, u32)| u64::from(high) << 32 | u64::from(low);
    let mut parts = vec![&mut keyed[..]];
    while parts[0].len() > 16 * BATCH {
        let halves = work::map(parts, |part| {
            part.select_nth_unstable_by_key(part.len() / 2, key);
            Ok(<[_; 2]>::from(part.split_at_mut(part.len() / 2)))
        })?;
        parts = halves.into_iter().flatten().collect();
    }
    work::for_each(parts, |part| {
        part.sort_unstable_by_key(key);
        Ok(())
    })?;
    rows.iter_mut()
        .zip(keyed)
        .for_each(|(row, (.., sorted))| *row = sorted);
    Ok(())
}

/// Reports the pairs of rows whose codes are equal.
pub(super) fn report_equal(copies: &Copies, report: Report<'_>) -> Result<()> {
    in_batches(report, |push| equal_pairs(copies, push))
}

/// Reports the pairs of rows that these pairs of distinct codes stand for.
pub(super) fn report_rows(copies: &Copies, edges: &[Edge], report: Report<'_>) -> Result<()> {
    report_between([copies, copies], edges.iter().copied(), report)
}

/// As [`report_rows`], where each `a` has its copies in the first set and each `b` in the second.
pub(super) fn report_between(
    copies: [&Copies; 2],
    edges: impl Iterator<Item = Edge>,
    report: Report<'_>,
) -> Result<()> {
    in_batches(report, |push| row_pairs(copies, edges, push))
}

/// The pairs of a join, held in memory.
pub(crate) struct Listed {
    /// The rows that each row of an edge stands for.
    copies: Copies,
    edges: Vec<Vec<Edge>>,
    /// How many pairs of rows there are in all.
    total: usize,
}

impl Listed {
    /// The pairs of these codes. Those of equal codes take no room until they are sorted.
    pub(super) fn of_codes(
        codes: Rows<'_>,
        mut rows: Vec<u32>,
        radius: u32,
        method: Method,
    ) -> Result<Self> {
        let copies = Copies::new(copies::collapse(codes, &mut rows, method)?)?;
        // A sample tells a hopeless result long before it fills the memory.
        let estimate = || {
            let sample = (1 << 26) / codes.bits().max(128);
            let share = Survey::new(codes, &rows, sample)?.within(radius);
            let is_sure = share * sample as f64 >= 200.0;
            Ok(is_sure.then_some((share * pairs_among(rows.len()) as f64) as u128))
        };
        Self::hold(copies, estimate, |report| {
            Join::new(codes, radius, method, Sink::Edges(report))?.run(&rows)
        })
    }

    /// The pairs that `join` reports.
    pub(super) fn gather(join: impl FnOnce(Report<'_>) -> Result<()>) -> Result<Self> {
        Self::hold(Copies::default(), || Ok(None), join)
    }

    /// Holds the edges, unless their pairs cannot fit. `estimate` is asked once they are many.
    fn hold(
        copies: Copies,
        estimate: impl Fn() -> Result<Option<u128>> + Sync,
        join: impl FnOnce(Report<'_>) -> Result<()>,
    ) -> Result<Self> {
        let room = OnceLock::new();
        let fits = |pairs: u128| {
            pairs * PAIR_BYTES < memory::SMALL
                || pairs * PAIR_BYTES < *room.get_or_init(|| memory::available().into())
        };
        let equal: u128 = copies.groups().map(|group| pairs_among(group.len())).sum();
        if !fits(equal) {
            return Err(too_many("at least", equal));
        }
        let found = Mutex::new((Vec::new(), equal, false));
        let keep = |edges: &[Edge]| {
            if edges.is_empty() {
                return Ok(());
            }
            let pairs = edges
                .iter()
                .map(|edge| copies.of(&edge.a).len() as u128 * copies.of(&edge.b).len() as u128);
            let pairs = pairs.sum::<u128>();
            let mut batch = Vec::new();
            memory::reserve(&mut batch, edges.len(), "the pairs")?;
            batch.extend_from_slice(edges);
            let (batches, total, estimated) =
                &mut *found.lock().unwrap_or_else(PoisonError::into_inner);
            batches.push(batch);
            *total += pairs;
            if *total * PAIR_BYTES > 2 * memory::SMALL
                && !std::mem::replace(estimated, true)
                && let Some(estimate) = estimate()?
                && !fits(estimate / 3 * 2)
            {
                return Err(too_many("roughly", estimate.max(*total)));
            }
            if fits(*total) {
                Ok(())
            } else {
                Err(too_many("at least", *total))
            }
        };
        join(&keep)?;
        let (edges, total, _) = found.into_inner().unwrap_or_else(PoisonError::into_inner);
        let total = usize::try_from(total).map_err(|_| too_many("at least", total))?;
        Ok(Self {
            copies,
            edges,
            total,
        })
    }

    /// The pairs as sorted columns: left ids, right ids and distances.
    ///
    /// `ranks` gives the places of an edge's left and right rows in the order of their ids. The
    /// left is below `count`. `left_id` and `right_id` give the id at a place.
    pub(crate) fn into_sorted(
        self,
        count: usize,
        ranks: impl Fn(Edge) -> (u32, u32),
        left_id: impl Fn(u32) -> u64 + Sync,
        right_id: impl Fn(u32) -> u64 + Sync,
    ) -> Result<(Vec<u64>, Vec<u64>, Vec<u32>)> {
        let Self {
            copies,
            edges,
            total,
        } = self;

        // A counting sort by the left row. Until it is sorted, `right` holds a rank and a distance.
        let mut ends: Vec<usize> = memory::zeroed(if total == 0 { 0 } else { count }, "the join")?;
        each_pair(&copies, &edges, |edge| ends[ranks(edge).0 as usize] += 1)?;
        ends.iter_mut()
            .fold(0, |start, count| start + std::mem::replace(count, start));
        let mut right: Vec<u64> = column(total)?;
        each_pair(&copies, &edges, |edge| {
            let (left, other) = ranks(edge);
            let end = &mut ends[left as usize];
            right[*end] = u64::from(other) << 32 | u64::from(edge.distance);
            *end += 1;
        })?;
        drop((edges, copies));

        memory::ensure(12 * total as u128, "the pairs")
            .map_err(|_| too_many("exactly", total as u128))?;
        let (mut left, mut distances): (Vec<u64>, Vec<u32>) = (column(total)?, column(total)?);
        let mut rest = (&mut left[..], &mut right[..], &mut distances[..]);
        let mut next = 0;
        let batches = std::iter::from_fn(|| {
            let first = next;
            let start = total - rest.0.len();
            next = ends
                .len()
                .min(ends.partition_point(|&end| end < start + BATCH) + 1);
            let len = ends.get(first..next)?.last()? - start;
            let columns = (
                rest.0.split_off_mut(..len)?,
                rest.1.split_off_mut(..len)?,
                rest.2.split_off_mut(..len)?,
            );
            Some((first..next, start, columns))
        });
        work::for_each(batches, |(places, start, (left, right, distances))| {
            let mut from = 0;
            for place in places {
                let to = ends[place] - start;
                if from < to {
                    left[from..to].fill(left_id(place as u32));
                    right[from..to].sort_unstable();
                }
                from = to;
            }
            for (right, distance) in right.iter_mut().zip(distances) {
                (*right, *distance) = (right_id((*right >> 32) as u32), *right as u32);
            }
            Ok(())
        })?;
        Ok((left, right, distances))
    }
}

fn column<T: bytemuck::Zeroable>(pairs: usize) -> Result<Vec<T>> {
    memory::zeroed(pairs, "the pairs").map_err(|_| too_many("exactly", pairs as u128))
}

fn too_many(how: &str, pairs: u128) -> Error {
    let problem = memory::too_large(pairs * PAIR_BYTES, &format!("{how} {pairs} pairs"));
    let advice = "use dedup or clusters, which do not list every pair, or a smaller radius";
    Error::new(ErrorKind::TooLarge, format!("{problem}; {advice}"))
}

fn pairs_among(rows: usize) -> u128 {
    rows as u128 * rows.saturating_sub(1) as u128 / 2
}

/// Visits every pair of rows: those of equal codes, and those that the edges stand for.
fn each_pair(copies: &Copies, edges: &[Vec<Edge>], mut visit: impl FnMut(Edge)) -> Result<()> {
    let mut count = 0usize;
    let mut push = |edge| {
        visit(edge);
        count += 1;
        if count.is_multiple_of(BATCH) {
            work::check()
        } else {
            Ok(())
        }
    };
    equal_pairs(copies, &mut push)?;
    edges
        .iter()
        .try_for_each(|edges| row_pairs([copies, copies], edges.iter().copied(), &mut push))
}

fn equal_pairs(copies: &Copies, mut push: impl FnMut(Edge) -> Result<()>) -> Result<()> {
    for group in copies.groups() {
        for (at, &a) in group.iter().enumerate() {
            group[at + 1..]
                .iter()
                .try_for_each(|&b| push(Edge { a, b, distance: 0 }))?;
        }
    }
    Ok(())
}

fn row_pairs(
    [left, right]: [&Copies; 2],
    edges: impl Iterator<Item = Edge>,
    mut push: impl FnMut(Edge) -> Result<()>,
) -> Result<()> {
    for edge in edges {
        let others = right.of(&edge.b);
        for &a in left.of(&edge.a) {
            others.iter().try_for_each(|&b| {
                push(Edge {
                    a,
                    b,
                    distance: edge.distance,
                })
            })?;
        }
    }
    Ok(())
}

/// Reports in batches of bounded size what `produce` pushes one by one.
fn in_batches(
    report: Report<'_>,
    produce: impl FnOnce(&mut dyn FnMut(Edge) -> Result<()>) -> Result<()>,
) -> Result<()> {
    let mut batch = Vec::new();
    produce(&mut |edge| {
        if batch.len() == BATCH {
            work::check()?;
            report(&batch)?;
            batch.clear();
        }
        batch.push(edge);
        Ok(())
    })?;
    if batch.is_empty() {
        Ok(())
    } else {
        report(&batch)
    }
}
