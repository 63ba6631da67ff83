//! Arrays of fixed-size items at known places in a file, as the columns of a table.

use std::borrow::Cow;

use bytemuck::{cast_slice, cast_slice_mut};

use super::source::{BLOCK, Source};
use crate::input::error::bad_file;
use crate::input::table::facts::Facts;
use crate::input::table::numbers::Numbers;
use crate::input::table::{About, Cell, Column, Place, Table, Visit};
use crate::support::{Result, memory, work};

/// The longest row that is read, in bytes: the most values that a vector may have, as `f64`.
const LONGEST_ROW: u64 = 8 * crate::rows::MAX_DIM as u64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Item {
    Unsigned,
    Signed,
    Float,
    /// UTF-32, padded with zeros.
    Unicode,
    /// UTF-8, padded with zeros.
    Text,
    Bytes,
}

#[derive(Clone)]
pub(super) struct Matrix {
    pub(super) source: Source,
    pub(super) offset: u64,
    pub(super) rows: u64,
    /// The items in a row; `None` if a row is one item and not a list.
    pub(super) len: Option<usize>,
    pub(super) item: Item,
    /// The bytes in an item.
    pub(super) size: usize,
    pub(super) big_endian: bool,
    /// For an array stored column after column, the extents of all but its first axis.
    pub(super) fortran: Option<Vec<usize>>,
    /// Whether each row follows its own length, as a 32-bit integer.
    pub(super) prefixed: bool,
    pub(super) booleans: bool,
}

impl Matrix {
    /// Little-endian rows, one after another.
    pub(super) fn new(
        source: &Source,
        offset: u64,
        rows: u64,
        len: Option<usize>,
        item: Item,
        size: usize,
    ) -> Self {
        let source = source.clone();
        Self {
            source,
            offset,
            rows,
            len,
            item,
            size,
            big_endian: false,
            fortran: None,
            prefixed: false,
            booleans: false,
        }
    }

    fn row_bytes(&self) -> usize {
        self.len.unwrap_or(1).saturating_mul(self.size)
    }

    fn stride(&self) -> usize {
        self.row_bytes()
            .saturating_add(if self.prefixed { 4 } else { 0 })
    }

    /// Where the array ends. Fails if the file does not reach that far.
    pub(super) fn end(&self) -> Result<u64> {
        let stride = self.stride() as u64;
        let available = self.source.len().saturating_sub(self.offset);
        if self.rows > 0 && !(1..=LONGEST_ROW).contains(&(self.row_bytes() as u64)) {
            return Err(bad_file!(
                "found rows of {} bytes, expected 1 to {LONGEST_ROW}",
                self.row_bytes()
            ));
        }
        match self.rows.checked_mul(stride) {
            Some(bytes) if bytes <= available => Ok(self.offset + bytes),
            _ => Err(bad_file!(
                "the header claims {} rows, but the file is cut short and holds only {}",
                self.rows,
                available / stride
            )),
        }
    }

    /// Fails unless the array ends where the file does.
    pub(super) fn check_fills_file(&self) -> Result<()> {
        match self.source.len().saturating_sub(self.end()?) {
            0 => Ok(()),
            extra => Err(bad_file!(
                "found {extra} more bytes after the {} rows that the header claims",
                self.rows
            )),
        }
    }

    /// How many rows to load at a time. Each column of a Fortran array costs a read.
    fn block_rows(&self) -> usize {
        (if self.fortran.is_some() {
            64 * BLOCK
        } else {
            BLOCK
        } / self.stride().max(1))
        .max(1)
    }

