//! Copies rows that all have the same size: those of .npy, .fvecs, .fbin and their kin, and raw
//! bytes.

use super::copier::{Copier, Out, Part, write};
use crate::input::error::bad_file;
use crate::input::formats::npy;
use crate::input::options::{Format, ReadOptions};
use crate::support::Result;

pub(super) struct Arrays<'a>(pub(super) Out<'a>);

impl Copier for Arrays<'_> {
    fn copy(
        &mut self,
        part: &Part,
        options: &ReadOptions,
        keep: &mut dyn FnMut() -> bool,
    ) -> Result<()> {
        let source = &part.source;
        let kept: Vec<bool> = part.row_lines(options)?.iter().map(|_| keep()).collect();
        let count = kept.iter().filter(|&&kept| kept).count();
        if count == kept.len() {
            return source.for_each_block(0, |block, _| write(self.0, block).map(|()| block.len()));
        }
        // In Fortran's order a row lies in several pieces, one in each column.
        let (header, start, pieces) = match part.format {
            Format::Npy => npy::header_for(source, count)?,
            Format::Fvecs | Format::Bvecs | Format::Raw => (Vec::new(), 0, 1),
            _ => (
                [&(count as u32).to_le_bytes()[..], &source.bytes(4, 4)?].concat(),
                8,
                1,
            ),
        };
        let size = ((source.len() - start) / (pieces * kept.len() as u64).max(1)) as usize;
        if size == 0 {
            return Err(bad_file!("found rows of no bytes"));
        }
        write(self.0, &header)?;
        let mut kept = kept.iter().cycle();
        source.for_each_block(start, |block, _| {
            for (piece, _) in block
                .chunks_exact(size)
                .zip(&mut kept)
                .filter(|(_, kept)| **kept)
            {
                write(self.0, piece)?;
            }
            Ok(block.len() / size * size)
        })
    }
}
