//! An open file: its bytes, its checked section table, its log, and the check of all its checksums.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::layout::{ALIGN, Entry, Header, Kind, damaged, refused};
use super::log::{Log, Position};
use super::system::despite_replacement;
use crate::support::{Bytes, Error, ErrorKind, Result, mapping, memory, work};

/// Checksums are taken in pieces of this size, which threads share.
const PIECE: usize = 8 << 20;

/// A file as it was when it was opened.
pub(crate) struct Container {
    pub(super) sections: Arc<Sections>,
    pub(super) log: Log,
}

/// A file without its log. Its header and table are sound: every section lies inside it, aligned,
/// apart from the others.
pub(super) struct Sections {
    pub(super) bytes: Bytes,
    /// Sorted by name.
    pub(super) entries: Vec<Entry>,
    kind: Kind,
    table_offset: usize,
    pub(super) path: Option<PathBuf>,
    /// Whether the bytes are a file's own, and so unchecked. A copy in memory is checked as it is
    /// made.
    pub(super) mapped: bool,
}

impl Container {
    /// Maps a file and reads its log. A pipe is read into memory.
    pub(crate) fn open(path: &Path) -> Result<Arc<Self>> {
        Self::open_as(path, true)
    }

    /// Unless it is `mapped`, the whole file is read and checked.
    pub(crate) fn open_as(path: &Path, mapped: bool) -> Result<Arc<Self>> {
        let io = |error| Error::io(path, error);
        let file = despite_replacement(path, || File::open(path)).map_err(io)?;
        match file.metadata().map_err(io)?.is_file() {
            true => Self::of_file(&file, path, mapped),
            false => Self::of_stream(&file, path),
        }
    }

    pub(super) fn of_file(mut file: &File, path: &Path, mapped: bool) -> Result<Arc<Self>> {
        let io = |error| Error::io(path, error);
        // The size comes first, because a writer raises the version before it appends.
        let size = file.metadata().map_err(io)?.len();
        let header = Header::read(file, path)?;
        header
            .check_size(size)
            .map_err(|error| locate(error, Some(path)))?;
        let bytes = if mapped {
            let length = usize::try_from(header.log_start).unwrap_or(usize::MAX);
            mapping::map(file, length).map_err(io)?
        } else {
            file.seek(io::SeekFrom::Start(Header::SIZE as u64))
                .map_err(io)?;
            read_sections(file, &header, path)?
        };
        let sections = Sections::new(&header, bytes, Some(path), mapped)?;
        let start = Position::start(&header);
        let log = match header.has_log() {
            true => Log::read(file, path, start)?,
            false => Log::empty(start),
        };
        Ok(Arc::new(Self { sections, log }))
    }

    /// Reads a file that cannot be mapped, and no more of it than its header promises.
    fn of_stream(file: &File, path: &Path) -> Result<Arc<Self>> {
        let io = |error| Error::io(path, error);
        let located = |error| locate(error, Some(path));
        let mut start = Vec::new();
        file.take(Header::SIZE as u64)
            .read_to_end(&mut start)
            .map_err(io)?;
        let header = Header::parse(&start).map_err(located)?;
        let bytes = read_sections(file, &header, path)?;
        let sections = Sections::new(&header, bytes, Some(path), false)?;
        let mut records = Vec::new();
        let mut more = header.has_log();
        while more {
            memory::reserve(&mut records, PIECE, "the file's log of changes")?;
            more = file
                .take(PIECE as u64)
                .read_to_end(&mut records)
                .map_err(io)?
                > 0;
        }
        let log = Log::parse(records, Position::start(&header)).map_err(located)?;
        Ok(Arc::new(Self { sections, log }))
    }

    /// Copies `bytes` and checks all of them.
    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Arc<Self>> {
        let header = Header::parse(bytes)?;
        header.check_size(bytes.len() as u64)?;
        let (before, after) = bytes.split_at(header.log_start as usize);
        let copy = mapping::filled(before.len(), |copy| {
            copy.copy_from_slice(before);
            Ok(())
        })?;
        let sections = Sections::new(&header, copy, None, false)?;
        let mut records = Vec::new();
        memory::reserve(&mut records, after.len(), "the file's log of changes")?;
        records.extend_from_slice(after);
        let log = Log::parse(records, Position::start(&header))?;
        Ok(Arc::new(Self { sections, log }))
    }

    pub(crate) fn kind(&self) -> Kind {
        self.sections.kind
    }

    /// The place after the last whole record.
    pub(crate) fn end(&self) -> Position {
        self.log.end()
    }

    /// Names this file in an error from its contents, where a bad argument is a damaged parameter.
    pub(crate) fn blame(&self, error: Error) -> Error {
        locate(as_damage(error), self.sections.path.as_deref())
    }

    /// Checks every byte that opening does not.
    #[cfg(feature = "cli")]
    pub(crate) fn verify_sections(&self) -> Result<()> {
        self.sections.verify()
    }

    /// Checks every byte that opening does not, and that opening has dropped no damaged record.
    pub(crate) fn verify(&self) -> Result<()> {
        self.sections.verify()?;
        self.log.verify().map_err(|error| self.blame(error))
    }
}

