//! Cells of sketches: for each row, the direction and the length of its offset from its nearest centre.
//!
//! Rows that are added later go to the tail, one more cell whose centre is the frame's origin.

use std::ops::Range;
use std::sync::OnceLock;

use super::Space;
use super::centres::{Centres, Groups};
use super::frame::Frame;
use crate::hash::planes;
use crate::kernel::estimate::{MAX_BITS, MAX_BLOCKS, ROWS, STEP, block_words};
use crate::kernel::floats::fetch;
use crate::kernel::matrix::{ShortMatrix, batch_rows};
use crate::kernel::quantize::{self, Quantized};
use crate::store::{Reader, Writer, damaged};
use crate::support::{Column, Result, Tier, memory, work};

/// A number that no row has.
pub(super) const NO_ROW: u32 = u32::MAX;

/// The length of a place that only fills a block up, which puts its estimate above [`MAX_ESTIMATE`].
const NO_LENGTH: f32 = 1e18;

/// Longer offsets are recorded as this, which can only lower their estimates.
const MAX_LENGTH: f32 = 1e15;

/// Every row's estimate is below this.
pub(super) const MAX_ESTIMATE: f32 = 1e33;

#[derive(Clone)]
pub(super) struct Cells {
    pub(super) frame: Frame,
    pub(super) bits: usize,
    centres: Column<f32>,
    planes: Column<[i16; 2]>,
    /// Each cell's first block, and then the tail's.
    starts: Vec<u32>,
    blocks: Column<u32>,
    /// The row at each place of each block.
    rows: Column<u32>,
    /// The rows from this one on have no sketch yet.
    pub(super) sketched: usize,
    /// Built at the first need, so that opening a file reads nothing large.
    guide: OnceLock<Guide>,
}

/// What a query is multiplied by and compared with.
#[derive(Clone)]
pub(super) struct Guide {
    pub(super) centres: Centres,
    pub(super) planes: ShortMatrix,
    /// Each centre's projection on each plane times `scale`, and then the tail's, which is zeros.
    pub(super) projections: Vec<i16>,
    pub(super) scale: f32,
    /// For each centre, the least squared offset that its rounded projections can resolve.
    resolutions: Vec<f32>,
}

impl Guide {
    fn new(tier: Tier, cells: &Cells) -> Result<Self> {
        let centres = Centres::new(tier, &cells.frame, cells.centres.as_slice())?;
        let planes = ShortMatrix::new(cells.planes.as_slice(), cells.frame.origin.len())?;
        let mut products: Vec<f32> = memory::zeroed((centres.len() + 1) * cells.bits, "the cells")?;
        planes.multiply(tier, &centres.rounded, &mut products);
        // All but the farthest few centres must fit: those would cost the others their precision.
        let peaks: Vec<f32> = products
            .chunks(cells.bits)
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
        let (scale, mut projections) = (
            32_000.0 / peak,
            memory::zeroed(products.len(), "the cells")?,
        );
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

    /// Whether rounded projections give the direction from a centre of a query that is this far from it
    /// and from the origin, both squared.
    #[inline]
    pub(super) fn resolves(&self, cell: usize, offset: f32, length: f32) -> bool {
        offset > self.resolutions[cell] + 1.5e-4 * length
    }
}

impl Cells {
    /// The bytes that cells of this shape keep, near enough.
    pub(super) fn memory_for(rows: usize, dim: usize, cells: usize, bits: usize) -> u64 {
        let [rows, dim, cells, bits] = [rows, dim, cells, bits].map(|number| number as u64);
        (rows + cells * ROWS as u64) * (bits / 8 + 8)
            + cells * (8 * dim + 2 * bits + 64)
            + (4 * bits + 8) * (dim + 1)
    }

