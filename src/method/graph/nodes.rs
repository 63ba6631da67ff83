//! The graph as it is stored: for each row, a block with the sketches of its neighbours.

use crate::kernel::floats::Measure;
use crate::kernel::floats::fast_scan::{self, MAX_BITS, STEP};
use crate::kernel::floats::rotation::Rotation;
use crate::method::scan::frame::Frame;
use crate::store::{Reader, Writer, damaged};
use crate::support::{Column, Result, Scratch, Tier};

/// A vector whose squared length in the frame is not below this could overflow an estimate.
const OUT_OF_RANGE: f32 = 1e24;

/// Turns vectors into the values whose signs are sketched.
pub(super) struct Projection {
    pub(super) frame: Frame,
    pub(super) bits: usize,
    rotation: Rotation,
}

impl Projection {
    /// With more bits than dimensions a vector is padded with zeros, and with fewer the last
    /// rotated values are dropped.
    pub(super) fn new(frame: Frame, bits: usize) -> Self {
        let width = frame.origin.len().max(bits).next_multiple_of(STEP);
        Self {
            frame,
            bits,
            rotation: Rotation::new(width, 0),
        }
    }

    /// The vector's squared length in the frame, unless that is out of range.
    pub(super) fn square(&self, tier: Tier, vector: &[f32]) -> Option<f32> {
        let length = Measure::Euclidean.between(tier, vector, &self.frame.origin);
        Some(self.frame.square(Measure::Euclidean, length)).filter(|&square| square < OUT_OF_RANGE)
    }

    /// The first `bits` values of the rotated offset, which are left in `buffer`.
    pub(super) fn apply<'b>(
        &self,
        tier: Tier,
        vector: &[f32],
        buffer: &'b mut Scratch<f32>,
    ) -> &'b [f32] {
        let width = self.rotation.width();
        buffer.resize(2 * width, 0.0);
        let (values, spare) = buffer.split_at_mut(width);
        let (offsets, padding) = values.split_at_mut(vector.len());
        for ((offset, value), origin) in offsets.iter_mut().zip(vector).zip(&self.frame.origin) {
            *offset = (value - origin) * self.frame.gain;
        }
        padding.fill(0.0);
        self.rotation.apply(tier, values, spare);
        &values[..self.bits]
    }
}

pub(super) struct Nodes {
    pub(super) projection: Projection,
    /// Blocks of the rows at which a walk may start. Their parent is the frame's origin.
    pub(super) entries: Column<u32>,
    /// A block for each row.
    pub(super) blocks: Column<u32>,
}

impl Nodes {
    /// The bytes that the blocks of this many rows and entry points take.
    pub(super) fn memory_for(rows: usize, entries: usize, bits: usize) -> u64 {
        let blocks = rows + entries.div_ceil(fast_scan::ROWS);
        4 * blocks as u64 * fast_scan::block_words(bits) as u64
    }

    pub(super) fn memory(&self) -> u64 {
        4 * (self.entries.len() + self.blocks.len()) as u64
    }

    pub(super) fn block_words(&self) -> usize {
        fast_scan::block_words(self.projection.bits)
    }

    pub(super) fn len(&self) -> usize {
        self.blocks.len() / self.block_words()
    }

    pub(super) fn entry_blocks(&self) -> usize {
        self.entries.len() / self.block_words()
    }

    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        let Projection { frame, bits, .. } = &self.projection;
        let shape = [
            *bits as u32,
            self.entry_blocks() as u32,
            frame.gain.to_bits(),
        ];
        writer.slice("shape", &shape)?;
        writer.slice("origin", &frame.origin)?;
        writer.column("entries", &self.entries)?;
        writer.column("blocks", &self.blocks)
    }

    pub(super) fn read(reader: &Reader<'_>, dim: usize, rows: usize) -> Result<Self> {
        let [bits, entry_blocks, gain] = reader.numbers::<u32, 3>("shape")?;
        let bits = bits as usize;
        let frame = Frame {
            origin: reader.list("origin")?,
            gain: f32::from_bits(gain),
        };
        let sound = (STEP..=MAX_BITS).contains(&bits)
            && bits.is_multiple_of(STEP)
            && frame.origin.len() == dim;
        if !sound {
            return Err(damaged!("the shape of the graph does not fit the vectors"));
        }
        let words = fast_scan::block_words(bits);
        Ok(Self {
            projection: Projection::new(frame, bits),
            entries: reader.matrix("entries", entry_blocks as usize, words)?,
            blocks: reader.matrix("blocks", rows, words)?,
        })
    }
}
