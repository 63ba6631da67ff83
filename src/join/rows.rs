//! Reads the rows of a join as 64-bit words: distances, hashes of chosen bits, and folds.

use crate::kernel::gather;

/// Packed rows whose padding bits are zero.
#[derive(Clone, Copy)]
pub(crate) struct Rows<'a> {
    view: &'a [u8],
    bits: usize,
    bytes: usize,
}

/// A choice of bit positions. Two rows share the key if they agree on all of them.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Key(Vec<u64>);

impl Key {
    pub(crate) fn new(bits: usize, positions: impl IntoIterator<Item = u32>) -> Self {
        let mut words = vec![0; bits.div_ceil(64)];
        positions
            .into_iter()
            .for_each(|at| words[at as usize / 64] |= 1 << ((at % 64) ^ 7));
        Self(words)
    }

    /// The number of positions.
    #[cfg(feature = "internals")]
    pub(super) fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Whether two rows share the key, given their [`Rows::difference`].
    #[inline]
    pub(super) fn is_shared(&self, difference: &[u64]) -> bool {
        self.0
            .iter()
            .zip(difference)
            .all(|(mask, word)| mask & word == 0)
    }
}

impl<'a> Rows<'a> {
    pub(crate) fn new(view: &'a [u8], bits: usize) -> Self {
        Self {
            view,
            bits,
            bytes: bits.div_ceil(8),
        }
    }

    pub(super) fn view(self) -> &'a [u8] {
        self.view
    }

    pub(super) fn bits(self) -> usize {
        self.bits
    }

    /// The number of rows, whether or not they take part.
    pub(super) fn len(self) -> usize {
        self.view.len() / self.bytes
    }

    #[inline(always)]
    pub(super) fn code(self, row: u32) -> &'a [u8] {
        &self.view[row as usize * self.bytes..][..self.bytes]
    }

    /// Asks for a row that will soon be read.
    #[inline]
    pub(super) fn prefetch(self, row: u32) {
        gather::prefetch_item(self.code(row), 0);
    }

    /// Writes the bits in which two rows differ, and returns how many they are.
    #[inline]
    pub(super) fn difference(self, a: u32, b: u32, difference: &mut [u64]) -> u32 {
        let mut distance = 0;
        each_word(self.code(a), |i, word| difference[i] = word);
        each_word(self.code(b), |i, word| {
            difference[i] ^= word;
            distance += difference[i].count_ones();
        });
        distance
    }

    /// Room for a [`Self::difference`].
    pub(super) fn blank(self) -> Vec<u64> {
        vec![0; self.bits.div_ceil(64)]
    }

    /// Hashes the key of each row. The hash is the same on every machine.
    pub(super) fn hash(self, rows: &[u32], key: &Key, hashes: &mut [u32]) {
        let masks = &key.0[..];
        self.map(
            rows,
            hashes,
            #[inline(always)]
            move |code| {
                let mut state = 0x243F_6A88_85A3_08D3;
                each_word(code, |i, word| {
                    let product = u128::from(state ^ (word & masks[i])) * 0x9E37_79B9_7F4A_7C15;
                    state = product as u64 ^ (product >> 64) as u64;
                });
                (state.wrapping_mul(0xD6E8_FEB8_6659_FD93) >> 32) as u32
            },
        );
    }

    /// Folds each row into `F` words by exclusive or. Each bit lands on exactly one bit of the
    /// fold, so two folds are never further apart than their rows. Rotations keep repeated words
    /// from cancelling.
    pub(super) fn fold<const F: usize>(self, rows: &[u32], folds: &mut [[u32; F]]) {
        self.map(
            rows,
            folds,
            #[inline(always)]
            |code| {
                let mut fold = [0; F];
                each_word(code, |i, word| {
                    for (half, at) in [(word as u32, 2 * i), ((word >> 32) as u32, 2 * i + 1)] {
                        fold[at % F] ^= half.rotate_left((at / F * 11) as u32);
                    }
                });
                fold
            },
        );
    }

    /// Applies `read` to each row's code, in a loop of its own if that is one, two or four words.
    #[inline(always)]
    fn map<T>(self, rows: &[u32], out: &mut [T], read: impl Fn(&[u8]) -> T) {
        #[inline(never)]
        fn fixed<T, const N: usize>(
            codes: &[u8],
            rows: &[u32],
            out: &mut [T],
            read: impl Fn(&[u8]) -> T,
        ) {
            let codes = codes.as_chunks::<N>().0;
            out.iter_mut()
                .zip(rows)
                .for_each(|(out, &row)| *out = read(&codes[row as usize]));
        }
        match (self.bytes, self.view) {
            (8, codes) => fixed::<T, 8>(codes, rows, out, read),
            (16, codes) => fixed::<T, 16>(codes, rows, out, read),
            (32, codes) => fixed::<T, 32>(codes, rows, out, read),
            _ => out
                .iter_mut()
                .zip(rows)
                .for_each(|(out, &row)| *out = read(self.code(row))),
        }
    }
}

#[inline(always)]
fn each_word(code: &[u8], mut visit: impl FnMut(usize, u64)) {
    let (whole, rest) = code.as_chunks::<8>();
    for (i, word) in whole.iter().enumerate() {
        visit(i, u64::from_le_bytes(*word));
    }
    if !rest.is_empty() {
        visit(
            whole.len(),
            rest.iter()
                .rev()
                .fold(0, |word, &byte| word << 8 | u64::from(byte)),
        );
    }
}