    /// Loads `count` rows from row `first`: row after row, in native byte order, and with integers
    /// of 16 and 32 bits widened to 64.
    fn load(&self, first: u64, count: usize, block: &mut Vec<u64>) -> Result<()> {
        let row_bytes = self.row_bytes();
        let stride = self.stride();
        let size = self.size;
        let widened = matches!(self.item, Item::Unsigned | Item::Signed) && matches!(size, 2 | 4);
        let words = if widened {
            count * row_bytes / size
        } else {
            (count * stride).div_ceil(8)
        };
        memory::reserve(block, words.saturating_sub(block.len()), "a block of rows")?;
        block.resize(words, 0);
        let bytes = &mut cast_slice_mut::<_, u8>(block)[..count * stride];
        match &self.fortran {
            None => self
                .source
                .read_at(self.offset + first * stride as u64, bytes)?,
            Some(extents) => self.transpose(extents, first, count, bytes)?,
        }
        for row in (0..count).filter(|_| self.prefixed) {
            let found = i32::from_le_bytes([0, 1, 2, 3].map(|at| bytes[row * stride + at]));
            if usize::try_from(found).ok() != self.len {
                let row = first + row as u64;
                let expected = row_bytes / size;
                return Err(bad_file!(
                    "row {row}: found a length of {found}, expected {expected}"
                ));
            }
            bytes.copy_within(row * stride + 4..(row + 1) * stride, row * row_bytes);
        }
        if self.big_endian != cfg!(target_endian = "big")
            && !matches!(self.item, Item::Text | Item::Bytes)
            && size > 1
        {
            let unit = if self.item == Item::Unicode { 4 } else { size };
            bytes.chunks_exact_mut(unit).for_each(<[u8]>::reverse);
        }
        // From the end, so that no item is overwritten before it is read.
        for at in (0..words).rev().filter(|_| widened) {
            block[at] = match (self.item, size) {
                (Item::Signed, 2) => cast_slice::<_, i16>(block)[at] as u64,
                (Item::Signed, _) => cast_slice::<_, i32>(block)[at] as u64,
                (_, 2) => cast_slice::<_, u16>(block)[at].into(),
                _ => cast_slice::<_, u32>(block)[at].into(),
            };
        }
        Ok(())
    }

    fn transpose(
        &self,
        extents: &[usize],
        first: u64,
        count: usize,
        bytes: &mut [u8],
    ) -> Result<()> {
        let size = self.size;
        let mut column = vec![0; count * self.size];
        for stored in 0..self.len.unwrap_or(1) {
            // The first axis varies fastest in the file, and the last in a row.
            let place = extents
                .iter()
                .fold((stored, 0), |(rest, place), n| {
                    (rest / n, place * n + rest % n)
                })
                .1;
            self.source.read_at(
                self.offset + (stored as u64 * self.rows + first) * size as u64,
                &mut column,
            )?;
            for (row, item) in bytes
                .chunks_exact_mut(self.row_bytes())
                .zip(column.chunks_exact(size))
            {
                match item {
                    [byte] => row[place] = *byte,
                    _ => row[place * size..][..size].copy_from_slice(item),
                }
            }
        }
        Ok(())
    }

    /// The numbers in a loaded block, which may end with a few that belong to no row.
    fn numbers<'a>(&self, block: &'a [u64]) -> Option<Numbers<'a>> {
        Some(match (self.item, self.size) {
            (Item::Unicode | Item::Text | Item::Bytes, _) => return None,
            (Item::Unsigned, 1) => Numbers::U8(cast_slice(block)),
            (Item::Unsigned, 8) => Numbers::U64(block),
            (Item::Signed, 1) => Numbers::I8(cast_slice(block)),
            (Item::Unsigned | Item::Signed, _) => Numbers::I64(cast_slice(block)),
            (Item::Float, 2) => Numbers::F16(cast_slice(block)),
            (Item::Float, 4) => Numbers::F32(cast_slice(block)),
            (Item::Float, _) => Numbers::F64(cast_slice(block)),
        })
    }

    #[inline]
    fn cell<'a>(&self, block: &'a [u64], row: usize) -> Cell<'a> {
        let item = || &cast_slice::<_, u8>(block)[row * self.size..][..self.size];
        match (self.numbers(block), self.len) {
            (Some(numbers), Some(len)) => Cell::List(numbers.slice(row * len..(row + 1) * len)),
            (Some(numbers), None) => Cell::Number(numbers.get(row)),
            (None, Some(_)) => Cell::Other("several strings"),
            (None, None) if self.item == Item::Bytes => Cell::Bytes(item()),
            (None, None) if self.item == Item::Text => Cell::text(unpadded(item())),
            (None, None) => {
                let text: Option<String> = cast_slice(item())
                    .iter()
                    .map(|&unit| char::from_u32(unit))
                    .collect();
                text.map_or(Cell::Other("text that is not Unicode"), |text| {
                    Cell::Text(Cow::Owned(text.trim_end_matches('\0').into()))
                })
            }
        }
    }

    fn survey(&self) -> Result<Facts> {
        let mut facts = Facts::default();
        let mut block = Vec::new();
        facts.rows = self.rows;
        facts.span.element = self.numbers(&[]).map(Numbers::element);
        for (first, count) in blocks(self.rows, self.block_rows()) {
            work::check()?;
            self.load(first, count, &mut block)?;
            let (Some(numbers), Some(len)) = (self.numbers(&block), self.len) else {
                (0..count).for_each(|row| facts.add(&self.cell(&block, row)));
                continue;
            };
            facts.add_lists(numbers.slice(0..count * len), len, count as u64);
            if facts.span.is_settled() {
                facts.add_lists(numbers.slice(0..0), len, self.rows - first - count as u64);
                break;
            }
        }
        Ok(facts)
    }

    /// Whether an array of byte strings holds text: then its zeros are padding, not data.
    pub(super) fn is_padded_text(&self) -> Result<bool> {
        let mut block = Vec::new();
        for (first, count) in blocks(self.rows, self.block_rows()) {
            work::check()?;
            self.load(first, count, &mut block)?;
            let is_text = |item| {
                str::from_utf8(unpadded(item)).is_ok_and(|text| !text.contains(char::is_control))
            };
            if !cast_slice::<_, u8>(&block)[..count * self.stride()]
                .chunks(self.size)
                .all(is_text)
            {
                return Ok(false);
            }
        }
        Ok(self.rows * self.size as u64 > 8)
    }
}

