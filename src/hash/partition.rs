//! Measures how much each bit of some codes tells, and partitions the bits into blocks for keys.
//!
//! Entropy here is collision entropy: two rows agree on a block of entropy h about once in 2^h. A
//! block's entropy is modelled as that of its bits, less what each pair of them has in common. The
//! partition affects speed alone: pigeonhole holds for any disjoint blocks, whatever they leave
//! out.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// The most rows that are looked at. Wide codes use fewer.
pub(crate) const SAMPLE_ROWS: usize = 4096;

/// How many of a block's leading bits each later one is compared with, to estimate its entropy.
const COMPARED: usize = 64;

/// What a sample says about each bit position and about pairs of them.
pub(crate) struct BitStats {
    rows: usize,
    /// Words in one column.
    words: usize,
    /// For each position, its value in every row, inverted where the first row has a 1.
    columns: Vec<u64>,
    ones: Vec<u32>,
    entropies: Vec<f32>,
    /// The positions that vary, most useful first, with copies next to each other.
    ranked: Vec<u32>,
    /// What each position has in common with those of its panel, in the order of `ranked`.
    overlaps: Vec<f32>,
    /// Positions are assigned this many at a time, which bounds the pairs to compare in wide codes.
    panel: usize,
}

impl BitStats {
    /// Measures packed rows of `bits` bits. Of many rows, evenly spaced ones are used.
    pub(crate) fn measure(sample: &[u8], bits: usize) -> Self {
        let bytes = bits.div_ceil(8);
        let given = sample.len() / bytes;
        let rows = given.min(((1 << 20) / bits).clamp(512, SAMPLE_ROWS));
        let words = rows.div_ceil(64).max(1);
        let mut columns = vec![0u64; bytes * 8 * words];
        for first in (0..rows).step_by(8) {
            let starts: Vec<usize> = (first..rows.min(first + 8))
                .map(|i| i * given / rows * bytes)
                .collect();
            for byte in 0..bytes {
                let changed = |start: &usize| u64::from(sample[start + byte] ^ sample[byte]);
                let square = starts
                    .iter()
                    .fold(0, |square, start| square << 8 | changed(start));
                for bit in 0..8 {
                    let spread = (square >> (7 - bit)) & 0x0101_0101_0101_0101;
                    let gathered = spread.wrapping_mul(0x0102_0408_1020_4080) >> 56;
                    columns[(byte * 8 + bit) * words + first / 64] |= gathered << (first % 64);
                }
            }
        }
        let ones: Vec<u32> = columns
            .chunks(words)
            .take(bits)
            .map(|column| column.iter().map(|w| w.count_ones()).sum())
            .collect();
        let entropies = ones
            .iter()
            .map(|&ones| entropy_of(&[ones, rows as u32 - ones]))
            .collect();
        let mut ranked: Vec<u32> = (0..bits as u32)
            .filter(|&bit| ones[bit as usize] > 0)
            .collect();
        ranked.sort_by_key(|&bit| {
            let ones = ones[bit as usize];
            (
                Reverse(ones.min(rows as u32 - ones)),
                &columns[bit as usize * words..][..words],
            )
        });
        let panel = ((1 << 18) / bits).clamp(16, 256);
        let mut stats = Self {
            rows,
            words,
            columns,
            ones,
            entropies,
            ranked,
            overlaps: Vec::new(),
            panel,
        };
        let mut overlaps = vec![0.0; stats.ranked.len() * panel];
        for (positions, table) in stats
            .ranked
            .chunks(panel)
            .zip(overlaps.chunks_mut(panel * panel))
        {
            for (i, &a) in positions.iter().enumerate() {
                for (j, &b) in positions[..i].iter().enumerate() {
                    let overlap = stats.overlap(a, b);
                    (table[i * panel + j], table[j * panel + i]) = (overlap, overlap);
                }
            }
        }
        stats.overlaps = overlaps;
        stats
    }

