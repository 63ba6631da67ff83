//! Gathers rows and their labels from the cells that hold them.

use std::fmt::Display;

use super::arrays::{array_len, push_numbers, push_slice};
use super::code::{clear_padding, new_code};
use super::digits::{bad_code, from_text, from_token, spelled};
use super::labels::{push_label, push_text, reserve_labels};
use crate::input::error::bad_file;
use crate::input::infer::reading::{Layout, Notation, Reading, Shape};
use crate::input::rows::{Labels, Rows, Values};
use crate::input::table::numbers::{Element, Number, Numbers};
use crate::input::table::token::{self, Token};
use crate::input::table::{Cell, Grid, Spelling, hex, quote};
use crate::support::{Result, memory};

/// Evaluates `$body` with `$values` bound to the vector inside, whatever its type.
macro_rules! each_type {
    ($of:expr, $values:ident => $body:expr) => {
        match $of {
            Values::Codes($values) | Values::U8($values) => $body,
            Values::I8($values) => $body,
            Values::F16($values) => $body,
            Values::F32($values) => $body,
            Values::F64($values) => $body,
        }
    };
}

pub(crate) struct Decoder {
    reading: Reading,
    spelling: Spelling,
    /// How many codes had bits set beyond their width.
    pub(super) overfull: u64,
    /// The rows decoded since the last [`Self::clear`].
    pub(crate) rows: Rows,
    /// The numbers of a row that is spelled out in text or spread over columns.
    numbers: Vec<Number>,
}

impl Decoder {
    /// A decoder with room for `capacity` rows, which have labels if those have a spelling.
    pub(crate) fn new(reading: Reading, labels: Option<Spelling>, capacity: usize) -> Result<Self> {
        let mut values = match (reading.shape, reading.notation) {
            (Shape::Codes(_), _) => Values::Codes(Vec::new()),
            (_, Notation::Vector { element, .. }) => match element {
                Element::U8 => Values::U8(Vec::new()),
                Element::I8 => Values::I8(Vec::new()),
                Element::F16 => Values::F16(Vec::new()),
                Element::F64 => Values::F64(Vec::new()),
                _ => Values::F32(Vec::new()),
            },
            _ => Values::F32(Vec::new()),
        };
        let items = capacity.saturating_mul(Self::items(reading.shape));
        each_type!(&mut values, values => memory::reserve(values, items, "the rows"))?;
        let rows = Rows::new(
            0,
            reading.shape.width(),
            values,
            labels.map(|_| Labels::default()),
        );
        Ok(Self {
            reading,
            spelling: labels.unwrap_or_default(),
            overfull: 0,
            rows,
            numbers: Vec::new(),
        })
    }

    /// The bytes in a code, or the values in a vector.
    pub(crate) fn items(shape: Shape) -> usize {
        match shape {
            Shape::Codes(bits) => bits.div_ceil(8),
            Shape::Vectors(dim) => dim,
        }
    }

    pub(crate) fn clear(&mut self) {
        self.rows.first += (self.rows.len + self.rows.skipped.len()) as u64;
        self.rows.skipped.clear();
        self.rows.len = 0;
        each_type!(&mut self.rows.values, values => values.clear());
        if let Some(labels) = &mut self.rows.labels {
            labels.text.clear();
            labels.ends.clear();
        }
    }

