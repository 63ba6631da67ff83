//! Joins k draws into the key of one table, hashed down to a fingerprint of 32 bits.
//!
//! Saved tables hold these keys, so a change here needs a new version of their derived sections.

use std::ops::Range;

use super::{Block, Family, Functions, Law};
use crate::kernel::families::scramble;
use crate::support::{Result, Tier, memory, work};

/// The keys of some tables. Table t takes the draws from t.k up to (t + 1).k.
#[derive(Clone)]
pub(crate) struct Keyer {
    functions: Functions,
    hashes: usize,
    /// For the bits family, [`taps_per_key`] for each table. A key then costs the same however
    /// large k is.
    taps: Vec<Tap>,
}

/// The bits that a key samples from one 64-bit word of a code.
#[derive(Clone, Copy, Default)]
struct Tap {
    word: usize,
    mask: u64,
}

fn taps_per_key(law: &Law, hashes: usize) -> usize {
    if law.family() == Family::Bits {
        hashes.min(law.dim().div_ceil(64))
    } else {
        0
    }
}

/// An odd number of its own for each place in a key.
fn salt(place: usize) -> u64 {
    scramble(place as u64 + 1) | 1
}

impl Keyer {
    /// The memory that the keys of `tables` tables take to describe.
    pub(crate) fn bytes(law: &Law, hashes: f64, tables: f64) -> f64 {
        let taps = taps_per_key(law, hashes as usize) * size_of::<Tap>();
        Functions::bytes(law, hashes * tables) + tables * taps as f64
    }

    pub(crate) fn draw(law: &Law, hashes: usize, tables: usize, seed: u64) -> Result<Self> {
        memory::ensure(
            Self::bytes(law, hashes as f64, tables as f64) as u128,
            "the hash functions",
        )?;
        Self::new(
            Functions::draw(law, hashes.saturating_mul(tables), seed)?,
            hashes,
        )
    }

    /// `hashes` divides the number of functions.
    pub(crate) fn new(functions: Functions, hashes: usize) -> Result<Self> {
        let each = taps_per_key(functions.law(), hashes);
        let mut taps = Vec::new();
        if each > 0 {
            memory::reserve(
                &mut taps,
                functions.len() / hashes * each,
                "the hash functions",
            )?;
            let mut masks = vec![0; functions.law().dim().div_ceil(64)];
            for first in (0..functions.len()).step_by(hashes) {
                work::check()?;
                let positions = || functions.positions(first..first + hashes);
                let end = taps.len() + each;
                positions().for_each(|bit| masks[bit / 64] |= 1 << (63 - bit % 64));
                let sampled = positions().map(|bit| Tap {
                    word: bit / 64,
                    mask: std::mem::take(&mut masks[bit / 64]),
                });
                taps.extend(sampled.filter(|tap| tap.mask != 0));
                taps.resize(end, Tap::default());
            }
        }
        Ok(Self {
            functions,
            hashes,
            taps,
        })
    }

    pub(crate) fn functions(&self) -> &Functions {
        &self.functions
    }

    pub(crate) fn law(&self) -> &Law {
        self.functions.law()
    }

    pub(crate) fn hashes(&self) -> usize {
        self.hashes
    }

    pub(crate) fn tables(&self) -> usize {
        self.functions.len() / self.hashes
    }

    /// Roughly the multiplications that one key takes.
    pub(crate) fn cost(&self) -> usize {
        match taps_per_key(self.law(), self.hashes) {
            0 => self.hashes.saturating_mul(self.functions.cost()),
            taps => 16 * taps,
        }
    }

    /// Replaces `keys` with each row's keys in these tables, row after row.
    pub(crate) fn keys(
        &self,
        tier: Tier,
        block: Block<'_>,
        tables: Range<usize>,
        keys: &mut Vec<u32>,
    ) -> Result<()> {
        let law = self.law();
        let hashes = self.hashes;
        let fingerprint = |sum: u64| (scramble(sum) >> 32) as u32;
        keys.clear();
        keys.resize(block.len(law) * tables.len(), 0);
        if let Block::Codes(codes) = block {
            let each = taps_per_key(law, hashes);
            let mut words = vec![0; law.dim().div_ceil(64)];
            let taps = &self.taps[tables.start * each..tables.end * each];
            let salts: Vec<u64> = (0..each).map(salt).collect();
            for (code, keys) in codes
                .chunks(law.row_items())
                .zip(keys.chunks_mut(tables.len()))
            {
                bytemuck::cast_slice_mut(&mut words)[..code.len()].copy_from_slice(code);
                for (key, taps) in keys.iter_mut().zip(taps.chunks_exact(each)) {
                    let term = |(tap, salt): (&Tap, &u64)| {
                        scramble(u64::from_be(words[tap.word]) & tap.mask ^ salt)
                    };
                    *key =
                        fingerprint(taps.iter().zip(&salts).map(term).fold(0, u64::wrapping_add));
                }
            }
            return Ok(());
        }
        // Each row's values come in pieces, which need not end where a key does.
        let mut sums = vec![0_u64; block.len(law)];
        self.functions.apply(
            tier,
            block,
            tables.start * hashes..tables.end * hashes,
            |row, first, mut values| {
                let mut table = first / hashes - tables.start;
                let mut place = first % hashes;
                while !values.is_empty() {
                    let piece;
                    (piece, values) = values.split_at(values.len().min(hashes - place));
                    // Each step is one-to-one, so keys that differ in one draw keep different sums.
                    let step = |sum: u64, &value: &i64| {
                        sum.wrapping_add(value as u64)
                            .wrapping_mul(salt(0))
                            .rotate_left(29)
                    };
                    sums[row] = piece.iter().fold(sums[row], step);
                    if place + piece.len() == hashes {
                        keys[row * tables.len() + table] =
                            fingerprint(std::mem::take(&mut sums[row]));
                    }
                    (table, place) = (table + 1, 0);
                }
            },
        )
    }
}
