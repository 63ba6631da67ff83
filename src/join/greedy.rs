//! Greedy deduplication: goes through the rows in order of preference, and keeps each unless an
//! earlier kept row is within the radius. The kept rows are the graph's lexicographically first
//! maximal independent set.
//!
//! Where the pairs are few, one join lists them and one pass over them decides. A crowd has too
//! many pairs to list, but hardly any are needed, since a dropped row affects no other. So the rows
//! are halved: the first half is decided, its kept rows drop what they can of the second, and what
//! is left of that is decided in turn. Each crowd is gone as soon as its first rows are known.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, PoisonError};

use super::edges::{Edge, Graph, Report};
use crate::support::{Error, ErrorKind, Result, invalid, memory, random};

const WHAT: &str = "the deduplication";

/// Pairs that may be held however few the rows are. Tests halve far sooner.
const FEW_PAIRS: usize = if cfg!(test) { 8 } else { 1 << 16 };

/// Which rows `dedup` keeps when it has the choice. Ties go to the lowest id.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub enum Prefer<'a> {
    /// The lowest id.
    #[default]
    LowestId,
    /// The highest of these numbers, of which there is one for each id, ascending.
    Highest(&'a [f64]),
    /// The row with the most rows within the radius, which gives Butina's clusters.
    Neighbours,
}

impl Prefer<'_> {
    /// Puts `rows`, which come in the order of their ids, in the order of preference.
    ///
    /// `degrees` gives each row's count of neighbours, by its number.
    pub(crate) fn order(
        self,
        rows: &[u32],
        degrees: impl FnOnce() -> Result<Vec<u32>>,
    ) -> Result<Vec<u32>> {
        match self {
            Self::LowestId => collect(rows.iter().copied()),
            Self::Highest(numbers) => {
                check_numbers(numbers, rows.len())?;
                highest_first(rows, |place| numbers[place])
            }
            Self::Neighbours => {
                let degrees = degrees()?;
                highest_first(rows, |place| degrees[rows[place] as usize].into())
            }
        }
    }
}

fn check_numbers(numbers: &[f64], rows: usize) -> Result<()> {
    if numbers.len() != rows {
        let found = numbers.len();
        return Err(invalid!(
            "prefer: found {found} numbers, expected {rows}, one for each row"
        ));
    }
    match numbers.iter().position(|number| number.is_nan()) {
        Some(row) => Err(invalid!("prefer: row {row}: found NaN, expected a number")),
        None => Ok(()),
    }
}

fn highest_first(rows: &[u32], number: impl Fn(usize) -> f64) -> Result<Vec<u32>> {
    let key = |place: usize| {
        // Adding zero makes -0 and 0 a tie. The bits of a negative float rise as it falls.
        let bits = (number(place) + 0.0).to_bits();
        let falling = if bits >> 63 == 1 {
            bits
        } else {
            !bits << 1 >> 1
        };
        u128::from(falling) << 32 | place as u128
    };
    let mut keys = collect((0..rows.len()).map(key))?;
    keys.sort_unstable();
    collect(keys.iter().map(|&key| rows[key as u32 as usize]))
}

/// For each row number below `count`, the total weight of those of `rows` that are within the
/// radius.
pub(crate) fn degrees(
    graph: &impl Graph,
    rows: &[u32],
    count: usize,
    weight: impl Fn(u32) -> u32 + Sync,
) -> Result<Vec<u32>> {
    let degrees = collect((0..count).map(|_| AtomicU32::new(0)))?;
    graph.among(rows, &|edges| {
        for edge in edges {
            degrees[edge.a as usize].fetch_add(weight(edge.b), Relaxed);
            degrees[edge.b as usize].fetch_add(weight(edge.a), Relaxed);
        }
        Ok(())
    })?;
    Ok(degrees.into_iter().map(AtomicU32::into_inner).collect())
}

/// The decisions so far, by row number. A row counts as kept until it is dropped.
pub(crate) struct Greedy<D> {
    /// Each row's place in the order of preference.
    ranks: Vec<u32>,
    keepers: Vec<u32>,
    distances: Vec<D>,
    /// The most pairs that are held at once.
    room: usize,
}

impl<D: Copy + Send + Sync> Greedy<D> {
    /// Prepares for the rows of `order`, whose numbers are below `count`. `own` is a row's distance
    /// from itself.
    pub(crate) fn new(order: &[u32], count: usize, own: D, pairs_a_row: usize) -> Result<Self> {
        let mut ranks = memory::zeroed(count, WHAT)?;
        for (&row, rank) in order.iter().zip(0..) {
            ranks[row as usize] = rank;
        }
        Ok(Self {
            ranks,
            keepers: collect((0..count).map(|row| row as u32))?,
            distances: collect((0..count).map(|_| own))?,
            room: (pairs_a_row * order.len()).max(FEW_PAIRS),
        })
    }

    /// Each row's keeper, and its distance from it.
    #[cfg(feature = "text")]
    pub(crate) fn into_parts(self) -> (Vec<u32>, Vec<D>) {
        (self.keepers, self.distances)
    }

    pub(crate) fn is_kept(&self, row: u32) -> bool {
        self.keepers[row as usize] == row
    }

    /// The keeper of a row, and its distance from it.
    pub(crate) fn keeper(&self, row: u32) -> (u32, D) {
        (self.keepers[row as usize], self.distances[row as usize])
    }

