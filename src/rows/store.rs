//! The forms in which real vectors are kept.

use std::fmt;
use std::str::FromStr;

use crate::support::{Error, Result, invalid};

/// How many bits a [`VectorIndex`](crate::VectorIndex) keeps of each value.
///
/// All but `Float32` are compact: they keep no floats, and a row takes its bits and 12 bytes more.
/// Queries stay floats, and "exact", a recall and distances refer to the rows as they are stored.
///
/// ```
/// assert_eq!("4bit".parse::<nearbit::Store>()?, nearbit::Store::Bits4);
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Store {
    /// The values as they are.
    #[default]
    Float32,
    /// Half-precision floats.
    Float16,
    /// 256 levels for each value of the rotated row.
    Bits8,
    /// 16 levels.
    Bits4,
    /// Four levels.
    Bits2,
    /// Signs alone.
    Bits1,
}

impl Store {
    pub(crate) const ALL: [Store; 6] = [
        Store::Float32,
        Store::Float16,
        Store::Bits8,
        Store::Bits4,
        Store::Bits2,
        Store::Bits1,
    ];

    /// `float32`, `float16`, `8bit`, `4bit`, `2bit` or `1bit`.
    pub fn name(self) -> &'static str {
        match self {
            Store::Float32 => "float32",
            Store::Float16 => "float16",
            Store::Bits8 => "8bit",
            Store::Bits4 => "4bit",
            Store::Bits2 => "2bit",
            Store::Bits1 => "1bit",
        }
    }

    /// The bits of each value.
    pub(crate) fn bits(self) -> usize {
        match self {
            Store::Float32 => 32,
            Store::Float16 => 16,
            Store::Bits8 => 8,
            Store::Bits4 => 4,
            Store::Bits2 => 2,
            Store::Bits1 => 1,
        }
    }
}

impl FromStr for Store {
    type Err = Error;

    fn from_str(name: &str) -> Result<Store> {
        let named = Store::ALL
            .into_iter()
            .find(|store| store.name().eq_ignore_ascii_case(name));
        named.ok_or_else(|| {
            invalid!("store: found {name:?}, expected float32, float16, 8bit, 4bit, 2bit or 1bit")
        })
    }
}

impl fmt::Display for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
