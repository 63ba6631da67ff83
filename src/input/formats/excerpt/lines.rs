//! Copies rows of text, byte for byte. A row's lines run up to the first line of the next.

use serde_json::value::RawValue;

use super::copier::{Copier, Out, Part, write};
use crate::input::error::bad_file;
use crate::input::options::ReadOptions;
use crate::support::{Result, memory};

/// The byte order mark, and the line break, of each encoding. The longer come first.
const ENCODINGS: [(&[u8], &[u8]); 5] = [
    (b"\xff\xfe\0\0", b"\n\0\0\0"),
    (b"\0\0\xfe\xff", b"\0\0\0\n"),
    (b"\xff\xfe", b"\n\0"),
    (b"\xfe\xff", b"\0\n"),
    (b"\xef\xbb\xbf", b"\n"),
];

pub(super) struct Lines<'a> {
    out: Out<'a>,
    /// What came before the first row of the first part that had any lines.
    header: Option<Vec<u8>>,
    /// Whether the last line that was written has no line break yet.
    is_open: bool,
}

impl<'a> Lines<'a> {
    pub(super) fn new(out: Out<'a>) -> Self {
        Self {
            out,
            header: None,
            is_open: false,
        }
    }

    /// Writes a part's header if it is the first, and otherwise checks that it is the same.
    fn start_part(&mut self, mark: &[u8], header: Vec<u8>, newline: &[u8]) -> Result<()> {
        let Some(first) = &self.header else {
            write(self.out, mark)?;
            self.put(&header, newline)?;
            self.header = Some(header);
            return Ok(());
        };
        if first.trim_ascii() != header.trim_ascii() {
            return Err(bad_file!(
                "its header differs from the first part's, so they cannot be made one file; give --output a folder, ending in /"
            ));
        }
        if std::mem::take(&mut self.is_open) {
            write(self.out, newline)?;
        }
        Ok(())
    }

    fn put(&mut self, bytes: &[u8], newline: &[u8]) -> Result<()> {
        if !bytes.is_empty() {
            self.is_open = !bytes.ends_with(newline);
        }
        write(self.out, bytes)
    }

    /// Copies the items of a file that is one JSON array.
    fn copy_array(
        &mut self,
        part: &Part,
        rows: usize,
        keep: &mut dyn FnMut() -> bool,
    ) -> Result<()> {
        let text = part.source.head(usize::MAX)?;
        let text = text.strip_prefix(ENCODINGS[4].0).unwrap_or(&text);
        let items = serde_json::from_slice::<Vec<&RawValue>>(text).unwrap_or_default();
        if items.len() != rows || self.header.replace(b"[".to_vec()).is_some() {
            return Err(bad_file!(
                "found rows that are neither on lines of their own nor in one JSON array, so they cannot be copied; --print kept names the rows to keep"
            ));
        }
        write(self.out, b"[")?;
        for (number, item) in items.into_iter().filter(|_| keep()).enumerate() {
            write(self.out, if number == 0 { b"\n" } else { b",\n" })?;
            write(self.out, item.get().as_bytes())?;
        }
        write(self.out, b"\n]\n")
    }
}

impl Copier for Lines<'_> {
    fn copy(
        &mut self,
        part: &Part,
        options: &ReadOptions,
        keep: &mut dyn FnMut() -> bool,
    ) -> Result<()> {
        if part.source.len() == 0 {
            return Ok(());
        }
        let starts = part.row_lines(options)?;
        if starts.first() == Some(&0) || !starts.is_sorted_by(|a, b| a < b) {
            return self.copy_array(part, starts.len(), keep);
        }
        let (mark, newline) = encoding(&part.source.head(1 << 18)?);
        let mut starts = starts.into_iter().peekable();
        let mut header = Some(Vec::new());
        let mut is_kept = false;
        let mut line = 1;
        part.source
            .for_each_block(mark.len() as u64, |block, last| {
                let mut rest = block;
                while let Some(length) = line_length(rest, newline, last) {
                    if starts.next_if_eq(&line).is_some() {
                        if let Some(header) = header.take() {
                            self.start_part(mark, header, newline)?;
                        }
                        is_kept = keep();
                    }
                    if let Some(header) = &mut header {
                        memory::reserve(header, length, "the header")?;
                        header.extend_from_slice(&rest[..length]);
                    } else if is_kept {
                        self.put(&rest[..length], newline)?;
                    }
                    rest = &rest[length..];
                    line += 1;
                }
                Ok(block.len() - rest.len())
            })?;
        if starts.next().is_some() {
            return Err(bad_file!(
                "found line breaks of several kinds, so its rows cannot be copied"
            ));
        }
        header.map_or(Ok(()), |header| self.start_part(mark, header, newline))
    }
}

/// The byte order mark that a text starts with, if any, and its line break.
fn encoding(head: &[u8]) -> (&'static [u8], &'static [u8]) {
    let marked = ENCODINGS
        .into_iter()
        .find(|(mark, _)| head.starts_with(mark));
    match (marked, head) {
        (Some((mark, newline)), _) if newline.len() > 1 => (mark, newline),
        (None, [_, 0, ..]) => (b"", b"\n\0"),
        (None, [0, _, ..]) => (b"", b"\0\n"),
        _ => {
            let ends_in_cr = head.contains(&b'\r') && !head.contains(&b'\n');
            let mark = marked.map_or(&b""[..], |(mark, _)| mark);
            (mark, if ends_in_cr { b"\r" } else { b"\n" })
        }
    }
}

/// The length of the first line with its break, unless there is none or it may go on.
fn line_length(text: &[u8], newline: &[u8], last: bool) -> Option<usize> {
    let end = match newline {
        &[byte] => memchr::memchr(byte, text),
        _ => text.chunks(newline.len()).position(|unit| unit == newline),
    };
    end.map(|units| (units + 1) * newline.len())
        .or((last && !text.is_empty()).then_some(text.len()))
}
