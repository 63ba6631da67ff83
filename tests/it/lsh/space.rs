//! Rows at chosen distances for each family, their plain distance, and statistical tolerances.

use std::f64::consts::TAU;

use nearbit::Vectors;
use nearbit::lsh::{Family, Options};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub const FAMILIES: [Family; 7] = [
    Family::Bits,
    Family::Hyperplane,
    Family::Voronoi,
    Family::CrossPolytope,
    Family::Gaussian,
    Family::Cauchy,
    Family::Grid,
];

/// Four standard errors of a share `p` of `trials`, and one trial more.
pub fn tolerance(p: f64, trials: usize) -> f64 {
    4.0 * (p * (1.0 - p) / trials as f64).sqrt() + 1.0 / trials as f64
}

pub fn is_angular(family: Family) -> bool {
    matches!(
        family,
        Family::Hyperplane | Family::Voronoi | Family::CrossPolytope
    )
}

pub fn has_width(family: Family) -> bool {
    matches!(family, Family::Gaussian | Family::Cauchy | Family::Grid)
}

/// Options with this width, if the family takes one.
pub fn options(family: Family, width: f64) -> Options {
    if has_width(family) {
        Options::new().width(width)
    } else {
        Options::new()
    }
}

/// One value a dimension; for the bits family, 0 or 1.
pub type Row = Vec<f32>;

/// Rows as a call takes them.
pub enum Batch {
    Codes(Vec<u8>),
    Reals(Vec<f32>),
}

impl<'a> From<&'a Batch> for Vectors<'a> {
    fn from(batch: &'a Batch) -> Self {
        match batch {
            Batch::Codes(codes) => codes.into(),
            Batch::Reals(values) => values.into(),
        }
    }
}

pub struct Space {
    pub family: Family,
    pub dim: usize,
    pub random: ChaCha8Rng,
}

impl Space {
    pub fn new(family: Family, dim: usize) -> Self {
        Self {
            family,
            dim,
            random: ChaCha8Rng::seed_from_u64(99),
        }
    }

    fn normals(&mut self) -> Vec<f64> {
        let mut uniform = || 1.0 - self.random.random::<f64>();
        (0..self.dim)
            .map(|_| (-2.0 * uniform().ln()).sqrt() * (TAU * uniform()).cos())
            .collect()
    }

    pub fn row(&mut self) -> Row {
        let bits = self.family == Family::Bits;
        self.normals()
            .into_iter()
            .map(|x| if bits { f32::from(x > 0.0) } else { x as f32 })
            .collect()
    }

    pub fn rows(&mut self, count: usize) -> Vec<Row> {
        (0..count).map(|_| self.row()).collect()
    }

    /// A row at this distance from `from`, in a random direction.
    pub fn at(&mut self, from: &Row, distance: f64) -> Row {
        if self.family == Family::Bits {
            let mut row = from.clone();
            for bit in rand::seq::index::sample(&mut self.random, self.dim, distance as usize) {
                row[bit] = 1.0 - row[bit];
            }
            return row;
        }
        let direction = self.normals();
        self.towards(from, direction, distance)
    }

    /// A real row at this distance from `from`.
    pub fn towards(&self, from: &Row, mut direction: Vec<f64>, distance: f64) -> Row {
        let from: Vec<f64> = from.iter().map(|&x| x.into()).collect();
        let (keep, step) = if is_angular(self.family) {
            let along = dot(&direction, &from) / dot(&from, &from);
            direction
                .iter_mut()
                .zip(&from)
                .for_each(|(d, x)| *d -= along * x);
            (
                distance.cos(),
                distance.sin() * (dot(&from, &from) / dot(&direction, &direction)).sqrt(),
            )
        } else if self.family == Family::Gaussian {
            (1.0, distance / dot(&direction, &direction).sqrt())
        } else {
            (
                1.0,
                distance / direction.iter().map(|d| d.abs()).sum::<f64>(),
            )
        };
        from.iter()
            .zip(direction)
            .map(|(x, d)| (keep * x + step * d) as f32)
            .collect()
    }

    pub fn batch(&self, rows: &[Row]) -> Batch {
        if self.family != Family::Bits {
            return Batch::Reals(rows.concat());
        }
        // Padding bits are set, since they must never count.
        let byte = |bits: &[f32]| {
            (0..8).fold(0, |byte, at| {
                byte << 1 | bits.get(at).map_or(1, |&b| b as u8)
            })
        };
        Batch::Codes(
            rows.iter()
                .flat_map(|row| row.chunks(8).map(byte))
                .collect(),
        )
    }

    pub fn distance(&self, a: &Row, b: &Row) -> f64 {
        let [a, b]: [Vec<f64>; 2] = [a, b].map(|row| row.iter().map(|&x| x.into()).collect());
        let length = |s: f64, t: f64| {
            a.iter()
                .zip(&b)
                .map(|(a, b)| (s * a + t * b).powi(2))
                .sum::<f64>()
                .sqrt()
        };
        if is_angular(self.family) {
            let s = length(0.0, 1.0);
            let t = length(1.0, 0.0);
            2.0 * length(s, -t).atan2(length(s, t))
        } else if self.family == Family::Gaussian {
            length(1.0, -1.0)
        } else {
            a.iter().zip(&b).map(|(a, b)| (a - b).abs()).sum()
        }
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
