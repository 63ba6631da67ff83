//! Queries and rows in the form that lets kernels read whole registers past their ends.

use bytemuck::{Pod, Zeroable};

use crate::kernel::Simd;
use crate::kernel::simd::bitwise::{MAX_LANES, prefetch_far};
use crate::support::Scratch;

/// The distance given to a place that holds no row. It is below no limit.
pub(crate) const FAR: u32 = i32::MAX as u32;

/// The bytes in a cache line, and in the widest register.
pub(in crate::kernel) const LINE: usize = 64;

/// An aligned cache line, which any tier can view as registers.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(in crate::kernel) struct Line(pub(in crate::kernel) [u32; MAX_LANES]);

/// The places that kernels write for this many rows: they finish their last register.
pub(crate) fn padded(rows: usize) -> usize {
    rows.next_multiple_of(MAX_LANES)
}

/// A copy of some codes, each filled out with zeros to whole words.
pub(crate) struct Queries {
    words: Scratch<u32>,
    stride: usize,
    len: usize,
}

/// One of [`Queries`]. At least a register's worth of words follows it.
#[derive(Clone, Copy)]
pub(crate) struct Query<'a> {
    pub(in crate::kernel) onward: &'a [u32],
    pub(in crate::kernel) stride: usize,
}

impl Queries {
    /// Copies codes of `stride` bytes, keeping only the bits of `last_byte` in the last of each.
    pub(crate) fn new<'a>(
        codes: impl ExactSizeIterator<Item = &'a [u8]>,
        stride: usize,
        last_byte: u8,
    ) -> Self {
        let (len, each) = (codes.len(), stride.div_ceil(4));
        let mut words = Scratch::filled(0, len * each + MAX_LANES);
        for (code, slot) in codes.zip(words.chunks_exact_mut(each)) {
            let slot: &mut [u8] = bytemuck::cast_slice_mut(slot);
            slot[..stride].copy_from_slice(code);
            slot[stride - 1] &= last_byte;
        }
        Self { words, stride, len }
    }

    /// One code that has no ones.
    pub(crate) fn empty_code(stride: usize) -> Self {
        Self {
            words: Scratch::filled(0, stride.div_ceil(4) + MAX_LANES),
            stride,
            len: 1,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn stride(&self) -> usize {
        self.stride
    }

    /// The codes as rows of whole words. Their stride may exceed [`Self::stride`].
    pub(crate) fn run(&self) -> Run<'_> {
        Run::new(
            bytemuck::cast_slice(&self.words),
            self.stride.next_multiple_of(4),
        )
        .part(0, self.len)
    }

    /// The words of each code in turn.
    #[inline(always)]
    pub(in crate::kernel) fn all_words(&self) -> &[u32] {
        &self.words
    }

    #[inline]
    pub(crate) fn get(&self, query: usize) -> Query<'_> {
        assert!(query < self.len);
        Query {
            onward: &self.words[query * self.stride.div_ceil(4)..],
            stride: self.stride,
        }
    }
}

impl<'a> Query<'a> {
    /// Its count of ones.
    #[inline(always)]
    pub(crate) fn weight(self) -> u32 {
        self.words().iter().map(|word| word.count_ones()).sum()
    }

    #[inline]
    pub(crate) fn words(self) -> &'a [u32] {
        &self.onward[..self.stride.div_ceil(4)]
    }

    #[inline]
    pub(crate) fn bytes(self) -> &'a [u8] {
        &bytemuck::cast_slice(self.onward)[..self.stride]
    }
}

/// Rows that follow each other. Giving the bytes that come after them too saves a copy of the last
/// few.
#[derive(Clone, Copy)]
pub(crate) struct Run<'a> {
    onward: &'a [u8],
    stride: usize,
    len: usize,
    next: &'a [u8],
}

/// A [`Run`] of which `padded(len) * stride + LINE` bytes can be read.
#[derive(Clone, Copy)]
pub(in crate::kernel) struct Roomy<'a>(Run<'a>);

impl<'a> Run<'a> {
    /// All the rows in `bytes`.
    #[inline]
    pub(crate) fn new(bytes: &'a [u8], stride: usize) -> Self {
        Self {
            onward: bytes,
            stride,
            len: bytes.len() / stride,
            next: &[],
        }
    }

    /// Tells the kernels what to prefetch, as much of it as they read. It should be far ahead: the
    /// CPU follows the next few lines by itself.
    #[inline]
    pub(crate) fn followed_by(self, next: &'a [u8]) -> Self {
        Self { next, ..self }
    }

    #[inline]
    pub(crate) fn len(self) -> usize {
        self.len
    }

    #[inline]
    pub(crate) fn stride(self) -> usize {
        self.stride
    }

    /// At most `most` rows, from row `first` on.
    #[inline]
    pub(crate) fn part(self, first: usize, most: usize) -> Self {
        let first = first.min(self.len);
        Self {
            onward: &self.onward[first * self.stride..],
            len: most.min(self.len - first),
            next: &[],
            ..self
        }
    }

    /// The run in parts of at most `most` rows, each with the number of its first.
    #[inline]
    pub(crate) fn parts(self, most: usize) -> impl Iterator<Item = (usize, Run<'a>)> + Send {
        (0..self.len)
            .step_by(most)
            .map(move |first| (first, self.part(first, most)))
    }