    /// Puts `rows`, which are all the live ones, into cells around `centres`.
    pub(super) fn build(
        tier: Tier,
        space: &Space,
        frame: Frame,
        centres: Vec<f32>,
        bits: usize,
        rows: &[u32],
    ) -> Result<Self> {
        let (count, size) = (centres.len() / space.dim, block_words(bits));
        let mut cells = Self {
            frame,
            bits,
            centres: centres.into(),
            planes: planes::draw(space.dim, bits, 0, true)?.into(),
            starts: vec![0],
            blocks: Column::default(),
            rows: Column::default(),
            sketched: space.roster.rows(),
            guide: OnceLock::new(),
        };
        let groups = Groups::new(
            rows,
            &cells
                .guide(tier)?
                .centres
                .assign(tier, space, &cells.frame, rows)?,
            count,
        )?;
        cells.rows.reserve(rows.len() + count * ROWS, "the cells")?;
        for members in (0..count).map(|cell| groups.get(cell)) {
            cells.rows.extend_from_slice(members);
            cells.rows.extend(std::iter::repeat_n(
                NO_ROW,
                members.len().wrapping_neg() % ROWS,
            ));
            cells.starts.push((cells.rows.len() / ROWS) as u32);
        }
        let mut blocks = Column::zeroed(cells.rows.len() / ROWS * size, "the sketches")?;
        let mut rest = blocks.tail_mut();
        let parts =
            (0..count).map(|cell| (cell, rest.split_off_mut(..cells.span(cell).len() * size)));
        work::for_each(parts, |(cell, blocks)| {
            cells.sketch(
                tier,
                space,
                cell,
                groups.get(cell),
                blocks.unwrap_or_default(),
            )
        })?;
        Ok(Self { blocks, ..cells })
    }

    /// Sketches the rows that have been added, as far as they fill whole blocks.
    pub(super) fn catch_up(&mut self, tier: Tier, space: &Space) -> Result<()> {
        while space.roster.rows() - self.sketched >= ROWS {
            let count = (space.roster.rows() - self.sketched).min(1 << 14) / ROWS * ROWS;
            let rows: Vec<u32> = (self.sketched as u32..).take(count).collect();
            let mut blocks = vec![0; count / ROWS * block_words(self.bits)];
            self.sketch(tier, space, self.len(), &rows, &mut blocks)?;
            self.blocks.reserve(blocks.len(), "the sketches")?;
            self.rows.reserve(count, "the cells")?;
            self.blocks.extend_from_slice(&blocks);
            self.rows.extend_from_slice(&rows);
            self.sketched += count;
        }
        Ok(())
    }

    /// Fills the blocks for these rows of a cell.
    fn sketch(
        &self,
        tier: Tier,
        space: &Space,
        cell: usize,
        rows: &[u32],
        blocks: &mut [u32],
    ) -> Result<()> {
        let (planes, words) = (&self.guide(tier)?.planes, self.bits / 32);
        let (batch, size) = (
            batch_rows(space.dim).next_multiple_of(ROWS),
            block_words(self.bits),
        );
        let (mut rounded, mut sketches) = (
            Quantized::new(space.dim, batch)?,
            vec![0_u32; batch * words],
        );
        for (rows, blocks) in rows
            .chunks(batch)
            .zip(blocks.chunks_mut(batch / ROWS * size))
        {
            work::check()?;
            rounded.clear();
            blocks
                .chunks_mut(size)
                .for_each(|block| block[words * ROWS..].fill(NO_LENGTH.to_bits()));
            for (at, &row) in rows.iter().enumerate() {
                rows.get(at + 2).inspect(|&&later| fetch(space.row(later)));
                let square =
                    rounded.push_offset(tier, space.row(row), self.centre(cell), self.frame.gain);
                blocks[at / ROWS * size + words * ROWS + at % ROWS] =
                    square.sqrt().min(MAX_LENGTH).to_bits();
            }
            planes.signs(tier, &rounded, bytemuck::cast_slice_mut(&mut sketches));
            for (at, sketch) in sketches.chunks(words).take(rows.len()).enumerate() {
                let lane = blocks[at / ROWS * size + at % ROWS..]
                    .iter_mut()
                    .step_by(ROWS);
                lane.zip(sketch)
                    .for_each(|(to, &word)| *to = u32::from_le(word));
            }
        }
        Ok(())
    }

    pub(super) fn guide(&self, tier: Tier) -> Result<&Guide> {
        match self.guide.get() {
            Some(guide) => Ok(guide),
            // Built outside the cell: a fork during a long initialisation would leave the child waiting.
            None => Guide::new(tier, self).map(|guide| self.guide.get_or_init(|| guide)),
        }
    }

    /// The number of cells, which is also the number of the tail.
    pub(super) fn len(&self) -> usize {
        self.starts.len() - 1
    }

    pub(super) fn centre(&self, cell: usize) -> &[f32] {
        let dim = self.frame.origin.len();
        if cell < self.len() {
            &self.centres.as_slice()[cell * dim..][..dim]
        } else {
            &self.frame.origin
        }
    }

    /// The numbers of a cell's blocks.
    #[inline]
    pub(super) fn span(&self, cell: usize) -> Range<u32> {
        self.starts[cell]
            ..self
                .starts
                .get(cell + 1)
                .copied()
                .unwrap_or_else(|| (self.rows.len() / ROWS) as u32)
    }

