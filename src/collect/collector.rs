//! Keeps the best rows that a search offers, for every way of searching and every metric.
//!
//! A row comes with the key of its distance. Rows are kept by number, and ids are looked up only to
//! break ties and at the end. One collector goes through all the segments in turn, so the limit
//! that the large first one leaves prunes the rest.

use std::ops::Range;
use std::sync::atomic::Ordering;

use super::matches::{LARGE, Matches};
use super::scope::{Scope, Span};
use super::target::Target;
use crate::kernel::rows::{PIECE, Piece};
use crate::kernel::{FAR, select};
use crate::rows::Mask;
use crate::support::{Error, Result, Scratch, Tier, memory};

/// Up to this many entries are kept in order by insertion.
const FEW: usize = 48;

/// Growing collectors look at the free memory each time they hold this many more entries in all.
const LOOK_EVERY: usize = 4 << 20;

/// Fewer entries than this fill too few whole pages to be worth a system call.
const WORTH_GIVING_BACK: usize = 2048;

/// The row that each place of a block of keys stands for.
#[derive(Clone, Copy)]
pub(crate) enum Numbering<'a> {
    From(usize),
    Listed(&'a [u32]),
    Pieces(&'a [Piece]),
}

impl Numbering<'_> {
    #[inline]
    pub(crate) fn row(self, place: u32) -> u32 {
        match self {
            Self::From(first) => first as u32 + place,
            Self::Listed(rows) => rows[place as usize],
            Self::Pieces(pieces) => Piece::row(pieces, place),
        }
    }

    /// The numbering of the places from `places` on, which must be the start of any piece.
    #[inline]
    pub(crate) fn after(self, places: usize) -> Self {
        match self {
            Self::From(first) => Self::From(first + places),
            Self::Listed(rows) => Self::Listed(&rows[places..]),
            Self::Pieces(pieces) => Self::Pieces(&pieces[places / PIECE..]),
        }
    }
}

/// Room for the keys of a block of rows, as the distance kernels write them.
#[derive(Default)]
pub(crate) struct Block {
    keys: Scratch<u32>,
    rows: usize,
    places: Scratch<u32>,
}

impl Block {
    /// A block that will not have to grow for this many rows.
    pub(crate) fn with_room(rows: usize) -> Self {
        Self {
            keys: Scratch::with_capacity(rows),
            rows: 0,
            places: Scratch::with_capacity(FEW),
        }
    }

    /// The places for this many rows. All must be written, those past the last row with [`FAR`].
    #[inline]
    pub(crate) fn keys(&mut self, rows: usize) -> &mut [u32] {
        let len = crate::kernel::padded(rows);
        if self.keys.len() < len {
            self.keys.resize(len, FAR);
        }
        self.rows = rows;
        &mut self.keys[..len]
    }
}

/// The answer to one query, so far. No row may be offered twice.
pub(crate) struct Collector<'a> {
    scope: &'a Scope<'a>,
    /// The segment whose rows are being offered.
    span: &'a Span<'a>,
    k: usize,
    limit: u32,
    /// Whether `limit` is one above the k-th key.
    full: bool,
    /// A row that ties with the k-th loses if its id is above this.
    last_id: u64,
    /// Key and row, in the high and low halves. Rows are numbered through all the segments.
    entries: Scratch<u64>,
    /// How many entries there were after the last [`Self::prune`].
    pruned: usize,
    /// How many entries are below the k-th key. Where k is large, pruning waits until they are k.
    nearer: usize,
    /// How many leading entries are known to be in order.
    sorted: usize,
    failure: Option<Error>,
}

impl<'a> Collector<'a> {
    #[inline]
    pub(crate) fn new(scope: &'a Scope<'a>, target: Target) -> Self {
        Self::with_entries(scope, target, Scratch::unpooled())
    }

    /// As [`Self::new`], for one of so few collectors that the pool can keep their room.
    pub(super) fn pooled(scope: &'a Scope<'a>, target: Target) -> Self {
        Self::with_entries(scope, target, Scratch::new())
    }

    #[inline]
    fn with_entries(scope: &'a Scope<'a>, target: Target, mut entries: Scratch<u64>) -> Self {
        let (k, limit) = match target {
            Target::Nearest(k) => (k, if k == 0 { 0 } else { scope.ceiling }),
            Target::Within(key) => (usize::MAX, key.saturating_add(1).min(scope.ceiling)),
        };
        if k < FEW {
            entries.reserve(2 * k + 8);
        }
        Self {
            scope,
            span: &scope.spans()[0],
            k,
            limit,
            full: false,
            last_id: u64::MAX,
            entries,
            pruned: 0,
            nearer: 0,
            sorted: 0,
            failure: None,
        }
    }