    #[inline]
    pub(crate) fn bytes(self) -> &'a [u8] {
        &self.onward[..self.len * self.stride]
    }

    #[inline]
    pub(crate) fn row(self, row: usize) -> &'a [u8] {
        &self.bytes()[row * self.stride..][..self.stride]
    }

    /// The leading rows that have room after them: all but the last few, and a multiple of 16.
    #[inline]
    pub(in crate::kernel) fn roomy_part(self) -> Roomy<'a> {
        let fitting = self.onward.len().saturating_sub(LINE) / self.stride;
        Roomy(self.part(0, fitting / MAX_LANES * MAX_LANES))
    }

    /// Gives `read` all the rows, in one part or two, each with the number of its first row.
    #[inline]
    pub(in crate::kernel) fn with_room(self, mut read: impl FnMut(usize, Roomy<'_>)) {
        let needed = |rows: usize| padded(rows) * self.stride + LINE;
        if self.onward.len() >= needed(self.len) {
            return read(0, Roomy(self));
        }
        let fitting = self.onward.len().saturating_sub(LINE) / self.stride;
        let in_place = fitting.min(self.len) / MAX_LANES * MAX_LANES;
        if in_place > 0 {
            read(0, Roomy(self.part(0, in_place)));
        }
        let rest = self.part(in_place, self.len);
        let mut copy = Scratch::<u8>::filled(0, needed(rest.len));
        copy[..rest.bytes().len()].copy_from_slice(rest.bytes());
        read(
            in_place,
            Roomy(Run {
                onward: &copy,
                ..rest
            }),
        );
    }
}

impl Roomy<'_> {
    #[inline(always)]
    pub(in crate::kernel) fn len(self) -> usize {
        self.0.len
    }

    #[inline(always)]
    pub(in crate::kernel) fn stride(self) -> usize {
        self.0.stride
    }

    /// Where a row starts. Below `padded(len)`, the row and a line after it can be read.
    #[inline(always)]
    pub(in crate::kernel) fn at(self, row: usize) -> *const u8 {
        self.0.onward.as_ptr().wrapping_add(row * self.0.stride)
    }

    /// Prefetches the part of what follows that matches these rows.
    #[inline(always)]
    pub(in crate::kernel) fn prefetch(self, first: usize, rows: usize) {
        let (next, stride) = (self.0.next, self.0.stride);
        let (mut at, end) = (first * stride, next.len().min((first + rows) * stride));
        while at < end {
            prefetch_far(next.as_ptr().wrapping_add(at));
            at += LINE;
        }
    }

    /// The `LANES / WORDS` rows from `first` on, each in `WORDS` lanes with whatever follows it.
    ///
    /// # Safety
    /// Those rows must be below `padded(len)`, and `EXACT` must mean that a row is `WORDS` words.
    #[inline(always)]
    pub(in crate::kernel) unsafe fn load<S: Simd, const WORDS: usize, const EXACT: bool>(
        self,
        simd: S,
        first: usize,
    ) -> S::Bits {
        // SAFETY: a piece starts at one of those rows and is at most a line long.
        unsafe {
            if EXACT {
                simd.load_bits(self.0.onward.as_ptr().add(first * 4 * WORDS))
            } else {
                simd.load_pieces::<WORDS>(self.at(first), self.0.stride)
            }
        }
    }
}

/// Pieces of `WORDS` lanes in which the first `bytes` bytes are all ones and the rest zeros.
#[inline(always)]
pub(in crate::kernel) fn leading<S: Simd, const WORDS: usize>(simd: S, bytes: usize) -> S::Bits {
    static EDGE: [[u8; LINE]; 2] = [[0xFF; LINE], [0; LINE]];
    let from = &EDGE.as_flattened()[LINE - bytes.min(LINE)..];
    // SAFETY: at least a line is left in `from`, and every piece is read from its start.
    unsafe { simd.load_pieces::<WORDS>(from.as_ptr(), 0) }
}

/// Calls `$narrow::<_, WORDS, EXACT>` for rows that fit a register of tier `$simd`, and else
/// `$wide`.
macro_rules! by_stride {
    ($simd:ty, $stride:expr, $narrow:ident, $wide:ident, $arguments:tt) => {
        match $stride {
            1..4 => $narrow::<$simd, 1, false> $arguments,
            4 => $narrow::<$simd, 1, true> $arguments,
            5..8 => $narrow::<$simd, 2, false> $arguments,
            8 => $narrow::<$simd, 2, true> $arguments,
            9..16 => $narrow::<$simd, 4, false> $arguments,
            16 => $narrow::<$simd, 4, true> $arguments,
            17..32 if const { <$simd>::LANES >= 8 } => $narrow::<$simd, 8, false> $arguments,
            32 if const { <$simd>::LANES >= 8 } => $narrow::<$simd, 8, true> $arguments,
            33..=64 if const { <$simd>::LANES >= 16 } => $narrow::<$simd, 16, false> $arguments,
            _ => $wide::<$simd> $arguments,
        }
    };
}
pub(in crate::kernel) use by_stride;

/// The least lane.
#[inline(always)]
pub(in crate::kernel) fn least<S: Simd>(simd: S, lanes: S::Bits) -> u32 {
    let mut words = [FAR; MAX_LANES];
    simd.store_words(lanes, &mut words);
    words[..S::LANES]
        .iter()
        .fold(FAR, |least, &word| least.min(word))
}

/// `distances` with the lanes from `rows` on set to [`FAR`].
#[inline(always)]
pub(in crate::kernel) fn only_first<S: Simd>(simd: S, distances: S::Bits, rows: usize) -> S::Bits {
    simd.select(
        leading::<S, MAX_LANES>(simd, 4 * rows),
        distances,
        simd.splat(FAR),
    )
}
