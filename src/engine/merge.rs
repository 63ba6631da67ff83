//! Copies the live rows of several segments into one run.

use std::sync::Arc;

use super::snapshot::Snapshot;
use crate::method::{Searchable, Segment};
use crate::rows::{IdOrder, Rows, Width};
use crate::support::{Result, memory, work};

/// The live rows of some segments, and for each its number among all their rows, unless that is its
/// own. One segment with no removed rows is not copied.
///
/// With `by_id`, rows that are copied are put in the order of their ids.
pub(super) fn live_rows<S: Searchable>(
    width: Width,
    sources: &[Segment<S>],
    by_id: bool,
) -> Result<(Arc<Rows>, Option<Vec<u32>>)> {
    let all_live = sources.iter().all(|source| source.tombstones.count() == 0);
    if let ([only], true) = (sources, all_live) {
        return Ok((only.rows.clone(), None));
    }
    let live: usize = sources.iter().map(Segment::live).sum();
    memory::ensure(live as u128 * width.bytes() as u128, "the rows")?;
    let sorts =
        by_id && !IdOrder::of_all(sources.iter().map(|source| source.rows.id_order())).ascending;
    if all_live && !sorts {
        let mut rows = Rows::with_room(width, live)?;
        for source in sources {
            work::check()?;
            rows.append(&source.rows, 0..source.rows.len())?;
        }
        return Ok((Arc::new(rows), None));
    }

    let mut firsts = Vec::with_capacity(sources.len());
    let mut origins = Vec::new();
    memory::reserve(&mut origins, live, "the list of rows")?;
    let mut first = 0;
    for source in sources {
        firsts.push(first);
        origins.extend(source.live_rows().map(|row| first + row));
        first += source.rows.len() as u32;
    }
    let locate = |origin: u32| {
        let source = firsts.partition_point(|&first| first <= origin) - 1;
        (&*sources[source].rows, origin - firsts[source])
    };
    if sorts {
        let mut keyed = Vec::new();
        memory::reserve(&mut keyed, live, "the ids")?;
        keyed.extend(origins.iter().map(|&origin| {
            let (rows, row) = locate(origin);
            (rows.ids().get(row), origin)
        }));
        keyed.sort_unstable();
        origins
            .iter_mut()
            .zip(keyed)
            .for_each(|(to, (_, origin))| *to = origin);
    }
    let labelled = sources.iter().any(|source| source.rows.has_labels());
    let rows = Rows::gather(
        width,
        origins.iter().map(|&origin| locate(origin)),
        labelled,
    )?;
    Ok((Arc::new(rows), Some(origins)))
}

impl<S: Searchable> Snapshot<S> {
    /// All the rows as one segment, for a join. They are copied only if they lie in several.
    pub(crate) fn in_one_piece(&self) -> Result<Segment<S>> {
        let mut sources: Vec<_> = self.segments().cloned().collect();
        if sources.len() > 1 {
            return Ok(Segment::new(
                live_rows(self.space.width(), &sources, false)?.0,
            ));
        }
        Ok(sources.pop().unwrap_or_else(|| self.buffer.clone()))
    }
}
