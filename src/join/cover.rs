//! Sets of keys of which any two rows within a radius share at least one.
//!
//! The bits are split into groups. A group of order d has 2^d - 1 blocks, numbered by the vectors
//! of d bits other than zero, and as many keys: key v is made of the blocks whose number has an odd
//! count of bits in common with v. Fewer than d differences lie in fewer than d blocks, some v is
//! orthogonal to them all, and that key is shared. If the orders add up to more than the radius,
//! then by pigeonhole some group has fewer differences than its order.
//!
//! Order 1 is the classic split into radius + 1 blocks. Higher orders have more keys, and longer
//! ones.

use crate::hash::partition::BitStats;

/// The highest order. Beyond it the keys double in number and hardly grow.
const MAX_ORDER: usize = 6;

/// How a radius is shared among groups whose orders differ by at most one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cover {
    /// The lower order.
    order: usize,
    /// How many groups have it, and how many have one more.
    lower: usize,
    higher: usize,
}

impl Cover {
    /// The covers worth considering, those with the fewest keys first.
    pub(super) fn all(radius: u32) -> impl Iterator<Item = Self> {
        let orders = radius as usize + 1;
        let fewer = move |&groups: &usize| {
            Some(groups - 1 - groups / 24).filter(|&next| next * MAX_ORDER >= orders)
        };
        std::iter::successors(Some(orders), fewer).map(move |groups| Self {
            order: orders / groups,
            lower: groups - orders % groups,
            higher: orders % groups,
        })
    }

    pub(super) fn key_count(self) -> usize {
        self.lower * ((1 << self.order) - 1) + self.higher * ((2 << self.order) - 1)
    }

    /// The equal parts that the bits are partitioned into, and how many of them make a key.
    fn parts(self) -> (usize, usize) {
        match self.higher {
            0 => (self.key_count(), 1 << (self.order - 1)),
            // A block of the lower order is two parts, so that all keys are equally long.
            _ => (
                self.key_count() + self.lower * ((1 << self.order) - 1),
                1 << self.order,
            ),
        }
    }

    /// The share of the bits that is in each key.
    pub(super) fn share(self) -> f64 {
        let (parts, in_key) = self.parts();
        in_key as f64 / parts as f64
    }

    /// Whether so many varying bits are enough to put one in every part.
    pub(super) fn suits(self, varying: usize) -> bool {
        self.parts().0 <= varying
    }

    /// The bit positions of each key.
    pub(super) fn keys(self, stats: &BitStats) -> Vec<Vec<u32>> {
        let (parts, in_key) = self.parts();
        // Each part goes to a slot: how far through its group that is, the group's first key, and a
        // block.
        let mut slots = Vec::new();
        let mut keys = Vec::new();
        for group in 0..self.lower + self.higher {
            let order = self.order + usize::from(group < self.higher);
            let blocks = (1usize << order) - 1;
            let first = keys.len();
            let size = blocks * (in_key >> (order - 1));
            let numbers = (0..size).zip(block_numbers(order));
            slots.extend(
                numbers.map(|(at, block)| (((2 * at + 1) << 16) / size, first, blocks, block)),
            );
            keys.resize(first + blocks, Vec::new());
        }
        // Parts of few bits are unequal, so the groups take turns at them, the richest first.
        let worth = |part: &[u32]| {
            stats.entropy(&part[..part.len().min(8)]) + part.len().saturating_sub(8) as f64
        };
        let mut parted: Vec<_> = stats
            .partition(parts)
            .into_iter()
            .map(|part| (worth(&part), part))
            .collect();
        parted.sort_by(|a, b| b.0.total_cmp(&a.0));
        slots.sort_unstable();
        for ((_, first, blocks, block), (_, part)) in slots.into_iter().zip(parted) {
            for key in (1..=blocks).filter(|key| (key & block).count_ones() % 2 == 1) {
                keys[first + key - 1].extend(&part);
            }
        }
        keys
    }
}

/// A group's block numbers, over and over, in an order in which any run is shared evenly among the
/// keys: the powers of x modulo a primitive polynomial.
fn block_numbers(order: usize) -> impl Iterator<Item = usize> {
    let polynomial = [0b11, 0b111, 0b1011, 0b1_0011, 0b10_0101, 0b100_0011][order - 1];
    std::iter::successors(Some(1), move |&number| {
        Some((number << 1) ^ ((number >> (order - 1)) * polynomial))
    })
}

#[cfg(test)]
mod tests {
    use rand::RngCore;

    use super::*;
    use crate::join::rows::Key;
    use crate::support::random;

    #[test]
    fn no_key_is_much_shorter_than_planned() {
        let mut sample = vec![0; 8 * 2000];
        random::seeded(0).fill_bytes(&mut sample);
        let stats = BitStats::measure(&sample, 64);
        for cover in (0..20).flat_map(Cover::all).filter(|cover| cover.suits(64)) {
            let shortest = cover.keys(&stats).iter().map(Vec::len).min().unwrap();
            assert!(
                shortest as f64 >= 0.75 * 64.0 * cover.share() - 1.0,
                "{cover:?}: {shortest} bits"
            );
        }
    }

    #[test]
    fn every_difference_within_the_radius_leaves_a_key_shared() {
        let sample: Vec<u8> = (0..4000u32)
            .map(|i| (i.wrapping_mul(i).wrapping_mul(0x9E37_79B9) >> 24) as u8)
            .collect();
        let stats = BitStats::measure(&sample, 16);
        for radius in 0..9 {
            for cover in Cover::all(radius) {
                let keys: Vec<Key> = cover
                    .keys(&stats)
                    .into_iter()
                    .map(|key| Key::new(16, key))
                    .collect();
                assert_eq!(keys.len(), cover.key_count());
                for difference in
                    (0..1u64 << 16).filter(|difference| difference.count_ones() == radius)
                {
                    assert!(
                        keys.iter().any(|key| key.is_shared(&[difference])),
                        "{cover:?} {difference:b}"
                    );
                }
                assert!(!keys.iter().all(|key| key.is_shared(&[0xFFFF])));
            }
        }
    }
}
