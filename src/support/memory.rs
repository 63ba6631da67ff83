//! Refuses work that would not fit in memory, before the system ends the process for it.

use std::cell::Cell;
use std::ops::RangeInclusive;
use std::path::Path;
use std::{fs, io};

use memmap2::MmapMut;

use super::{Error, ErrorKind, Result, pages};

/// Requests below this size are not worth a look at the system's figures.
pub(crate) const SMALL: u128 = 32 << 20;

/// What is assumed to be free where the system does not say.
const ASSUMED: u64 = 64 << 30;

/// What a request must leave of a limited address space: as much again, within these bounds.
///
/// Scratch space and error messages are allocated unchecked, and abort the process if nothing is left.
const MARGIN: RangeInclusive<usize> = 8 << 20..=32 << 20;

/// The bytes that this process could still use: the least of what the machine, its control groups
/// and its own limits leave.
pub(crate) fn available() -> u64 {
    let machine = figure("/proc/meminfo", "MemAvailable:").map(|kib| kib << 10);
    let left = |limit: Option<u64>, used: &str| {
        Some(limit?.saturating_sub(figure("/proc/self/status", used).unwrap_or(0) << 10))
    };
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let group = left(
        group_limit(Path::new("/sys/fs/cgroup"), &groups),
        "RssAnon:",
    );
    let own = [
        ("Max address space", "VmSize:"),
        ("Max data size", "VmData:"),
    ]
    .map(|(limit, used)| {
        Some(left(figure("/proc/self/limits", limit), used)?.saturating_sub(*MARGIN.end() as u64))
    });
    [machine, group]
        .into_iter()
        .chain(own)
        .flatten()
        .min()
        .unwrap_or(ASSUMED)
}

/// The least limit of the listed control groups and of those above them, which bind too.
fn group_limit(mount: &Path, groups: &str) -> Option<u64> {
    let least = |line: &str| {
        let (top, path, file) = match line.split_once(':')?.1.split_once(':')? {
            ("", path) => (mount.to_owned(), path, "memory.max"),
            ("memory", path) => (mount.join("memory"), path, "memory.limit_in_bytes"),
            _ => return None,
        };
        let chain = Path::new(path.trim_start_matches('/')).ancestors();
        chain
            .filter_map(|group| figure(top.join(group).join(file), ""))
            .min()
    };
    groups.lines().filter_map(least).min()
}

/// The number that follows `key` at the start of a line of the file.
fn figure(path: impl AsRef<Path>, key: &str) -> Option<u64> {
    let text = fs::read_to_string(path).ok()?;
    text.lines()
        .find_map(|line| line.strip_prefix(key))?
        .split_whitespace()
        .next()?
        .parse()
        .ok()
}

/// Whether the system would grant `bytes` and the [`MARGIN`]. It is asked once in every few megabytes.
fn leaves_margin(bytes: usize) -> bool {
    const ASK_EVERY: usize = 2 << 20;
    // An allocator that is short of address space gives each request a page of its own.
    const PAGE: usize = 4 << 10;
    thread_local!(static UNASKED: Cell<usize> = const { Cell::new(0) });
    UNASKED.set(UNASKED.get().saturating_add(bytes.max(PAGE)));
    if UNASKED.get() >= ASK_EVERY {
        // No page of this mapping is touched, so it costs only two system calls.
        let trial =
            MmapMut::map_anon(bytes.saturating_add(bytes.clamp(*MARGIN.start(), *MARGIN.end())));
        if trial.is_err_and(|error| error.kind() == io::ErrorKind::OutOfMemory) {
            return false;
        }
        UNASKED.set(0);
    }
    true
}

/// Fails unless `bytes` more would fit. `what` is the subject of "would need".
pub(crate) fn ensure(bytes: u128, what: &str) -> Result<()> {
    let free = bytes < SMALL || bytes <= available().min(isize::MAX as u64).into();
    if free && leaves_margin(bytes as usize) {
        Ok(())
    } else {
        Err(too_large(bytes, what))
    }
}

pub(crate) fn too_large(bytes: u128, what: &str) -> Error {
    let (needed, free) = (size(bytes as f64), size(available() as f64));
    Error::new(
        ErrorKind::TooLarge,
        format!("{what} would need {needed} of memory, and {free} is available"),
    )
}

/// Makes room for `more` items, or fails without aborting.
pub(crate) fn reserve<T>(vec: &mut Vec<T>, more: usize, what: &str) -> Result<()> {
    if vec.capacity() - vec.len() >= more {
        return Ok(());
    }
    let bytes = more as u128 * size_of::<T>() as u128;
    ensure(bytes, what)?;
    let may_double = vec.capacity() <= more || leaves_margin(vec.capacity() * size_of::<T>());
    if !(may_double && vec.try_reserve(more).is_ok()) {
        vec.try_reserve_exact(more)
            .map_err(|_| too_large(bytes, what))?;
    }
    pages::prefer_huge_pages(vec);
    Ok(())
}

/// Appends an item, or fails without aborting.
#[inline]
pub(crate) fn push<T>(vec: &mut Vec<T>, item: T, what: &str) -> Result<()> {
    if vec.len() == vec.capacity() {
        reserve(vec, vec.len().max(4), what)?;
    }
    vec.push(item);
    Ok(())
}

/// `len` zeros, or an error if they would not fit. Pages are not touched until they are used.
pub(crate) fn zeroed<T: bytemuck::Zeroable>(len: usize, what: &str) -> Result<Vec<T>> {
    let bytes = len as u128 * size_of::<T>() as u128;
    ensure(bytes, what)?;
    let mut vec = bytemuck::try_zeroed_vec(len).map_err(|()| too_large(bytes, what))?;
    pages::prefer_huge_pages(&mut vec);
    Ok(vec)
}

/// A number of bytes as people write it.
pub(crate) fn size(bytes: f64) -> String {
    let units = [
        (1e15, "PB"),
        (1e12, "TB"),
        (1e9, "GB"),
        (1e6, "MB"),
        (1e3, "kB"),
    ];
    match units.into_iter().find(|&(unit, _)| bytes >= unit) {
        Some((unit, name)) => format!("{:.1} {name}", bytes / unit),
        None => format!("{bytes:.0} bytes"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limit_of_a_group_above_binds_too() {
        let mount = tempfile::tempdir().unwrap();
        for (file, limit) in [
            ("jobs/memory.max", "9000\n"),
            ("jobs/one/memory.max", "5000\n"),
            ("jobs/one/task/memory.max", "max\n"),
            ("memory/memory.limit_in_bytes", "7000\n"),
        ] {
            let path = mount.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, limit).unwrap();
        }
        assert_eq!(group_limit(mount.path(), "0::/jobs/one/task\n"), Some(5000));
        assert_eq!(group_limit(mount.path(), "1:cpu:/jobs\n0::/\n"), None);
        // A container may be told its path on the host, and be shown its own group as the top.
        assert_eq!(
            group_limit(mount.path(), "4:memory:/host/box\n0::/jobs\n"),
            Some(7000)
        );
    }
}
