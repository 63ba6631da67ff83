//! A piece of text for each row that was given one.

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
#[derive(Clone, Default)]
pub(super) struct Labels {
    text: Column<u8>,
    ends: Column<u64>,
}

impl Labels {
    pub(super) fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// A damaged file's label that is out of bounds, or is not UTF-8, counts as absent.
    pub(super) fn get(&self, row: usize) -> Option<&str> {
        let ends = self.ends.view();
        let end = ends.get(row).filter(|end| end & ABSENT == 0)?;
        let start = row
            .checked_sub(1)
            .map_or(Some(0), |before| ends.get(before))?
            & !ABSENT;
        str::from_utf8(
            self.text
                .view()
                .range(start.try_into().ok()?..end.try_into().ok()?)?,
        )
        .ok()
    }

    /// Makes room for `bytes` more of text, and for the ends of `rows` rows in all.
    pub(super) fn reserve(&mut self, rows: usize, bytes: usize) -> Result<()> {
        self.text.reserve(bytes, "the labels")?;
        self.ends.reserve(rows - self.ends.len(), "the labels")
    }

    /// Gives checked labels to the rows from `first` on.
    pub(super) fn extend(&mut self, first: usize, labels: &NewLabels<'_>) {
        let start = self.text.len() as u64;
        self.ends
            .extend(std::iter::repeat_n(start | ABSENT, first - self.ends.len()));
        match *labels {
            NewLabels::Each(ref labels) => labels.iter().for_each(|label| self.push(Some(label))),
            NewLabels::Joined { text, ends } => {
                self.text.extend_from_slice(
                    &text.as_bytes()[..ends.last().map_or(0, |&end| end as usize)],
                );
                self.ends.extend(ends.iter().map(|end| start + end));
            }
            NewLabels::Unlisted(_) => unreachable!("the check refuses them"),
        }
    }

    fn push(&mut self, label: Option<&str>) {
        self.text
            .extend_from_slice(label.unwrap_or_default().as_bytes());
        self.ends
            .extend([self.text.len() as u64 | if label.is_some() { 0 } else { ABSENT }]);
    }

    pub(super) fn select(&self, rows: &[u32]) -> Result<Self> {
        let mut selected = Self::default();
        if !self.is_empty() {
            let labels = rows.iter().map(|&row| self.get(row as usize));
            selected.reserve(rows.len(), labels.clone().flatten().map(str::len).sum())?;
            labels.for_each(|label| selected.push(label));
        }
        Ok(selected)
    }

    /// If any row has a label: `labels`, their UTF-8 text, and `label_ends`, a u64 for each row up to
    /// the last labelled one at least. It is where the row's text ends; its top bit means no label.
    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        if !self.is_empty() {
            writer.column("labels", &self.text)?;
            writer.column("label_ends", &self.ends)?;
        }
        Ok(())
    }

    pub(super) fn read(reader: &Reader<'_>, rows: usize) -> Result<Self> {
        if !reader.has("label_ends") {
            return Ok(Self::default());
        }
        let labels = Self {
            text: reader.column("labels")?,
            ends: reader.column("label_ends")?,
        };
        match labels.ends.len() {
            found if found > rows => Err(invalid!("found {found} labels, expected at most {rows}")),
            _ => Ok(labels),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn joined_labels_are_cut_at_their_ends() {
        let (mut labels, new) = (
            Labels::default(),
            NewLabels::Joined {
                text: "éab!",
                ends: &[2, 2, 4],
            },
        );
        labels.reserve(4, new.check(3).unwrap()).unwrap();
        labels.extend(1, &new);
        assert_eq!(
            [0, 1, 2, 3, 4].map(|row| labels.get(row)),
            [None, Some("é"), Some(""), Some("ab"), None]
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
