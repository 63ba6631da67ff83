//! The joins of real vectors: short shadows of the rows are joined first, and only their pairs
//! measured.
//!
//! Near duplicates are far closer than other rows, so a few dimensions tell them apart.
//!
//! - **Exact.** A shadow is the coordinates that vary most. Leaving coordinates out never lengthens
//!   a distance, so no pair is lost.
//! - **At a recall.** A shadow is a Gaussian projection to m dimensions (Johnson and
//!   Lindenstrauss). It scales a squared distance by a chi-squared variable with m degrees of
//!   freedom, over m, whatever the data. The shadows' radius is the quantile of that law at the
//!   recall.
//!
//! A sample of pairs says how many each shadow would let through, and the cheapest is taken, or
//! none.

use super::decoded;
use super::edges::{Edge, Report};
use super::greedy::collect;
use super::pairs::Listed;
use super::space::{Joinable, Near, Side, scan_pairs};
use crate::collect::Collector;
use crate::hash::Draws;
use crate::kernel::floats::Measure;
use crate::kernel::matrix::{Matrix, batch_rows};
use crate::method::costs::floats::Costs;
use crate::method::{LARGE_BATCH, scan};
use crate::rows::{Metric, Packed, Vectors};
use crate::space::{FloatRows, Floats, Space, score};
use crate::support::{Result, Tier, random, simd, work};

/// The dimensions of shadow that are tried.
const LENGTHS: [usize; 12] = [8, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512];

/// The rows of each set whose pairs are surveyed, and the fewest pairs for which that pays.
const SAMPLE: usize = if cfg!(test) { 16 } else { 192 };
const LEAST_PAIRS: f64 = 400.0 * (SAMPLE * SAMPLE) as f64 / if cfg!(test) { 100.0 } else { 1.0 };

/// A projection may miss only this share of what the recall allows. One projection serves all the
/// pairs, so those that differ in like directions are missed together.
const MISS_MARGIN: f64 = 0.2;

/// More than the rounding of `f32` can change a distance by, as a share of the lengths involved.
const ROUNDING: f64 = 1e-4;

impl Joinable for Floats {
    type Distance = f32;

    fn distance(&self, key: u32) -> f32 {
        score::value(key)
    }

