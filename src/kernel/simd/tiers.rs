//! One type for each tier. Only `dispatch` makes a value of one, after the CPU was found to have
//! it.

/// AVX-512 with VPOPCNTDQ and VNNI: Ice Lake, Zen 4 and later.
#[cfg(target_arch = "x86_64")]
#[derive(Clone, Copy)]
pub(super) struct Avx512(pub(super) ());

/// AVX2 with FMA: Haswell, Zen and later.
#[cfg(target_arch = "x86_64")]
#[derive(Clone, Copy)]
pub(super) struct Avx2(pub(super) ());

/// The 128-bit vectors of every 64-bit ARM processor.
#[cfg(target_arch = "aarch64")]
#[derive(Clone, Copy)]
pub(super) struct Neon(pub(super) ());

/// Whatever the compilation target guarantees, through `wide`.
#[derive(Clone, Copy)]
pub(super) struct Portable(pub(super) ());
