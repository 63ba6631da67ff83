//! What the collectors of one call share: the segments' ids, and which rows may be returned.

use std::ops::Range;
use std::sync::atomic::AtomicUsize;

use crate::rows::{IdOrder, IdView, Mask, Rows};

/// A scope of up to this many segments allocates nothing.
const INLINE: usize = 4;

/// One segment, as a collector sees it.
#[derive(Clone, Copy)]
pub(super) struct Span<'a> {
    /// Collectors number the rows of all segments in one run. This is the number of its first.
    pub(super) first: u32,
    pub(super) ids: IdView<'a>,
    pub(super) mask: Mask<'a>,
    rows: Option<&'a Rows>,
}

impl Span<'_> {
    fn numbered() -> Self {
        Self {
            first: 0,
            ids: IdView::From(0),
            mask: Mask::default(),
            rows: None,
        }
    }

    /// Whether all these rows are known to have ids above this one.
    pub(super) fn has_only_ids_above(&self, range: Range<usize>, id: u64) -> bool {
        self.rows.is_some_and(|rows| rows.id_floor(range) > id)
    }

    /// Whether the ids of some evenly spaced rows fall from each to the next.
    pub(super) fn ids_fall(&self) -> bool {
        const LOOKS: usize = 16;
        let step = self.rows.map_or(0, |rows| rows.len() / LOOKS);
        let ids = (0..LOOKS).map(|look| self.ids.get((look * step) as u32));
        ids.is_sorted_by(|a, b| a > b)
    }
}

/// A `SmallVec` would not do here: it is invariant in the lifetime that collectors must shorten.
#[expect(
    clippy::large_enum_variant,
    reason = "the large one is there to avoid a box"
)]
enum Spans<'a> {
    Few([Span<'a>; INLINE], usize),
    Many(Vec<Span<'a>>),
}

impl<'a> Spans<'a> {
    fn push(&mut self, span: Span<'a>) {
        match self {
            Self::Few(few, INLINE) => *self = Self::Many([&few[..], &[span]].concat()),
            Self::Few(few, len) => {
                few[*len] = span;
                *len += 1;
            }
            Self::Many(many) => many.push(span),
        }
    }
}

pub(crate) struct Scope<'a> {
    spans: Spans<'a>,
    pub(super) order: IdOrder,
    /// Every key is below this.
    pub(super) ceiling: u32,
    /// No query has more answers than this.
    pub(super) admitted: usize,
    /// The entries that large collectors have room for.
    pub(super) held: AtomicUsize,
}

impl<'a> Scope<'a> {
    /// One or more segments, each with the rows to pass over. At most `admitted` rows are left.
    pub(crate) fn new(
        segments: impl Iterator<Item = (&'a Rows, Mask<'a>)>,
        admitted: usize,
        ceiling: u32,
    ) -> Self {
        let mut spans = Spans::Few([Span::numbered(); INLINE], 0);
        let mut order = IdOrder::of_all(std::iter::empty());
        let mut first = 0;
        for (rows, mask) in segments {
            spans.push(Span {
                first,
                ids: rows.ids(),
                mask,
                rows: Some(rows),
            });
            order = order.then(rows.id_order());
            first += rows.len() as u32;
        }
        Self {
            spans,
            order,
            ceiling,
            admitted,
            held: 0.into(),
        }
    }

    /// One segment of this many rows, whose ids are their numbers.
    pub(crate) fn numbered(rows: usize, ceiling: u32) -> Self {
        let order = IdOrder {
            ascending: true,
            lowest: 0,
            highest: u32::MAX.into(),
        };
        Self {
            spans: Spans::Few([Span::numbered(); INLINE], 1),
            order,
            ceiling,
            admitted: rows,
            held: 0.into(),
        }
    }

    /// There is at least one.
    #[inline]
    pub(super) fn spans(&self) -> &[Span<'a>] {
        match &self.spans {
            Spans::Few(few, len) => &few[..*len],
            Spans::Many(many) => many,
        }
    }

    /// The rows to pass over in each segment.
    pub(crate) fn masks(&self) -> impl Iterator<Item = Mask<'a>> {
        self.spans().iter().map(|span| span.mask)
    }

    /// The segment of a row, and the row's number there.
    #[inline]
    pub(super) fn locate(&self, row: u32) -> (&Span<'a>, u32) {
        let span = match self.spans() {
            // Most rows are in the first segment.
            [only] => only,
            [base, next, ..] if row < next.first => base,
            spans => &spans[spans.partition_point(|span| span.first <= row) - 1],
        };
        (span, row - span.first)
    }

    #[inline]
    pub(super) fn id(&self, row: u32) -> u64 {
        let (span, row) = self.locate(row);
        span.ids.get(row)
    }
}
