//! The fixed parts of a file, byte for byte: its header and the entries of its section table.

use std::fmt;
use std::fs::File;
use std::io::{Read, Seek};
use std::path::Path;

use bytemuck::{Pod, Zeroable};

use crate::support::{Error, ErrorKind, Result};

#[cfg(target_endian = "big")]
compile_error!("nearbit uses its little-endian files in place, so it needs a little-endian CPU");

/// The first bytes of every file.
pub(crate) const MAGIC: [u8; 8] = *b"\x89NEARBIT";

/// The format version of a file that ends with its section table.
const PLAIN: u32 = 1;

/// The version of a file in which a log may follow the table, and the newest that this release
/// reads.
const VERSION: u32 = 2;

/// The version of every essential section that this release knows.
pub(super) const ESSENTIAL_VERSION: u32 = 1;

/// Sections and the table start at multiples of this.
pub(super) const ALIGN: u64 = 64;

/// What a file holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Index = 1,
    VectorIndex = 2,
    Sketcher = 3,
    Projector = 4,
    Tables = 5,
    JaccardIndex = 6,
}

impl Kind {
    pub(super) fn from_number(number: u32) -> Result<Self> {
        let all = [
            Self::Index,
            Self::VectorIndex,
            Self::Sketcher,
            Self::Projector,
            Self::Tables,
            Self::JaccardIndex,
        ];
        let found = all.into_iter().find(|&kind| kind as u32 == number);
        found.ok_or_else(|| {
            newer(format_args!(
                "it holds an object of the unknown kind {number}"
            ))
        })
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Index => "an Index",
            Self::VectorIndex => "a VectorIndex",
            Self::Sketcher => "a Sketcher",
            Self::Projector => "a Projector",
            Self::Tables => "LSH Tables",
            Self::JaccardIndex => "a JaccardIndex",
        })
    }
}

/// The first 64 bytes of a file.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Header {
    magic: [u8; 8],
    version: u32,
    pub(super) kind: u32,
    /// Where the table ends. Without a log, that is the size of the file.
    pub(super) log_start: u64,
    pub(super) table_offset: u64,
    pub(super) table_checksum: u32,
    reserved: [u32; 6],
    checksum: u32,
}

impl Header {
    pub(super) const SIZE: usize = size_of::<Self>();

    pub(super) fn new(kind: Kind, table_offset: u64, table: &[u8]) -> Self {
        let mut header = Self {
            magic: MAGIC,
            version: PLAIN,
            kind: kind as u32,
            log_start: table_offset + table.len() as u64,
            table_offset,
            table_checksum: crc32fast::hash(table),
            ..Self::zeroed()
        };
        header.checksum = header.computed_checksum();
        header
    }

    pub(super) fn has_log(&self) -> bool {
        self.version != PLAIN
    }

    pub(super) fn with_log(mut self) -> Self {
        self.version = VERSION;
        self.checksum = self.computed_checksum();
        self
    }

    pub(super) fn bytes(&self) -> &[u8] {
        bytemuck::bytes_of(self)
    }

    /// Reads the header of a file, while a writer may be raising its version.
    pub(super) fn read(mut file: &File, path: &Path) -> Result<Self> {
        let mut read = || {
            let mut bytes = Vec::with_capacity(Self::SIZE);
            file.rewind()
                .and_then(|()| file.take(Self::SIZE as u64).read_to_end(&mut bytes))
                .map_err(|error| Error::io(path, error))?;
            Self::parse(&bytes).map_err(|error| error.at(path.display()))
        };
        // A read is not atomic against a write, so it may get half of each header. That passes.
        read().or_else(|_| {
            std::thread::sleep(std::time::Duration::from_millis(1));
            read()
        })
    }

    /// Fails unless a file with this header can have `size` bytes.
    pub(super) fn check_size(&self, size: u64) -> Result<()> {
        let expected = self.log_start;
        if size < expected {
            return Err(truncated(size, expected));
        }
        if expected < Self::SIZE as u64 || (size > expected && !self.has_log()) {
            return Err(damaged!(
                "it has {size} bytes, and its header says {expected}"
            ));
        }
        Ok(())
    }

    fn computed_checksum(&self) -> u32 {
        crc32fast::hash(&bytemuck::bytes_of(self)[..Self::SIZE - size_of::<u32>()])
    }