    /// Drops `row` for the kept row `keeper`, unless it has an earlier one.
    pub(crate) fn drop_for(&mut self, row: u32, keeper: u32, distance: D) {
        let rank = |row: u32| self.ranks[row as usize];
        if rank(keeper) < rank(self.keepers[row as usize]) {
            self.keepers[row as usize] = keeper;
            self.distances[row as usize] = distance;
        }
    }

    /// Decides `rows`, which come in order of preference. No earlier kept row may be near any of
    /// them.
    pub(crate) fn decide(&mut self, graph: &impl Graph<Distance = D>, rows: &[u32]) -> Result<()> {
        if rows.len() < 2 || self.decide_at_once(graph, rows)? {
            return Ok(());
        }
        let (head, tail) = rows.split_at(rows.len() / 2);
        self.decide(graph, head)?;
        self.drop_near(graph, head, tail)?;
        self.decide(graph, &self.kept_of(tail)?)
    }

    /// As [`Self::decide`], if the pairs are few enough to hold. Otherwise it does nothing.
    pub(crate) fn decide_at_once(
        &mut self,
        graph: &impl Graph<Distance = D>,
        rows: &[u32],
    ) -> Result<bool> {
        if self.looks_crowded(graph, rows)? {
            return Ok(false);
        }
        let Some(mut edges) =
            list_edges(self.room, |report| graph.among(&ascending(rows)?, report))?
        else {
            return Ok(false);
        };
        let rank = |row: u32| self.ranks[row as usize];
        for edge in edges.iter_mut().filter(|edge| rank(edge.a) > rank(edge.b)) {
            std::mem::swap(&mut edge.a, &mut edge.b);
        }
        // In this order, all that could drop a row comes before the edges by which it drops others.
        edges.sort_unstable_by_key(|edge| rank(edge.a));
        for edge in edges {
            if self.is_kept(edge.a) {
                self.drop_for(edge.b, edge.a, edge.distance);
            }
        }
        Ok(true)
    }

    /// Whether a sample has more than its share of the pairs that there is room for. It spares a
    /// join that would be given up part way.
    fn looks_crowded(&self, graph: &impl Graph<Distance = D>, rows: &[u32]) -> Result<bool> {
        /// The pairs that the sample would have if the rows had just enough to fill the room.
        const EXPECTED: usize = 24;
        if rows.len() * rows.len().saturating_sub(1) / 2 <= self.room {
            return Ok(false);
        }
        let share = (EXPECTED as f64 / self.room as f64).sqrt();
        let places = random::sample(rows.len(), (share * rows.len() as f64) as usize, 0);
        let mut sample: Vec<u32> = places.into_iter().map(|place| rows[place]).collect();
        sample.sort_unstable();
        Ok(list_edges(EXPECTED, |report| graph.among(&sample, report))?.is_none())
    }

    /// Drops the rows of `tail` that are near a kept row of `head`.
    fn drop_near(
        &mut self,
        graph: &impl Graph<Distance = D>,
        head: &[u32],
        tail: &[u32],
    ) -> Result<()> {
        let mut kept = self.kept_of(head)?;
        kept.sort_unstable();
        let decisions = Mutex::new(self);
        graph.between(&kept, &ascending(tail)?, &|edges| {
            let mut decisions = decisions.lock().unwrap_or_else(PoisonError::into_inner);
            for edge in edges {
                decisions.drop_for(edge.b, edge.a, edge.distance);
            }
            Ok(())
        })
    }

    fn kept_of(&self, rows: &[u32]) -> Result<Vec<u32>> {
        let mut kept = collect(rows.iter().copied())?;
        kept.retain(|&row| self.is_kept(row));
        Ok(kept)
    }
}

/// The edges that `join` reports, or `None` if there are more than `room`.
pub(super) fn list_edges<D: Copy + Send>(
    room: usize,
    join: impl FnOnce(Report<'_, D>) -> Result<()>,
) -> Result<Option<Vec<Edge<D>>>> {
    let held = Mutex::new(Some(Vec::new()));
    let outcome = join(&|edges| {
        let mut held = held.lock().unwrap_or_else(PoisonError::into_inner);
        held.take_if(|held| held.len() + edges.len() > room);
        let Some(held) = held.as_mut() else {
            return Err(Error::new(ErrorKind::TooLarge, "too many pairs to hold"));
        };
        memory::reserve(held, edges.len(), WHAT)?;
        held.extend_from_slice(edges);
        Ok(())
    });
    let held = held.into_inner().unwrap_or_else(PoisonError::into_inner);
    match outcome {
        Err(error) if held.is_some() || error.kind() != ErrorKind::TooLarge => Err(error),
        _ => Ok(held),
    }
}

fn ascending(rows: &[u32]) -> Result<Vec<u32>> {
    let mut rows = collect(rows.iter().copied())?;
    rows.sort_unstable();
    Ok(rows)
}

/// The items as a vector, or an error if they would not fit in memory.
pub(crate) fn collect<T>(items: impl ExactSizeIterator<Item = T>) -> Result<Vec<T>> {
    let mut all = Vec::new();
    memory::reserve(&mut all, items.len(), "the join")?;
    all.extend(items);
    Ok(all)
}
