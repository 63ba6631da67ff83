//! Streams sections from borrowed slices, then writes their table and the header.

use std::io::{self, Seek, SeekFrom, Write};

use bytemuck::{Pod, Zeroable};

use super::layout::{ALIGN, Entry, Header, Kind, Scope};
use crate::support::{Column, Error, Result, work};

/// Bytes are checksummed and written in pieces that stay in the cache between the two.
const PIECE: usize = 256 << 10;

/// A file is written in aligned parts of exactly this size, so that Linux caches it in huge pages,
/// which a mapping then shares. No piece lies across two parts, so a buffer of this size fills
/// evenly.
pub(super) const BUFFER: usize = 2 << 20;

/// Where a file's bytes go.
pub(super) trait Sink: Write + Seek {}
impl<T: Write + Seek> Sink for T {}

/// Writes named sections. They are essential, except inside [`Self::derived`].
pub(crate) struct Writer<'a> {
    sink: &'a mut dyn Sink,
    /// Turns the sink's errors into ours.
    failed: &'a dyn Fn(io::Error) -> Error,
    written: u64,
    entries: Vec<Entry>,
    scope: Scope,
}

impl<'a> Writer<'a> {
    pub(super) fn write_all(
        sink: &'a mut dyn Sink,
        failed: &'a dyn Fn(io::Error) -> Error,
        kind: Kind,
        sections: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<Header> {
        let mut writer = Self {
            sink,
            failed,
            written: 0,
            entries: Vec::new(),
            scope: Scope::TOP,
        };
        writer.put(&[0; Header::SIZE])?;
        sections(&mut writer)?;
        let Self {
            sink,
            written,
            entries,
            ..
        } = writer;
        let table = bytemuck::cast_slice(&entries);
        sink.write_all(table).map_err(failed)?;
        sink.seek(SeekFrom::Start(0)).map_err(failed)?;
        let header = Header::new(kind, written, table);
        sink.write_all(header.bytes()).map_err(failed)?;
        sink.flush().map_err(failed)?;
        Ok(header)
    }

    /// Writes a section of parameters, or any other slice. Use types of a fixed size, never
    /// `usize`.
    pub(crate) fn slice<T: Pod>(&mut self, name: &str, items: &[T]) -> Result<()> {
        self.parts(name, [items])
    }

    /// Writes a column as one section.
    pub(crate) fn column<T: Pod>(&mut self, name: &str, column: &Column<T>) -> Result<()> {
        self.slice(name, column.as_slice())
    }

    /// Writes items that are computed one by one, as one section.
    pub(crate) fn items<T: Pod>(
        &mut self,
        name: &str,
        items: impl Iterator<Item = T>,
    ) -> Result<()> {
        let mut items = items.peekable();
        let pieces = std::iter::from_fn(|| {
            items.peek()?;
            Some(
                items
                    .by_ref()
                    .take(PIECE / size_of::<T>())
                    .collect::<Vec<T>>(),
            )
        });
        self.parts(name, pieces)
    }

    /// Writes slices, one after the other, as one section. They may be as small as a row.
    pub(crate) fn parts<T: Pod>(
        &mut self,
        name: &str,
        parts: impl IntoIterator<Item: AsRef<[T]>>,
    ) -> Result<()> {
        let name = self.scope.full_name(name);
        let Scope { version, flags, .. } = &self.scope;
        let mut entry = Entry {
            offset: self.written,
            version: *version,
            flags: *flags,
            ..Entry::zeroed()
        };
        entry.name[..name.len()].copy_from_slice(name.as_bytes());
        let mut checksum = crc32fast::Hasher::new();
        let mut next_check = self.written;
        for part in parts {
            for piece in bytemuck::cast_slice::<T, u8>(part.as_ref()).chunks(PIECE) {
                if self.written >= next_check {
                    work::check()?;
                    next_check = self.written + PIECE as u64;
                }
                checksum.update(piece);
                self.put(piece)?;
            }
        }
        (entry.size, entry.checksum) = (self.written - entry.offset, checksum.finalize());
        self.entries.push(entry);
        self.put(&[0; ALIGN as usize][..(self.written.wrapping_neg() % ALIGN) as usize])
    }

    /// Puts `name/` before the names of the sections that `write` writes. A whole name has 64 bytes
    /// at most.
    pub(crate) fn scope(
        &mut self,
        name: &str,
        write: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        self.within(self.scope.nested(name), write)
    }

    /// Like [`Self::scope`], for sections that can be rebuilt. Raise `version` when their meaning
    /// changes.
    pub(crate) fn derived(
        &mut self,
        name: &str,
        version: u32,
        write: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        self.within(self.scope.derived(name, version), write)
    }

    fn within(&mut self, scope: Scope, write: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let outer = std::mem::replace(&mut self.scope, scope);
        let result = write(self);
        self.scope = outer;
        result
    }

    fn put(&mut self, bytes: &[u8]) -> Result<()> {
        let (before, after) = bytes.split_at(
            bytes
                .len()
                .min(BUFFER - (self.written % BUFFER as u64) as usize),
        );
        self.written += bytes.len() as u64;
        self.sink
            .write_all(before)
            .and_then(|()| self.sink.write_all(after))
            .map_err(self.failed)
    }
}
