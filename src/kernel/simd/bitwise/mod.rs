//! The vector operations of the Hamming kernels, on lanes of 32 bits.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
#[cfg(target_arch = "aarch64")]
mod neon;
mod portable;

use bytemuck::Pod;

/// The most lanes that any tier has.
pub(crate) const MAX_LANES: usize = 16;

/// Logic, counting and shuffling on one register.
pub(crate) trait Bitwise: Copy {
    /// A register of [`Self::LANES`] lanes.
    type Bits: Pod;
    const LANES: usize;
    /// How many results of [`Self::partial_popcount`] may be added before [`Self::widen`].
    const MAX_PARTIALS: usize;

    fn splat(self, word: u32) -> Self::Bits;
    fn and(self, a: Self::Bits, b: Self::Bits) -> Self::Bits;
    fn or(self, a: Self::Bits, b: Self::Bits) -> Self::Bits;
    fn xor(self, a: Self::Bits, b: Self::Bits) -> Self::Bits;
    fn add(self, a: Self::Bits, b: Self::Bits) -> Self::Bits;
    /// The lesser of each pair of lanes, unsigned.
    fn min(self, a: Self::Bits, b: Self::Bits) -> Self::Bits;
    /// Shifts each lane towards its top bit, by less than 32.
    fn shift_left(self, a: Self::Bits, by: u32) -> Self::Bits;
    /// Shifts each lane towards its low bit, by less than 32.
    fn shift_right(self, a: Self::Bits, by: u32) -> Self::Bits;
    /// Counts each lane's set bits, in a form that [`Self::add`] adds and [`Self::widen`] finishes.
    fn partial_popcount(self, a: Self::Bits) -> Self::Bits;
    /// Turns a sum of partial popcounts into one number a lane.
    fn widen(self, counts: Self::Bits) -> Self::Bits;
    /// The even lanes of `a` then `b`, and their odd lanes.
    fn unzip(self, a: Self::Bits, b: Self::Bits) -> (Self::Bits, Self::Bits);
    /// Bit i is set where lane i of `a` is below that of `b`. Lanes must be below 2^31.
    fn less(self, a: Self::Bits, b: Self::Bits) -> u32;
    /// All ones in the lanes that are equal, and zero in the others.
    fn equal(self, a: Self::Bits, b: Self::Bits) -> Self::Bits;
    /// Replaces each byte of `places`, which must be below 16, with the byte at that place among
    /// the same 16 bytes of `table`.
    fn look_up(self, table: Self::Bits, places: Self::Bits) -> Self::Bits;
    /// Moves the high byte of each 16-bit half to its low byte.
    fn high_bytes(self, a: Self::Bits) -> Self::Bits;
    /// Bit i is set where lane i is not zero.
    fn nonzero(self, a: Self::Bits) -> u32;
    /// `sum ^ term` in the lanes where `a` has the one bit of `bit`, and `sum` elsewhere.
    fn xor_where(
        self,
        sum: Self::Bits,
        term: Self::Bits,
        a: Self::Bits,
        bit: Self::Bits,
    ) -> Self::Bits;

    /// Fills the register with pieces of `WORDS` lanes, a power of two, read `stride` bytes apart.
    /// A piece that is wider than the register is cut short.
    ///
    /// # Safety
    /// `4 * WORDS` bytes must be readable at `from`, and at `from + i * stride` for i below
    /// `LANES / WORDS`.
    unsafe fn load_pieces<const WORDS: usize>(self, from: *const u8, stride: usize) -> Self::Bits;

    /// # Safety
    /// `4 * LANES` bytes must be readable at `from`.
    #[inline(always)]
    unsafe fn load_bits(self, from: *const u8) -> Self::Bits {
        // SAFETY: the caller vouches for the bytes, and any bytes are a valid `Pod`.
        unsafe { from.cast::<Self::Bits>().read_unaligned() }
    }

    /// The first `LANES` words. Panics if there are fewer.
    #[inline(always)]
    fn load_words(self, words: &[u32]) -> Self::Bits {
        bytemuck::pod_read_unaligned(bytemuck::cast_slice(&words[..Self::LANES]))
    }

