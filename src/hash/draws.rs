//! Random real numbers that are the same for a seed on every CPU and in every release.
//!
//! They use ChaCha8 and the arithmetic that IEEE 754 defines exactly: never a maths library, not
//! even `libm`, whose version a user's build chooses. Users store what is computed from them, so
//! tests pin the stream.

use std::f64::consts::{LN_2, SQRT_2};

use rand::RngCore;

use crate::support::random::{self, Generator};
use crate::support::{Result, memory, work};

/// A stream of draws.
pub(crate) struct Draws {
    generator: Generator,
    /// The polar method makes two normal numbers at a time.
    spare: Option<f64>,
}

impl Draws {
    pub(crate) fn new(seed: u64) -> Self {
        Self {
            generator: random::seeded(seed),
            spare: None,
        }
    }

    /// The generator underneath, for integers.
    pub(crate) fn generator(&mut self) -> &mut Generator {
        &mut self.generator
    }

    /// Uniform between 0 and 1, and never either.
    pub(crate) fn uniform(&mut self) -> f64 {
        ((self.generator.next_u64() >> 12) as f64 + 0.5) / (1_u64 << 52) as f64
    }

    /// Uniform in the unit disc, and on neither axis.
    fn point(&mut self) -> (f64, f64) {
        loop {
            let x = 2.0 * self.uniform() - 1.0;
            let y = 2.0 * self.uniform() - 1.0;
            if x * x + y * y < 1.0 {
                return (x, y);
            }
        }
    }

    /// Normal, with mean 0 and variance 1.
    pub(crate) fn normal(&mut self) -> f64 {
        self.spare.take().unwrap_or_else(|| {
            let (x, y) = self.point();
            let square = x * x + y * y;
            let scale = (-2.0 * ln(square) / square).sqrt();
            self.spare = Some(y * scale);
            x * scale
        })
    }

    /// Standard Cauchy: the tangent of a uniform angle.
    pub(crate) fn cauchy(&mut self) -> f64 {
        let (x, y) = self.point();
        y / x
    }

    /// `count` normal numbers times `scale`. `what` names them if they would not fit in memory.
    pub(crate) fn normals(&mut self, count: usize, scale: f64, what: &str) -> Result<Vec<f32>> {
        let mut values = memory::zeroed(count, what)?;
        for block in values.chunks_mut(1 << 16) {
            work::check()?;
            block.fill_with(|| (self.normal() * scale) as f32);
        }
        Ok(values)
    }
}

/// The natural logarithm of a positive normal number, to about 15 digits. Every rounding here is
/// pinned.
fn ln(x: f64) -> f64 {
    // Take out the power of two that leaves a number between √½ and √2.
    let exponent = ((x * SQRT_2).to_bits() >> 52) as i64 - 1023;
    let rest = f64::from_bits(x.to_bits().wrapping_add_signed(-exponent << 52));
    // ln rest = 2 (t + t³/3 + t⁵/5 + ...), and |t| is below 0.172.
    let t = (rest - 1.0) / (rest + 1.0);
    let series = (0..11).rev().fold(0.0, |sum, term| {
        sum * (t * t) + 1.0 / f64::from(2 * term + 1)
    });
    exponent as f64 * LN_2 + 2.0 * t * series
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_logarithm_is_accurate() {
        let mut draws = Draws::new(0);
        let spread = (0..20_000).map(|step| (1.0 - draws.uniform()) * 0.5_f64.powi(step % 120));
        for x in spread.chain([
            1.0,
            1_f64.next_down(),
            SQRT_2 / 2.0,
            (SQRT_2 / 2.0).next_down(),
        ]) {
            assert!((ln(x) - x.ln()).abs() <= 1e-15 * x.ln().abs(), "{x:e}");
        }
    }

    #[test]
    fn the_stream_never_changes() {
        let mut draws = Draws::new(0);
        let normals = draws.normals(100_000, 1.0, "draws").unwrap();
        let sum = normals.iter().fold(0_u32, |sum, value| {
            sum.wrapping_mul(31).wrapping_add(value.to_bits())
        });
        assert_eq!((normals[0], sum), (1.8292917, 4229816972));
        assert_eq!(
            (draws.uniform(), draws.cauchy()),
            (0.9219937041708467, 0.45761858459845894)
        );
    }

    /// Rounding to `f32` hides a change in the last bit from all but a few draws in a billion.
    #[test]
    fn not_even_the_last_bit_changes() {
        let sums = [(0, 0), (u64::MAX, 5)].map(|(seed, stream)| {
            let mut draws = Draws::new(seed);
            draws.generator().set_stream(stream);
            (0..100_000).fold(0_u64, |sum, _| {
                sum.wrapping_mul(31).wrapping_add(draws.normal().to_bits())
            })
        });
        assert_eq!(sums, [18006883013894954531, 15781257878808555681]);
    }

    #[test]
    fn draws_follow_their_distributions() {
        type Case = (fn(&mut Draws) -> f64, fn(f64) -> f64);
        let cases: [Case; 3] = [
            (Draws::uniform, |x| x),
            (Draws::normal, |x| 0.5 * libm::erfc(-x / 2_f64.sqrt())),
            (Draws::cauchy, |x| 0.5 + x.atan() / std::f64::consts::PI),
        ];
        for (draw, share_below) in cases {
            let mut draws = Draws::new(1);
            let count = 50_000.0_f64;
            let mut values: Vec<f64> = (0..count as usize).map(|_| draw(&mut draws)).collect();
            values.sort_by(f64::total_cmp);
            let gaps = values
                .iter()
                .enumerate()
                .map(|(i, &x)| (share_below(x) - i as f64 / count).abs());
            // Kolmogorov's test, at a level of 0.001.
            assert!(gaps.fold(0.0, f64::max) < 1.95 / count.sqrt());
        }
    }
}
