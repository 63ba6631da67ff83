//! Which rows of one segment lie in each cell.

use std::ops::Range;

use super::guide::{Guide, Home};
use crate::collect::Numbering;
use crate::kernel::floats::codes::Trailer;
use crate::rows::Packed;
use crate::space::Codec;
use crate::store::{Reader, Writer, damaged};
use crate::support::{Result, Tier, memory, work};

/// The rows that one task decodes and places.
const TASK_ROWS: usize = 128;

/// Calls `each` with every listed row in turn: its number, its vector and its home.
pub(super) fn place(
    tier: Tier,
    (codec, rows): (&Codec, &Packed),
    guide: &Guide,
    listed: &[u32],
    mut each: impl FnMut(u32, &[f32], Home),
) -> Result<()> {
    for wave in listed.chunks(8 * TASK_ROWS * work::threads()) {
        let placed = work::map(wave.chunks(TASK_ROWS), |task| {
            let vectors = codec.decode_listed(tier, rows, task)?;
            Ok((task, guide.homes(tier, &vectors), vectors))
        })?;
        for (task, homes, vectors) in placed {
            for ((&row, home), vector) in task.iter().zip(homes).zip(vectors.chunks(codec.dim())) {
                each(row, vector, home);
            }
        }
    }
    Ok(())
}

pub(super) struct Cells {
    /// Each cell's first place, and then the number of rows.
    starts: Vec<u32>,
    /// For each cell, the greatest distance of a row from its centre.
    pub(super) longest: Vec<f32>,
    /// The row at each place. A base has none: its rows are in that order.
    members: Option<Vec<u32>>,
}

impl Cells {
    pub(super) fn build(tier: Tier, codec: &Codec, guide: &Guide, rows: &Packed) -> Result<Self> {
        let mut members = Vec::new();
        memory::reserve(&mut members, rows.len(), "the cells")?;
        members.extend(0..rows.len() as u32);
        let mut starts = vec![0; guide.len() + 1];
        let mut longest = vec![0.0_f32; guide.len()];
        let mut keyed = Vec::new();
        memory::reserve(&mut keyed, rows.len(), "the cells")?;
        place(tier, (codec, rows), guide, &members, |row, _, home| {
            let cell = home.cell as usize;
            starts[cell + 1] += 1;
            longest[cell] = longest[cell].max(home.distance);
            // Rows are sifted fastest among others of their own centre.
            let centre = Trailer::of(rows.row(row as usize)).centre;
            keyed.push((home.cell << 8 | u32::from(centre), row));
        })?;
        (0..guide.len()).for_each(|cell| starts[cell + 1] += starts[cell]);
        keyed.sort_unstable();
        members.clear();
        members.extend(keyed.into_iter().map(|(_, row)| row));
        Ok(Self {
            starts,
            longest,
            members: Some(members),
        })
    }

    /// Makes these the cells of a base, and returns the order that its rows must be put in.
    pub(super) fn take_order(&mut self) -> Vec<u32> {
        self.members.take().unwrap_or_default()
    }

    pub(super) fn is_follower(&self) -> bool {
        self.members.is_some()
    }

    pub(super) fn rows(&self) -> usize {
        self.starts[self.longest.len()] as usize
    }

    pub(super) fn numbering(&self) -> Numbering<'_> {
        self.members
            .as_deref()
            .map_or(Numbering::From(0), Numbering::Listed)
    }

    #[inline]
    pub(super) fn places(&self, cell: usize) -> Range<usize> {
        self.starts[cell] as usize..self.starts[cell + 1] as usize
    }

    /// The cell that has this place.
    pub(super) fn cell_at(&self, place: u32) -> usize {
        self.starts.partition_point(|&start| start <= place) - 1
    }

    pub(super) fn memory(&self) -> u64 {
        let members = self.members.as_ref().map_or(0, Vec::len);
        4 * (self.starts.len() + self.longest.len() + members) as u64
    }

    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice("starts", &self.starts)?;
        writer.slice("longest", &self.longest)?;
        match &self.members {
            Some(members) => writer.slice("members", members),
            None => Ok(()),
        }
    }

    pub(super) fn read(reader: &Reader<'_>, count: usize, rows: usize) -> Result<Self> {
        let members = reader.has("members").then(|| reader.list("members"));
        let cells = Self {
            starts: reader.list("starts")?,
            longest: reader.list("longest")?,
            members: members.transpose()?,
        };
        let are_rows = |members: &Vec<u32>| {
            members.len() == rows && members.iter().all(|&row| (row as usize) < rows)
        };
        let sound = cells.starts.len() == count + 1
            && cells.longest.len() == count
            && cells.starts.is_sorted()
            && cells.rows() == rows
            && cells.members.as_ref().is_none_or(are_rows);
        if !sound {
            return Err(damaged!("the cells do not fit their centres and rows"));
        }
        Ok(cells)
    }
}
