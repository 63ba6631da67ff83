//! Joins rows through keys: sorts them by each key in turn and compares those in one bucket.

use std::ops::Range;

use super::buckets::{Buckets, Part};
use super::forest::Forest;
use super::rows::Key;
use super::{Edge, Join, Scope, Sink};
use crate::kernel::gather;
use crate::kernel::window::{Hit, STRIP, Window};
use crate::support::{Result, work};

/// A crowded bucket of this many rows is worth all threads by itself.
const SHARED_CROWD: usize = 1 << 16;

impl Join<'_> {
    /// Reports the pairs whose first shared key is one of `keys[passes]`.
    pub(super) fn by_keys(
        &self,
        rows: &[u32],
        keys: &[Key],
        passes: Range<usize>,
        fold: usize,
    ) -> Result<()> {
        match fold {
            1 => self.passes::<1>(rows, keys, passes),
            2 => self.passes::<2>(rows, keys, passes),
            4 => self.passes::<4>(rows, keys, passes),
            8 => self.passes::<8>(rows, keys, passes),
            _ => self.passes::<16>(rows, keys, passes),
        }
    }

    fn passes<const F: usize>(
        &self,
        rows: &[u32],
        keys: &[Key],
        passes: Range<usize>,
    ) -> Result<()> {
        let mut buckets = Buckets::<F>::new(self.codes, rows, self.method.part_rows())?;
        let crowd = self.method.crowd(self.boundary.is_some());
        for pass in passes {
            let scope = Scope {
                earlier: &keys[..pass],
                key: &keys[pass],
                outer: self.scope,
            };
            let join = Join {
                scope: Some(&scope),
                ..*self
            };
            buckets.split(&keys[pass])?;
            let crowds = work::map(0..buckets.parts(), |part| {
                let mut part = buckets.sort(part, self.method.small(), crowd)?;
                if let Sink::Forest(forest) = self.sink {
                    join.link_families(rows, &mut part, forest)?;
                }
                join.compare(rows, &part)?;
                Ok(part.crowds)
            })?;
            join.crowds(crowds.into_iter().flatten().collect(), rows.len())?;
        }
        Ok(())
    }

    /// Joins each crowded bucket afresh, by the bits that vary within it.
    fn crowds(&self, crowds: Vec<Vec<u32>>, out_of: usize) -> Result<()> {
        let join = |rows: Vec<u32>| {
            if rows.len() < out_of {
                self.run(&rows)
            } else {
                self.scan(&rows)
            }
        };
        let (large, small): (Vec<_>, Vec<_>) = crowds
            .into_iter()
            .partition(|rows| rows.len() >= SHARED_CROWD);
        work::for_each(small, join)?;
        large.into_iter().try_for_each(join)
    }

    /// Scans the large bins whose rows earlier keys have begun to connect, since a scan skips the
    /// pairs within a component, and takes the strips inside them out of the comparison.
    fn link_families<const F: usize>(
        &self,
        rows: &[u32],
        part: &mut Part<F>,
        forest: &Forest,
    ) -> Result<()> {
        for bin in &part.large {
            let members = part.entries[bin.clone()]
                .iter()
                .map(|entry| rows[entry.tag as usize]);
            if forest.family(members.clone()).is_some() {
                self.scan(&members.collect::<Vec<_>>())?;
                part.reach
                    .iter_mut()
                    .take(bin.end / STRIP)
                    .skip(bin.start.div_ceil(STRIP))
                    .for_each(|end| *end = 0);
            }
        }
        Ok(())
    }

    fn compare<const F: usize>(&self, rows: &[u32], part: &Part<F>) -> Result<()> {
        let Part { entries, reach, .. } = part;
        let mut strip = 0;
        let mut hits = Vec::new();
        while strip < reach.len() {
            work::check()?;
            hits.clear();
            strip = self.tier.run(Window {
                entries,
                reach,
                strip,
                radius: self.radius,
                hits: &mut hits,
            });
            let row = |at: u32| rows[entries[at as usize].tag as usize];
            // The rows of the hits lie anywhere, so all are asked for before any is needed.
            let ends = || {
                hits.iter()
                    .flat_map(|hit| [hit.later, hit.first + hit.lanes.trailing_zeros()])
            };
            ends().for_each(|at| gather::prefetch_item(rows, entries[at as usize].tag as usize));
            ends().for_each(|at| self.codes.prefetch(row(at)));
            match self.sink {
                Sink::Edges(report) => report(&self.verify(&hits, &row))?,
                Sink::Forest(forest) => self.link(&hits, &row, forest),
            }
        }
        Ok(())
    }

    /// The pairs among the hits that are within the radius and belong to this pass.
    fn verify(&self, hits: &[Hit], row: &impl Fn(u32) -> u32) -> Vec<Edge> {
        let mut difference = self.codes.blank();
        let mut edges = Vec::new();
        for hit in hits {
            let b = row(hit.later);
            let near = lanes(hit.lanes).map(|lane| row(hit.first + lane));
            for a in near.filter(|&a| self.may_pair(a, b)) {
                let distance = self.codes.difference(a, b, &mut difference);
                if distance <= self.radius && self.owns(&difference) {
                    edges.push(Edge { a, b, distance });
                }
            }
        }
        edges
    }

    /// Unites the pairs among the hits that are within the radius.
    fn link(&self, hits: &[Hit], row: &impl Fn(u32) -> u32, forest: &Forest) {
        let mut difference = self.codes.blank();
        for hits in hits.chunk_by(|a, b| a.first == b.first) {
            // For each lane, a root and the lanes known to be under it. In a bucket of near copies
            // this dismisses a whole strip with one look-up.
            let mut known = [(0, 0u32); STRIP];
            for hit in hits {
                let b = row(hit.later);
                let mut left = hit.lanes;
                let mut root = forest.root(b);
                let mut united = 0;
                while let Some(lane) = lanes(left).next() {
                    let (their_root, kin) = known[lane as usize];
                    if their_root == root && kin != 0 {
                        united |= kin;
                    } else {
                        let a = row(hit.first + lane);
                        if self.codes.difference(a, b, &mut difference) <= self.radius
                            && self.may_link(&difference)
                        {
                            forest.unite(a, b);
                            root = forest.root(b);
                            united |= 1 << lane;
                        }
                    }
                    left &= !(united | 1 << lane);
                }
                if let Some(lane) = lanes(united & hit.lanes).next() {
                    known[lane as usize] = (root, united);
                }
            }
        }
    }
}

/// The positions of the set bits, lowest first.
fn lanes(mut mask: u32) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        let lane = (mask != 0).then(|| mask.trailing_zeros())?;
        mask &= mask - 1;
        Some(lane)
    })
}
