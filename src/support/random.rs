//! The one random generator: ChaCha8, whose stream is the same on every platform.

use rand::{RngCore, SeedableRng};

pub(crate) type Generator = rand_chacha::ChaCha8Rng;

pub(crate) fn seeded(seed: u64) -> Generator {
    Generator::seed_from_u64(seed)
}

/// `count` distinct numbers below `total` (all of them, if that is fewer) in random order.
pub(crate) fn sample(total: usize, count: usize, seed: u64) -> Vec<usize> {
    rand::seq::index::sample(&mut seeded(seed), total, count.min(total)).into_vec()
}

/// A uniform number below `bound`, from one draw. The bias is under `bound` / 2^64.
pub(crate) fn below(generator: &mut Generator, bound: usize) -> usize {
    ((u128::from(generator.next_u64()) * bound as u128) >> 64) as usize
}
