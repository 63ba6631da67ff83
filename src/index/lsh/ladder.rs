//! Approximate nearest neighbour, by asking near-neighbour tables at growing radii.
//!
//! A query keeps the best row so far and a floor under the nearest distance, and is done once the
//! best is within c times the floor. A level that it walks to the end raises the floor to the
//! level's radius. That is wrong only if the nearest row lies within the radius and shared no key,
//! which can first happen at one level only: so failure probabilities do not add up over the
//! levels.

use std::fmt;

use super::{Family, Options, levels};
use crate::collect::{Chunks, Matches, Scope, Target, batch};
use crate::hash::families::design::{Design, check_promise};
use crate::hash::families::{Block, Keyer, Law};
use crate::method::lsh::{self, Buckets, Source};
use crate::rows::{MAX_ROWS, Mask, Packed, Vectors};
use crate::space::{Ruler, score};
use crate::support::{Result, Tier, invalid, memory, simd};

/// Finds a row within `c` times the nearest distance, whatever that distance is.
///
/// It holds tables for radii that grow by a factor g, each designed for c / g. They cover the
/// scales of the data; a query that they leave undecided is answered exactly, by a scan.
///
/// ```
/// use nearbit::lsh::{Family, Ladder, Options};
///
/// let rows: Vec<f32> = (0..200).map(|i| (i * i) as f32).collect();
/// let ladder = Ladder::new(Family::Gaussian, 1, &rows, 2.0, &Options::new())?;
/// let found = ladder.nearest(&[49.0_f32, 100.01])?;
/// assert_eq!(found.ids(), [7, 10]);
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone)]
pub struct Ladder {
    law: Law,
    points: Packed,
    /// The distance from row 0 to the farthest row.
    spread: f64,
    levels: Vec<Level>,
    c: f64,
    success: f64,
    seed: u64,
}

/// The tables for one radius.
#[derive(Clone)]
struct Level {
    radius: f64,
    keyer: Keyer,
    buckets: Buckets,
}

/// What one query knows so far.
struct Climb {
    distance: f32,
    row: u32,
    floor: f64,
    measured: usize,
}

impl Climb {
    fn offer(&mut self, rows: &[u32], distances: &[f32]) {
        for (&row, &distance) in rows.iter().zip(distances) {
            if (distance, row) < (self.distance, self.row) {
                (self.distance, self.row) = (distance, row);
            }
        }
        self.measured += rows.len();
    }
}

