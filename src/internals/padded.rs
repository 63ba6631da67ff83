//! Lays matches out as two rectangular arrays, for the Python package.

use crate::Matches;
use crate::support::{Result, invalid, memory};

impl<D: Copy> Matches<D> {
    /// The ids and the distances, with exactly `k` places for each query. Where a query has fewer
    /// matches, the ids are -1 and the distances `missing`. If each has `k`, nothing is copied.
    ///
    /// ```
    /// let mut index = nearbit::Index::new(8)?;
    /// index.add(&[0b0011])?;
    /// let (ids, distances) = index.search(&[0b0001], 2)?.into_padded(2, u32::MAX)?;
    /// assert_eq!((ids, distances), (vec![0, -1], vec![1, u32::MAX]));
    /// # Ok::<(), nearbit::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the arrays would not fit in memory.
    #[doc(hidden)]
    pub fn into_padded(self, k: usize, missing: D) -> Result<(Vec<i64>, Vec<D>)> {
        if k > isize::MAX as usize / size_of::<i64>() {
            return Err(invalid!(
                "k: found {k}, expected a number of places that fits in memory"
            ));
        }
        if self.lims().windows(2).all(|lims| lims[1] - lims[0] == k) {
            let (_, ids, distances) = self.into_parts();
            return Ok((bytemuck::cast_vec(ids), distances));
        }
        let what = format!("k: {k} places for each of {} queries", self.len());
        let places = self.len().saturating_mul(k);
        memory::ensure(
            places as u128 * (size_of::<i64>() + size_of::<D>()) as u128,
            &what,
        )?;
        let mut ids = Vec::new();
        let mut distances = Vec::new();
        memory::reserve(&mut ids, places, &what)?;
        memory::reserve(&mut distances, places, &what)?;
        for lims in self.lims().windows(2) {
            let found = lims[0]..lims[1].min(lims[0] + k);
            let end = ids.len() + k;
            ids.extend_from_slice(bytemuck::cast_slice(&self.ids()[found.clone()]));
            distances.extend_from_slice(&self.distances()[found]);
            ids.resize(end, -1);
            distances.resize(end, missing);
        }
        Ok((ids, distances))
    }
}
