//! A piece of text for each row that was given one.

use std::ops::Range;

use crate::store::{Reader, Writer};
use crate::support::{Column, Result, invalid, memory};

/// Set in the end of a row that has no label.
const ABSENT: u64 = 1 << 63;

/// The caller's labels for the rows of one `add`.
#[derive(Clone, Debug)]
pub(crate) enum NewLabels<'a> {
    Each(Vec<&'a str>),
    /// So many that there was no room to list them.
    Unlisted(usize),
    #[cfg_attr(not(any(feature = "cli", feature = "internals")), allow(dead_code))]
    Joined {
        text: &'a str,
        ends: &'a [u64],
    },
}

impl<'a> NewLabels<'a> {
    pub(super) fn each(labels: &'a [impl AsRef<str>]) -> Self {
        let mut list = Vec::new();
        if memory::reserve(&mut list, labels.len(), "the labels").is_err() {
            return Self::Unlisted(labels.len());
        }
        list.extend(labels.iter().map(AsRef::as_ref));
        Self::Each(list)
    }

    /// Checks that there is one for each row, and returns their bytes in all.
    pub(super) fn check(&self, rows: usize) -> Result<usize> {
        let (found, bytes) = match *self {
            Self::Each(ref labels) => (labels.len(), labels.iter().map(|label| label.len()).sum()),
            Self::Unlisted(count) => {
                return Err(memory::too_large(16 * count as u128, "the labels"));
            }
            Self::Joined { text, ends } => {
                let mut start = 0;
                for (row, &end) in ends.iter().enumerate() {
                    if end < start
                        || !usize::try_from(end).is_ok_and(|end| text.is_char_boundary(end))
                    {
                        let expected =
                            format!("a character boundary from {start} to {}", text.len());
                        return Err(invalid!(
                            "labels: row {row}: found the end {end}, expected {expected}"
                        ));
                    }
                    start = end;
                }
                (ends.len(), start as usize)
            }
        };
        if found != rows {
            return Err(invalid!(
                "labels: found {found}, expected {rows}, one for each row"
            ));
        }
        Ok(bytes)
    }
}

/// Labels joined into one text. Rows past the last end have none.
#[derive(Default)]
pub(crate) struct Labels {
    text: Column<u8>,
    /// Where the first row's label starts: segments that are opened from one file share its text.
    start: u64,
    ends: Column<u64>,
}

impl Labels {
    /// A copy of the caller's labels for this many rows, or an error if they do not fit the rows.
    pub(crate) fn new(new: &NewLabels<'_>, rows: usize) -> Result<Self> {
        let mut labels = Self::default();
        labels.reserve(rows, new.check(rows)?)?;
        match *new {
            NewLabels::Each(ref each) => each.iter().for_each(|label| labels.push(Some(label))),
            NewLabels::Joined { text, ends } => {
                let bytes = ends.last().map_or(0, |&end| end as usize);
                labels.text.extend_from_slice(&text.as_bytes()[..bytes]);
                labels.ends.extend_from_slice(ends);
            }
            NewLabels::Unlisted(_) => unreachable!("the check refuses them"),
        }
        Ok(labels)
    }

