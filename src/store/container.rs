//! An open file: its bytes, its checked section table, and the check of all its checksums.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::layout::{ALIGN, Entry, Header, refused, truncated};
use super::{Kind, Reader, Stored, damaged};
use crate::support::{Bytes, Error, ErrorKind, Result, mapping, work};

/// Checksums are taken in pieces of this size, which threads share.
const PIECE: usize = 8 << 20;

/// A file whose header and table are sound. Every section lies inside it, aligned, apart from the others.
pub(crate) struct Container {
    pub(super) bytes: Bytes,
    /// Sorted by name.
    pub(super) entries: Vec<Entry>,
    kind: Kind,
    table_offset: usize,
    path: Option<PathBuf>,
    /// Whether the bytes are a file's own, and so unchecked. A copy in memory is checked as it is made.
    mapped: bool,
}

/// The mapped file, if any, that a value was read from.
///
/// Opening checks no large section, and their contents spread as the value changes. So a save checks
/// the origin first, or else damage would be written out under a fresh checksum.
#[derive(Clone, Default)]
pub(crate) struct Origin(Option<Arc<Container>>);

impl Origin {
    pub(super) fn of(container: &Arc<Container>) -> Self {
        Self(container.mapped.then(|| container.clone()))
    }

    pub(super) fn verify(&self) -> Result<()> {
        self.0
            .as_ref()
            .map_or(Ok(()), |container| container.verify())
    }
}

impl std::fmt::Debug for Origin {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Origin")
            .field(&self.0.as_ref().map(|container| &container.path))
            .finish()
    }
}

impl Container {
    /// Maps a file, in a time that does not depend on its size. A pipe is read into memory.
    pub(crate) fn open(path: &Path) -> Result<Arc<Self>> {
        let io = |error| Error::io(path, error);
        let file = File::open(path).map_err(io)?;
        let mapped = file.metadata().map_err(io)?.is_file();
        let bytes = if mapped {
            mapping::map(&file).map_err(io)?
        } else {
            read_stream(&file, path)?
        };
        Self::new(bytes, Some(path), mapped)
    }

    /// Copies `bytes` and checks all of them.
    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Arc<Self>> {
        Header::parse(bytes)?;
        let copy = mapping::filled(bytes.len(), |copy| {
            copy.copy_from_slice(bytes);
            Ok(())
        })?;
        Self::new(copy, None, false)
    }

    fn new(bytes: Bytes, path: Option<&Path>, mapped: bool) -> Result<Arc<Self>> {
        let (kind, table_offset, entries) =
            read_table((*bytes).as_ref()).map_err(|e| locate(e, path))?;
        let container = Self {
            bytes,
            entries,
            kind,
            table_offset,
            path: path.map(Path::to_owned),
            mapped,
        };
        if !mapped {
            container.verify()?;
        }
        Ok(Arc::new(container))
    }

    pub(crate) fn kind(&self) -> Kind {
        self.kind
    }

    /// Builds the value that the file holds.
    pub(crate) fn read<T: Stored>(self: &Arc<Self>) -> Result<T> {
        let value = if self.kind == T::KIND {
            Reader::read_all(self, T::read)
        } else {
            Err(refused(format!(
                "the file holds {}, not {}",
                self.kind,
                T::KIND
            )))
        };
        value.map_err(|error| self.blame(error))
    }

    /// Names this file in an error from its contents, where a bad argument is a damaged parameter.
    pub(crate) fn blame(&self, error: Error) -> Error {
        let error = if error.kind() == ErrorKind::InvalidArgument {
            damaged!("{error}")
        } else {
            error
        };
        locate(error, self.path.as_deref())
    }

    /// Checks every byte that opening does not: the sections, and the padding between them.
    pub(crate) fn verify(&self) -> Result<()> {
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

/// Names the file in an error about its contents.
fn locate(error: Error, path: Option<&Path>) -> Error {
    match path {
        Some(path) if error.kind() != ErrorKind::Interrupted => error.at(path.display()),
        _ => error,
    }
}

/// Reads a file that cannot be mapped, and no more of it than its header promises.
fn read_stream(mut file: &File, path: &Path) -> Result<Bytes> {
    let mut start = Vec::new();
    file.take(Header::SIZE as u64)
        .read_to_end(&mut start)
        .map_err(|error| Error::io(path, error))?;
    let size = Header::parse(&start)
        .map_err(|error| error.at(path.display()))?
        .file_size;
    mapping::filled(
        usize::try_from(size)
            .unwrap_or(usize::MAX)
            .max(Header::SIZE),
        |bytes| {
            let (header, rest) = bytes.split_at_mut(Header::SIZE);
            header.copy_from_slice(&start);
            file.read_exact(rest).map_err(|error| match error.kind() {
                io::ErrorKind::UnexpectedEof => {
                    refused(format!("the file is truncated: it needs {size} bytes"))
                        .at(path.display())
                }
                _ => Error::io(path, error),
            })
        },
    )
}

/// Checks the header and the table. Returns the kind, the table's offset and the entries by name.
fn read_table(bytes: &[u8]) -> Result<(Kind, usize, Vec<Entry>)> {
    let header = Header::parse(bytes)?;
    let (size, expected) = (bytes.len() as u64, header.file_size);
    if size < expected {
        return Err(truncated(size, expected));
    }
    if size > expected {
        return Err(damaged!(
            "it has {size} bytes, and its header says {expected}"
        ));
    }
    let kind = Kind::from_number(header.kind)?;
    let offset = header.table_offset;
    let placed = (Header::SIZE as u64..=size).contains(&offset) && offset % ALIGN == 0;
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
    Ok((kind, offset as usize, entries))
}
