//! Random hyperplanes through the origin, as rows of 16-bit weights.

use super::Draws;
use crate::kernel::orthogonal;
use crate::kernel::quantize::{BLOCK, MAX_LENGTH};
use crate::support::{Result, memory, simd, work};

/// The standard deviation of a weight. A block is then about 46,000 long.
pub(crate) const SPREAD: f32 = 2048.0;

/// The planes that are made orthogonal to each other before the rest are made orthogonal to them.
const GROUP: usize = 32;

/// Draws `count` planes, in the form that `ShortMatrix::new` takes. More planes only add to the
/// list.
///
/// If `orthogonal`, each run of `dim` planes is at right angles. Each plane is still uniformly
/// random, so estimates of an angle stay unbiased, and they vary less.
pub(crate) fn draw(dim: usize, count: usize, seed: u64, orthogonal: bool) -> Result<Vec<[i16; 2]>> {
    // The weights, their packed copy, and the floats that they come from.
    memory::ensure(dim as u128 * count as u128 * 8, "the planes")?;
    let mut draws = Draws::new(seed);
    let pairs = dim.div_ceil(2);
    let mut weights: Vec<[i16; 2]> = memory::zeroed(count * pairs, "the planes")?;
    for run in weights.chunks_mut(if orthogonal {
        dim.min(count) * pairs
    } else {
        pairs
    }) {
        let mut normals = draws.normals(run.len() / pairs * dim, 1.0, "the planes")?;
        let mut scale = SPREAD;
        if orthogonal {
            orthonormalize(&mut normals, dim)?;
            scale *= (dim as f32).sqrt();
        }
        for (plane, normals) in run.chunks_mut(pairs).zip(normals.chunks(dim)) {
            let plane = plane.as_flattened_mut();
            for (weight, normal) in plane.iter_mut().zip(normals) {
                // No weight is zero, or a vector along that axis would tie with its opposite.
                *weight = (((normal.abs() * scale + 0.5) as i16).max(1)) * normal.signum() as i16;
            }
            // This takes a draw with a chance below 1e-30, but then products cannot overflow at
            // all.
            while !fits(plane) {
                plane.iter_mut().for_each(|weight| *weight /= 2);
            }
        }
    }
    Ok(weights)
}

/// Whether no product with this plane can overflow.
pub(crate) fn fits(plane: &[i16]) -> bool {
    let square = |block: &[i16]| {
        block
            .iter()
            .map(|&weight| i64::from(weight).pow(2))
            .sum::<i64>()
    };
    plane
        .chunks(BLOCK)
        .all(|block| square(block) <= MAX_LENGTH * MAX_LENGTH)
}

/// Modified Gram-Schmidt. A row meets the earlier ones in order, however the work is shared.
fn orthonormalize(mut rows: &mut [f32], dim: usize) -> Result<()> {
    let tier = simd()?;
    while !rows.is_empty() {
        let group;
        (group, rows) = rows.split_at_mut(rows.len().min(GROUP * dim));
        for start in (0..group.len()).step_by(dim) {
            let (done, rest) = group.split_at_mut(start);
            orthogonal::reject(tier, &mut rest[..dim], done);
            orthogonal::normalize(&mut rest[..dim]);
        }
        work::for_each(rows.chunks_mut(GROUP * dim), |later| {
            later
                .chunks_mut(dim)
                .for_each(|row| orthogonal::reject(tier, row, group));
            Ok(())
        })?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_run_of_planes_is_orthogonal() {
        let dim = 75;
        let count = 160;
        let weights = draw(dim, count, 0, true).unwrap();
        let planes: Vec<&[i16]> = weights.as_flattened().chunks(dim + 1).collect();
        for (i, j) in (0..count).flat_map(|i| (i / dim * dim..=i).map(move |j| (i, j))) {
            let dot: f32 = planes[i]
                .iter()
                .zip(planes[j])
                .map(|(&a, &b)| f32::from(a) * f32::from(b))
                .sum();
            let cosine = dot / (SPREAD * SPREAD * dim as f32);
            assert!(
                (cosine - f32::from(i == j)).abs() < 1e-3,
                "{i} {j} {cosine}"
            );
        }
    }
}
