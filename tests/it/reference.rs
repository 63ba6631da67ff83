//! The plain scalar search that judges every fast path, and seeded codes to try them on.
//! The fuzz targets and benchmarks include this file too.

#![allow(dead_code)]

use nearbit::{AddOptions, Context, Index, Matches, Tier};

/// One bit at a time, so that it shares no trick with the kernels.
pub fn distance_by_bit(a: &[u8], b: &[u8], bits: usize) -> u32 {
    (0..bits).filter(|&i| bit(a, i) != bit(b, i)).count() as u32
}

/// A byte at a time. A test holds it against [`distance_by_bit`].
pub fn distance(a: &[u8], b: &[u8], bits: usize) -> u32 {
    let whole: u32 = a[..bits / 8]
        .iter()
        .zip(b)
        .map(|(a, b)| (a ^ b).count_ones())
        .sum();
    whole + distance_by_bit(&a[bits / 8..], &b[bits / 8..], bits % 8)
}

pub fn bit(code: &[u8], i: usize) -> bool {
    code[i / 8] & (0x80 >> (i % 8)) != 0
}

/// For each query, its (distance, id) pairs in order.
pub type Answers = Vec<Vec<(u32, u64)>>;

pub fn answers(matches: &Matches) -> Answers {
    matches
        .iter()
        .map(|(ids, distances)| distances.iter().copied().zip(ids.iter().copied()).collect())
        .collect()
}

#[derive(Clone)]
pub struct Reference {
    pub bits: usize,
    pub rows: Vec<(u64, Vec<u8>)>,
}

impl Reference {
    pub fn new(bits: usize, codes: &[u8], ids: impl IntoIterator<Item = u64>) -> Self {
        Self {
            bits,
            rows: ids
                .into_iter()
                .zip(codes.chunks(bits.div_ceil(8)).map(<[u8]>::to_vec))
                .collect(),
        }
    }

    pub fn index(&self) -> Index {
        let (ids, codes): (Vec<u64>, Vec<Vec<u8>>) = self.rows.iter().cloned().unzip();
        let mut index = Index::new(self.bits).unwrap();
        index
            .add_with(&codes.concat(), &AddOptions::new().ids(&ids))
            .unwrap();
        index
    }

    pub fn only(&self, keep: impl Fn(u64) -> bool) -> Self {
        Self {
            bits: self.bits,
            rows: self
                .rows
                .iter()
                .filter(|(id, _)| keep(*id))
                .cloned()
                .collect(),
        }
    }

    /// The first `k` of the rows within `radius`.
    pub fn search(&self, queries: &[u8], k: usize, radius: u32) -> Answers {
        let answer = |query: &[u8]| {
            let all = self
                .rows
                .iter()
                .map(|(id, code)| (distance(query, code, self.bits), *id));
            let mut found: Vec<_> = all.filter(|&(distance, _)| distance <= radius).collect();
            if found.len() > k {
                found.select_nth_unstable(k);
                found.truncate(k);
            }
            found.sort_unstable();
            found
        };
        queries.chunks(self.bits.div_ceil(8)).map(answer).collect()
    }

    pub fn nearest(&self, queries: &[u8], k: usize) -> Answers {
        self.search(queries, k, u32::MAX)
    }

    pub fn within(&self, queries: &[u8], radius: u32) -> Answers {
        self.search(queries, usize::MAX, radius)
    }
}

pub fn on_every_tier(mut test: impl FnMut(Tier)) {
    for tier in Tier::available() {
        Context::new().tier(tier).run(|| test(tier));
    }
}

/// The ways in which real codes differ from noise.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    Noise,
    Clustered,
    Sparse,
    Dense,
    /// Every other byte is zero.
    DeadBits,
    /// Each byte appears four times.
    CopiedBits,
    /// Half the rows are one code.
    Repeated,
    /// All zeros and all ones.
    Extreme,
}

pub const SHAPES: [Shape; 8] = {
    use Shape::*;
    [
        Noise, Clustered, Sparse, Dense, DeadBits, CopiedBits, Repeated, Extreme,
    ]
};

/// SplitMix64.
pub struct Random(pub u64);

impl Random {
    pub fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let z = (self.0 ^ self.0 >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let z = (z ^ z >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        z ^ z >> 31
    }

    pub fn below(&mut self, bound: usize) -> usize {
        (self.next() % bound as u64) as usize
    }

    pub fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())]
    }

    /// A byte in which each bit is set once in 2^`rarity`.
    fn byte(&mut self, rarity: usize) -> u8 {
        self.next().to_le_bytes()[..rarity]
            .iter()
            .fold(0xFF, |byte, other| byte & other)
    }

    /// Codes with arbitrary padding bits.
    pub fn codes(&mut self, shape: Shape, bits: usize, rows: usize) -> Vec<u8> {
        let stride = bits.div_ceil(8);
        let centres: Vec<u8> = (0..stride * (1 + rows / 300))
            .map(|_| self.byte(1))
            .collect();
        let mut codes = vec![0; stride * rows];
        for code in codes.chunks_mut(stride) {
            let coin = self.below(2) == 0;
            let centre = &centres[stride * self.below(1 + rows / 300)..];
            for i in 0..stride {
                code[i] = match shape {
                    Shape::Clustered => centre[i] ^ self.byte(if coin { 3 } else { 4 }),
                    Shape::Sparse => self.byte(5),
                    Shape::Dense => !self.byte(4),
                    Shape::DeadBits if i % 2 == 1 => 0,
                    Shape::CopiedBits if i % 4 > 0 => code[i - 1],
                    Shape::Repeated if coin => centres[i],
                    Shape::Extreme => [0, 0xFF][usize::from(coin)],
                    _ => self.byte(1),
                };
            }
            code[stride - 1] ^= self.byte(1) & !(0xFF << (8 * stride - bits));
        }
        codes
    }

    /// Some of the codes, each with up to `flips` bits flipped.
    pub fn near(&mut self, codes: &[u8], bits: usize, count: usize, flips: usize) -> Vec<u8> {
        let stride = bits.div_ceil(8);
        let mut near = Vec::new();
        for _ in 0..count {
            let mut code = codes[stride * self.below(codes.len() / stride)..][..stride].to_vec();
            let mut order: Vec<usize> = (0..bits).collect();
            for _ in 0..flips
                .min(bits)
                .saturating_sub(self.below(2) * self.below(flips + 1))
            {
                let i = order.swap_remove(self.below(order.len()));
                code[i / 8] ^= 0x80 >> (i % 8);
            }
            near.extend(code);
        }
        near
    }

    /// Distinct ids of one of the kinds that an index stores differently.
    pub fn ids(&mut self, rows: usize) -> Vec<u64> {
        let step = self.pick(&[1, 3, 1 << 33]);
        let shuffled = self.below(2) == 0;
        let mut ids: Vec<u64> = (0..rows as u64).map(|row| row * step).collect();
        for i in (1..rows).filter(|_| shuffled) {
            ids.swap(i, self.below(i + 1));
        }
        ids
    }
}