    /// Partitions the positions that vary into `blocks` disjoint blocks of about equal entropy,
    /// each with its most useful positions first. Blocks are empty if there are too few positions.
    pub(crate) fn partition(&self, blocks: usize) -> Vec<Vec<u32>> {
        let mut parted: Vec<Vec<(f32, u32)>> = vec![Vec::new(); blocks];
        // The bits of a float that is not negative sort as the float does.
        let mut lowest_entropy: BinaryHeap<_> =
            (0..blocks).map(|block| Reverse((0u32, block))).collect();
        for (positions, overlaps) in self
            .ranked
            .chunks(self.panel)
            .zip(self.overlaps.chunks(self.panel.pow(2)))
        {
            let chosen: Vec<_> = (0..positions.len())
                .map_while(|_| Some(lowest_entropy.pop()?.0))
                .collect();
            let mut assignment = Assignment {
                own: positions
                    .iter()
                    .map(|&bit| self.entropies[bit as usize])
                    .collect(),
                overlaps: overlaps.chunks(self.panel).collect(),
                totals: chosen
                    .iter()
                    .map(|&(total, _)| f32::from_bits(total))
                    .collect(),
                block_overlaps: vec![vec![0.0; positions.len()]; chosen.len()],
                block_of: Vec::new(),
            };
            assignment.assign();
            for (slot, &(total, block)) in chosen.iter().enumerate() {
                let ordered = assignment.positions_of(slot);
                let total =
                    f32::from_bits(total) + ordered.iter().map(|&(gain, _)| gain).sum::<f32>();
                parted[block].extend(ordered.into_iter().map(|(gain, at)| (gain, positions[at])));
                lowest_entropy.push(Reverse((total.abs().to_bits(), block)));
            }
        }
        for block in &mut parted {
            block.sort_by(|a, b| b.0.total_cmp(&a.0));
        }
        parted
            .into_iter()
            .map(|block| block.into_iter().map(|(_, bit)| bit).collect())
            .collect()
    }

    /// The estimated entropy of these positions together, in bits.
    pub(crate) fn entropy(&self, block: &[u32]) -> f64 {
        let gains = block.iter().enumerate().map(|(i, &bit)| {
            let own = self.entropies[bit as usize];
            let shared: f32 = block[..i.min(COMPARED)]
                .iter()
                .map(|&other| self.overlap(bit, other))
                .sum();
            f64::from((own - shared).clamp(0.0, own))
        });
        gains.sum()
    }

    /// The entropy that two positions have in common, less what chance alone would show.
    fn overlap(&self, a: u32, b: u32) -> f32 {
        let a = a as usize;
        let b = b as usize;
        let column = |bit: usize| &self.columns[bit * self.words..][..self.words];
        let both: u32 = column(a)
            .iter()
            .zip(column(b))
            .map(|(a, b)| (a & b).count_ones())
            .sum();
        let only_a = self.ones[a] - both;
        let only_b = self.ones[b] - both;
        let joint = entropy_of(&[
            both,
            only_a,
            only_b,
            self.rows as u32 - both - only_a - only_b,
        ]);
        let chance = std::f32::consts::LOG2_E / self.rows.max(16) as f32;
        self.entropies[a] + self.entropies[b]
            - joint
            - chance * self.entropies[a] * self.entropies[b]
    }
}

fn entropy_of(counts: &[u32]) -> f32 {
    let total: u32 = counts.iter().sum();
    let squares: u32 = counts.iter().map(|count| count * count).sum();
    if total == 0 {
        0.0
    } else {
        libm::log2f((total * total) as f32 / squares as f32)
    }
}

/// The partition of one panel's positions among some blocks. Both are numbered from 0 here.
struct Assignment<'a> {
    /// Each position's entropy, and what it has in common with each other one.
    own: Vec<f32>,
    overlaps: Vec<&'a [f32]>,
    /// Each block's entropy so far.
    totals: Vec<f32>,
    /// For each block and position, what the position has in common with the block's positions.
    block_overlaps: Vec<Vec<f32>>,
    /// The block that each position is in.
    block_of: Vec<usize>,
}

