//! Searches for one query that allocate nothing.

use nearbit::{Index, Matches, SearchOptions, Searcher};

use crate::call::{self, call, make};
use crate::filter::nearbit_filter;
use crate::index::nearbit_index;
use crate::status::nearbit_status;
use crate::{args, options};

/// The scratch space and the answer of a search, kept for the next one. One thread at a time may
/// use it, with any nearbit_index.
pub struct nearbit_searcher(Searcher);

/// The answer to one query, ordered by distance and then by id. The arrays last until their
/// searcher is used again, or freed.
#[repr(C)]
pub struct nearbit_hits {
    /// The length of both arrays.
    pub count: usize,
    /// The rows' ids.
    pub ids: *const u64,
    /// The rows' distances from the query.
    pub distances: *const u32,
}

/// Makes a searcher.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_searcher_new(out: *mut *mut nearbit_searcher) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe { make(out, || Ok(nearbit_searcher(Searcher::new()))) }
}

/// Frees a searcher, and the arrays that it gave.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_searcher_free(searcher: *mut nearbit_searcher) {
    // SAFETY: the header's rules.
    unsafe { call::free(searcher) }
}

/// As nearbit_index_search_within, for one query, on this thread alone and in the searcher's space.
/// Pass UINT32_MAX for no radius.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_search_into(
    index: *const nearbit_index,
    searcher: *mut nearbit_searcher,
    query: *const u8,
    k: usize,
    radius: u32,
    recall: f64,
    filter: *const nearbit_filter,
    hits: *mut nearbit_hits,
) -> nearbit_status {
    let arguments = Arguments {
        index,
        searcher,
        query,
        recall,
        filter,
        hits,
    };
    // SAFETY: the header's rules.
    unsafe {
        arguments.answer(|index, searcher, query, mut options| {
            if radius != u32::MAX {
                options = options.radius(radius);
            }
            index.search_into(searcher, query, k, &options)
        })
    }
}

/// As nearbit_index_range_search_filtered, for one query, on this thread alone and in the
/// searcher's space.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_range_search_into(
    index: *const nearbit_index,
    searcher: *mut nearbit_searcher,
    query: *const u8,
    radius: u32,
    recall: f64,
    filter: *const nearbit_filter,
    hits: *mut nearbit_hits,
) -> nearbit_status {
    let arguments = Arguments {
        index,
        searcher,
        query,
        recall,
        filter,
        hits,
    };
    // SAFETY: the header's rules.
    unsafe {
        arguments.answer(|index, searcher, query, options| {
            index.range_search_into(searcher, query, radius, &options)
        })
    }
}

/// What the two searches have in common, unchecked.
struct Arguments {
    index: *const nearbit_index,
    searcher: *mut nearbit_searcher,
    query: *const u8,
    recall: f64,
    filter: *const nearbit_filter,
    hits: *mut nearbit_hits,
}

impl Arguments {
    /// Checks the arguments, and writes what `search` finds to `hits`.
    unsafe fn answer(
        self,
        search: impl for<'s> FnOnce(
            &Index,
            &'s mut Searcher,
            &[u8],
            SearchOptions<'_>,
        ) -> nearbit::Result<&'s Matches>,
    ) -> nearbit_status {
        // SAFETY: the caller vouches for the pointers, and that no other thread has the searcher.
        call(|| unsafe {
            let index = args::handle(self.index, "index")?.0.snapshot();
            let searcher = args::output(self.searcher, "searcher")?.assume_init_mut();
            let query = args::codes(self.query, 1, index.bits(), "query")?;
            let options = options::filtered(self.recall, self.filter)?;
            let hits = args::output(self.hits, "hits")?;
            let matches = search(&index, &mut searcher.0, query, options)?;
            hits.write(nearbit_hits {
                count: matches.ids().len(),
                ids: matches.ids().as_ptr(),
                distances: matches.distances().as_ptr(),
            });
            Ok(())
        })
    }
}
