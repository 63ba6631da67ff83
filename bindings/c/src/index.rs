//! The Hamming index.

use std::ptr::null;

use nearbit::Index;

use crate::call::make;
use crate::calls::{change_calls, file_calls, join_calls, lookup_calls, search_calls};
use crate::handle::{Handle, Kind};
use crate::status::nearbit_status;

/// Binary codes with ids, searched by Hamming distance.
pub struct nearbit_index(pub(crate) Handle<Index>);

impl Kind for Index {
    type Item = u8;

    fn row_items(&self) -> usize {
        self.bits().div_ceil(8)
    }
}

/// Makes an empty index for codes of 1 to 65,536 bits.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_new(
    bits: usize,
    out: *mut *mut nearbit_index,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe { make(out, || Ok(nearbit_index(Handle::new(Index::new(bits)?)))) }
}

/// The width of the codes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_bits(index: *const nearbit_index) -> usize {
    // SAFETY: the header's rules.
    unsafe { index.as_ref() }.map_or(0, |index| index.0.snapshot().bits())
}

/// A row's code, or NULL if no row has this id. It lasts until the index is changed, by any thread,
/// or freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_code(index: *const nearbit_index, id: u64) -> *const u8 {
    // SAFETY: the header's rules.
    unsafe { index.as_ref() }.map_or(null(), |index| {
        index
            .0
            .lend(|rows| rows.code(id).map_or(null(), <[u8]>::as_ptr))
    })
}

lookup_calls!(nearbit_index);
change_calls!(nearbit_index, codes: u8);
search_calls!(nearbit_index, u8, u32, nearbit_matches);
join_calls!(
    nearbit_index,
    u32,
    nearbit_pairs,
    nearbit_dedup,
    nearbit_matches
);
file_calls!(nearbit_index, Index);