    /// Reads the header at the start of `bytes`, or says why there is none that this release can
    /// use.
    pub(super) fn parse(bytes: &[u8]) -> Result<Self> {
        let start = &bytes[..bytes.len().min(MAGIC.len())];
        if bytes.is_empty() {
            return Err(refused(
                "the file is empty: it was truncated, or is not a nearbit file",
            ));
        }
        let header: Option<Self> = bytes.get(..Self::SIZE).map(bytemuck::pod_read_unaligned);
        // Where the right magic number would satisfy the checksum, the file is one of ours,
        // damaged.
        let ours =
            header.is_some_and(|h| Self { magic: MAGIC, ..h }.computed_checksum() == h.checksum);
        if !MAGIC.starts_with(start) && !ours {
            let found = start.escape_ascii();
            let expected = MAGIC.escape_ascii();
            return Err(refused(format!(
                "not a nearbit file: it starts with \"{found}\", not \"{expected}\""
            )));
        }
        let header = header.ok_or_else(|| truncated(bytes.len() as u64, Self::SIZE as u64))?;
        let intact = header.computed_checksum() == header.checksum;
        let version = header.version;
        match (intact, version) {
            (true, PLAIN | VERSION) => Ok(header),
            (true, 0) => Err(damaged!("its header gives the format version 0")),
            (true, _) => Err(newer(format_args!(
                "its format version is {version}, and this release reads up to {VERSION}"
            ))),
            (false, ..=VERSION) => Err(damaged!("its header does not match its checksum")),
            (false, _) => Err(damaged!(
                "its header does not match its checksum, and gives the format version {version}, \
                 which is newer than this release's {VERSION}"
            )),
        }
    }
}

/// One section's line in the table.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Entry {
    /// ASCII, padded with zeros.
    pub(super) name: [u8; 64],
    pub(super) offset: u64,
    pub(super) size: u64,
    pub(super) version: u32,
    pub(super) flags: u32,
    pub(super) checksum: u32,
    pub(super) reserved: u32,
}

impl Entry {
    /// The flag of a section that a reader may ignore, since it can be rebuilt from the others.
    pub(super) const DERIVED: u32 = 1;

    pub(super) fn name(&self) -> &[u8] {
        self.name
            .split(|&byte| byte == 0)
            .next()
            .unwrap_or_default()
    }

    pub(super) fn is_derived(&self) -> bool {
        self.flags & Self::DERIVED != 0
    }

    /// The section's place in a file whose table has been checked.
    pub(super) fn range(&self) -> std::ops::Range<usize> {
        self.offset as usize..(self.offset + self.size) as usize
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "section \"{}\"", self.name().escape_ascii())
    }
}

/// The sections that are being written or read: their common prefix, version and flags.
#[derive(Clone)]
pub(super) struct Scope {
    pub(super) prefix: String,
    pub(super) version: u32,
    pub(super) flags: u32,
}

impl Scope {
    pub(super) const TOP: Self = Self {
        prefix: String::new(),
        version: ESSENTIAL_VERSION,
        flags: 0,
    };

    pub(super) fn nested(&self, name: &str) -> Self {
        Self {
            prefix: format!("{}{name}/", self.prefix),
            ..*self
        }
    }

    pub(super) fn derived(&self, name: &str, version: u32) -> Self {
        Self {
            version,
            flags: Entry::DERIVED,
            ..self.nested(name)
        }
    }

    pub(super) fn full_name(&self, name: &str) -> String {
        format!("{}{name}", self.prefix)
    }
}

pub(super) fn refused(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::InvalidFile, message)
}

pub(super) fn truncated(found: u64, expected: u64) -> Error {
    refused(format!(
        "the file is truncated: it has {found} bytes, and needs {expected}"
    ))
}

pub(super) fn newer(reason: fmt::Arguments<'_>) -> Error {
    refused(format!(
        "the file comes from a newer release of nearbit: {reason}"
    ))
}

/// An [`ErrorKind::InvalidFile`] error: "the file is damaged: " and a formatted message.
macro_rules! damaged {
    ($($message:tt)*) => {
        $crate::support::Error::new(
            $crate::support::ErrorKind::InvalidFile,
            format!("the file is damaged: {}", format_args!($($message)*)),
        )
    };
}
pub(crate) use damaged;
