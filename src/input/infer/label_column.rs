//! Guesses which column holds the labels.

use super::columns::Columns;
use crate::input::table::facts::Kind;
use crate::input::table::names::{self, Role};

/// A longer value is content, such as a picture or a document, and not a name for it.
pub(super) const LONGEST_NAME: usize = 256;

/// Why a column could hold the labels, from the best reason to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Claim {
    /// It has a name such as "path". Words come before numbers, and then the likelier name wins.
    Named {
        numbers: bool,
        rank: usize,
    },
    /// It has such a name, but holds the classes of a data set for training.
    Classes {
        numbers: bool,
        rank: usize,
    },
    Text,
    ConstantText,
    /// It is a frame's index that someone has named, so it means something.
    NamedIndex,
    Numbers,
    FrameIndex,
    Digest,
}

impl Claim {
    /// Whether such a column may take the place of a better one whose values repeat.
    pub(super) fn may_stand_in(self) -> bool {
        self.is_named() || matches!(self, Self::Text | Self::FrameIndex)
    }

    /// Whether its name says that it names rows. Numbers under "words" or "photos" may well be
    /// counts.
    fn is_named(self) -> bool {
        match self {
            Self::Named { numbers, rank } => !numbers || rank <= names::ID,
            other => other == Self::NamedIndex,
        }
    }
}

/// What the other columns say about the rows.
struct Context {
    /// How many columns have something in every row, besides the rows' own.
    others: usize,
    /// Whether only one of them is stored in the file.
    alone: bool,
    is_pdq: bool,
}

impl Columns<'_> {
    /// The columns that could hold the labels of `rows`, the likeliest first.
    pub(super) fn label_claims(&self, rows: &[usize]) -> Vec<(Claim, usize)> {
        let code = &self.facts[rows[0]];
        let mut is_other = vec![true; self.columns.len()];
        rows.iter().for_each(|&column| is_other[column] = false);
        let is_filled =
            |column: usize| self.facts[column].rows == code.rows && self.facts[column].present > 0;
        let others: Vec<_> = self
            .all()
            .filter(|&column| is_other[column] && is_filled(column))
            .collect();
        let is_stored = |column: &&usize| {
            !self.columns[**column].range_index && !self.columns[**column].partition
        };
        let context = Context {
            others: others.len(),
            alone: others.iter().filter(is_stored).count() == 1,
            is_pdq: code.hex() > 0 && code.lengths.usual() == 64,
        };
        let mut claims: Vec<_> = others
            .into_iter()
            .filter_map(|column| Some((self.claim(column, &context)?, column)))
            .collect();
        if self.empty_label_column().is_some() {
            // The file says where its labels would be, so no column of another kind is meant.
            claims.retain(|(claim, _)| claim.is_named() || matches!(claim, Claim::Classes { .. }));
        }
        claims.sort_unstable();
        claims
    }

    /// A column with a name such as "path" and nothing in it. An empty "label" is only a class that
    /// is unknown.
    pub(super) fn empty_label_column(&self) -> Option<usize> {
        self.all().find(|&column| {
            let facts = &self.facts[column];
            facts.rows > 0 && facts.present == 0 && matches!(self.role(column), Role::Label(1..))
        })
    }

    fn claim(&self, column: usize, context: &Context) -> Option<Claim> {
        let facts = &self.facts[column];
        let kind = facts.kind();
        let unnamed = self.name(column).is_none();
        let numbers = !(kind == Kind::Text || kind == Kind::Digits && facts.hex() > 0);
        let constant = facts.constant().is_some() && facts.rows > 1;
        // PDQ's tools print a quality from 0 to 100 after the hash.
        let is_quality = context.is_pdq
            && facts.is_numeric()
            && facts.span.within(0, 100)
            && !facts.counts_up()
            && (context.others > 1 || facts.span.max == 100);
        // After a code and nothing else, a time may well name a frame of a film.
        let is_date = kind == Kind::Text
            && facts.first_text().is_some_and(is_date)
            && !(unnamed && self.columns.len() == 2);
        match self.role(column) {
            _ if kind == Kind::Other || kind == Kind::Lists && !unnamed => None,
            _ if kind == Kind::Bytes && facts.lengths.longest > LONGEST_NAME => None,
            _ if context.is_pdq && facts.constant() == Some(b"pdq") => None,
            _ if self.columns[column].partition && (constant || facts.repeats()) => None,
            Role::Label(rank) if kind != Kind::Reals => {
                Some(match constant || rank == 0 && facts.repeats() {
                    true => Claim::Classes { numbers, rank },
                    false => Claim::Named { numbers, rank },
                })
            }
            // pandas writes ids as floats if one of them is missing.
            Role::Label(names::ID) if facts.huge_reals == 0 => Some(Claim::Numbers),
            Role::Unknown if is_date || unnamed && is_quality => None,
            Role::Unknown if kind == Kind::Text && constant => Some(Claim::ConstantText),
            Role::Unknown if kind == Kind::Text => Some(Claim::Text),
            Role::Unknown if unnamed && (context.alone || kind == Kind::Digits) => {
                Some(Claim::Numbers)
            }
            Role::Unknown if context.alone && kind == Kind::Digits => {
                let names_rows = self.name(column) != Some("index") && !facts.repeats();
                (names_rows && self.rank(column).is_none()).then_some(Claim::Numbers)
            }
            Role::FrameIndex if kind == Kind::Text => Some(Claim::FrameIndex),
            Role::FrameIndex if self.name(column).map(names::role) != Some(Role::FrameIndex) => {
                Some(Claim::NamedIndex)
            }
            Role::Digest => Some(Claim::Digest),
            _ => None,
        }
    }
}

/// Whether a text is a date in figures, in any order, perhaps with a time after it.
fn is_date(text: &[u8]) -> bool {
    let mut halves = text.splitn(2, |byte| b" T".contains(byte));
    let date = halves.next().unwrap_or_default();
    let time = halves.next().unwrap_or_default();
    let figures = |part: &[u8]| {
        if part.iter().all(u8::is_ascii_digit) {
            part.len()
        } else {
            0
        }
    };
    let parts: Vec<_> = date
        .split(|byte| b"-/.:".contains(byte))
        .take(4)
        .map(figures)
        .collect();
    matches!(parts[..], [4, 1..=2, 1..=2] | [1..=2, 1..=2, 2 | 4])
        && time
            .iter()
            .all(|byte| b"0123456789:.,+- ZUTCGAPM".contains(byte))
}