fn unpadded(item: &[u8]) -> &[u8] {
    &item[..item
        .iter()
        .rposition(|&byte| byte != 0)
        .map_or(0, |last| last + 1)]
}

/// The first row and the row count of each block.
fn blocks(rows: u64, size: usize) -> impl Iterator<Item = (u64, usize)> {
    (0..rows)
        .step_by(size)
        .map(move |first| (first, (rows - first).min(size as u64) as usize))
}

/// Arrays side by side. They may differ in length, but those that are read together do not.
pub(super) struct Arrays {
    pub(super) about: About,
    columns: Vec<Column>,
    matrices: Vec<Matrix>,
}

impl Arrays {
    pub(super) fn new(format: impl Into<String>) -> Self {
        let about = About {
            format: format.into(),
            fixed_columns: true,
            ..About::default()
        };
        Self {
            about,
            columns: Vec::new(),
            matrices: Vec::new(),
        }
    }

    pub(super) fn push(&mut self, name: Option<String>, matrix: Matrix) {
        let integers = matches!(matrix.item, Item::Unsigned | Item::Signed);
        self.columns.push(Column {
            name,
            integer_bits: (integers && matrix.len.is_none()).then_some(matrix.size * 8),
            list_len: matrix.len,
            booleans: matrix.booleans,
            narrow_items: integers && matches!(matrix.size, 2 | 4),
            ..Column::default()
        });
        self.matrices.push(matrix);
    }
}

impl Table for Arrays {
    fn about(&self) -> &About {
        &self.about
    }

    fn columns(&self) -> &[Column] {
        &self.columns
    }

    fn scan(&mut self, wanted: Option<&[usize]>, visit: &mut Visit<'_>) -> Result<()> {
        let wanted = wanted.map_or_else(|| (0..self.matrices.len()).collect(), <[usize]>::to_vec);
        let chosen: Vec<_> = wanted
            .iter()
            .filter_map(|&at| Some((at, self.matrices.get(at)?)))
            .collect();
        let Some(&(_, leader)) = chosen.first() else {
            return Ok(());
        };
        if let Some((_, other)) = chosen.iter().find(|(_, matrix)| matrix.rows != leader.rows) {
            return Err(bad_file!(
                "found arrays of {} and {} rows, expected one length",
                leader.rows,
                other.rows
            ));
        }
        let size = chosen
            .iter()
            .map(|(_, matrix)| matrix.block_rows())
            .min()
            .unwrap_or(1);
        let mut loaded = vec![Vec::new(); chosen.len()];
        for (first, count) in blocks(leader.rows, size) {
            work::check()?;
            for ((_, matrix), block) in chosen.iter().zip(&mut loaded) {
                matrix.load(first, count, block)?;
            }
            let mut cells = vec![Cell::Missing; self.matrices.len()];
            for row in 0..count {
                for (&(at, matrix), block) in chosen.iter().zip(&loaded) {
                    cells[at] = matrix.cell(block, row);
                }
                visit.show(&cells, Place::Row(first + row as u64))?;
            }
        }
        Ok(())
    }

    fn survey(&mut self) -> Result<Vec<Facts>> {
        self.matrices.iter().map(Matrix::survey).collect()
    }
}
