//! Cells of sketches: for each row, the direction and the length of its offset from its nearest
//! centre.

use std::ops::Range;
use std::sync::Arc;

use super::centres::Groups;
use super::codebook::Codebook;
use crate::kernel::estimate::{MAX_BLOCKS, ROWS, block_words};
use crate::kernel::floats::fetch;
use crate::kernel::matrix::batch_rows;
use crate::kernel::quantize::Quantized;
use crate::space::FloatRows;
use crate::store::{Reader, Writer, damaged};
use crate::support::{Column, Result, Tier, memory, work};

/// A number that no row has.
pub(super) const NO_ROW: u32 = u32::MAX;

/// The length of a place that only fills a block up, which puts its estimate above
/// [`MAX_ESTIMATE`].
const NO_LENGTH: f32 = 1e18;

/// Longer offsets are recorded as this, which can only lower their estimates.
const MAX_LENGTH: f32 = 1e15;

/// Every row's estimate is below this.
pub(super) const MAX_ESTIMATE: f32 = 1e33;

/// The cells of one segment.
pub(super) struct Cells {
    pub(super) codebook: Arc<Codebook>,
    /// Each cell's first block, and then the number of blocks.
    starts: Vec<u32>,
    /// The length of each cell's longest offset.
    longest: Vec<f32>,
    blocks: Column<u32>,
    /// The row at each place of each block.
    rows: Column<u32>,
}

impl Cells {
    /// The bytes that cells of this shape keep, near enough.
    pub(super) fn memory_for(rows: usize, dim: usize, cells: usize, bits: usize) -> u64 {
        let [rows, dim, cells, bits] = [rows, dim, cells, bits].map(|number| number as u64);
        (rows + cells * ROWS as u64) * (bits / 8 + 8)
            + cells * (8 * dim + 2 * bits + 64)
            + (4 * bits + 8) * (dim + 1)
    }

    /// Puts all the rows into cells around the codebook's centres.
    pub(super) fn build(
        tier: Tier,
        space: &FloatRows<'_>,
        codebook: Arc<Codebook>,
    ) -> Result<Self> {
        let count = codebook.len();
        let size = block_words(codebook.bits);
        let mut all = Vec::new();
        memory::reserve(&mut all, space.len(), "the cells")?;
        all.extend(0..space.len() as u32);
        let homes = codebook
            .guide(tier)?
            .centres
            .assign(tier, space, &codebook.frame, &all)?;
        let groups = Groups::new(&all, &homes, count)?;

        let mut cells = Self {
            codebook,
            starts: vec![0],
            longest: Vec::new(),
            blocks: Column::default(),
            rows: Column::default(),
        };
        cells
            .rows
            .reserve(all.len() + count.min(all.len()) * ROWS, "the cells")?;
        for members in (0..count).map(|cell| groups.get(cell)) {
            cells.rows.extend_from_slice(members);
            cells.rows.extend(std::iter::repeat_n(
                NO_ROW,
                members.len().wrapping_neg() % ROWS,
            ));
            cells.starts.push((cells.rows.len() / ROWS) as u32);
        }
        let mut blocks = Column::zeroed(cells.rows.len() / ROWS * size, "the sketches")?;
        let mut rest = blocks.as_mut_slice();
        let used = (0..count).filter(|&cell| !cells.span(cell).is_empty());
        let parts = used.map(|cell| (cell, rest.split_off_mut(..cells.span(cell).len() * size)));
        work::for_each(parts, |(cell, blocks)| {
            cells.sketch(
                tier,
                space,
                cell,
                groups.get(cell),
                blocks.unwrap_or_default(),
            )
        })?;
        cells.blocks = blocks;
        cells.longest = (0..count).map(|cell| cells.find_longest(cell)).collect();
        Ok(cells)
    }

    fn find_longest(&self, cell: usize) -> f32 {
        let size = block_words(self.codebook.bits);
        let blocks = self.span(cell).map(|block| self.run(block..block + 1).0);
        let lengths = blocks.flat_map(|block| &block[size - ROWS..]);
        lengths
            .map(|&length| f32::from_bits(length))
            .filter(|&length| length < NO_LENGTH)
            .fold(0.0, f32::max)
    }

