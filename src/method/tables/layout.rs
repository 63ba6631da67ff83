//! Which bits each table's keys and signatures sample, and which keys a radius must probe.
//!
//! This is multi-index hashing, with a radius of its own for each block.
//!
//! The blocks of bits are disjoint. Give block i a radius t(i), with the t(i) + 1 adding up to
//! r + 1. Then for two codes within r, some block i differs in at most t(i) bits while it and the
//! next together differ in at most t(i) + t(i + 1) + 1, counting round the ring. (Subtract t + 1
//! from each block's difference: the sum is negative, so from some start every partial sum is.) The
//! first bound says which keys to probe; the second lets a signature of the next block reject most
//! postings.

use crate::hash::partition::BitStats;
use crate::kernel::keys::Sampler;
use crate::method::route::Flip;
use crate::rows::Width;
use crate::store::{Reader, Writer};
use crate::support::{Result, Scratch, invalid};

pub(super) const MAX_TABLES: usize = 512;
pub(super) const MAX_KEY_BITS: u32 = 28;
const SIGNATURE_BITS: usize = 16;

/// The most bits of a block that are folded into a key or a signature.
const MAX_FOLDED: usize = 256;

#[derive(Clone, Debug, PartialEq)]
struct Block {
    positions: Vec<u32>,
    /// How many of the positions the key depends on.
    keyed: usize,
    key_bits: u32,
}

impl Block {
    /// What the i-th position contributes to the key. Positions past the key's width are hashed
    /// into it.
    fn term(&self, i: usize) -> u32 {
        if i < self.key_bits as usize {
            return 1 << i;
        }
        let mixed = (i as u64 + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        ((mixed ^ mixed >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9) >> 32) as u32
            & ((1 << self.key_bits) - 1)
    }
}

/// How far a search looks. It is exact for `probed`, and signatures reject nothing within `radius`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reach {
    pub(crate) radius: u32,
    pub(crate) probed: u32,
}

/// The work of one query.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Work {
    pub(super) probes: f64,
    pub(super) postings: f64,
    pub(super) candidates: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Layout {
    width: Width,
    blocks: Vec<Block>,
}

impl Layout {
    /// Keys of at most `key_bits` bits for these blocks of a partition.
    pub(super) fn new(
        width: Width,
        stats: &BitStats,
        partition: &[Vec<u32>],
        key_bits: u32,
    ) -> Self {
        let block = |positions: &Vec<u32>| {
            let positions = positions[..positions.len().min(MAX_FOLDED)].to_vec();
            // Weak bits need company to fill the key, but each one more makes more keys to probe.
            let mut keyed = positions.len().min(key_bits as usize);
            while keyed < positions.len()
                && stats.entropy(&positions[..keyed]) < f64::from(key_bits) - 1.0
            {
                keyed = positions.len().min(keyed + keyed.div_ceil(8));
            }
            Block {
                positions,
                keyed,
                key_bits: key_bits.min(keyed as u32),
            }
        };
        Self {
            width,
            blocks: partition.iter().map(block).collect(),
        }
    }

    pub(super) fn width(&self) -> Width {
        self.width
    }

    /// The bits of a key that pick its slot in a table of this many rows.
    ///
    /// A follower's tables take the base's keys, cut to a directory of their own size. Keys that
    /// then share a slot only add postings, which the signatures reject.
    pub(super) fn slot_mask(&self, table: usize, rows: usize, follower: bool) -> u32 {
        let key_bits = self.blocks[table].key_bits;
        let bits = if follower {
            key_bits.min(rows.max(1).ilog2() + 2)
        } else {
            key_bits
        };
        (1 << bits) - 1
    }

    pub(super) fn tables(&self) -> usize {
        self.blocks.len()
    }

    pub(super) fn key_bits(&self, table: usize) -> u32 {
        self.blocks[table].key_bits
    }

    /// The bytes that its tables take for this many rows.
    pub(super) fn memory(&self, rows: usize) -> u64 {
        self.blocks
            .iter()
            .map(|block| 6 * rows as u64 + (4 << block.key_bits) + 68)
            .sum()
    }

    /// The bits that are read to make one code's keys and signatures.
    pub(super) fn taps(&self) -> usize {
        self.blocks
            .iter()
            .map(|block| block.keyed + block.positions.len())
            .sum()
    }

    /// Makes the key and then the signature of each of these tables.
    pub(super) fn sampler(&self, tables: std::ops::Range<usize>) -> Sampler {
        let mut sampler = Sampler::new(self.width.bytes());
        for table in tables {
            let block = &self.blocks[table];
            let next = &self.blocks[(table + 1) % self.tables()];
            sampler.push((0..block.keyed).map(|i| (block.positions[i], block.term(i))));
            // Folding by XOR can hide differences but never add one.
            sampler.push(
                next.positions
                    .iter()
                    .enumerate()
                    .map(|(i, &bit)| (bit, 1 << (i % SIGNATURE_BITS))),
            );
        }
        sampler
    }

