//! The change log that follows the sections in format version 2: how a record is framed, and how a
//! torn one is told from a damaged one.
//!
//! ```text
//! length (u64) | checksum of the contents (u32) | checksum of this header (u32) | contents | 0xFF
//! ```
//!
//! A record is synced before the next is begun, so a crash can tear only the last. A bad record is
//! therefore damage if something was written after it, and torn if not. The header has a checksum
//! of its own, so that a wrong length cannot pass for a file that ends early.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use bytemuck::{Pod, Zeroable};
use crc32fast::Hasher;

use super::layout::{Header, damaged};
use crate::support::{Error, Result, memory};

/// The last byte of a record. It is not zero, so a record whose end was never written shows it.
const END_MARK: u8 = 0xFF;

/// The bytes that a record takes beyond its contents.
pub(crate) const RECORD_OVERHEAD: usize = Frame::SIZE + 1;

/// The smallest unit that a disk writes whole or not at all.
const SECTOR: u64 = 512;

/// How often a log that changes while it is read is read again, before its damage is believed.
const REREADS: usize = 16;

/// The header of a record.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Frame {
    length: u64,
    /// Runs on from the record before, so it stands for the whole log so far.
    contents_checksum: u32,
    checksum: u32,
}

impl Frame {
    const SIZE: usize = size_of::<Self>();

    /// The header at the start of `bytes`, checked or not.
    #[inline]
    fn at(bytes: &[u8]) -> Option<Self> {
        bytes.get(..Self::SIZE).map(bytemuck::pod_read_unaligned)
    }

    /// The checksum depends on the file and on the place in it. So stale blocks of an older file,
    /// or a record among a record's contents, are not taken for a record.
    #[inline]
    fn computed_checksum(&self, table_checksum: u32, offset: u64) -> u32 {
        let fields = &bytemuck::bytes_of(self)[..Self::SIZE - size_of::<u32>()];
        crc(table_checksum ^ offset as u32, fields)
    }

    #[inline]
    fn is_sound(&self, table_checksum: u32, offset: u64) -> bool {
        // No record is empty or has 256 TiB, which rules out most stray bytes at no cost.
        (1..1 << 48).contains(&self.length)
            && self.checksum == self.computed_checksum(table_checksum, offset)
    }
}

#[inline]
fn crc(start: u32, bytes: &[u8]) -> u32 {
    let mut hasher = Hasher::new_with_initial(start);
    hasher.update(bytes);
    hasher.finalize()
}

/// A place between two records of a file. It also identifies all that comes before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Position {
    table_checksum: u32,
    /// Where the sections and their table end.
    log_start: u64,
    /// Where the record before this place starts, if there is one.
    last_start: u64,
    offset: u64,
    running_checksum: u32,
}

impl Position {
    /// The place of the first record.
    pub(super) fn start(header: &Header) -> Self {
        Self {
            table_checksum: header.table_checksum,
            log_start: header.log_start,
            last_start: header.log_start,
            offset: header.log_start,
            running_checksum: header.table_checksum,
        }
    }

    /// The place of the first record of the same file.
    pub(super) fn rewound(self) -> Self {
        Self {
            last_start: self.log_start,
            offset: self.log_start,
            running_checksum: self.table_checksum,
            ..self
        }
    }

    /// The size of the file up to here.
    pub(crate) fn offset(&self) -> u64 {
        self.offset
    }

    /// The size of the file without its log.
    pub(crate) fn log_start(&self) -> u64 {
        self.log_start
    }

    /// Appends to `out` the record of `contents` that belongs here, and moves past it.
    pub(super) fn frame(&mut self, contents: &[u8], out: &mut Vec<u8>) -> Result<()> {
        debug_assert!(!contents.is_empty());
        memory::reserve(out, contents.len() + RECORD_OVERHEAD, "a change's record")?;
        let mut frame = Frame {
            length: contents.len() as u64,
            contents_checksum: crc(self.running_checksum, contents),
            checksum: 0,
        };
        frame.checksum = frame.computed_checksum(self.table_checksum, self.offset);
        out.extend_from_slice(bytemuck::bytes_of(&frame));
        out.extend_from_slice(contents);
        out.push(END_MARK);
        self.pass(&frame);
        Ok(())
    }

    #[inline]
    fn pass(&mut self, frame: &Frame) {
        self.last_start = self.offset;
        self.offset += frame.length + RECORD_OVERHEAD as u64;
        self.running_checksum = frame.contents_checksum;
    }

    /// Whether `file`, which has this header, holds the same as ours did up to here. It does not
    /// after a rewrite, or if the writer has taken back a record that it could not sync.
    pub(super) fn is_in(&self, mut file: &File, header: &Header) -> bool {
        if header.table_checksum != self.table_checksum || header.log_start != self.log_start {
            return false;
        }
        if self.offset == self.log_start {
            return true;
        }
        let mut last = Frame::zeroed();
        file.seek(SeekFrom::Start(self.last_start)).is_ok()
            && file.read_exact(bytemuck::bytes_of_mut(&mut last)).is_ok()
            && last.is_sound(self.table_checksum, self.last_start)
            && last.contents_checksum == self.running_checksum
            && file.metadata().is_ok_and(|file| file.len() >= self.offset)
    }
}

/// Whole records, checked and in memory. They are never mapped, as a writer may cut off the last.
pub(crate) struct Log {
    bytes: Vec<u8>,
    end: Position,
    /// Whether a last record was dropped that looks changed, rather than unfinished.
    suspect: bool,
}

