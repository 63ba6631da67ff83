//! What one thread keeps from search to search, so that it need not allocate.

use std::fmt;

use crate::collect::Matches;
use crate::engine::Snapshot;
use crate::method::Searchable;
use crate::plan::Request;
use crate::support::{Context, Pool, Result};

/// The scratch space and the results of a search, kept for the next one.
///
/// Give it to `search_into` or `range_search_into`, of any index whose distances are `D`. Those
/// work on the calling thread alone. Once a searcher has served a few queries like the next, a
/// search of bit codes for one query allocates nothing.
///
/// ```
/// use nearbit::{Index, SearchOptions, Searcher};
///
/// let mut index = Index::new(8)?;
/// index.add(&[0x00, 0x0F, 0xFF])?;
/// let mut searcher = Searcher::new();
/// for query in [0x01, 0xFE] {
///     for hit in index.search_into(&mut searcher, &[query], 1, &SearchOptions::new())?.hits() {
///         assert_eq!(hit.distance, 1);
///     }
/// }
/// # Ok::<(), nearbit::Error>(())
/// ```
pub struct Searcher<D = u32> {
    pool: Pool,
    matches: Option<Matches<D>>,
}

impl<D> Searcher<D> {
    /// A searcher that holds nothing yet.
    pub fn new() -> Self {
        Self {
            pool: Pool::new(usize::MAX),
            matches: None,
        }
    }

    /// Searches with what it kept. `distances` turns the keys of the answers into distances.
    pub(super) fn run<S: Searchable>(
        &mut self,
        index: &Snapshot<S>,
        request: &Request<'_, S>,
        distances: impl FnOnce(Matches) -> Matches<D>,
    ) -> Result<&Matches<D>> {
        let room = self.matches.take().map(Matches::recycled);
        let search = || {
            Context::new()
                .threads(1)
                .run(|| index.search_in(request, room))
        };
        let keys = self.pool.serve(search)?;
        Ok(self.matches.insert(distances(keys)))
    }
}

impl<D> Default for Searcher<D> {
    fn default() -> Self {
        Self::new()
    }
}

impl<D> fmt::Debug for Searcher<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Searcher").finish_non_exhaustive()
    }
}

/// Gives an index `search_into` and `range_search_into`. It has a private `input`, as for
/// `index_methods`, and `$distances` turns the keys of its answers into distances.
macro_rules! searcher_methods {
    ($index:ty; <$life:lifetime> $queries:ty => $distance:ty; $distances:expr) => {
        impl $index {
            /// As [`Self::search_with`], in the searcher's space and on this thread alone.
            ///
            /// # Errors
            /// As that call.
            pub fn search_into<$life, 's>(
                &self,
                searcher: &'s mut $crate::Searcher<$distance>,
                queries: $queries,
                k: usize,
                options: &$crate::SearchOptions<'_>,
            ) -> $crate::Result<&'s $crate::Matches<$distance>> {
                let queries = self.input(queries, "queries")?;
                let request = options.nearest(&self.0.space, queries, k)?;
                searcher.run(&self.0, &request, $distances)
            }

            /// As [`Self::range_search_with`], in the searcher's space and on this thread alone.
            ///
            /// # Errors
            /// As that call.
            pub fn range_search_into<$life, 's>(
                &self,
                searcher: &'s mut $crate::Searcher<$distance>,
                queries: $queries,
                radius: $distance,
                options: &$crate::SearchOptions<'_>,
            ) -> $crate::Result<&'s $crate::Matches<$distance>> {
                let queries = self.input(queries, "queries")?;
                let request = options.within(&self.0.space, queries, radius)?;
                searcher.run(&self.0, &request, $distances)
            }
        }
    };
}
pub(super) use searcher_methods;
