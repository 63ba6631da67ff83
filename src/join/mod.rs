//! Pairs, clusters and greedy deduplication of near duplicates.
//!
//! `space` has the joins of any space, by its scan. Codes and real vectors have quicker ones.
//!
//! The rest of this file starts the join of codes. Equal codes are collapsed first. The planner
//! then joins the distinct ones through keys or by a scan of half the square. A bucket that is
//! crowded is joined in the same way, with keys of its own.

mod decoded;
mod edges;
mod forest;
mod greedy;

mod buckets;
mod copies;
mod cover;
mod keyed;
mod method;
mod pairs;
#[cfg(feature = "internals")]
pub mod partition;
mod plan;
mod rows;
mod square;

mod space;

mod floats;
mod hamming;
mod jaccard;

#[cfg(test)]
mod tests;

#[cfg(feature = "text")]
pub(crate) use edges::Graph;
pub(crate) use edges::{Edge, Report};
use forest::Forest;
pub use greedy::Prefer;
pub(crate) use greedy::collect;
#[cfg(feature = "text")]
pub(crate) use greedy::{Greedy, degrees};
pub(crate) use hamming::{FEWEST_QUERIES, beats_scan, few_matches};
pub(crate) use method::Method;
pub(crate) use pairs::{sort_by_id, until_break};
use plan::{Plan, Savings};
use rows::{Key, Rows};
pub(crate) use space::{Joinable, Near, Side};

use crate::support::{Result, Tier, simd};

/// The lowest row of each row's component. Only `rows`, which ascend, take part.
fn components(
    codes: Rows<'_>,
    mut rows: Vec<u32>,
    radius: u32,
    method: Method,
) -> Result<Vec<u32>> {
    let repeats = copies::collapse(codes, &mut rows, method)?;
    let forest = Forest::new(codes.len())?;
    repeats
        .into_iter()
        .flatten()
        .for_each(|repeat| forest.unite(repeat.first, repeat.row));
    Join::new(codes, radius, method, Sink::Forest(&forest))?.run(&rows)?;
    Ok(forest.into_roots())
}

/// Where the pairs go.
#[derive(Clone, Copy)]
enum Sink<'a> {
    /// Each is reported once.
    Edges(Report<'a>),
    /// Enough of them are united to connect the rest.
    Forest(&'a Forest),
}

/// The pairs that belong to one pass: those that share its key and no earlier one.
struct Scope<'a> {
    earlier: &'a [Key],
    key: &'a Key,
    /// The pass whose crowded bucket is being joined.
    outer: Option<&'a Scope<'a>>,
}

/// A join of rows whose codes all differ, or of two sets of such rows.
#[derive(Clone, Copy)]
struct Join<'a> {
    codes: Rows<'a>,
    radius: u32,
    tier: Tier,
    method: Method,
    sink: Sink<'a>,
    scope: Option<&'a Scope<'a>>,
    /// In a join of two sets, the first row of the second.
    boundary: Option<u32>,
}

impl<'a> Join<'a> {
    fn new(codes: Rows<'a>, radius: u32, method: Method, sink: Sink<'a>) -> Result<Self> {
        Ok(Self {
            codes,
            radius: radius.min(codes.bits() as u32),
            tier: simd()?,
            method,
            sink,
            scope: None,
            boundary: None,
        })
    }

    fn run(&self, rows: &[u32]) -> Result<()> {
        let sets = self.two_sets(rows);
        let has_no_pairs = match sets {
            Some((left, right)) => left.is_empty() || right.is_empty(),
            None => rows.len() < 2 || self.radius == 0,
        };
        if has_no_pairs {
            return Ok(());
        }
        let depth = self.scopes().count();
        let plan = match self.method {
            _ if depth >= self.method.depth() => Plan::Scan,
            Method::Planned => {
                let savings = match self.sink {
                    Sink::Edges(_) => Savings {
                        unscanned: sets.map_or(0.0, |(left, right)| {
                            let share = |set: &[u32]| set.len() as f64 / rows.len() as f64;
                            1.0 - 2.0 * share(left) * share(right)
                        }),
                        crowds: false,
                    },
                    Sink::Forest(forest) => Savings {
                        unscanned: self.giant(rows, forest)?.powi(2),
                        crowds: depth == 0,
                    },
                };
                plan::choose(self.codes, rows, self.radius, self.tier, savings)?
            }
            Method::Arbitrary(seed) => plan::arbitrary(self.codes, rows, self.radius, seed)?,
        };
        match plan {
            Plan::Scan => self.scan(rows),
            Plan::Keys { keys, fold } => self.by_keys(rows, &keys, 0..keys.len(), fold),
        }
    }

    /// In a join of two sets, the rows of each.
    fn two_sets<'r>(&self, rows: &'r [u32]) -> Option<(&'r [u32], &'r [u32])> {
        let boundary = self.boundary?;
        Some(rows.split_at(rows.partition_point(|&row| row < boundary)))
    }

    /// Whether two rows may be a pair: in a join of two sets, one must be of each.
    #[inline]
    fn may_pair(&self, a: u32, b: u32) -> bool {
        self.boundary
            .is_none_or(|boundary| (a < boundary) != (b < boundary))
    }

    fn scopes(&self) -> impl Iterator<Item = &Scope<'a>> {
        std::iter::successors(self.scope, |scope| scope.outer)
    }

    /// Whether the pair with this difference may be united here. Any near pair could be, but
    /// keeping to the outermost key makes the components of one pass the same under every plan,
    /// which a cluster of machines relies on when it repeats lost work.
    #[inline]
    fn may_link(&self, difference: &[u64]) -> bool {
        self.scopes()
            .last()
            .is_none_or(|scope| scope.key.is_shared(difference))
    }

    /// Whether the pair with this difference is to be reported here, and not by another pass.
    #[inline]
    fn owns(&self, difference: &[u64]) -> bool {
        let shared = |key: &Key| key.is_shared(difference);
        self.scopes()
            .all(|scope| shared(scope.key) && !scope.earlier.iter().any(shared))
    }
}
