//! The one or two sets of rows that a command joins, and their joins, whatever their kind.

use std::any::Any;
use std::ops::ControlFlow;
use std::path::Path;

use super::args::{Goal, Join, Nearness, QueryReading, Reading};
use super::base::{Base, either, whole_radius};
use super::load::{self, Input};
use super::messages::tell;
use super::namesakes;
use super::output::Field;
use crate::engine::Snapshot;
use crate::index::Wraps;
use crate::join::{Joinable, Near};
use crate::support::Result;
use crate::{Clusters, JoinOptions, Metric, Pair, Prefer};

/// Takes two ids and their distance.
pub(super) type Visit<'a> = &'a mut (dyn FnMut(u64, u64, Field<'static>) -> Result<()> + Send);

pub(super) struct Joined {
    pub(super) base: Base,
    other: Option<Base>,
    near: Near,
    labels: bool,
}

impl Joined {
    pub(super) fn load(args: &Join, other: Option<(&Path, &QueryReading)>) -> Result<Self> {
        let (base, other) = match other {
            None => (load_one(&args.base, &args.reading)?, None),
            Some((path, own)) => {
                let (base, other) = load_two([&args.base, path], &args.reading, own)?;
                (base, Some(other))
            }
        };
        let options = JoinOptions::new().recall(args.recall.unwrap_or(1.0));
        Ok(Self {
            near: engine(&base).near(radius(args.near, &base)?, &options)?,
            base,
            other,
            labels: !args.reading.no_labels,
        })
    }

    pub(super) fn name(&self, id: u64) -> Field<'_> {
        self.base.name(id, self.labels)
    }

    /// The name of a row on the right of a pair.
    pub(super) fn other_name(&self, id: u64) -> Field<'_> {
        self.other
            .as_ref()
            .unwrap_or(&self.base)
            .name(id, self.labels)
    }

    /// The distance 0, as these rows print it.
    pub(super) fn zero(&self) -> Field<'static> {
        engine(&self.base).zero()
    }

    pub(super) fn pairs(&self, sorted: bool, visit: Visit<'_>) -> Result<()> {
        engine(&self.base).pairs(self.near, self.other.as_ref().map(engine), sorted, visit)
    }

    pub(super) fn clusters(&self) -> Result<Clusters> {
        engine(&self.base).clusters(self.near)
    }

    /// Visits each of `rows`, which are some or all of ours, with its keeper.
    pub(super) fn dedup(&self, rows: &Base, prefer: Prefer<'_>, visit: Visit<'_>) -> Result<()> {
        engine(rows).dedup(self.near, prefer, visit)
    }
}

pub(super) fn load_one(path: &Path, flags: &Reading) -> Result<Base> {
    let input = Input::open(path, flags)?;
    let reading = input.reading_alone()?;
    input.into_base(reading, flags)
}

/// Visits each row with each of its nearest others.
pub(super) fn neighbours(base: &Base, k: usize, recall: f64, visit: Visit<'_>) -> Result<()> {
    engine(base).neighbours(k, recall, visit)
}

/// Reads the second file as if it held queries, so that its rows agree with those of the first.
fn load_two(paths: [&Path; 2], flags: &Reading, own: &QueryReading) -> Result<(Base, Base)> {
    let goal = Goal {
        k: None,
        radius: None,
        similarity: None,
        recall: 1.0,
    };
    let loaded = load::with_queries(paths, goal, flags, own)?;
    if !flags.no_labels {
        namesakes::tell_all(&load::name_of(paths[0]), &loaded.base)?;
    }
    namesakes::tell_queries(&load::name_of(paths[1]), &loaded.queries)?;
    let mut other = loaded.base.empty_like()?;
    let numbers: Vec<u64> = loaded.queries.numbers().collect();
    other.add(&loaded.queries, 0, Some(&numbers))?;
    Ok((loaded.base, other))
}

/// The radius that `--radius` or `--similarity` gives for these rows.
fn radius(near: Nearness, base: &Base) -> Result<f64> {
    let is_cosine = base.metric() == Some(Metric::Cosine);
    let Some(radius) = near.radius else {
        base.measure().check_similarity(1.0 - near.radius())?;
        return Ok(near.radius());
    };
    if matches!(base, Base::Codes(_)) {
        whole_radius(radius)?;
    }
    if is_cosine && Metric::Cosine.looks_like_similarity(radius) {
        tell(format_args!(
            "note: --radius {radius} is a cosine distance, and takes in similarities down to {:.2}; \
             for a similarity, give --similarity {radius}",
            1.0 - radius
        ));
    }
    Ok(radius)
}

fn engine(base: &Base) -> &dyn Joins {
    either!(base, index => &**index.engine())
}

/// The joins of an index, with distances as they are printed.
trait Joins: Any {
    fn near(&self, radius: f64, options: &JoinOptions<'_>) -> Result<Near>;
    fn zero(&self) -> Field<'static>;
    /// `other` is of the same kind.
    fn pairs(
        &self,
        near: Near,
        other: Option<&dyn Joins>,
        sorted: bool,
        visit: Visit<'_>,
    ) -> Result<()>;
    fn clusters(&self, near: Near) -> Result<Clusters>;
    fn dedup(&self, near: Near, prefer: Prefer<'_>, visit: Visit<'_>) -> Result<()>;
    fn neighbours(&self, k: usize, recall: f64, visit: Visit<'_>) -> Result<()>;
}

impl<S: Joinable<Distance: Into<Field<'static>>>> Joins for Snapshot<S> {
    fn near(&self, radius: f64, options: &JoinOptions<'_>) -> Result<Near> {
        self.near(radius, options)
    }

    fn zero(&self) -> Field<'static> {
        S::Distance::default().into()
    }

    fn pairs(
        &self,
        near: Near,
        other: Option<&dyn Joins>,
        sorted: bool,
        visit: Visit<'_>,
    ) -> Result<()> {
        let other = other.map(|other| {
            (other as &dyn Any)
                .downcast_ref()
                .expect("it was made like this one")
        });
        let mut visit =
            |pair: Pair<S::Distance>| visit(pair.left, pair.right, pair.distance.into());
        if sorted {
            return self.pairs(near, other)?.iter().try_for_each(visit);
        }
        let mut visited = Ok(());
        self.for_each_pair(near, other, |pair| {
            visited = visit(pair);
            if visited.is_ok() {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        })?;
        visited
    }

    fn clusters(&self, near: Near) -> Result<Clusters> {
        self.clusters(near)
    }

    fn dedup(&self, near: Near, prefer: Prefer<'_>, visit: Visit<'_>) -> Result<()> {
        let (ids, keepers, distances) = self
            .dedup(near, &JoinOptions::new().prefer(prefer))?
            .into_parts();
        (0..ids.len()).try_for_each(|at| visit(ids[at], keepers[at], distances[at].into()))
    }

    fn neighbours(&self, k: usize, recall: f64, visit: Visit<'_>) -> Result<()> {
        let found = self.neighbours(k, recall)?;
        for (&row, (ids, distances)) in found.ids().iter().zip(found.matches().iter()) {
            for (&id, &distance) in ids.iter().zip(distances) {
                visit(row, id, distance.into())?;
            }
        }
        Ok(())
    }
}

impl From<u32> for Field<'_> {
    fn from(bits: u32) -> Self {
        Self::Whole(bits.into())
    }
}

impl From<f32> for Field<'_> {
    fn from(distance: f32) -> Self {
        Self::Real(distance)
    }
}