    /// Returns no row whose key is above this, even if that leaves fewer than k.
    pub(crate) fn restrict(&mut self, key: u32) {
        self.entries.retain(|&entry| entry >> 32 <= key.into());
        if key < self.limit.saturating_sub(1) {
            self.limit = key + 1;
            self.reopen();
        }
    }

    /// Takes the rows that are offered from now on to be those of this segment of the scope.
    pub(crate) fn enter(&mut self, segment: usize) {
        self.span = &self.scope.spans()[segment];
    }

    /// Forgets the rows of the current segment, so that all of them may be offered again. The limit
    /// stays: enough rows are known to be below it.
    pub(crate) fn forget_segment(&mut self) {
        let before = self.entries.len();
        self.entries
            .retain(|&entry| (entry as u32) < self.span.first);
        if self.entries.len() < before {
            self.reopen();
        }
    }

    /// Drops what was known of the k-th row.
    fn reopen(&mut self) {
        self.full = false;
        self.last_id = u64::MAX;
        self.pruned = 0;
        self.sorted = 0;
    }

    /// An empty collector with the same target and limit, for another thread to fill and
    /// [`Self::merge`].
    pub(crate) fn branch(&self) -> Self {
        Self {
            full: false,
            last_id: u64::MAX,
            entries: Scratch::unpooled(),
            pruned: 0,
            sorted: 0,
            failure: None,
            ..*self
        }
    }

    pub(crate) fn merge(&mut self, mut branch: Self) {
        if let Some(error) = branch.failure.take() {
            self.fail(error);
        }
        for &entry in branch.entries.iter() {
            self.offer((entry >> 32) as u32, entry as u32 - self.span.first);
        }
    }

    /// Only keys below this can matter. It lags a little behind the offers until [`Self::prune`].
    #[inline]
    pub(crate) fn limit(&self) -> u32 {
        self.limit
    }

    /// The limit for rows that come after all those offered so far: they lose ties if ids ascend.
    #[inline]
    pub(crate) fn limit_onward(&self) -> u32 {
        self.limit - u32::from(self.full && self.scope.order.ascending)
    }

    /// The limit for these rows of the current segment: one less if they would all lose a tie.
    #[inline]
    pub(crate) fn limit_for(&self, rows: Range<usize>) -> u32 {
        let lose_ties = if self.scope.order.ascending {
            let first = self.span.first as usize + rows.start;
            self.full && first > self.entries[self.k - 1] as u32 as usize
        } else {
            self.is_tied() && self.span.has_only_ids_above(rows, self.last_id)
        };
        self.limit - u32::from(lose_ties)
    }

    /// Whether many rows, whose ids are in no order, have tied with the k-th.
    #[inline]
    pub(crate) fn is_tied(&self) -> bool {
        self.last_id != u64::MAX
    }

    /// Whether the current segment's ids seem to fall. Ties are then settled soonest from its end.
    pub(crate) fn ids_fall(&self) -> bool {
        !self.scope.order.ascending && self.span.ids_fall()
    }

    /// Asks memory for the ids of the first few rows that are kept so far.
    pub(crate) fn prefetch_ids(&self) {
        for &entry in self.entries.iter().take(FEW) {
            let (span, row) = self.scope.locate(entry as u32);
            span.ids.prefetch(row);
        }
    }

