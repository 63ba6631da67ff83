//! The rows that a walk through a graph may visit next, with their estimates.
//!
//! It is a priority queue kept as an unsorted list. A walk pushes several rows for each that it
//! takes, and the list stays short, so SIMD passes over it beat a heap's mispredicted branches. A
//! row may be listed more than once, and taking it removes every copy.

use crate::kernel::simd::bitwise::MAX_LANES;
use crate::kernel::{Kernel, Simd};
use crate::support::{Result, Scratch, Tier, memory};

/// The key of an empty place. Others are the bits of an estimate that is not negative.
const EMPTY: u32 = u32::MAX;

/// The places that a list starts with, which is enough for a usual walk.
const FIRST_ROOM: usize = 512;

#[derive(Default)]
pub(crate) struct Frontier {
    /// Places from `len` on are empty, and there is a whole register of them.
    keys: Scratch<u32>,
    rows: Scratch<u32>,
    len: usize,
}

impl Frontier {
    /// How many places are in use, or have been since the last [`Self::sweep`].
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn clear(&mut self) {
        self.keys[..self.len].fill(EMPTY);
        self.len = 0;
    }

    /// Lists those of the `rows` that have a bit in `chosen` and are `wanted`. That is too hard to
    /// foresee for a branch, so each is written, and the next overwrites it if it is not.
    #[inline]
    pub(crate) fn push<const N: usize>(
        &mut self,
        mut chosen: u32,
        estimates: &[f32; N],
        rows: &[u32; N],
        wanted: impl Fn(u32) -> bool,
    ) -> Result<()> {
        if self.len + N + MAX_LANES > self.keys.len() {
            self.grow(N)?;
        }
        let new_keys = &mut self.keys[self.len..][..N + 1];
        let new_rows = &mut self.rows[self.len..][..N];
        let mut count = 0;
        while chosen != 0 {
            let place = chosen.trailing_zeros() as usize % N;
            chosen &= chosen - 1;
            new_keys[count % N] = (estimates[place].to_bits() as i32).max(0) as u32;
            new_rows[count % N] = rows[place];
            count += usize::from(wanted(rows[place]));
        }
        new_keys[count] = EMPTY;
        self.len += count;
        Ok(())
    }

    #[cold]
    fn grow(&mut self, more: usize) -> Result<()> {
        let more = (self.len + more + MAX_LANES).max(FIRST_ROOM);
        for list in [&mut self.keys, &mut self.rows] {
            memory::reserve(list, more, "the candidates")?;
            let grown = list.len() + more;
            list.resize(grown, EMPTY);
        }
        Ok(())
    }

    /// Takes the row with the least estimate, if that is below `limit`.
    #[inline]
    pub(crate) fn take_below(&mut self, tier: Tier, limit: f32) -> Option<(f32, u32)> {
        let padded = self.len.next_multiple_of(MAX_LANES);
        tier.run(TakeLeast {
            keys: self.keys[..padded].as_chunks_mut().0,
            rows: self.rows[..padded].as_chunks().0,
            limit: limit.to_bits(),
        })
    }

    /// Closes the list up, without the estimates that are not below `limit`.
    pub(crate) fn sweep(&mut self, limit: f32) {
        let keys = &mut self.keys[..self.len];
        let rows = &mut self.rows[..self.len];
        let mut kept = 0;
        for at in 0..keys.len() {
            let key = keys[at];
            keys[kept] = key;
            rows[kept] = rows[at];
            kept += usize::from(key < limit.to_bits());
        }
        keys[kept..].fill(EMPTY);
        self.len = kept;
    }

    /// If more than this many rows are listed, keeps no more, and returns the least estimate that
    /// it dropped.
    pub(crate) fn keep_least(&mut self, most: usize) -> Option<f32> {
        if self.len <= most {
            return None;
        }
        let mut keys: Scratch<u32> = self.keys[..self.len].iter().copied().collect();
        let limit = f32::from_bits(*keys.select_nth_unstable(most).1);
        self.sweep(limit);
        Some(limit)
    }
}

struct TakeLeast<'a> {
    keys: &'a mut [[u32; MAX_LANES]],
    rows: &'a [[u32; MAX_LANES]],
    limit: u32,
}

impl Kernel for TakeLeast<'_> {
    type Output = Option<(f32, u32)>;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> Self::Output {
        let keys = self.keys.as_flattened_mut();
        let rows = self.rows.as_flattened();
        let mut least = simd.splat(EMPTY);
        for keys in keys.chunks_exact(S::LANES) {
            least = simd.min(least, simd.load_words(keys));
        }
        let least = least_lane::<S>(least);
        if least >= self.limit {
            return None;
        }
        let mut row = simd.splat(u32::MAX);
        for (keys, rows) in keys.chunks_exact(S::LANES).zip(rows.chunks_exact(S::LANES)) {
            let is_least = simd.equal(simd.load_words(keys), simd.splat(least));
            let own = simd.select(is_least, simd.load_words(rows), simd.splat(u32::MAX));
            row = simd.min(row, own);
        }
        let row = least_lane::<S>(row);
        let registers = keys.chunks_exact_mut(S::LANES);
        for (keys, rows) in registers.zip(rows.chunks_exact(S::LANES)) {
            let is_taken = simd.equal(simd.load_words(rows), simd.splat(row));
            simd.store_words(simd.or(simd.load_words(keys), is_taken), keys);
        }
        Some((f32::from_bits(least), row))
    }
}

#[inline(always)]
fn least_lane<S: Simd>(register: S::Bits) -> u32 {
    let registers = [register];
    let lanes: &[u32] = bytemuck::cast_slice(&registers);
    lanes.iter().fold(u32::MAX, |least, &lane| least.min(lane))
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::support::random;

    #[test]
    fn it_gives_what_a_sorted_list_would() {
        for tier in Tier::available() {
            let mut generator = random::seeded(0);
            let mut frontier = Frontier::default();
            let mut plain: Vec<(u32, u32)> = Vec::new();
            for step in 0..400 {
                let mut draw = |bound| [(); 4].map(|()| generator.random_range(0..bound));
                let keys = draw(99);
                let rows = draw(500);
                let chosen = if step < 200 { draw(16)[0] | 5 } else { 0 };
                let wanted = |row| row % 5 > 0;
                let estimates = keys.map(|key| key as f32);
                frontier.push(chosen, &estimates, &rows, wanted).unwrap();
                let places = (0..4).filter(|&at| chosen >> at & 1 == 1 && wanted(rows[at]));
                plain.extend(places.map(|at| (keys[at], rows[at])));
                if step % 50 == 0 {
                    frontier.sweep(90.0);
                }
                if step == 150 {
                    let limit = frontier.keep_least(100).unwrap();
                    plain.retain(|entry| (entry.0 as f32) < limit);
                    assert!(plain.len() == frontier.len() && (80..=100).contains(&plain.len()));
                }
                let expected = plain.iter().copied().min().filter(|least| least.0 < 90);
                plain.retain(|entry| expected.is_none_or(|least| least.1 != entry.1));
                let found = frontier.take_below(tier, 90.0);
                assert_eq!(found.map(|(key, row)| (key as u32, row)), expected);
            }
        }
    }
}
