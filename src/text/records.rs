//! A list of records of any length, in memory or in a temporary file.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::path::PathBuf;

use bytemuck::Pod;

use crate::kernel::gather;
use crate::support::{Error, Result, memory, work};

const WHAT: &str = "the join of the texts";

/// An empty temporary file, and the folder that it is in.
pub(crate) struct Scratch {
    pub(crate) file: File,
    pub(crate) folder: PathBuf,
}

impl Scratch {
    fn error(&self, error: io::Error) -> Error {
        Error::io(&self.folder, error).at("a temporary file, which TMPDIR can put elsewhere")
    }
}

/// Records of `T`. In a file they take 8 bytes of memory each. The file is read and not mapped, so
/// that its pages never count as the process's own.
pub(crate) struct Records<T> {
    /// Where each record starts, and where the last one ends.
    starts: Vec<u64>,
    /// All the items, unless there is a file.
    items: Vec<T>,
    scratch: Option<Scratch>,
}

impl<T: Pod> Records<T> {
    pub(crate) fn new(scratch: Option<Scratch>) -> Self {
        Self {
            starts: vec![0],
            items: Vec::new(),
            scratch,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.starts.len() - 1
    }

    /// Appends the records that lie one after the other in `items`, and end at `ends`.
    pub(crate) fn append(&mut self, items: &[T], ends: &[usize]) -> Result<()> {
        if let Some(scratch) = &self.scratch {
            let written = (&scratch.file).write_all(bytemuck::cast_slice(items));
            written.map_err(|error| scratch.error(error))?;
        } else {
            memory::reserve(&mut self.items, items.len(), WHAT)?;
            self.items.extend_from_slice(items);
        }
        let start = self.starts[self.len()];
        memory::reserve(&mut self.starts, ends.len(), WHAT)?;
        self.starts
            .extend(ends.iter().map(|&end| start + end as u64));
        Ok(())
    }

    /// One record, which may be read into `buffer`.
    pub(crate) fn get<'a>(&'a self, number: usize, buffer: &'a mut Vec<T>) -> Result<&'a [T]> {
        self.read(number..number + 1, buffer)
    }

    /// Asks for a record that will soon be read.
    pub(super) fn prefetch(&self, number: usize) {
        let start = self.starts[number] as usize;
        gather::prefetch_item(&self.items, start);
        gather::prefetch_item(&self.items, start + 64 / size_of::<T>());
    }

    /// Shows `visit` each record in order, with its number.
    pub(super) fn for_each(&self, mut visit: impl FnMut(usize, &[T])) -> Result<()> {
        const AT_A_TIME: usize = 256;
        let mut buffer = Vec::new();
        for first in (0..self.len()).step_by(AT_A_TIME) {
            work::check()?;
            let numbers = first..self.len().min(first + AT_A_TIME);
            let items = self.read(numbers.clone(), &mut buffer)?;
            let place = |number: usize| (self.starts[number] - self.starts[first]) as usize;
            for number in numbers {
                visit(number, &items[place(number)..place(number + 1)]);
            }
        }
        Ok(())
    }

    fn read<'a>(&'a self, numbers: Range<usize>, buffer: &'a mut Vec<T>) -> Result<&'a [T]> {
        let start = self.starts[numbers.start];
        let length = (self.starts[numbers.end] - start) as usize;
        let Some(scratch) = &self.scratch else {
            return Ok(&self.items[start as usize..][..length]);
        };
        buffer.clear();
        memory::reserve(buffer, length, WHAT)?;
        buffer.resize(length, T::zeroed());
        let offset = start * size_of::<T>() as u64;
        read_at(&scratch.file, bytemuck::cast_slice_mut(buffer), offset)
            .map_err(|error| scratch.error(error))?;
        Ok(buffer)
    }
}

#[cfg(unix)]
fn read_at(file: &File, bytes: &mut [u8], offset: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::read_exact_at(file, bytes, offset)
}

/// Elsewhere a read moves the file's one cursor, so threads take turns.
#[cfg(not(unix))]
fn read_at(mut file: &File, bytes: &mut [u8], offset: u64) -> io::Result<()> {
    use std::io::{Read, Seek};
    static TURN: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let _turn = TURN.lock();
    file.seek(io::SeekFrom::Start(offset))?;
    file.read_exact(bytes)
}