    /// A copy of one label, or none, for each row.
    pub(crate) fn collect<'a>(
        each: impl ExactSizeIterator<Item = Option<&'a str>> + Clone,
    ) -> Result<Self> {
        let mut labels = Self::default();
        labels.reserve(each.len(), each.clone().flatten().map(str::len).sum())?;
        each.for_each(|label| labels.push(label));
        Ok(labels)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// The rows up to the last one with a label.
    pub(crate) fn rows(&self) -> usize {
        self.ends.len()
    }

    /// A damaged file's label that is out of bounds, or is not UTF-8, counts as absent.
    pub(crate) fn get(&self, row: usize) -> Option<&str> {
        str::from_utf8(self.bytes(row)?).ok()
    }

    /// Those of a caller, who gave one for every row.
    pub(crate) fn each(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        (0..self.ends.len()).map(|row| self.get(row).unwrap_or_default())
    }

    pub(super) fn bytes(&self, row: usize) -> Option<&[u8]> {
        let end = *self
            .ends
            .as_slice()
            .get(row)
            .filter(|&end| end & ABSENT == 0)?;
        let start = self.start_of(row);
        self.text
            .as_slice()
            .get(start.try_into().ok()?..end.try_into().ok()?)
    }

    /// Where the text of a row starts. Past the last end, that is where all the text ends.
    fn start_of(&self, row: usize) -> u64 {
        let before = &self.ends.as_slice()[..row.min(self.ends.len())];
        before.last().map_or(self.start, |end| end & !ABSENT)
    }

    /// The text of all the rows.
    pub(super) fn whole_text(&self) -> &[u8] {
        let text = self.text.as_slice();
        let end = self.start_of(usize::MAX).min(text.len() as u64);
        &text[self.start.min(end) as usize..end as usize]
    }

    /// Makes room for `bytes` more of text, and for the ends of `rows` rows in all.
    pub(super) fn reserve(&mut self, rows: usize, bytes: usize) -> Result<()> {
        self.text.reserve(bytes, "the labels")?;
        self.ends.reserve(rows - self.ends.len(), "the labels")
    }

    /// Leaves the rows before `row` that have no end yet without a label.
    pub(super) fn skip_to(&mut self, row: usize) {
        let end = self.text.len() as u64 | ABSENT;
        self.ends
            .extend(std::iter::repeat_n(end, row - self.ends.len()));
    }

    /// Appends a label for which [`Self::reserve`] has made room.
    pub(super) fn push(&mut self, label: Option<&str>) {
        self.text
            .extend_from_slice(label.unwrap_or_default().as_bytes());
        let flag = if label.is_some() { 0 } else { ABSENT };
        self.ends.extend([self.text.len() as u64 | flag]);
    }

    /// The labels of some rows of a mapped file, in place.
    pub(crate) fn slice(&self, rows: Range<usize>) -> Self {
        let labelled = rows.start.min(self.ends.len())..rows.end.min(self.ends.len());
        Self {
            text: self.text.clone(),
            start: self.start_of(rows.start),
            ends: self.ends.slice(labelled),
        }
    }

    /// Writes the labels of several runs of rows, each with its length, as those of one.
    ///
    /// If any row has a label: `labels`, their UTF-8 text, and `label_ends`, a u64 for each row up
    /// to the last labelled one at least. It is where the row's text ends; its top bit means none.
    pub(crate) fn write_all(parts: &[(&Self, usize)], writer: &mut Writer<'_>) -> Result<()> {
        let Some(last) = parts.iter().rposition(|(labels, _)| !labels.is_empty()) else {
            return Ok(());
        };
        let parts = &parts[..=last];
        writer.parts(
            "labels",
            parts.iter().map(|(labels, _)| labels.whole_text()),
        )?;
        let mut bytes_before = 0;
        let ends = parts.iter().enumerate().flat_map(|(at, &(labels, rows))| {
            let offset = bytes_before;
            bytes_before += labels.whole_text().len() as u64;
            let moved = move |&end: &u64| {
                let within = (end & !ABSENT).saturating_sub(labels.start);
                offset.saturating_add(within) | end & ABSENT
            };
            let unlabelled = if at < last {
                rows - labels.ends.len()
            } else {
                0
            };
            let padding = std::iter::repeat_n(bytes_before | ABSENT, unlabelled);
            labels.ends.as_slice().iter().map(moved).chain(padding)
        });
        writer.items("label_ends", ends)
    }

    pub(crate) fn read(reader: &Reader<'_>, rows: usize) -> Result<Self> {
        if !reader.has("label_ends") {
            return Ok(Self::default());
        }
        let ends = reader.column("label_ends")?;
        if ends.len() > rows {
            return Err(invalid!(
                "found {} labels, expected at most {rows}",
                ends.len()
            ));
        }
        Ok(Self {
            text: reader.column("labels")?,
            start: 0,
            ends,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn joined_labels_are_cut_at_their_ends() {
        let labels = Labels::new(
            &NewLabels::Joined {
                text: "éab!",
                ends: &[2, 2, 4],
            },
            3,
        )
        .unwrap();
        assert_eq!(
            [0, 1, 2, 3].map(|row| labels.get(row)),
            [Some("é"), Some(""), Some("ab"), None]
        );

        let error = NewLabels::Joined {
            text: "é",
            ends: &[1],
        }
        .check(1)
        .unwrap_err()
        .to_string();
        assert_eq!(
            error,
            "labels: row 0: found the end 1, expected a character boundary from 0 to 2"
        );
    }
}
