//! Bytes that can be read more than once: a file, or what came from a pipe or a decompressor.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use flate2::bufread::MultiGzDecoder;

use crate::input::error::bad_file;
use crate::support::{Error, ErrorKind, Result, memory, work};

/// A stream longer than this goes to a temporary file.
const IN_MEMORY: usize = 16 << 20;

/// How much is read at a time: enough to hide the system call, and still in cache afterwards.
pub(crate) const BLOCK: usize = 256 << 10;

/// A line of text must be shorter than this. The widest vector takes 26 MiB as `numpy.savetxt`
/// writes it.
pub(crate) const LONGEST_LINE: usize = 64 << 20;

pub(crate) fn line_too_long() -> Error {
    bad_file!(
        "found a line of {} MiB or more, expected a shorter one; Parquet has no such limit",
        LONGEST_LINE >> 20
    )
}

/// Refuses an endless line as it comes from a pipe or a decompressor, before it has all been kept.
#[derive(Default)]
struct LineWatch {
    /// Whether the stream starts as lines of text do. A JSON document may be one line of any
    /// length.
    is_lines: Option<bool>,
    lines: usize,
    since_last_end: usize,
}

impl LineWatch {
    fn check(&mut self, block: &[u8]) -> Result<()> {
        let is_lines = || {
            let is_plain = |byte: &u8| *byte >= b' ' || byte.is_ascii_whitespace();
            let start = block.iter().find(|byte| byte.is_ascii_graphic());
            block.iter().take(4096).all(is_plain) && start.is_some_and(|byte| !b"[{".contains(byte))
        };
        if !*self.is_lines.get_or_insert_with(is_lines) {
            return Ok(());
        }
        self.lines += memchr::memchr_iter(b'\n', block).count();
        self.since_last_end = match memchr::memrchr2(b'\n', b'\r', block) {
            Some(end) => block.len() - end - 1,
            None => self.since_last_end + block.len(),
        };
        if self.since_last_end >= LONGEST_LINE {
            return Err(line_too_long().at(format_args!("line {}", self.lines + 1)));
        }
        Ok(())
    }
}

#[derive(Clone)]
pub(crate) struct Source {
    storage: Arc<Storage>,
    len: u64,
}

enum Storage {
    Memory(Vec<u8>),
    File(Mutex<File>),
}

impl From<Vec<u8>> for Source {
    fn from(bytes: Vec<u8>) -> Self {
        Self {
            len: bytes.len() as u64,
            storage: Arc::new(Storage::Memory(bytes)),
        }
    }
}

