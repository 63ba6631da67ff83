//! Refuses work that would not fit in memory, before the system ends the process for it.

use std::fs;

use super::{Error, ErrorKind, Result, pages};

/// Requests below this size are not worth a look at the system's figures.
pub(crate) const SMALL: u128 = 32 << 20;

/// What is assumed to be free where the system does not say.
const ASSUMED: u64 = 64 << 30;

/// The bytes that this process could still use: the least of what the machine, its control group
/// and its address-space limit leave.
pub(crate) fn available() -> u64 {
    let machine = figure("/proc/meminfo", "MemAvailable:").map(|kib| kib << 10);
    let left = |limit: Option<u64>, used: &str| {
        Some(limit?.saturating_sub(figure("/proc/self/status", used).unwrap_or(0) << 10))
    };
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let group_limits = groups.lines().chain(["0::", "0:memory:"]).filter_map(|line| {
        match line.split_once(':')?.1.split_once(':')? {
            ("", path) => figure(&format!("/sys/fs/cgroup{path}/memory.max"), ""),
            ("memory", path) => figure(&format!("/sys/fs/cgroup/memory{path}/memory.limit_in_bytes"), ""),
            _ => None,
        }
    });
    let group = left(group_limits.min(), "RssAnon:");
    let address_space = left(figure("/proc/self/limits", "Max address space"), "VmSize:");
    [machine, group, address_space].into_iter().flatten().min().unwrap_or(ASSUMED)
}

/// The number that follows `key` at the start of a line of the file.
fn figure(path: &str, key: &str) -> Option<u64> {
    let text = fs::read_to_string(path).ok()?;
    text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

/// Fails unless `bytes` more would fit. `what` is the subject of "would need".
pub(crate) fn ensure(bytes: u128, what: &str) -> Result<()> {
    if bytes < SMALL || bytes <= available().min(isize::MAX as u64).into() {
        return Ok(());
    }
    Err(too_large(bytes, what))
}

pub(crate) fn too_large(bytes: u128, what: &str) -> Error {
    let (needed, free) = (size(bytes as f64), size(available() as f64));
    Error::new(ErrorKind::TooLarge, format!("{what} would need {needed} of memory, and {free} is available"))
}

/// Makes room for `more` items, or fails without aborting.
pub(crate) fn reserve<T>(vec: &mut Vec<T>, more: usize, what: &str) -> Result<()> {
    if vec.capacity() - vec.len() >= more {
        return Ok(());
    }
    let bytes = more as u128 * size_of::<T>() as u128;
    ensure(bytes, what)?;
    vec.try_reserve(more).or_else(|_| vec.try_reserve_exact(more)).map_err(|_| too_large(bytes, what))?;
    pages::prefer_huge_pages(vec);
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
    let units = [(1e15, "PB"), (1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB")];
    match units.into_iter().find(|&(unit, _)| bytes >= unit) {
        Some((unit, name)) => format!("{:.1} {name}", bytes / unit),
        None => format!("{bytes:.0} bytes"),
    }
}