    /// Writes the first `LANES` words. Panics if there are fewer.
    #[inline(always)]
    fn store_words(self, a: Self::Bits, words: &mut [u32]) {
        words[..Self::LANES].copy_from_slice(bytemuck::cast_slice(std::slice::from_ref(&a)));
    }

    /// Finishes the partial popcounts in the first `count` registers, a power of two up to `LANES`.
    /// Each run of `count` neighbouring lanes gives one number, in order. A run may hold
    /// [`Self::MAX_PARTIALS`] in all.
    #[inline(always)]
    fn fold(self, mut parts: [Self::Bits; MAX_LANES], count: usize) -> Self::Bits {
        macro_rules! halve {
            ($($left:literal)*) => {$(
                if count > $left {
                    for i in 0..$left {
                        let (even, odd) = self.unzip(parts[2 * i], parts[2 * i + 1]);
                        parts[i] = self.add(even, odd);
                    }
                }
            )*};
        }
        halve!(8 4 2 1);
        self.widen(parts[0])
    }

    /// The bits of `a` where `mask` is set, and of `b` elsewhere.
    #[inline(always)]
    fn select(self, mask: Self::Bits, a: Self::Bits, b: Self::Bits) -> Self::Bits {
        self.xor(self.and(self.xor(a, b), mask), b)
    }

    /// The bits that are set in at least two of the three.
    #[inline(always)]
    fn majority(self, a: Self::Bits, b: Self::Bits, c: Self::Bits) -> Self::Bits {
        self.or(self.and(a, b), self.and(self.or(a, b), c))
    }

    /// Adds three bits in every position: the sums and the carries.
    #[inline(always)]
    fn full_add(self, sum: Self::Bits, a: Self::Bits, b: Self::Bits) -> (Self::Bits, Self::Bits) {
        let odd = self.xor(a, b);
        (
            self.xor(odd, sum),
            self.or(self.and(a, b), self.and(odd, sum)),
        )
    }

    /// [`Self::full_add`] with `b` inverted.
    #[inline(always)]
    fn full_add_not(
        self,
        sum: Self::Bits,
        a: Self::Bits,
        b: Self::Bits,
    ) -> (Self::Bits, Self::Bits) {
        self.full_add(sum, a, self.xor(b, self.splat(!0)))
    }
}

/// Asks for the cache line at this address, which need not be valid.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and every x86-64 CPU has SSE.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch never faults, and changes no register or memory.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{0}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}

/// As [`prefetch`], into the second-level cache, for long runs of lines. A core can await several
/// times as many of those: on Zen 4, streaming with the first-level kind halves the speed of
/// memory.
#[inline(always)]
pub(crate) fn prefetch_far<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and every x86-64 CPU has SSE.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch never faults, and changes no register or memory.
    unsafe {
        std::arch::asm!("prfm pldl2keep, [{0}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}

/// Defines methods whose bodies are intrinsics that touch no memory.
macro_rules! intrinsics {
    ($(fn $name:ident($($argument:ident: $type:ty),*) -> $output:ty $body:block)*) => {$(
        #[inline(always)]
        #[allow(unused_unsafe)]
        fn $name(self, $($argument: $type),*) -> $output {
            // SAFETY: `self` proves that the CPU has the instructions, and they use registers only.
            unsafe { $body }
        }
    )*};
}
pub(in crate::kernel) use intrinsics;

/// The `N` values of type `T` that lie `stride` bytes apart.
///
/// # Safety
/// Each must be readable.
#[inline(always)]
unsafe fn strided<T: Pod, const N: usize>(from: *const u8, stride: usize) -> [T; N] {
    let mut values = [T::zeroed(); N];
    for (i, value) in values.iter_mut().enumerate() {
        // SAFETY: the caller vouches for the bytes, and any bytes are a valid `Pod`.
        *value = unsafe { from.add(i * stride).cast::<T>().read_unaligned() };
    }
    values
}