impl Source {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let failed = |error| Error::io(path, error);
        let file = File::open(path).map_err(failed)?;
        let about = file.metadata().map_err(failed)?;
        if about.is_file() && about.len() > 0 {
            return Ok(Self {
                storage: Arc::new(Storage::File(file.into())),
                len: about.len(),
            });
        }
        Self::from_stream(file, "the stream").map_err(|error| error.at(path.display()))
    }

    /// Reads `stream` to its end. If it fails, the error calls it `what`.
    pub(crate) fn from_stream(mut stream: impl Read, what: &str) -> Result<Self> {
        let mut spool = Spool::default();
        let mut watch = LineWatch::default();
        let mut block = memory::zeroed(BLOCK, "reading the file")?;
        loop {
            work::check()?;
            match stream.read(&mut block) {
                Ok(0) => return Ok(spool.finish()),
                Ok(read) => {
                    watch.check(&block[..read])?;
                    spool.write(&block[..read])?;
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(bad_file!("{what} cannot be read to its end: {error}")),
            }
        }
    }

    /// What the bytes unpack to if they are gzipped, or else the same bytes.
    pub(crate) fn inflated(&self) -> Result<Self> {
        if self.head(3)? != b"\x1f\x8b\x08" {
            return Ok(self.clone());
        }
        Self::from_stream(
            MultiGzDecoder::new(BufReader::with_capacity(BLOCK, self.reader(0))),
            "the gzip data",
        )
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    /// The first `len` bytes, or all there are.
    pub(crate) fn truncated(self, len: u64) -> Self {
        Self {
            len: len.min(self.len),
            ..self
        }
    }

    /// Fills `buffer` from `offset`, or fails if the source ends first.
    pub(crate) fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        self.check_range(offset, buffer.len())?;
        match &*self.storage {
            Storage::Memory(bytes) => {
                buffer.copy_from_slice(&bytes[offset as usize..][..buffer.len()])
            }
            Storage::File(file) => {
                let mut file = file.lock().unwrap_or_else(PoisonError::into_inner);
                let read = file
                    .seek(SeekFrom::Start(offset))
                    .and_then(|_| file.read_exact(buffer));
                read.map_err(|error| {
                    Error::new(ErrorKind::Io, format!("reading failed: {error}"))
                })?;
            }
        }
        Ok(())
    }

    fn check_range(&self, offset: u64, len: usize) -> Result<()> {
        if offset
            .checked_add(len as u64)
            .is_some_and(|end| end <= self.len)
        {
            return Ok(());
        }
        Err(bad_file!(
            "the file is cut short: it has {} bytes, expected {len} from byte {offset}",
            self.len
        ))
    }

    /// Exactly `len` bytes from `offset`. Nothing is allocated unless the source has them.
    pub(crate) fn bytes(&self, offset: u64, len: usize) -> Result<Vec<u8>> {
        self.check_range(offset, len)?;
        let mut bytes = memory::zeroed(len, "reading the file")?;
        self.read_at(offset, &mut bytes)?;
        Ok(bytes)
    }

    /// The first `most` bytes, or all there are.
    pub(crate) fn head(&self, most: usize) -> Result<Vec<u8>> {
        self.bytes(0, self.len.min(most as u64) as usize)
    }

    pub(crate) fn reader(&self, offset: u64) -> Reader {
        Reader {
            source: self.clone(),
            offset,
        }
    }

    /// Shows `consume` the bytes from `offset`, a block at a time, and whether they are the last.
    /// It returns how many it used; the rest are shown again, with more behind them.
    pub(crate) fn for_each_block(
        &self,
        mut offset: u64,
        mut consume: impl FnMut(&[u8], bool) -> Result<usize>,
    ) -> Result<()> {
        let mut buffer = Vec::new();
        let mut size = BLOCK;
        loop {
            work::check()?;
            let len = self.len.saturating_sub(offset).min(size as u64) as usize;
            let more = len.saturating_sub(buffer.len());
            memory::reserve(&mut buffer, more, "one line")?;
            buffer.resize(len, 0);
            self.read_at(offset.min(self.len), &mut buffer)?;
            let last = offset + len as u64 >= self.len;
            let used = consume(&buffer, last)?;
            if last {
                return Ok(());
            }
            offset += used as u64;
            size = if used == 0 {
                size.saturating_mul(2)
            } else {
                BLOCK.max(2 * (len - used)).next_power_of_two()
            };
        }
    }
}

/// A position in a [`Source`], for libraries that want `Read` and `Seek`.
pub(crate) struct Reader {
    source: Source,
    offset: u64,
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self
            .source
            .len
            .saturating_sub(self.offset)
            .min(buffer.len() as u64) as usize;
        if len > 0 {
            self.source
                .read_at(self.offset, &mut buffer[..len])
                .map_err(io::Error::other)?;
        }
        self.offset += len as u64;
        Ok(len)
    }
}

impl Seek for Reader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let offset = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(by) => self.source.len.checked_add_signed(by),
            SeekFrom::Current(by) => self.offset.checked_add_signed(by),
        };
        self.offset = offset.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.offset)
    }
}

/// Collects bytes for a [`Source`]: in memory while they are few, or if there is no temporary
/// folder.
#[derive(Default)]
pub(crate) struct Spool {
    bytes: Vec<u8>,
    file: Option<File>,
    len: u64,
}

impl Spool {
    pub(crate) fn write(&mut self, more: &[u8]) -> Result<()> {
        let was_small = self.len <= IN_MEMORY as u64;
        self.len += more.len() as u64;
        if was_small && self.len > IN_MEMORY as u64 {
            self.file = tempfile::tempfile().ok();
        }
        let Some(file) = &mut self.file else {
            memory::reserve(&mut self.bytes, more.len(), "the input")?;
            self.bytes.extend_from_slice(more);
            return Ok(());
        };
        let written = file
            .write_all(&std::mem::take(&mut self.bytes))
            .and_then(|()| file.write_all(more));
        written.map_err(|error| {
            Error::io(&std::env::temp_dir(), error).at("keeping a copy (TMPDIR says where)")
        })
    }

    pub(crate) fn finish(self) -> Source {
        match self.file {
            Some(file) => Source {
                storage: Arc::new(Storage::File(file.into())),
                len: self.len,
            },
            None => self.bytes.into(),
        }
    }
}
