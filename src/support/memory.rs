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
/// Scratch space and error messages are allocated unchecked, and abort the process if nothing is
/// left.
const MARGIN: RangeInclusive<usize> = 8 << 20..=32 << 20;

/// The bytes that this process could still use: the least of what the machine, its control groups
/// and its own limits leave.
pub(crate) fn available() -> u64 {
    let machine = figure("/proc/meminfo", "MemAvailable:").map(|kib| kib << 10);
    let left = |limit: Option<u64>, used: &str| {
        Some(limit?.saturating_sub(figure("/proc/self/status", used).unwrap_or(0) << 10))
    };
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let own_pages = figure("/proc/self/status", "RssAnon:").unwrap_or(0) << 10;
    let group = left_in_groups(Path::new("/sys/fs/cgroup"), &groups, own_pages);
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

/// What one version of control groups calls a group's figures.
struct GroupFiles {
    /// The folder of the topmost group, under the mount.
    top: &'static str,
    limit: &'static str,
    usage: &'static str,
    /// The keys in `memory.stat` of what the system would give up when asked: caches of files.
    reclaimable: &'static [&'static str],
}

const VERSION_1: GroupFiles = GroupFiles {
    top: "memory",
    limit: "memory.limit_in_bytes",
    usage: "memory.usage_in_bytes",
    reclaimable: &["total_inactive_file ", "total_active_file "],
};

const VERSION_2: GroupFiles = GroupFiles {
    top: "",
    limit: "memory.max",
    usage: "memory.current",
    reclaimable: &["inactive_file ", "active_file ", "slab_reclaimable "],
};

/// The least that is left in the listed control groups and in those above them, which bind too.
///
/// All the processes of a group share its limit. They use at least `own_pages`, this one's bytes.
fn left_in_groups(mount: &Path, groups: &str, own_pages: u64) -> Option<u64> {
    let left_in = |folder: &Path, files: &GroupFiles| {
        let limit = figure(folder.join(files.limit), "")?;
        let usage = figure(folder.join(files.usage), "").unwrap_or(0);
        let caches = files
            .reclaimable
            .iter()
            .filter_map(|key| figure(folder.join("memory.stat"), key));
        let used = usage.saturating_sub(caches.sum()).max(own_pages);
        Some(limit.saturating_sub(used))
    };
    let least = |line: &str| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        let files = match controllers {
            "" => &VERSION_2,
            _ if controllers.split(',').any(|name| name == "memory") => &VERSION_1,
            _ => return None,
        };
        let chain = Path::new(path.trim_start_matches('/')).ancestors();
        chain
            .filter_map(|group| left_in(&mount.join(files.top).join(group), files))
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

/// Whether the system would grant `bytes` and the [`MARGIN`].
fn is_granted(bytes: usize) -> bool {
    // No page of this mapping is touched, so it costs only two system calls.
    let trial = MmapMut::map_anon(with_margin(bytes));
    !trial.is_err_and(|error| error.kind() == io::ErrorKind::OutOfMemory)
}

fn with_margin(bytes: usize) -> usize {
    bytes.saturating_add(bytes.clamp(*MARGIN.start(), *MARGIN.end()))
}

/// Fails unless a step could allocate about `bytes` of scratch space unchecked.
///
/// Call it before any step whose scratch space is more than a few pages, if no large checked
/// request comes first. Such a step takes far longer than the two system calls that this costs.
pub(crate) fn ensure_scratch(bytes: usize, what: &str) -> Result<()> {
    if is_granted(bytes) {
        Ok(())
    } else {
        Err(too_large(with_margin(bytes) as u128, what))
    }
}

/// As [`is_granted`], but the system is asked only once in every few megabytes.
fn leaves_margin(bytes: usize) -> bool {
    const ASK_EVERY: usize = 2 << 20;
    // An allocator that is short of address space gives each request a page of its own.
    const PAGE: usize = 4 << 10;
    thread_local!(static UNASKED: Cell<usize> = const { Cell::new(0) });
    UNASKED.set(UNASKED.get().saturating_add(bytes.max(PAGE)));
    if UNASKED.get() >= ASK_EVERY {
        if !is_granted(bytes) {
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
    let needed = size(bytes as f64);
    let free = size(available() as f64);
    Error::new(
        ErrorKind::TooLarge,
        format!("{what} would need {needed} of memory, and {free} is available"),
    )
}

/// Makes room for `more` items, or fails without aborting.
#[inline]
pub(crate) fn reserve<T>(vec: &mut Vec<T>, more: usize, what: &str) -> Result<()> {
    if vec.capacity() - vec.len() >= more {
        return Ok(());
    }
    grow(vec, more, what)
}

#[cold]
fn grow<T>(vec: &mut Vec<T>, more: usize, what: &str) -> Result<()> {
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

/// Shows `take` the items a piece at a time, and gives each piece's pages back to the system. A
/// large array is so moved elsewhere without being in memory twice. The items mean nothing
/// afterwards.
pub(crate) fn consume<T: bytemuck::Pod>(items: &mut [T], mut take: impl FnMut(&[T])) {
    /// The bytes in a piece: enough to hide the system call.
    const PIECE: usize = 4 << 20;
    for piece in items.chunks_mut(PIECE / size_of::<T>()) {
        take(piece);
        pages::give_back(piece);
    }
}

/// Doubles the room of a vector, and gives the pages of its old room back to the system.
pub(crate) fn double_leaving_nothing<T: bytemuck::Pod>(vec: &mut Vec<T>, what: &str) -> Result<()> {
    let mut larger = Vec::new();
    reserve(&mut larger, 2 * vec.len(), what)?;
    consume(vec, |items| larger.extend(items));
    *vec = larger;
    Ok(())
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

    /// What is left to a process that has `own` bytes, in `groups`, under a mount with these files.
    fn left(files: &[(&str, &str)], groups: &str, own: u64) -> Option<u64> {
        let mount = tempfile::tempdir().unwrap();
        for (file, content) in files {
            let path = mount.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, content).unwrap();
        }
        left_in_groups(mount.path(), groups, own)
    }

    #[test]
    fn the_limit_of_a_group_above_binds_too() {
        let files = [
            ("jobs/memory.max", "9000\n"),
            ("jobs/one/memory.max", "5000\n"),
            ("jobs/one/task/memory.max", "max\n"),
            ("memory/memory.limit_in_bytes", "7000\n"),
        ];
        assert_eq!(left(&files, "0::/jobs/one/task\n", 100), Some(4900));
        assert_eq!(left(&files, "1:cpu:/jobs\n0::/\n", 0), None);
        // A container may be told its path on the host, and be shown its own group as the top.
        assert_eq!(
            left(&files, "4:memory:/host/box\n0::/jobs\n", 0),
            Some(7000)
        );
    }

    #[test]
    fn what_others_use_in_a_group_is_not_free_but_its_caches_are() {
        let files = [
            ("jobs/memory.max", "9000\n"),
            ("jobs/memory.current", "8900\n"),
            (
                "jobs/memory.stat",
                "anon 8000\nfile 900\ninactive_file 500\nactive_file 200\n",
            ),
            ("jobs/one/memory.max", "5000\n"),
            ("jobs/one/memory.current", "1000\n"),
            ("memory/memory.limit_in_bytes", "1000\n"),
            ("memory/memory.usage_in_bytes", "995\n"),
            (
                "memory/memory.stat",
                "inactive_file 1\ntotal_inactive_file 5\n",
            ),
        ];
        assert_eq!(left(&files, "0::/jobs/one\n", 14), Some(800));
        assert_eq!(left(&files, "4:cpu,memory:/\n", 14), Some(10));
    }
}