    /// The first of these blocks that lie together, [`MAX_BLOCKS`] at most, and their rows.
    #[inline]
    pub(super) fn run(&self, span: Range<u32>) -> (&[u32], &[u32]) {
        let ([head, tail], size) = (self.blocks.view().parts(), block_words(self.bits));
        let ([head_rows, tail_rows], start) = (self.rows.view().parts(), span.start as usize);
        let (blocks, rows) = match (start * ROWS).checked_sub(head_rows.len()) {
            Some(past) => (&tail[past / ROWS * size..], &tail_rows[past..]),
            None => (&head[start * size..], &head_rows[start * ROWS..]),
        };
        let count = span.len().min(MAX_BLOCKS).min(rows.len() / ROWS);
        (&blocks[..count * size], &rows[..count * ROWS])
    }

    /// The sketches in all, and those in the tail.
    pub(super) fn sketches(&self) -> (usize, usize) {
        (self.rows.len(), self.span(self.len()).len() * ROWS)
    }

    /// How many rows the index had when they were built, removed ones included.
    pub(super) fn rows_at_building(&self) -> usize {
        self.sketched.saturating_sub(self.sketches().1)
    }

    /// The place of each row among the blocks.
    pub(super) fn places(&self) -> Result<Vec<usize>> {
        let mut places = memory::zeroed(self.sketched, "the cells")?;
        for (place, &row) in self.rows.view().parts().into_iter().flatten().enumerate() {
            places
                .get_mut(row as usize)
                .into_iter()
                .for_each(|to| *to = place);
        }
        Ok(places)
    }

    /// The cell, the length and the sketch of the row at a place.
    pub(super) fn entry(&self, place: usize) -> (usize, f32, impl Iterator<Item = u32>) {
        let cell = self
            .starts
            .partition_point(|&start| start as usize <= place / ROWS)
            - 1;
        let lane = &self.blocks.view().row(place / ROWS, block_words(self.bits))[place % ROWS..];
        let (sketch, length) = lane.split_at(self.bits / 32 * ROWS);
        (
            cell,
            f32::from_bits(length[0]),
            sketch.iter().step_by(ROWS).copied(),
        )
    }

    pub(super) fn memory(&self) -> u64 {
        let fixed = Self::memory_for(0, self.frame.origin.len(), self.len(), self.bits);
        let padding = (self.len() * ROWS * (self.bits / 8 + 8)) as u64;
        fixed - padding + 4 * (self.blocks.len() + self.rows.len()) as u64
    }

    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        let shape = [
            self.bits,
            self.rows.len() / ROWS,
            self.sketched,
            self.frame.gain.to_bits() as usize,
        ];
        writer.slice("shape", &shape.map(|number| number as u64))?;
        writer.slice("origin", &self.frame.origin)?;
        writer.slice("starts", &self.starts)?;
        writer.column("centres", &self.centres)?;
        writer.column("planes", &self.planes)?;
        writer.column("sketches", &self.blocks)?;
        writer.column("rows", &self.rows)
    }

    pub(super) fn read(reader: &Reader<'_>, space: &Space) -> Result<Self> {
        let shape = reader
            .numbers::<u64, 4>("shape")?
            .map(|number| usize::try_from(number).unwrap_or(usize::MAX));
        let ([bits, blocks, sketched, gain], starts) = (shape, reader.list::<u32>("starts")?);
        let frame = Frame {
            origin: reader.list("origin")?,
            gain: f32::from_bits(gain as u32),
        };
        let sound = (STEP..=MAX_BITS).contains(&bits)
            && bits.is_multiple_of(STEP)
            && blocks <= u32::MAX as usize
            && sketched <= space.roster.rows()
            && frame.origin.len() == space.dim
            && starts.len() > ROWS
            && starts.len() % ROWS == 1
            && starts.is_sorted()
            && starts.last().is_some_and(|&tail| tail as usize <= blocks);
        if !sound {
            return Err(damaged!("the shape of the cells does not fit the vectors"));
        }
        Ok(Self {
            frame,
            bits,
            centres: reader.matrix("centres", starts.len() - 1, space.dim)?,
            planes: reader.matrix("planes", bits, space.dim.div_ceil(2))?,
            starts,
            blocks: reader.matrix("sketches", blocks, block_words(bits))?,
            rows: reader.matrix("rows", blocks, ROWS)?,
            sketched,
            guide: OnceLock::new(),
        })
    }
}