impl Ladder {
    /// Builds a ladder over `data`, whose rows get the ids 0, 1, 2 and so on. They are given as to
    /// [`Hasher::hash`](super::Hasher::hash).
    ///
    /// # Errors
    /// If an argument is out of range, a row is refused, or the tables would not fit in memory.
    /// None has then been allocated, and the message gives their size.
    pub fn new<'a>(
        family: Family,
        dim: usize,
        data: impl Into<Vectors<'a>>,
        c: f64,
        options: &Options,
    ) -> Result<Self> {
        let (law, success) = options.designed(family, dim)?;
        let tier = simd()?;
        check_promise(c, success)?;
        let data = law.rows(data.into(), "data")?;
        let rows = data.len();
        if rows > MAX_ROWS {
            return Err(invalid!(
                "data: found {rows} rows, expected at most {MAX_ROWS}"
            ));
        }
        let points = law.encoded(data)?;

        let scales = levels::Scales::of(tier, &law, &points)?;
        let designs = levels::plan(&law, rows, &scales, c, success)?;
        let bytes: f64 = designs
            .iter()
            .map(|level| {
                Keyer::bytes(&level.law, level.hashes, level.tables)
                    + Buckets::bytes(rows, level.tables)
            })
            .sum();
        let tables: f64 = designs.iter().map(|level| level.tables).sum();
        memory::ensure(
            bytes as u128,
            &format!("a ladder of {tables:.0} tables for {rows} rows"),
        )?;
        let build = |(
            Design {
                law,
                hashes,
                tables,
                guarantee,
            },
            number,
        ): (Design, u64)| {
            let seed = options.seed.wrapping_add(number << 32);
            let keyer = Keyer::draw(&law, hashes as usize, tables as usize, seed)?;
            let buckets = Buckets::of_rows(&keyer, tier, law.stored(&points))?;
            Ok(Level {
                radius: guarantee.radius(),
                keyer,
                buckets,
            })
        };
        let levels = designs
            .into_iter()
            .zip(0..)
            .map(build)
            .collect::<Result<_>>()?;
        Ok(Self {
            law,
            points,
            spread: scales.spread,
            levels,
            c,
            success,
            seed: options.seed,
        })
    }

    /// One row for each query, unless there are no rows at all.
    ///
    /// With the probability that [`Options::success`] set, or a higher one, it lies within c times
    /// the distance of the nearest row. A query that equals a row always gets a row at distance 0.
    ///
    /// # Errors
    /// If [`Hasher::hash`](super::Hasher::hash) would refuse a query.
    pub fn nearest<'a>(&self, queries: impl Into<Vectors<'a>>) -> Result<Matches<f32>> {
        let queries = self.law.rows(queries.into(), "queries")?;
        let tier = simd()?;
        let scope = Scope::numbered(self.len(), score::CEILING);
        let chunks = Chunks {
            least: 8,
            most: self.law.block_rows(),
        };
        let matches = batch::answer(
            &scope,
            Target::Nearest(1),
            queries.len(),
            chunks,
            |range, collectors| {
                let encoded = self.law.encoded(queries.slice(range))?;
                if !self.is_empty() {
                    for (collector, climb) in collectors
                        .iter_mut()
                        .zip(self.climb(tier, self.law.stored(&encoded))?)
                    {
                        collector.offer(score::key(climb.distance), climb.row);
                    }
                }
                Ok(())
            },
        )?;
        Ok(matches.into_floats(score::value))
    }

    fn climb(&self, tier: Tier, queries: Block<'_>) -> Result<Vec<Climb>> {
        let law = &self.law;
        let mut ruler = Ruler::default();
        let start = |query: usize| {
            let distance = ruler.measure(tier, law, queries.row(law, query), &self.points, &[0])[0];
            // The triangle inequality, less room for rounding, settles a query far from all rows at
            // once.
            let floor = (0.9999 * f64::from(distance.min(f32::MAX)) - self.spread).max(0.0);
            Climb {
                distance,
                row: 0,
                floor,
                measured: 0,
            }
        };
        let mut climbs: Vec<Climb> = (0..queries.len(law)).map(start).collect();
        let done = |climb: &Climb| f64::from(climb.distance) <= self.c * climb.floor;
        // Past this many candidates, the scan is cheaper.
        let climbing = |climb: &Climb| !done(climb) && climb.measured < self.len();
        for Level {
            radius,
            keyer,
            buckets,
        } in &self.levels
        {
            let active = (0..climbs.len())
                .filter(|&query| climbing(&climbs[query]) && climbs[query].floor <= *radius);
            let sources = [(Source::Sealed(buckets.view()), Mask::default())];
            lsh::walk(
                keyer,
                tier,
                (queries, active.collect()),
                &sources,
                |query, _, rows| {
                    let distances =
                        ruler.measure(tier, law, queries.row(law, query), &self.points, rows);
                    climbs[query].offer(rows, distances);
                    climbing(&climbs[query])
                },
            )?;
            for climb in climbs.iter_mut().filter(|climb| climbing(climb)) {
                climb.floor = climb.floor.max(levels::beyond(law, *radius));
            }
        }
        for (query, climb) in climbs
            .iter_mut()
            .enumerate()
            .filter(|(_, climb)| !done(climb))
        {
            ruler.scan(
                tier,
                law,
                queries.row(law, query),
                &self.points,
                |rows, distances| climb.offer(rows, distances),
            )?;
        }
        Ok(climbs)
    }

    /// The family of the draws, which also fixes the distance.
    pub fn family(&self) -> Family {
        self.law.family()
    }

    /// How many values a row has, or how many bits a code.
    pub fn dim(&self) -> usize {
        self.law.dim()
    }

    /// The number of centres, if the family is [`Family::Voronoi`].
    pub fn centres(&self) -> Option<usize> {
        self.law.centres()
    }

    /// The approximation factor.
    pub fn c(&self) -> f64 {
        self.c
    }

    /// The least probability that an answer is within the factor.
    pub fn success(&self) -> f64 {
        self.success
    }

    /// The seed of the draws.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// The radius of each level, ascending.
    pub fn radii(&self) -> Vec<f64> {
        self.levels.iter().map(|level| level.radius).collect()
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.points.len()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

impl fmt::Debug for Ladder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ladder")
            .field("family", &self.family())
            .field("dim", &self.dim())
            .field("c", &self.c)
            .field("levels", &self.levels.len())
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}