    /// The rows of the current segment that may not be returned.
    pub(crate) fn mask(&self) -> Mask<'a> {
        self.span.mask
    }

    /// The most rows that it returns.
    pub(crate) fn k(&self) -> usize {
        self.k
    }

    /// The k-th key, once k rows have been offered.
    pub(crate) fn kth(&mut self) -> Option<u32> {
        self.prune();
        self.full.then(|| self.limit - 1)
    }

    #[inline]
    pub(crate) fn offer(&mut self, key: u32, row: u32) {
        if key >= self.limit || self.span.mask.excludes(row) {
            return;
        }
        if self.last_id != u64::MAX
            && key + 1 == self.limit
            && self.span.ids.get(row) > self.last_id
        {
            return;
        }
        if self.entries.len() == self.entries.capacity() && !self.grow() {
            return;
        }
        self.entries
            .push(u64::from(key) << 32 | u64::from(self.span.first + row));
        self.nearer += usize::from(key + 1 < self.limit);
        if self.entries.len() >= self.k && (!self.full || self.is_stale(self.k / 2 + 8)) {
            self.prune();
        }
    }

    /// Offers the block's rows whose keys are below `limit`. `least` is at most their least key.
    #[inline]
    pub(crate) fn absorb(
        &mut self,
        tier: Tier,
        block: &mut Block,
        least: u32,
        limit: u32,
        rows: Numbering<'_>,
    ) {
        if least < limit {
            self.absorb_some(tier, block, least, limit, rows);
        }
    }

    fn absorb_some(
        &mut self,
        tier: Tier,
        block: &mut Block,
        least: u32,
        limit: u32,
        rows: Numbering<'_>,
    ) {
        let limit = match rows {
            Numbering::From(first) => limit.min(self.limit_for(first..first + block.rows)),
            _ => limit,
        };
        if least >= limit {
            return;
        }
        let keys = &mut block.keys[..crate::kernel::padded(block.rows)];
        // The k least of the block can be picked out at once only if all may be returned.
        let keep = match rows {
            _ if self.span.mask.is_empty() => self.k,
            Numbering::From(first) if !self.full && self.k < block.rows => {
                self.span
                    .mask
                    .within(first..first + block.rows)
                    .for_each(|place| keys[place] = FAR);
                self.k
            }
            Numbering::Pieces(pieces) if !self.full && self.k < block.rows => {
                for (piece, keys) in pieces.iter().zip(keys.chunks_mut(PIECE)) {
                    let excluded = self.span.mask.within(piece.rows());
                    excluded.for_each(|place| keys[place] = FAR);
                }
                self.k
            }
            _ => usize::MAX,
        };
        select::below(tier, keys, least, limit, keep, &mut block.places);
        for &place in block.places.iter() {
            self.offer(keys[place as usize], rows.row(place));
        }
        self.refresh();
    }

    /// Brings the limit up to date, if that is cheap.
    #[inline]
    pub(crate) fn refresh(&mut self) {
        if self.entries.len() <= FEW || self.is_stale(self.k / 8) {
            self.prune();
        }
    }

    /// Whether more than this many entries have come since the last [`Self::prune`], and another
    /// would lower the limit or drop many ties. Codes have so few distances that it seldom would.
    #[inline]
    fn is_stale(&self, most: usize) -> bool {
        let added = self.entries.len() - self.pruned;
        added > most && (self.k <= FEW || self.nearer >= self.k || added / 2 > self.k)
    }

    /// Drops the rows that cannot be in the answer, and lowers the limit.
    pub(crate) fn prune(&mut self) {
        let (k, entries) = (self.k, &mut self.entries);
        if entries.len() < k || entries.len() == self.pruned {
            return;
        }
        let mut in_order = entries.len() <= FEW;
        if in_order {
            // With no branch on the values, which would be mispredicted once for every entry.
            for end in self.sorted..entries.len() {
                let pass = |entry: u64, held: &mut u64| {
                    std::mem::replace(held, entry.min(*held)).max(entry)
                };
                let entry = entries[end];
                entries[end] = entries[..end].iter_mut().fold(entry, pass);
            }
        } else {
            entries.select_nth_unstable(k - 1);
        }
        let limit = (entries[k - 1] >> 32) as u32 + 1;
        if limit < self.limit {
            self.last_id = u64::MAX;
        }
        (self.limit, self.full) = (limit, true);
        if self.scope.order.ascending {
            entries.truncate(k);
        } else {
            entries.retain(|entry| entry >> 32 < limit.into());
            if entries.len() > k + k / 2 + 16 {
                let scope = self.scope;
                entries.select_nth_unstable_by_key(k - 1, |&entry| {
                    (entry >> 32, scope.id(entry as u32))
                });
                entries.truncate(k);
                self.last_id = scope.id(entries[k - 1] as u32);
                in_order = false;
            }
        }
        if k > FEW {
            let is_nearer = |entry: &&u64| (**entry >> 32) + 1 < limit.into();
            self.nearer = entries.iter().filter(is_nearer).count();
        }
        self.pruned = entries.len();
        self.sorted = if in_order { entries.len() } else { 0 };
    }

    /// Doubles the room. If memory is short, the collector takes no more rows and will fail.
    #[cold]
    fn grow(&mut self) -> bool {
        let more = self.entries.len().max(8);
        let before = if more < 256 {
            0
        } else {
            self.scope.held.fetch_add(more, Ordering::Relaxed)
        };
        let look = before / LOOK_EVERY != (before + more) / LOOK_EVERY;
        // Each entry may yet be doubled, and then copied into the result.
        let room = if look {
            memory::ensure(20 * (before + more) as u128, "the result")
        } else {
            Ok(())
        };
        // Many large collectors would leave as much again in blocks that the allocator cannot
        // reuse.
        let is_large = more >= WORTH_GIVING_BACK && before >= LARGE && self.k == usize::MAX;
        let grow = |()| match is_large {
            true => memory::double_leaving_nothing(&mut self.entries, "the result"),
            false => memory::reserve(&mut self.entries, more, "the result"),
        };
        room.and_then(grow)
            .map_err(|error| self.fail(error))
            .is_ok()
    }

    /// With a limit of 0 nothing is offered again, so the failure stands until [`Self::finish`].
    fn fail(&mut self, error: Error) {
        self.limit = 0;
        *self.entries = Vec::new();
        self.reopen();
        self.failure = Some(error);
    }

    /// The keys and rows that are kept, in no order. With ties at the k-th key there may be more
    /// than k.
    pub(crate) fn rows(&mut self) -> impl ExactSizeIterator<Item = (u32, u32)> {
        self.prune();
        self.entries
            .iter()
            .map(|&entry| ((entry >> 32) as u32, entry as u32))
    }

    /// Hands over the keys and rows that a radius has gathered so far, and forgets them.
    pub(crate) fn drain(&mut self, mut take: impl FnMut(u32, u32)) -> Result<()> {
        self.entries
            .drain(..)
            .for_each(|entry| take((entry >> 32) as u32, entry as u32));
        self.failure.take().map_or(Ok(()), Err)
    }

    /// Appends the answer to `matches`.
    #[inline]
    pub(crate) fn finish(mut self, matches: &mut Matches<u32>) -> Result<()> {
        if self.entries.is_empty() && self.failure.is_none() {
            // The usual answer to a search within a small radius.
            matches.reserve(1, 0)?;
            matches.lims.push(matches.ids.len());
            return Ok(());
        }
        self.append_rows(matches)
    }

    fn append_rows(&mut self, matches: &mut Matches<u32>) -> Result<()> {
        self.prune();
        self.failure.take().map_or(Ok(()), Err)?;
        let scope = self.scope;
        let count = self.entries.len().min(self.k);
        matches.reserve(1, count)?;
        let entries = &mut self.entries;
        let holds_ids = scope.order.highest <= u32::MAX.into();
        if holds_ids {
            // Each id fits in the place of its row.
            entries.iter_mut().for_each(|entry| {
                *entry = *entry >> 32 << 32 | u64::from(scope.id(*entry as u32) as u32)
            });
        }
        if holds_ids || scope.order.ascending {
            entries.sort_unstable();
        } else {
            entries.sort_unstable_by_key(|&entry| (entry >> 32, scope.id(entry as u32)));
        }
        let is_large = count >= WORTH_GIVING_BACK
            && self.k == usize::MAX
            && matches.ids.len() + count >= LARGE;
        let mut copy = |entries: &[u64]| {
            let low_halves = entries.iter().map(|&entry| entry as u32);
            if holds_ids {
                matches.ids.extend(low_halves.map(u64::from));
            } else {
                matches.ids.extend(low_halves.map(|row| scope.id(row)));
            }
            matches
                .distances
                .extend(entries.iter().map(|entry| (entry >> 32) as u32));
        };
        if is_large {
            memory::consume(&mut entries[..count], copy);
        } else {
            copy(&entries[..count]);
        }
        matches.lims.push(matches.ids.len());
        Ok(())
    }
}

