//! Which kind of hex some codes were read from, so that two bit orders are never mixed unseen.

use crate::store::{Reader, Writer};
use crate::support::{Result, invalid};

/// FPS runs from the low end of each byte, and a line copied out of it looks like any other hex.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum HexSource {
    /// No hex, or hex whose order was stated to be the usual one.
    #[default]
    Other = 0,
    Fps = 1,
    /// Hex that was taken to be in the usual order, though nothing said so.
    Bare = 2,
}

impl HexSource {
    /// `hex_source` (one u64), unless there is nothing to say.
    pub(crate) fn write(self, writer: &mut Writer<'_>) -> Result<()> {
        if self == Self::Other {
            Ok(())
        } else {
            writer.slice("hex_source", &[self as u64])
        }
    }

    pub(crate) fn read(reader: &Reader<'_>) -> Result<Self> {
        if !reader.has("hex_source") {
            return Ok(Self::Other);
        }
        let [number] = reader.numbers("hex_source")?;
        Self::from_number(number)
    }

    pub(crate) fn from_number(number: u64) -> Result<Self> {
        match number {
            1 => Ok(Self::Fps),
            2 => Ok(Self::Bare),
            _ => Err(invalid!("found the hex source {number}, expected 1 or 2")),
        }
    }
}
