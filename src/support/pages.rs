//! Asks for huge pages under large arrays. A scan or a table look-up then seldom misses the TLB.
//! Also gives back the pages of arrays that are done with.

#![allow(unsafe_code)]

/// Marks the vector's room, if it is large, before it is first written. It is only advice.
#[cfg(target_os = "linux")]
pub(super) fn prefer_huge_pages<T>(vec: &mut Vec<T>) {
    // Below this, the part of a huge page that may go unused is too large a share.
    const LEAST: usize = 4 << 20;
    let bytes = vec.capacity() * size_of::<T>();
    if bytes < LEAST {
        return;
    }
    // Whole pages, so that the allocator's mapping stays in one piece and can still grow in place.
    let before = vec.as_ptr().addr() % rustix::param::page_size();
    let start = vec.as_mut_ptr().cast::<u8>().wrapping_sub(before);
    // SAFETY: this advice changes no byte and no right of access, and every page holds some of the
    // vector.
    let _ = unsafe {
        rustix::mm::madvise(
            start.cast(),
            before + bytes,
            rustix::mm::Advice::LinuxHugepage,
        )
    };
}

#[cfg(not(target_os = "linux"))]
pub(super) fn prefer_huge_pages<T>(_: &mut Vec<T>) {}

/// Returns the whole pages of `items` to the system, after which their values mean nothing.
///
/// An allocator keeps most of what is freed, so freeing alone would not lower the process's memory.
#[cfg(target_os = "linux")]
pub(super) fn give_back<T: bytemuck::Pod>(items: &mut [T]) {
    let page = rustix::param::page_size();
    let bytes: &mut [u8] = bytemuck::cast_slice_mut(items);
    let before = bytes.as_ptr().align_offset(page).min(bytes.len());
    let pages = &mut bytes[before..];
    let len = pages.len() / page * page;
    // SAFETY: the pages lie inside a slice that we borrow mutably, and any bytes are a valid `T`.
    let _ = unsafe {
        rustix::mm::madvise(
            pages.as_mut_ptr().cast(),
            len,
            rustix::mm::Advice::LinuxDontNeed,
        )
    };
}

#[cfg(not(target_os = "linux"))]
pub(super) fn give_back<T: bytemuck::Pod>(_: &mut [T]) {}