    pub(super) fn longest(&self) -> &[f32] {
        &self.longest
    }

    /// Fills the blocks for these rows of a cell.
    fn sketch(
        &self,
        tier: Tier,
        space: &FloatRows<'_>,
        cell: usize,
        rows: &[u32],
        blocks: &mut [u32],
    ) -> Result<()> {
        let planes = &self.codebook.guide(tier)?.planes;
        let words = self.codebook.bits / 32;
        let batch = batch_rows(space.dim).min(rows.len()).next_multiple_of(ROWS);
        let size = block_words(self.codebook.bits);
        let mut rounded = Quantized::new(space.dim, batch)?;
        let mut sketches = vec![0_u32; batch * words];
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
                let square = rounded.push_offset(
                    tier,
                    space.row(row),
                    self.codebook.centre(cell),
                    self.codebook.frame.gain,
                );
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

    pub(super) fn len(&self) -> usize {
        self.starts.len() - 1
    }

    /// The numbers of a cell's blocks.
    #[inline]
    pub(super) fn span(&self, cell: usize) -> Range<u32> {
        self.starts[cell]..self.starts[cell + 1]
    }

    /// The first of these blocks, [`MAX_BLOCKS`] at most, and their rows.
    #[inline]
    pub(super) fn run(&self, span: Range<u32>) -> (&[u32], &[u32]) {
        let size = block_words(self.codebook.bits);
        let start = span.start as usize;
        let count = span.len().min(MAX_BLOCKS);
        let blocks = &self.blocks.as_slice()[start * size..][..count * size];
        (
            blocks,
            &self.rows.as_slice()[start * ROWS..][..count * ROWS],
        )
    }

    /// The sketches in all, with the places that fill blocks up.
    pub(super) fn sketches(&self) -> usize {
        self.rows.len()
    }

    /// The place among the blocks of each of this many rows.
    pub(super) fn places(&self, rows: usize) -> Result<Vec<usize>> {
        let mut places = memory::zeroed(rows, "the cells")?;
        for (place, &row) in self.rows.as_slice().iter().enumerate() {
            places
                .get_mut(row as usize)
                .into_iter()
                .for_each(|to| *to = place);
        }
        Ok(places)
    }

    /// The cell, the length and the sketch of the row at a place.
    pub(super) fn entry(&self, place: usize) -> (usize, f32, impl Iterator<Item = u32>) {
        let block = (place / ROWS) as u32;
        let cell = self.starts.partition_point(|&start| start <= block) - 1;
        let lane = &self.run(block..block + 1).0[place % ROWS..];
        let (sketch, length) = lane.split_at(self.codebook.bits / 32 * ROWS);
        (
            cell,
            f32::from_bits(length[0]),
            sketch.iter().step_by(ROWS).copied(),
        )
    }

    /// The bytes of the sketches and their rows.
    pub(super) fn own_memory(&self) -> u64 {
        4 * (self.blocks.len() + self.rows.len()) as u64
    }

    /// The bytes of the codebook.
    pub(super) fn shared_memory(&self) -> u64 {
        let Codebook { frame, bits, .. } = &*self.codebook;
        let padding = (self.len() * ROWS * (bits / 8 + 8)) as u64;
        Self::memory_for(0, frame.origin.len(), self.len(), *bits) - padding
    }

    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice("starts", &self.starts)?;
        writer.slice("longest", &self.longest)?;
        writer.column("sketches", &self.blocks)?;
        writer.column("rows", &self.rows)
    }

    pub(super) fn read(reader: &Reader<'_>, codebook: Arc<Codebook>) -> Result<Self> {
        let starts = reader.list::<u32>("starts")?;
        let longest = reader.list::<f32>("longest")?;
        if starts.len() != codebook.len() + 1
            || longest.len() != codebook.len()
            || !starts.is_sorted()
        {
            return Err(damaged!("the cells' blocks do not fit their centres"));
        }
        let blocks = starts[codebook.len()] as usize;
        Ok(Self {
            blocks: reader.matrix("sketches", blocks, block_words(codebook.bits))?,
            rows: reader.matrix("rows", blocks, ROWS)?,
            starts,
            longest,
            codebook,
        })
    }
}
