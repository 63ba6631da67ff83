//! What all the segments' cells share: the frame, the centres and the planes of the sketches.

use std::sync::OnceLock;

use super::centres::Centres;
use crate::hash::planes;
use crate::kernel::estimate::{MAX_BITS, ROWS, STEP};
use crate::kernel::matrix::ShortMatrix;
use crate::kernel::quantize;
use crate::method::scan::frame::Frame;
use crate::store::{Reader, Writer, damaged};
use crate::support::{Column, Result, Tier, memory};

pub(super) struct Codebook {
    pub(super) frame: Frame,
    pub(super) bits: usize,
    centres: Column<f32>,
    planes: Column<[i16; 2]>,
    /// Built at the first need, so that opening a file reads nothing large.
    guide: OnceLock<Guide>,
}

impl Codebook {
    pub(super) fn new(frame: Frame, centres: Vec<f32>, bits: usize) -> Result<Self> {
        let planes = planes::draw(frame.origin.len(), bits, 0, true)?.into();
        Ok(Self {
            frame,
            bits,
            centres: centres.into(),
            planes,
            guide: OnceLock::new(),
        })
    }

    /// The number of centres.
    pub(super) fn len(&self) -> usize {
        self.centres.len() / self.frame.origin.len()
    }

    pub(super) fn centre(&self, cell: usize) -> &[f32] {
        let dim = self.frame.origin.len();
        &self.centres.as_slice()[cell * dim..][..dim]
    }

    pub(super) fn guide(&self, tier: Tier) -> Result<&Guide> {
        match self.guide.get() {
            Some(guide) => Ok(guide),
            // Built outside the cell: a fork during a long initialisation would leave the child
            // waiting.
            None => Guide::new(tier, self).map(|guide| self.guide.get_or_init(|| guide)),
        }
    }

    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice(
            "shape",
            &[
                self.bits as u32,
                self.len() as u32,
                self.frame.gain.to_bits(),
            ],
        )?;
        writer.slice("origin", &self.frame.origin)?;
        writer.column("centres", &self.centres)?;
        writer.column("planes", &self.planes)
    }

    pub(super) fn read(reader: &Reader<'_>, dim: usize) -> Result<Self> {
        let [bits, count, gain] = reader.numbers::<u32, 3>("shape")?;
        let [bits, count] = [bits as usize, count as usize];
        let frame = Frame {
            origin: reader.list("origin")?,
            gain: f32::from_bits(gain),
        };
        let sound = (STEP..=MAX_BITS).contains(&bits)
            && bits.is_multiple_of(STEP)
            && frame.origin.len() == dim
            && count > 0
            && count.is_multiple_of(ROWS);
        if !sound {
            return Err(damaged!("the shape of the cells does not fit the vectors"));
        }
        Ok(Self {
            frame,
            bits,
            centres: reader.matrix("centres", count, dim)?,
            planes: reader.matrix("planes", bits, dim.div_ceil(2))?,
            guide: OnceLock::new(),
        })
    }
}

/// What a query is multiplied by and compared with.
pub(super) struct Guide {
    pub(super) centres: Centres,
    pub(super) planes: ShortMatrix,
    /// Each centre's projection on each plane times `scale`.
    pub(super) projections: Vec<i16>,
    pub(super) scale: f32,
    /// For each centre, the least squared offset that its rounded projections can resolve.
    resolutions: Vec<f32>,
}

impl Guide {
    fn new(tier: Tier, codebook: &Codebook) -> Result<Self> {
        let centres = Centres::new(tier, &codebook.frame, codebook.centres.as_slice())?;
        let planes = ShortMatrix::new(codebook.planes.as_slice(), codebook.frame.origin.len())?;
        let mut products: Vec<f32> = memory::zeroed(centres.len() * codebook.bits, "the cells")?;
        planes.multiply(tier, &centres.rounded, &mut products);
        // All but the farthest few centres must fit: those would cost the others their precision.
        let peaks: Vec<f32> = products
            .chunks(codebook.bits)
            .map(|row| row.iter().fold(0.0, |peak, value| value.abs().max(peak)))
            .collect();
        let usual = *peaks
            .clone()
            .select_nth_unstable_by(centres.len() / 2, f32::total_cmp)
            .1;
        let peak = peaks
            .iter()
            .copied()
            .fold(0.0, f32::max)
            .min(8.0 * usual)
            .max(planes::SPREAD);
        let scale = 32_000.0 / peak;
        let mut projections = memory::zeroed(products.len(), "the cells")?;
        quantize::saturate(tier, &products, scale, &mut projections);
        let resolution = (30.0 / (scale * planes::SPREAD)).powi(2);
        let resolutions = peaks
            .iter()
            .map(|&own| {
                if own <= peak {
                    resolution
                } else {
                    f32::INFINITY
                }
            })
            .collect();
        Ok(Self {
            centres,
            planes,
            projections,
            scale,
            resolutions,
        })
    }

    /// Whether rounded projections give the direction from a centre of a query that is this far
    /// from it and from the origin, both squared.
    #[inline]
    pub(super) fn resolves(&self, cell: usize, offset: f32, length: f32) -> bool {
        offset > self.resolutions[cell] + 1.5e-4 * length
    }
}
