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
            // SAFETY: a `Tier` exists only after the features that this function enables were detected.
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 => unsafe { avx512(kernel) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2 => unsafe { avx2(kernel) },
            // SAFETY: as above.
            #[cfg(target_arch = "aarch64")]
            Isa::Neon => unsafe { neon(kernel) },
            Isa::Portable => portable(kernel),
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma,f16c,bmi1,bmi2,lzcnt,popcnt")]
#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vpopcntdq,avx512vnni")]
fn avx512<K: Kernel>(kernel: K) -> K::Output {
    kernel.run(tiers::Avx512(()))
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma,f16c,bmi1,bmi2,lzcnt,popcnt")]
fn avx2<K: Kernel>(kernel: K) -> K::Output {
    kernel.run(tiers::Avx2(()))
}

#[cfg(target_arch = "aarch64")]
#[target_feature(enable = "neon")]
fn neon<K: Kernel>(kernel: K) -> K::Output {
    kernel.run(tiers::Neon(()))
}

#[inline(never)]
fn portable<K: Kernel>(kernel: K) -> K::Output {
    kernel.run(tiers::Portable(()))
}