    /// t + 1 for this table. The shares of all tables add up to `radius` + 1.
    fn share(&self, table: usize, radius: u32) -> usize {
        let total = radius as usize + 1;
        let tables = self.tables();
        total / tables + usize::from(table % tables < total % tables)
    }

    /// For each table and number of flipped bits that is probed, the limit for the signatures
    /// there.
    fn shells(&self, reach: Reach) -> impl Iterator<Item = (usize, usize, usize)> {
        self.blocks
            .iter()
            .enumerate()
            .flat_map(move |(table, block)| {
                let both = self.share(table, reach.radius) + self.share(table + 1, reach.radius);
                let flips = 0..self.share(table, reach.probed).min(block.keyed + 1);
                flips.map(move |flipped| (table, flipped, (both - flipped).min(SIGNATURE_BITS + 1)))
            })
    }

    /// How many keys a query looks up.
    pub(super) fn probes(&self, reach: Reach) -> f64 {
        self.shells(reach)
            .map(|(table, flipped, _)| choose(self.blocks[table].keyed, flipped))
            .sum()
    }

    /// Every key to look up. Check [`Self::probes`] first.
    pub(super) fn flips(&self, reach: Reach) -> Scratch<Flip> {
        let mut flips = Scratch::<Flip>::new();
        // The sets of the last shell, each with the first position that may still be added to it.
        let mut sets = Scratch::<(u32, usize)>::new();
        let mut smaller = Scratch::<(u32, usize)>::new();
        for (table, flipped, limit) in self.shells(reach) {
            let block = &self.blocks[table];
            if flipped == 0 {
                sets.clear();
                sets.push((0, 0));
            } else {
                let wider = |&(xor, from): &(u32, usize)| {
                    (from..block.keyed).map(move |i| (xor ^ block.term(i), i + 1))
                };
                smaller.clear();
                smaller.append(&mut sets);
                sets.extend(smaller.iter().flat_map(wider));
            }
            flips.extend(sets.iter().map(|&(xor, _)| Flip {
                table: table as u16,
                limit: limit as u16,
                xor,
            }));
        }
        flips
    }

    /// The work that the bits' entropies predict. Clustered rows make more.
    pub(super) fn predict(&self, stats: &BitStats, rows: usize, reach: Reach) -> Work {
        let entropy = |block: &Block, bits: usize| {
            stats.entropy(&block.positions[..bits.min(block.positions.len())])
        };
        let keys: Vec<f64> = self
            .blocks
            .iter()
            .map(|b| entropy(b, b.keyed).min(b.key_bits.into()))
            .collect();
        let signatures: Vec<f64> = self
            .blocks
            .iter()
            .map(|b| entropy(b, 2 * SIGNATURE_BITS))
            .collect();
        let mut work = Work::default();
        for (table, flipped, limit) in self.shells(reach) {
            let probes = choose(self.blocks[table].keyed, flipped);
            let postings = (probes * libm::exp2(-keys[table])).min(1.0) * rows as f64;
            let bits =
                (signatures[(table + 1) % self.tables()].round() as usize).min(SIGNATURE_BITS);
            let passing: f64 = (0..limit.min(bits + 1))
                .map(|differing| choose(bits, differing))
                .sum();
            work.probes += probes;
            work.postings += postings;
            work.candidates += postings * passing / f64::from(1 << bits);
        }
        work
    }

    /// `blocks` has three u32 a table: its positions, how many are keyed, and the key's bits.
    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        let shapes = self.blocks.iter().map(|block| {
            [
                block.positions.len() as u32,
                block.keyed as u32,
                block.key_bits,
            ]
        });
        writer.parts("blocks", shapes)?;
        writer.parts(
            "positions",
            self.blocks.iter().map(|block| &block.positions),
        )
    }

    pub(super) fn read(reader: &Reader<'_>, width: Width) -> Result<Self> {
        let shapes = reader.list::<[u32; 3]>("blocks")?;
        let positions = reader.list::<u32>("positions")?;
        let mut left = &positions[..];
        let block = |&[len, keyed, key_bits]: &[u32; 3]| {
            let positions = left.split_off(..len as usize)?.to_vec();
            let sound = keyed <= len && len as usize <= MAX_FOLDED && key_bits <= MAX_KEY_BITS;
            let inside = positions.iter().all(|&bit| (bit as usize) < width.bits());
            (sound && inside).then_some(Block {
                positions,
                keyed: keyed as usize,
                key_bits,
            })
        };
        let blocks = shapes.iter().map(block).collect::<Option<Vec<_>>>();
        let blocks = blocks.filter(|blocks| (1..=MAX_TABLES).contains(&blocks.len()));
        Ok(Self {
            width,
            blocks: blocks.ok_or_else(|| invalid!("the tables' blocks do not fit the codes"))?,
        })
    }
}

fn choose(of: usize, chosen: usize) -> f64 {
    (0..chosen).fold(1.0, |ways, i| ways * (of - i) as f64 / (i + 1) as f64)
}
