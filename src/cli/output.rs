//! Standard output: a table of results as TSV, CSV or JSON Lines.

use std::io::{self, IsTerminal, Write};
use std::path::Path;

use super::args::Style;
use super::{escape, messages};
use crate::support::{Error, Result};

/// How much is gathered before it is written.
pub(super) const BUFFER: usize = 64 << 10;

#[derive(Clone, Copy)]
pub(super) enum Field<'a> {
    Text(&'a str),
    Whole(u64),
    Real(f32),
}

impl<'a> Field<'a> {
    /// A row's name: its label, or its number if it has none.
    pub(super) fn name(label: Option<&'a str>, number: u64) -> Self {
        label
            .filter(|label| !label.is_empty())
            .map_or(Self::Whole(number), Self::Text)
    }
}

pub(super) fn print(bytes: &[u8]) -> Result<()> {
    let mut out = io::stdout().lock();
    let terminal = out.is_terminal();
    let mut write = || out.write_all(bytes).and_then(|()| out.flush());
    let written = if terminal {
        messages::without_bar(write)
    } else {
        write()
    };
    written.map_err(|error| Error::io(Path::new("standard output"), error))
}

/// A table of `N` columns. Nothing is printed until its buffer is full, or it is flushed.
pub(super) struct Table<const N: usize> {
    style: Style,
    terminal: bool,
    /// What goes in front of each field.
    leads: [String; N],
    buffer: Vec<u8>,
}

impl<const N: usize> Table<N> {
    pub(super) fn new(style: Style, names: [&str; N]) -> Self {
        let separator = if style == Style::Tsv { "\t" } else { "," };
        let leads = std::array::from_fn(|at| match style {
            Style::Jsonl => format!("{}\"{}\":", if at == 0 { '{' } else { ',' }, names[at]),
            _ => separator.repeat(at.min(1)),
        });
        let header = if style == Style::Jsonl {
            String::new()
        } else {
            names.join(separator) + "\n"
        };
        Self {
            style,
            terminal: io::stdout().is_terminal(),
            leads,
            buffer: header.into_bytes(),
        }
    }

    #[inline]
    pub(super) fn row(&mut self, fields: [Field<'_>; N]) -> Result<()> {
        let out = &mut self.buffer;
        for (lead, field) in self.leads.iter().zip(fields) {
            out.extend_from_slice(lead.as_bytes());
            match field {
                Field::Text(label) => escape::field(out, label, self.style, self.terminal),
                Field::Whole(number) => {
                    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes())
                }
                // JSON has no infinity, but a number this large is read as one.
                Field::Real(number) if !number.is_finite() && self.style == Style::Jsonl => {
                    out.extend(b"1e999")
                }
                // Writing to a `Vec` cannot fail.
                Field::Real(number) => _ = write!(out, "{number:?}"),
            }
        }
        out.extend_from_slice(if self.style == Style::Jsonl {
            b"}\n"
        } else {
            b"\n"
        });
        if out.len() >= BUFFER {
            self.flush()
        } else {
            Ok(())
        }
    }

    pub(super) fn flush(&mut self) -> Result<()> {
        let printed = print(&self.buffer);
        self.buffer.clear();
        printed
    }
}