impl Assignment<'_> {
    fn assign(&mut self) {
        // Each position goes where it removes the most collisions.
        for position in 0..self.own.len() {
            let worth = |block: usize| {
                let gain = self.gain(block, position).max(1e-6);
                libm::log2f(1.0 - libm::exp2f(-gain)) - self.totals[block]
            };
            let choices = (0..self.totals.len())
                .rev()
                .map(|block| (worth(block), block));
            let Some((_, block)) = choices.max_by(|a, b| a.0.total_cmp(&b.0)) else {
                return;
            };
            self.totals[block] += self.gain(block, position).max(0.0);
            self.add_overlaps(block, position, 1.0);
            self.block_of.push(block);
        }
        for _ in 0..3 {
            for a in 0..self.own.len() {
                (0..a).for_each(|b| self.swap_if_better(a, b));
            }
        }
    }

    /// Swaps two positions if their blocks gain entropy together, and the lower of the two does not
    /// fall.
    fn swap_if_better(&mut self, a: usize, b: usize) {
        let p = self.block_of[a];
        let q = self.block_of[b];
        let for_p = self.gain(p, b) + self.overlaps[a][b] - self.gain(p, a);
        let for_q = self.gain(q, a) + self.overlaps[a][b] - self.gain(q, b);
        let new_p = self.totals[p] + for_p;
        let new_q = self.totals[q] + for_q;
        if p != q && for_p + for_q > 0.01 && new_p.min(new_q) >= self.totals[p].min(self.totals[q])
        {
            for (block, position, sign) in [(p, a, -1.0), (p, b, 1.0), (q, b, -1.0), (q, a, 1.0)] {
                self.add_overlaps(block, position, sign);
            }
            (self.totals[p], self.totals[q]) = (new_p, new_q);
            self.block_of.swap(a, b);
        }
    }

    fn gain(&self, block: usize, position: usize) -> f32 {
        self.own[position] - self.block_overlaps[block][position]
    }

    fn add_overlaps(&mut self, block: usize, position: usize, sign: f32) {
        for (sum, overlap) in self.block_overlaps[block]
            .iter_mut()
            .zip(self.overlaps[position])
        {
            *sum += sign * overlap;
        }
    }

    /// A block's positions, each with what it adds to those before it.
    fn positions_of(&self, block: usize) -> Vec<(f32, usize)> {
        let inside = (0..self.own.len()).filter(|&position| self.block_of[position] == block);
        let mut left: Vec<_> = inside
            .map(|position| (self.own[position], position))
            .collect();
        let mut ordered = Vec::new();
        while let Some(best) = (0..left.len())
            .rev()
            .max_by(|&a, &b| left[a].0.total_cmp(&left[b].0))
        {
            let (gain, position) = left.remove(best);
            left.iter_mut()
                .for_each(|(gain, other)| *gain -= self.overlaps[position][*other].max(0.0));
            ordered.push((gain.max(0.0), position));
        }
        ordered
    }
}

#[cfg(test)]
mod tests {
    use rand::RngCore;

    use super::*;
    use crate::support::random;

    fn random_bytes(len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        random::seeded(1).fill_bytes(&mut bytes);
        bytes
    }

    #[test]
    fn every_varying_bit_is_assigned_once_and_evenly() {
        for (bits, blocks) in [
            (1, 1),
            (1, 3),
            (13, 4),
            (64, 7),
            (256, 16),
            (1001, 300),
            (65_536, 40),
        ] {
            let stats = BitStats::measure(&random_bytes(usize::div_ceil(bits, 8) * 700), bits);
            let parted = stats.partition(blocks);
            let mut all = parted.concat();
            all.sort_unstable();
            assert_eq!(all, (0..bits as u32).collect::<Vec<_>>());
            let slack = 1 + bits / blocks / 50;
            assert!(
                parted
                    .iter()
                    .all(|block| block.len().abs_diff(bits / blocks) <= slack),
                "{bits} bits"
            );
        }
    }

    #[test]
    fn dead_bits_are_left_out_and_copies_are_kept_apart() {
        // Sixteen random bits, twice more (once inverted), and sixteen constant ones.
        let rows = random_bytes(2 * 3000);
        let rows: Vec<u8> = rows
            .chunks(2)
            .flat_map(|r| [r[0], r[1], 0xF0, 0x0F, !r[0], !r[1], r[0], r[1]])
            .collect();
        let stats = BitStats::measure(&rows, 64);
        for block in stats.partition(3) {
            assert!(block.iter().all(|bit| !(16..32).contains(bit)));
            let mut sources: Vec<u32> = block.iter().map(|bit| bit % 16).collect();
            sources.sort_unstable();
            assert_eq!(sources, (0..16).collect::<Vec<_>>());
            assert!((stats.entropy(&block) - 16.0).abs() < 0.2);
        }
        assert!((stats.entropy(&[0, 32, 48, 16]) - 1.0).abs() < 0.01);
    }

    #[test]
    fn lopsided_bits_come_last_and_are_shared_by_entropy() {
        let rows: Vec<u8> = random_bytes(4 * 2000)
            .chunks(4)
            .flat_map(|r| [r[0] & r[1] & r[2], r[3]])
            .collect();
        let stats = BitStats::measure(&rows, 16);
        let parted = stats.partition(2);
        assert!(
            parted
                .iter()
                .all(|block| block[..4].iter().all(|&bit| bit >= 8))
        );
        assert!((stats.entropy(&parted[0]) - stats.entropy(&parted[1])).abs() < 0.4);
    }

    #[test]
    fn no_rows_or_no_blocks_give_no_positions() {
        assert_eq!(BitStats::measure(&[], 9).partition(2), [[0u32; 0]; 2]);
        assert_eq!(BitStats::measure(&[], 9).entropy(&[0, 8]), 0.0);
        assert!(BitStats::measure(&[1, 2, 3], 8).partition(0).is_empty());
    }
}
