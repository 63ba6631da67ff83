//! Finds out which SIMD tiers this CPU has.

use std::str::FromStr;
use std::sync::OnceLock;
use std::{env, fmt};

use super::{Error, Result, invalid};

/// The instruction sets that kernels are compiled for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Isa {
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "aarch64")]
    Neon,
    Portable,
}

/// A set of SIMD instructions that this CPU has: `avx512`, `avx2`, `neon` or `portable`.
///
/// Every tier gives the same Hamming answers. Parsing the name of one that the CPU lacks fails.
///
/// ```
/// let tier: nearbit::Tier = "portable".parse()?;
/// assert!(nearbit::Tier::available().contains(&tier));
/// # Ok::<(), nearbit::Error>(())
/// ```
// The field stays private to this file: kernels take a `Tier` as proof of detection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Tier(Isa);

impl Tier {
    /// The tiers of this CPU, fastest first. The last is always `portable`.
    pub fn available() -> Vec<Tier> {
        let mut tiers = Vec::new();
        #[cfg(target_arch = "x86_64")]
        {
            macro_rules! has {
                ($($feature:tt),*) => { $(std::arch::is_x86_feature_detected!($feature))&&* };
            }
            // These lists match the `target_feature` attributes in `kernel::dispatch`.
            if has!("avx2", "fma", "f16c", "bmi1", "bmi2", "lzcnt", "popcnt") {
                if has!(
                    "avx512f",
                    "avx512bw",
                    "avx512dq",
                    "avx512vl",
                    "avx512vpopcntdq",
                    "avx512vnni"
                ) {
                    tiers.push(Tier(Isa::Avx512));
                }
                tiers.push(Tier(Isa::Avx2));
            }
        }
        #[cfg(target_arch = "aarch64")]
        if cfg!(target_endian = "little") && std::arch::is_aarch64_feature_detected!("neon") {
            tiers.push(Tier(Isa::Neon));
        }
        tiers.push(Tier(Isa::Portable));
        tiers
    }

    /// The tier's name, as `NEARBIT_SIMD` takes it.
    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 => "avx512",
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2 => "avx2",
            #[cfg(target_arch = "aarch64")]
            Isa::Neon => "neon",
            Isa::Portable => "portable",
        }
    }

    pub(crate) fn isa(self) -> Isa {
        self.0
    }

    /// The tier that `NEARBIT_SIMD` names, or else the fastest. The variable is read once.
    pub(super) fn of_process() -> Result<Tier> {
        static CHOICE: OnceLock<Result<Tier>> = OnceLock::new();
        let choice = CHOICE.get_or_init(|| match env::var_os("NEARBIT_SIMD") {
            Some(name) if !name.is_empty() => name.to_string_lossy().parse(),
            _ => Ok(Tier::available()[0]),
        });
        choice
            .as_ref()
            .copied()
            .map_err(|error| invalid!("NEARBIT_SIMD: {error}"))
    }
}

impl FromStr for Tier {
    type Err = Error;

    fn from_str(name: &str) -> Result<Tier> {
        let tiers = Tier::available();
        tiers
            .iter()
            .copied()
            .find(|tier| tier.name().eq_ignore_ascii_case(name.trim()))
            .ok_or_else(|| {
                let names: Vec<_> = tiers.iter().map(|tier| tier.name()).collect();
                invalid!(
                    "found {name:?}, expected a SIMD tier that this CPU has: {}",
                    names.join(", ")
                )
            })
    }
}

impl fmt::Display for Tier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
