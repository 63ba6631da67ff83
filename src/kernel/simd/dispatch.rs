//! Runs a generic kernel with the instructions of one tier.

use super::arith::Arith;
use super::bitwise::Bitwise;
use super::tiers;
use crate::support::{Isa, Tier};

/// The operations of a tier. A value of such a type proves that the CPU has its instructions.
pub(crate) trait Simd: Bitwise + Arith {}

impl<S: Bitwise + Arith> Simd for S {}

/// A loop and its arguments, for [`Tier::run`]. Implementations mark `run` `#[inline(always)]`.
pub(crate) trait Kernel {
    type Output;

    fn run<S: Simd>(self, simd: S) -> Self::Output;
}

impl Tier {
    /// Runs the kernel on this tier. Call it for a batch of work, never for one element.
    #[inline]
    pub(crate) fn run<K: Kernel>(self, kernel: K) -> K::Output {
        match self.isa() {
            // SAFETY: a `Tier` exists only after the features that this function enables were
            // detected.
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 => unsafe { kernel.on_avx512() },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2 => unsafe { kernel.on_avx2() },
            // SAFETY: as above.
            #[cfg(target_arch = "aarch64")]
            Isa::Neon => unsafe { kernel.on_neon() },
            Isa::Portable => kernel.on_portable(),
        }
    }
}

/// A kernel compiled for each tier. Calling one is safe only on a CPU that has its features.
///
/// They are methods so that the compiler builds each beside its kernel. As functions they would
/// all fall into one unit of this module, which one thread compiles whenever any kernel changes.
trait Compiled: Kernel + Sized {
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,fma,f16c,bmi1,bmi2,lzcnt,popcnt")]
    #[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vpopcntdq,avx512vnni")]
    unsafe fn on_avx512(self) -> Self::Output {
        self.run(tiers::Avx512(()))
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,fma,f16c,bmi1,bmi2,lzcnt,popcnt")]
    unsafe fn on_avx2(self) -> Self::Output {
        self.run(tiers::Avx2(()))
    }

    #[cfg(target_arch = "aarch64")]
    #[target_feature(enable = "neon")]
    unsafe fn on_neon(self) -> Self::Output {
        self.run(tiers::Neon(()))
    }

    #[inline(never)]
    fn on_portable(self) -> Self::Output {
        self.run(tiers::Portable(()))
    }
}

impl<K: Kernel> Compiled for K {}