    /// Adds a code or a vector from one cell, or from several with a number each. After an error,
    /// nothing has been added.
    #[inline]
    pub(crate) fn push(&mut self, cells: &[Cell<'_>]) -> Result<()> {
        let start = self.rows.len * Self::items(self.reading.shape);
        let bits = self.rows.width;
        let pushed = match (self.reading.notation, cells) {
            (
                Notation::Packed(_)
                | Notation::Bits
                | Notation::Signs
                | Notation::Words(_)
                | Notation::Vector { .. },
                _,
            ) => self.push_array(cells),
            (notation, [cell]) => {
                let code = new_code(&mut self.rows.values, bits);
                spelled(notation, cell, bits, code).ok_or_else(|| bad_code(self.reading, cell))
            }
            _ => Err(bad_file!("the file has changed while it was being read")),
        };
        if pushed.is_err() {
            each_type!(&mut self.rows.values, values => values.truncate(start));
            return pushed;
        }
        if let Values::Codes(codes) = &mut self.rows.values {
            self.overfull += clear_padding(&mut codes[start..], bits);
        }
        self.rows.len += 1;
        Ok(())
    }

    /// Adds the label of the last row.
    #[inline]
    pub(crate) fn push_label(&mut self, label: &Cell<'_>) -> Result<()> {
        match &mut self.rows.labels {
            Some(labels) => push_label(labels, label, self.spelling),
            None => Ok(()),
        }
    }

    /// Adds the rows of a grid for as long as they have good codes in `column`. Returns how many.
    pub(crate) fn push_grid(
        &mut self,
        grid: &Grid<'_>,
        column: usize,
        label: Option<usize>,
    ) -> Result<usize> {
        let notation = self.reading.notation;
        let bits = self.rows.width;
        let Values::Codes(codes) = &mut self.rows.values else {
            return Ok(0);
        };
        let label = label.filter(|&label| label < grid.width);
        let Ok(text) = str::from_utf8(if label.is_some() { grid.text } else { b"" }) else {
            return Ok(0);
        };
        if column >= grid.width {
            return Ok(0);
        }
        let start = codes.len();
        let bytes = bits.div_ceil(8);
        memory::reserve(codes, grid.len() * bytes, "the rows")?;
        codes.resize(start + grid.len() * bytes, 0);
        let fields = grid.column(column).map(|field| &grid.text[field]);
        let mut rows = fields.zip(codes[start..].chunks_exact_mut(bytes));
        let bad = match notation {
            // Here the digits are the code, with nothing to arrange.
            Notation::Hex(len, Layout::Bytes) if len * 4 == bits => {
                rows.position(|(text, code)| {
                    !(text.len() == 2 * code.len() && hex::decode(text, code)
                        || from_token(notation, text, bits, code).is_some())
                })
            }
            _ => rows.position(|(text, code)| from_text(notation, text, bits, code).is_none()),
        };
        let count = bad.unwrap_or(grid.len());
        codes.truncate(start + count * bytes);
        self.overfull += clear_padding(&mut codes[start..], bits);
        self.rows.len += count;
        let spelling = self.spelling;
        if let Some(labels) = &mut self.rows.labels {
            reserve_labels(labels, count, text.len())?;
            let Labels { text: all, ends } = labels;
            match label {
                Some(label) => ends.extend(grid.column(label).take(count).map(|field| {
                    push_text(all, &text[field], spelling);
                    all.len() as u64
                })),
                None => ends.resize(ends.len() + count, all.len() as u64),
            }
        }
        Ok(count)
    }

    fn push_array(&mut self, cells: &[Cell<'_>]) -> Result<()> {
        let reading = self.reading;
        let values = &mut self.rows.values;
        let commas = matches!(reading.notation, Notation::Vector { commas: true, .. });
        let parse = |text: &[u8]| match token::classify(text) {
            Token::Real(_, Some(b',')) if !commas => None,
            token => token.number(),
        };
        let not_a_number = |found: &dyn Display| bad_file!("found {found}, expected a number");
        self.numbers.clear();
        memory::reserve(&mut self.numbers, array_len(reading), "one row")?;
        match cells {
            [Cell::List(numbers)] => return push_slice(reading, *numbers, values),
            [Cell::Bytes(bytes)] => return push_slice(reading, Numbers::U8(bytes), values),
            [Cell::Text(text) | Cell::Literal(text)] if parse(text).is_none() => {
                let Token::List(list) = token::classify(text) else {
                    return Err(bad_file!(
                        "found {}, expected {} numbers",
                        cells[0],
                        array_len(reading)
                    ));
                };
                let expected = array_len(reading);
                for item in token::items(list) {
                    if self.numbers.len() == expected {
                        let found = token::items(list).count();
                        return Err(bad_file!("found {found} numbers, expected {expected}"));
                    }
                    self.numbers
                        .push(parse(item).ok_or_else(|| not_a_number(&quote(item)))?);
                }
            }
            [cell @ (Cell::Missing | Cell::Other(_))] => {
                return Err(bad_file!("found {cell}, expected {}", reading.notation));
            }
            _ => {
                for cell in cells {
                    let number = if let Cell::Number(number) = cell {
                        Some(*number)
                    } else {
                        parse(cell.as_text())
                    };
                    self.numbers.push(number.ok_or_else(|| not_a_number(cell))?);
                }
            }
        }
        push_numbers(reading, self.numbers.iter().copied(), values)
    }
}
