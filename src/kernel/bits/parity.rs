//! Screens sets by their parity sketches, each against a limit that follows from its size.

use crate::kernel::{Kernel, Simd};

/// Appends `first + i` to `passed` for each sketch i whose distance from the query is at most
/// `slack` times the sum of the two sets' sizes.
pub(crate) struct Screen<'a> {
    /// At least two words, and a power of two.
    pub(crate) query: &'a [u64],
    pub(crate) query_size: u32,
    /// One after the other, each as long as the query.
    pub(crate) sketches: &'a [u64],
    pub(crate) sizes: &'a [u32],
    pub(crate) slack: f64,
    pub(crate) first: usize,
    pub(crate) passed: &'a mut Vec<usize>,
}

impl Kernel for Screen<'_> {
    type Output = ();

    /// The compiler supplies the tier's popcount. Short sketches get loops that it can unroll.
    #[inline(always)]
    fn run<S: Simd>(self, _: S) {
        match self.query.len() {
            2 => self.screen::<2>(),
            4 => self.screen::<4>(),
            _ => self.screen::<8>(),
        }
    }
}

impl Screen<'_> {
    #[inline(always)]
    fn screen<const STEP: usize>(self) {
        let query = self.query.as_chunks::<STEP>().0;
        let mut sketches = self.sketches.as_chunks::<STEP>().0;
        for (place, &size) in self.sizes.iter().enumerate() {
            let (sketch, rest) = sketches.split_at(query.len());
            sketches = rest;
            let mut distance = 0;
            for (ours, theirs) in query.iter().zip(sketch) {
                for word in 0..STEP {
                    distance += u64::from((ours[word] ^ theirs[word]).count_ones());
                }
            }
            let sizes = f64::from(size) + f64::from(self.query_size);
            if distance as f64 <= self.slack * sizes {
                self.passed.push(self.first + place);
            }
        }
    }
}