impl Log {
    pub(super) fn empty(end: Position) -> Self {
        Self {
            bytes: Vec::new(),
            end,
            suspect: false,
        }
    }

    /// Reads the records from `start` on, while a writer may be at work.
    pub(super) fn read(file: &File, path: &Path, start: Position) -> Result<Self> {
        let mut bytes = read_from(file, path, start.offset)?;
        let mut checked = check(&bytes, start);
        // A read that meets a failed append and its successor gets parts of both. Damage stays put.
        for _ in 0..REREADS {
            if matches!(checked, Ok((_, false))) {
                break;
            }
            let again = read_from(file, path, start.offset)?;
            if again.starts_with(&bytes) {
                break;
            }
            bytes = again;
            checked = check(&bytes, start);
        }
        let (end, suspect) = checked.map_err(|error| error.at(path.display()))?;
        Ok(Self::new(bytes, start, end, suspect))
    }

    /// The records in `bytes`, which followed `start` in their file.
    pub(super) fn parse(bytes: Vec<u8>, start: Position) -> Result<Self> {
        let (end, suspect) = check(&bytes, start)?;
        Ok(Self::new(bytes, start, end, suspect))
    }

    fn new(mut bytes: Vec<u8>, start: Position, end: Position, suspect: bool) -> Self {
        bytes.truncate((end.offset - start.offset) as usize);
        Self {
            bytes,
            end,
            suspect,
        }
    }

    /// The bytes of the records.
    pub(crate) fn len(&self) -> usize {
        self.bytes.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    /// The place after the last record.
    pub(crate) fn end(&self) -> Position {
        self.end
    }

    /// The contents of each record, oldest first.
    pub(crate) fn records(&self) -> impl Iterator<Item = &[u8]> + Clone {
        let mut rest = &self.bytes[..];
        std::iter::from_fn(move || {
            let length = Frame::at(rest)?.length as usize;
            let contents = &rest[Frame::SIZE..][..length];
            rest = &rest[length + RECORD_OVERHEAD..];
            Some(contents)
        })
    }

    /// Fails if the last record was dropped though it bears no sign of a crash.
    pub(super) fn verify(&self) -> Result<()> {
        if self.suspect {
            return Err(damaged!(
                "its last record, at byte {}, does not match its checksum; \
                 the file opens without that change",
                self.end.offset
            ));
        }
        Ok(())
    }
}

/// All that `file` holds from `offset` on.
fn read_from(mut file: &File, path: &Path, offset: u64) -> Result<Vec<u8>> {
    let io = |error| Error::io(path, error);
    let size = file.metadata().map_err(io)?.len().saturating_sub(offset);
    let mut bytes = Vec::new();
    let capacity = usize::try_from(size).unwrap_or(usize::MAX);
    memory::reserve(&mut bytes, capacity, "the file's log of changes")?;
    file.seek(SeekFrom::Start(offset)).map_err(io)?;
    file.take(size).read_to_end(&mut bytes).map_err(io)?;
    Ok(bytes)
}

/// Where the whole records in `bytes` end, and whether what follows them is suspect.
fn check(bytes: &[u8], start: Position) -> Result<(Position, bool)> {
    let mut end = start;
    let mut rest = bytes;
    while let Some(frame) = Frame::at(rest) {
        let damage = |part: &str| {
            let offset = end.offset;
            damaged!("{part} at byte {offset} does not match its checksum, and is not the last")
        };
        if !frame.is_sound(end.table_checksum, end.offset) {
            if has_later_record(rest, end) {
                return Err(damage("the header of the record"));
            }
            // One changed field leaves the other right for a record that ends with the file.
            let contents = rest.get(Frame::SIZE..rest.len() - 1).unwrap_or_default();
            let whole = frame.length == contents.len() as u64
                || frame.contents_checksum == crc(end.running_checksum, contents);
            return Ok((end, whole && !has_unwritten_part(rest, end.offset)));
        }
        let size = frame.length + RECORD_OVERHEAD as u64;
        if size > rest.len() as u64 {
            break;
        }
        let (record, after) = rest.split_at(size as usize);
        let contents = &record[Frame::SIZE..record.len() - 1];
        if record[record.len() - 1] != END_MARK
            || crc(end.running_checksum, contents) != frame.contents_checksum
        {
            if !is_zero(after) {
                return Err(damage("the record"));
            }
            return Ok((end, !has_unwritten_part(record, end.offset)));
        }
        end.pass(&frame);
        rest = after;
    }
    Ok((end, false))
}

/// Whether a sound header starts anywhere in `bytes` but at their start, which is at `place`.
fn has_later_record(bytes: &[u8], place: Position) -> bool {
    (1..bytes.len()).any(|at| {
        Frame::at(&bytes[at..])
            .is_some_and(|frame| frame.is_sound(place.table_checksum, place.offset + at as u64))
    })
}

/// Whether a record that starts at `offset` ends in zero, or has nothing but zeros in some sector.
fn has_unwritten_part(record: &[u8], offset: u64) -> bool {
    let in_first_sector = (SECTOR - offset % SECTOR) as usize;
    let (first, others) = record.split_at(in_first_sector.min(record.len()));
    record.last() == Some(&0) || is_zero(first) || others.chunks(SECTOR as usize).any(is_zero)
}

fn is_zero(bytes: &[u8]) -> bool {
    bytes.iter().all(|&byte| byte == 0)
}