impl Drop for Collector<'_> {
    fn drop(&mut self) {
        if self.entries.capacity() > 256 {
            let less = |held: usize| Some(held.saturating_sub(self.entries.capacity()));
            let _ = self
                .scope
                .held
                .fetch_update(Ordering::Relaxed, Ordering::Relaxed, less);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::ErrorKind;

    #[test]
    fn a_tie_goes_to_the_earlier_row_whichever_block_comes_first() {
        let scope = Scope::numbered(300, FAR);
        let (mut collector, mut block) =
            (Collector::new(&scope, Target::Nearest(2)), Block::default());
        for first in [100, 200, 0] {
            block.keys(16).fill(7);
            collector.absorb(
                Tier::available()[0],
                &mut block,
                7,
                collector.limit(),
                Numbering::From(first),
            );
        }
        assert!(collector.rows().eq([(7, 0), (7, 1)]));
    }

    #[test]
    fn one_branch_that_ran_out_of_memory_fails_the_whole_answer() {
        let scope = Scope::numbered(10, FAR);
        let mut collector = Collector::new(&scope, Target::Within(5));
        let (mut failed, mut sound) = (collector.branch(), collector.branch());
        failed.fail(memory::too_large(1 << 40, "the result"));
        sound.offer(1, 7);
        collector.merge(failed);
        collector.merge(sound);
        collector.offer(2, 8);
        let error = collector
            .finish(&mut Matches::with_room_in(None, 1, 0).unwrap())
            .unwrap_err();
        assert_eq!(error.kind(), ErrorKind::TooLarge);
    }
}