impl Sections {
    fn new(header: &Header, bytes: Bytes, path: Option<&Path>, mapped: bool) -> Result<Arc<Self>> {
        let located = |error| locate(error, path);
        let sections = Self {
            kind: Kind::from_number(header.kind).map_err(located)?,
            entries: read_table(header, (*bytes).as_ref()).map_err(located)?,
            table_offset: header.table_offset as usize,
            bytes,
            path: path.map(Path::to_owned),
            mapped,
        };
        if !mapped {
            sections.verify()?;
        }
        Ok(Arc::new(sections))
    }

    /// Checks the sections, and the padding between them.
    pub(super) fn verify(&self) -> Result<()> {
        let bytes = (*self.bytes).as_ref();
        let mut entries: Vec<&Entry> = self.entries.iter().collect();
        entries.sort_unstable_by_key(|entry| (entry.offset, entry.size));
        let padding =
            |from: usize, to: usize| match bytes[from..to].iter().position(|&byte| byte != 0) {
                Some(at) => Err(damaged!("the padding at byte {} is not zero", from + at)),
                None => Ok(()),
            };
        let end = entries.into_iter().try_fold(Header::SIZE, |end, entry| {
            padding(end, entry.range().start)?;
            self.verify_section(entry)?;
            Ok(entry.range().end)
        });
        end.and_then(|end| padding(end, self.table_offset))
            .map_err(|error| locate(error, self.path.as_deref()))
    }

    pub(super) fn verify_section(&self, entry: &Entry) -> Result<()> {
        let bytes = &(*self.bytes).as_ref()[entry.range()];
        let mut whole = crc32fast::Hasher::new();
        if bytes.len() <= PIECE {
            whole.update(bytes);
        } else {
            let pieces = work::map(bytes.chunks(PIECE), |piece| {
                let mut hasher = crc32fast::Hasher::new();
                hasher.update(piece);
                Ok(hasher)
            })?;
            pieces.iter().for_each(|piece| whole.combine(piece));
        }
        if whole.finalize() != entry.checksum {
            return Err(damaged!("{entry} does not match its checksum"));
        }
        Ok(())
    }
}

/// As [`Container::blame`], for the file at `path`.
pub(crate) fn blame(error: Error, path: &Path) -> Error {
    locate(as_damage(error), Some(path))
}

fn as_damage(error: Error) -> Error {
    match error.kind() {
        ErrorKind::InvalidArgument => damaged!("{error}"),
        _ => error,
    }
}

/// Names the file in an error about its contents.
fn locate(error: Error, path: Option<&Path>) -> Error {
    match path {
        Some(path) if error.kind() != ErrorKind::Interrupted => error.at(path.display()),
        _ => error,
    }
}

/// A copy of `header` and of what follows it in `file`, up to the log.
fn read_sections(mut file: &File, header: &Header, path: &Path) -> Result<Bytes> {
    let size = header.log_start;
    let length = usize::try_from(size).unwrap_or(usize::MAX);
    mapping::filled(length.max(Header::SIZE), |bytes| {
        let (start, rest) = bytes.split_at_mut(Header::SIZE);
        start.copy_from_slice(header.bytes());
        for piece in rest.chunks_mut(PIECE) {
            work::check()?;
            file.read_exact(piece).map_err(|error| match error.kind() {
                io::ErrorKind::UnexpectedEof => {
                    refused(format!("the file is truncated: it needs {size} bytes"))
                        .at(path.display())
                }
                _ => Error::io(path, error),
            })?;
        }
        Ok(())
    })
}

/// Checks the table, with which `bytes` end. Returns its entries by name.
fn read_table(header: &Header, bytes: &[u8]) -> Result<Vec<Entry>> {
    let size = bytes.len() as u64;
    let offset = header.table_offset;
    let placed = (Header::SIZE as u64..=size).contains(&offset) && offset.is_multiple_of(ALIGN);
    let table = placed
        .then(|| bytemuck::try_cast_slice::<u8, Entry>(&bytes[offset as usize..]).ok())
        .flatten();
    let table = table
        .ok_or_else(|| damaged!("its header puts the section table at byte {offset} of {size}"))?;
    if crc32fast::hash(bytemuck::cast_slice(table)) != header.table_checksum {
        return Err(damaged!("its section table does not match its checksum"));
    }
    table.iter().try_fold(Header::SIZE as u64, |free, entry| {
        let end = entry
            .offset
            .checked_add(entry.size)
            .filter(|&end| end <= offset);
        end.filter(|_| entry.offset >= free && entry.offset % ALIGN == 0)
            .ok_or_else(|| {
                damaged!(
                    "{entry} is out of place: {} bytes at {}",
                    entry.size,
                    entry.offset
                )
            })
    })?;
    let mut entries = table.to_vec();
    entries.sort_unstable_by(|a, b| a.name().cmp(b.name()));
    if let Some(pair) = entries
        .windows(2)
        .find(|pair| pair[0].name() == pair[1].name())
    {
        return Err(damaged!("{} appears twice", pair[0]));
    }
    Ok(entries)
}
