//! Runs a chain of queries over a tile, and measures the rows that pass their limits.

use bytemuck::Zeroable;

use super::adder::add_planes;
use super::chain::{Chain, Start};
use super::{MAX_DIGITS, Tile, digits};
use crate::kernel::bits::gather::between;
use crate::kernel::bits::operands::{LINE, Line, Run};
use crate::kernel::simd::bitwise::{MAX_LANES, prefetch_far};
use crate::kernel::{Kernel, Simd};

/// A row that may be below a query's limit. Every row that is below it is reported.
#[derive(Clone, Copy)]
pub(crate) struct Hit {
    pub(crate) query: u32,
    /// Counted from the tile's first.
    pub(crate) row: u32,
    pub(crate) distance: u32,
}

/// What a tile held for the queries.
#[derive(Default)]
pub(crate) struct Finds {
    /// The hits of one query follow each other, in no order.
    pub(crate) hits: Vec<Hit>,
    /// The queries that so many rows pass that the whole tile is better measured. They have no
    /// hits.
    pub(crate) crowded: Vec<u32>,
    passed: Vec<Line>,
    owners: Vec<u16>,
}

impl Tile {
    /// Sets `finds` to what `rows` hold for the chain's queries, while it prefetches `next`.
    pub(crate) fn sieve(
        &mut self,
        chain: &Chain<'_>,
        rows: Run<'_>,
        next: &[u8],
        finds: &mut Finds,
    ) {
        assert!(chain.lanes == self.lanes && chain.queries.stride() == self.stride);
        self.load(rows);
        finds.passed.resize(chain.steps.len(), Line::zeroed());
        finds.owners.resize(chain.steps.len(), 0);
        let tile = &*self;
        let tier = self.tier;
        let count = match digits(self.stride) {
            7 => tier.run(Sieve::<6> {
                tile,
                chain,
                next,
                finds,
            }),
            9 => tier.run(Sieve::<8> {
                tile,
                chain,
                next,
                finds,
            }),
            10 => tier.run(Sieve::<9> {
                tile,
                chain,
                next,
                finds,
            }),
            _ => tier.run(Sieve::<{ MAX_DIGITS - 1 }> {
                tile,
                chain,
                next,
                finds,
            }),
        };
        tier.run(Measure {
            chain,
            rows,
            count,
            finds,
        });
    }
}

/// `N` is the number of digits above the lowest, which no step changes since planes count twice.
struct Sieve<'a, const N: usize> {
    tile: &'a Tile,
    chain: &'a Chain<'a>,
    next: &'a [u8],
    finds: &'a mut Finds,
}

impl<const N: usize> Kernel for Sieve<'_, N> {
    /// How many queries some row passed.
    type Output = usize;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> usize {
        let Self {
            tile,
            chain,
            next,
            finds,
        } = self;
        let registers: &[S::Bits] = bytemuck::cast_slice(&tile.lines);
        let planes = registers.as_ptr().cast::<u8>();
        let weights = &registers[tile.planes() + 1..][..=N];
        let passed: &mut [S::Bits] = bytemuck::cast_slice_mut(&mut finds.passed);
        let owners = &mut finds.owners[..];
        let mut lists = &chain.lists[..];
        let mut lowest = simd.splat(0);
        let mut digits = [simd.splat(0); N];
        let lines_a_step = next.len().div_ceil(LINE * chain.steps.len().max(1));
        let mut ahead = 0;
        let mut count = 0;
        for step in &chain.steps {
            if ahead < next.len() {
                for _ in 0..lines_a_step {
                    prefetch_far(next.as_ptr().wrapping_add(ahead));
                    ahead += LINE;
                }
            }
            let list;
            (list, lists) = lists.split_at(step.planes.into());
            if step.start == Start::Previous {
                // SAFETY: `sieve` checked that the lists were made for a tile of this shape and
                // tier.
                unsafe { add_planes::<S, N, false>(simd, &mut digits, planes, list) };
            } else if step.start == Start::Alternating {
                // SAFETY: as above.
                unsafe { add_planes::<S, N, true>(simd, &mut digits, planes, list) };
            } else {
                digits.copy_from_slice(&weights[1..]);
                // SAFETY: as above.
                unsafe { add_planes::<S, N, false>(simd, &mut digits, planes, list) };
                let invert = simd.splat(if step.start == Start::Zeros { !0 } else { 0 });
                lowest = simd.xor(weights[0], invert);
                for digit in &mut digits {
                    *digit = simd.xor(*digit, invert);
                }
            }
            let mut carry = simd.and(lowest, simd.splat(step.bias[0]));
            for (&digit, &bias) in digits[..N - 1].iter().zip(&step.bias[1..]) {
                // The carry goes last, where it waits for the fewest instructions.
                carry = simd.majority(digit, simd.splat(bias), carry);
            }
            let negative = simd.xor(simd.xor(digits[N - 1], simd.splat(step.bias[N])), carry);
            let pass = simd.or(negative, simd.splat(step.open));
            // No branch: it would be mispredicted at the end of a long chain of dependent results.
            (passed[count], owners[count]) = (pass, step.query);
            count += usize::from(simd.nonzero(pass) != 0);
        }
        count
    }
}

struct Measure<'a> {
    chain: &'a Chain<'a>,
    rows: Run<'a>,
    count: usize,
    finds: &'a mut Finds,
}

impl Kernel for Measure<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let Self {
            chain,
            rows,
            count,
            finds:
                Finds {
                    hits,
                    crowded,
                    passed,
                    owners,
                },
        } = self;
        let passed: &[S::Bits] = bytemuck::cast_slice(passed);
        hits.clear();
        crowded.clear();
        for (&pass, &query) in passed.iter().zip(&owners[..count]) {
            let mut words = [0; MAX_LANES];
            simd.store_words(simd.widen(simd.partial_popcount(pass)), &mut words);
            if words[..S::LANES].iter().sum::<u32>() as usize > 2 * S::LANES {
                crowded.push(query.into());
                continue;
            }
            simd.store_words(pass, &mut words);
            let code = chain.queries.get(query.into()).bytes();
            let mut lanes = simd.nonzero(pass);
            while lanes != 0 {
                let lane = lanes.trailing_zeros() as usize;
                let row = words[lane].trailing_zeros() as usize * S::LANES + lane;
                words[lane] &= words[lane] - 1;
                lanes &= lanes - u32::from(words[lane] == 0);
                if row < rows.len() {
                    hits.push(Hit {
                        query: query.into(),
                        row: row as u32,
                        distance: between(code, rows.row(row)),
                    });
                }
            }
        }
    }
}