    fn as_queries<R>(
        &self,
        rows: &Packed,
        ask: impl FnOnce(Self::Input<'_>) -> Result<R>,
    ) -> Result<R> {
        let Some(codec) = &self.codec else {
            return ask(Vectors::from(rows.floats()).rows(self.dim, "rows")?);
        };
        let vectors = codec.decode_all(simd()?, (0..rows.len()).map(|row| rows.row(row)))?;
        ask(Vectors::from(&vectors).rows(self.dim, "rows")?)
    }

    /// Scaling a row to length 1 again could move it, and equal rows would no longer be at distance
    /// 0.
    fn scan_stored(
        &self,
        tier: Tier,
        queries: &Packed,
        targets: Side<'_>,
        collectors: &mut [Collector<'_>],
    ) -> Result<()> {
        let rows = self.view(targets.values);
        scan::floats::scan(
            tier,
            &rows,
            Some(targets.rows),
            queries.floats(),
            collectors,
        )
    }

    fn pairs(
        &self,
        near: Near,
        ours: Side<'_>,
        theirs: Option<Side<'_>>,
        report: Report<'_>,
    ) -> Result<()> {
        if self.codec.is_some() {
            let theirs = theirs.map(|theirs| (self, theirs));
            return decoded::pairs(&self.of_queries(), near, (self, ours), theirs, report);
        }
        let join = FloatJoin {
            space: self,
            tier: simd()?,
            near,
            ours,
            theirs,
        };
        match join.cheapest_shadow()? {
            Some(shadow) if join.through(&shadow, report)? => Ok(()),
            _ => scan_pairs(self, near.radius, ours, theirs, report),
        }
    }

    fn pairs_across(
        &self,
        near: Near,
        ours: Side<'_>,
        theirs: (&Self, Side<'_>),
        report: Report<'_>,
    ) -> Result<()> {
        decoded::pairs(&self.of_queries(), near, (self, ours), Some(theirs), report)
    }

    fn list_pairs_across(
        &self,
        near: Near,
        ours: Side<'_>,
        theirs: (&Self, Side<'_>),
    ) -> Result<Listed> {
        Listed::gather(|report| self.pairs_across(near, ours, theirs, report))
    }
}

/// A way to shorten rows.
struct Shadow {
    cast: Cast,
    /// The space of the short rows.
    space: Floats,
    /// The radius there, before any allowance for rounding.
    radius: f64,
}

enum Cast {
    Coordinates(Vec<usize>),
    /// The matrix is applied to offsets from the origin, so that rows far from zero lose no digits.
    Projection {
        matrix: Matrix,
        origin: Vec<f32>,
    },
}

/// The shadows of some rows.
struct Shadows {
    values: Packed,
    /// How far rounding may have moved one. It is not finite if a value overflowed.
    error: f64,
}

impl Shadow {
    fn cast(&self, tier: Tier, from: &Floats, side: Side<'_>) -> Result<Shadows> {
        let rows = from.view(side.values);
        let mut values = Packed::new(self.space.width());
        values.reserve(side.rows.len())?;
        let mut longest = 0.0_f64;
        let mut offsets = Vec::new();
        let mut short = Vec::new();
        for block in side.rows.chunks(batch_rows(from.dim)) {
            work::check()?;
            let vectors = block.iter().map(|&row| rows.row(row));
            short.clear();
            match &self.cast {
                Cast::Coordinates(kept) => {
                    vectors.for_each(|vector| short.extend(kept.iter().map(|&at| vector[at])));
                }
                Cast::Projection { matrix, origin } => {
                    offsets.clear();
                    for vector in vectors {
                        let length = Measure::Euclidean.between(tier, vector, origin);
                        longest = longest.max(length.into());
                        offsets.extend(vector.iter().zip(origin).map(|(value, from)| value - from));
                    }
                    short.resize(block.len() * self.space.dim, 0.0);
                    matrix.multiply(tier, &offsets, &mut short);
                    if !short.iter().all(|value| value.is_finite()) {
                        longest = f64::INFINITY;
                    }
                }
            }
            values.extend(bytemuck::cast_slice(&short));
        }
        let error = ROUNDING * longest;
        Ok(Shadows { values, error })
    }

    /// The key of the radius for these shadows, unless it is out of range.
    fn radius_key(&self, sets: [&Shadows; 2]) -> Option<u32> {
        let radius = self.radius * (1.0 + ROUNDING) + sets[0].error + sets[1].error;
        // Even a radius of 0 takes in rows that differ by less than a distance can show.
        let radius = (radius + 1e-20) as f32;
        radius.is_finite().then(|| score::key(radius))
    }
}

struct FloatJoin<'a> {
    space: &'a Floats,
    tier: Tier,
    near: Near,
    ours: Side<'a>,
    theirs: Option<Side<'a>>,
}

impl FloatJoin<'_> {
    /// Joins the shadows, and reports those of their pairs that are within the radius in full.
    /// Returns false, having reported none, if the values are too large to have shadows.
    fn through(&self, shadow: &Shadow, report: Report<'_>) -> Result<bool> {
        let cast = |side| shadow.cast(self.tier, self.space, side);
        let ours = cast(self.ours)?;
        let theirs = self.theirs.map(cast).transpose()?;
        let Some(radius) = shadow.radius_key([&ours, theirs.as_ref().unwrap_or(&ours)]) else {
            return Ok(false);
        };
        let sets = [self.ours, self.theirs.unwrap_or(self.ours)];
        let [left, right] = sets.map(|side| self.space.view(side.values));
        let measure = |candidates: &[Edge]| {
            let edges = candidates.iter().map(|edge| {
                let a = sets[0].rows[edge.a as usize];
                let b = sets[1].rows[edge.b as usize];
                let distance = left.measure().between(self.tier, left.row(a), right.row(b));
                let distance = score::key(distance);
                Edge { a, b, distance }
            });
            let near = edges.filter(|edge| edge.distance <= self.near.radius);
            report(&near.collect::<Vec<_>>())
        };
        let places = collect(0..sets[0].rows.len().max(sets[1].rows.len()) as u32)?;
        let theirs = theirs.as_ref().map(|theirs| theirs.side(&places));
        scan_pairs(&shadow.space, radius, ours.side(&places), theirs, &measure)?;
        Ok(true)
    }

    fn cheapest_shadow(&self) -> Result<Option<Shadow>> {
        let sets = [self.ours, self.theirs.unwrap_or(self.ours)];
        let [left, right] = sets.map(|side| side.rows.len() as f64);
        let pairs = left * right / if self.theirs.is_some() { 1.0 } else { 2.0 };
        if pairs < LEAST_PAIRS || left.min(right) < SAMPLE as f64 {
            return Ok(None);
        }
        let samples = [0, 1].map(|set| {
            let rows = sets[set].rows;
            let places = random::sample(rows.len(), SAMPLE, set as u64);
            places.into_iter().map(|at| rows[at]).collect::<Vec<_>>()
        });
        let samples = [sets[0].with(&samples[0]), sets[1].with(&samples[1])];

        // Costs are for each pair.
        let costs = |space: &Floats| Costs::new(self.tier, space.dim, space.metric);
        let scan = |space: &Floats| costs(space).scan(1 << 16, LARGE_BATCH) / f64::from(1 << 16);
        let measuring = costs(self.space).vector();
        let casting = measuring * (left + right) / pairs;
        let mut best = (scan(self.space), None);
        for shadow in self.shadows(samples[0])? {
            let least = scan(&shadow.space) + 4.0 * casting;
            if least < best.0 {
                let cost = least + measuring * self.share_passed(&shadow, samples)?;
                if cost < best.0 {
                    best = (cost, Some(shadow));
                }
            }
        }
        Ok(best.1)
    }

    /// The shadows that keep the recall, the shortest of each kind first.
    fn shadows(&self, sample: Side<'_>) -> Result<Vec<Shadow>> {
        let rows = self.space.view(sample.values);
        let radius = score::value(self.near.radius);
        // Rows under cosine have length 1, so their distance is a Euclidean one in other terms.
        let euclidean = rows.measure().square(radius).sqrt();
        let (metric, exact_radius) = match self.space.metric {
            Metric::Manhattan => (Metric::Manhattan, radius.into()),
            Metric::Cosine | Metric::Euclidean => (Metric::Euclidean, euclidean),
            // Some of the coordinates put no bound on an inner product.
            Metric::Dot => return Ok(Vec::new()),
        };
        let (origin, by_variance) = moments(&rows, sample.rows);
        let lengths = LENGTHS.into_iter().filter(|&length| 2 * length <= rows.dim);
        let mut shadows = Vec::new();
        // Manhattan distance says too little about the Euclidean one that a projection keeps.
        let may_project = self.near.recall < 1.0 && metric == Metric::Euclidean;
        for length in lengths
            .clone()
            .filter(|&length| may_project && length <= 128)
        {
            let scale = 1.0 / (length as f64).sqrt();
            let weights = Draws::new(0).normals(length * rows.dim, scale, "the projection")?;
            let miss = MISS_MARGIN * (1.0 - self.near.recall);
            shadows.push(Shadow {
                cast: Cast::Projection {
                    matrix: Matrix::new(&weights, rows.dim)?,
                    origin: origin.clone(),
                },
                space: Floats::new(length, metric)?,
                radius: euclidean * (chi_squared_beyond(length, miss) / length as f64).sqrt(),
            });
        }
        for length in lengths {
            let mut kept = by_variance[..length].to_vec();
            kept.sort_unstable();
            shadows.push(Shadow {
                cast: Cast::Coordinates(kept),
                space: Floats::new(length, metric)?,
                radius: exact_radius,
            });
        }
        Ok(shadows)
    }

    /// The share of the pairs of two samples whose shadows are within the radius.
    fn share_passed(&self, shadow: &Shadow, samples: [Side<'_>; 2]) -> Result<f64> {
        let left = shadow.cast(self.tier, self.space, samples[0])?;
        let right = shadow.cast(self.tier, self.space, samples[1])?;
        let Some(radius) = shadow.radius_key([&left, &right]) else {
            return Ok(1.0);
        };
        let measure = shadow.space.view(&right.values).measure();
        let mut distances = [0.0; SAMPLE];
        let mut passed = 0;
        for query in left.values.floats().chunks(shadow.space.dim) {
            measure.to_each(self.tier, query, right.values.floats(), &mut distances);
            let within = |&&distance: &&f32| score::key(distance) <= radius;
            passed += distances.iter().filter(within).count();
        }
        Ok(passed as f64 / (SAMPLE * SAMPLE) as f64)
    }
}

impl Shadows {
    /// All of them, given a list of at least as many numbers from 0.
    fn side<'a>(&'a self, places: &'a [u32]) -> Side<'a> {
        Side {
            values: &self.values,
            rows: &places[..self.values.len()],
        }
    }
}

/// The mean of some rows, and their coordinates from the most varying to the least.
fn moments(rows: &FloatRows<'_>, sample: &[u32]) -> (Vec<f32>, Vec<usize>) {
    let mut means = Vec::with_capacity(rows.dim);
    let mut variances = Vec::with_capacity(rows.dim);
    for coordinate in 0..rows.dim {
        let values = || {
            sample
                .iter()
                .map(|&row| f64::from(rows.row(row)[coordinate]))
        };
        let mean = values().sum::<f64>() / sample.len() as f64;
        means.push(mean as f32);
        variances.push(values().map(|value| (value - mean).powi(2)).sum::<f64>());
    }
    let mut order: Vec<usize> = (0..rows.dim).collect();
    order.sort_by(|&a, &b| variances[b].total_cmp(&variances[a]));
    (means, order)
}

/// A value that a chi-squared variable, with an even number of degrees of freedom, exceeds with at
/// most this chance. Its tail at x is that of a Poisson count with mean x / 2 below half the
/// degrees.
fn chi_squared_beyond(degrees: usize, chance: f64) -> f64 {
    let tail = |x: f64| {
        let mut term = libm::exp(-x / 2.0);
        let mut sum = 0.0;
        for count in 1..=degrees / 2 {
            sum += term;
            term *= x / 2.0 / count as f64;
        }
        sum
    };
    let mut x = degrees as f64 / 2.0;
    while tail(x) > chance {
        x *= 1.01;
    }
    x
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::*;

    #[test]
    fn the_quantile_is_that_of_the_tables() {
        assert!((26.29..26.57).contains(&chi_squared_beyond(16, 0.05)));
    }

    /// 400 rows, of which the last 300 are copies of others with more or less noise.
    fn table(space: &Floats, offset: f32) -> Packed {
        let mut values = Draws::new(1).normals(400 * space.dim, 1.0, "").unwrap();
        for at in 100 * space.dim..values.len() {
            let row = at / space.dim;
            let source = if row.is_multiple_of(4) { 0 } else { row % 100 };
            let noise = (row % 7) as f32 / 50.0;
            values[at] = values[source * space.dim + at % space.dim] + values[at] * noise;
        }
        values.iter_mut().for_each(|value| *value += offset);
        let vectors = Vectors::from(&values[..]).rows(space.dim, "").unwrap();
        space.encoded(vectors).unwrap()
    }

    fn found(join: impl FnOnce(Report<'_>) -> Result<()>) -> Vec<(u32, u32, u32)> {
        let held = Mutex::new(Vec::new());
        join(&|edges| {
            let pairs = edges.iter().map(|edge| (edge.a, edge.b, edge.distance));
            held.lock().unwrap().extend(pairs);
            Ok(())
        })
        .unwrap();
        let mut pairs = held.into_inner().unwrap();
        pairs.sort_unstable();
        pairs
    }

    #[test]
    fn every_shadow_keeps_its_recall_and_the_joins_agree_with_the_pairs() {
        for (metric, radius, offset) in [
            (Metric::Cosine, 0.004, 0.0),
            (Metric::Cosine, 0.0, 0.0),
            (Metric::Euclidean, 0.8, 1e4),
            (Metric::Manhattan, 5.0, 0.0),
            (Metric::Dot, -50.0, 0.0),
        ] {
            let space = Floats::new(70, metric).unwrap();
            let values = table(&space, offset);
            let rows: Vec<u32> = (0..400).filter(|row| row % 9 != 5).collect();
            let ours = Side {
                values: &values,
                rows: &rows,
            };
            let radius = score::key(radius);
            let tier = simd().unwrap();
            let view = space.view(&values);
            let mut expected = Vec::new();
            for (at, &a) in rows.iter().enumerate() {
                for &b in &rows[at + 1..] {
                    let key = score::key(view.measure().between(tier, view.row(a), view.row(b)));
                    expected.extend((key <= radius).then_some((a, b, key)));
                }
            }
            assert!(expected.len() > 50, "{metric:?}");

            let near = Near::new(radius, 0.9);
            let join = FloatJoin {
                space: &space,
                tier,
                near,
                ours,
                theirs: None,
            };
            for shadow in join.shadows(ours).unwrap() {
                let pairs = found(|report| join.through(&shadow, report).map(drop));
                assert!(
                    pairs
                        .iter()
                        .all(|pair| expected.binary_search(pair).is_ok())
                );
                let is_exact = matches!(shadow.cast, Cast::Coordinates(_));
                let least = if is_exact { 1.0 } else { near.recall };
                assert!(pairs.len() as f64 >= least * expected.len() as f64);
            }

            let near = Near::new(radius, 1.0);
            assert_eq!(
                found(|report| space.pairs(near, ours, None, report)),
                expected
            );
            let (left, right) = rows.split_at(250);
            let theirs = Some(ours.with(right));
            let across = found(|report| space.pairs(near, ours.with(left), theirs, report));
            let spans = |pair: &&(u32, u32, u32)| pair.0 < right[0] && pair.1 >= right[0];
            assert!(across.iter().eq(expected.iter().filter(spans)));
            let lowest = crate::join::tests::lowest_rows(400, &expected);
            assert_eq!(space.components(near, ours).unwrap(), lowest);
            crate::join::tests::check_dedup(&rows, &expected, "", |order| {
                let degrees = space.degrees(near, ours).unwrap();
                (degrees, space.dedup(near, &values, order).unwrap())
            });
        }
    }
}
