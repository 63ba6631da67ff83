//! The columns of a table with the facts about each, and how flags and messages name them.

use std::ops::Range;

use crate::input::table::facts::Facts;
use crate::input::table::names::{self, Role};
use crate::input::table::{Column, Spelling, quote};
use crate::support::{Result, invalid};

pub(crate) struct Columns<'a> {
    pub(crate) columns: &'a [Column],
    pub(crate) facts: &'a [Facts],
}

impl Columns<'_> {
    /// A column as messages call it.
    pub(crate) fn title(&self, column: usize) -> String {
        match self.name(column) {
            Some(name) if !name.is_empty() => format!("column {}", quote(name)),
            _ => format!("column {}", column + 1),
        }
    }

    pub(crate) fn title_of_all(&self, columns: &[usize]) -> String {
        match *columns {
            [column] => self.title(column),
            [first, .., last] if columns.iter().copied().eq(first..=last) => {
                format!("columns {}:{}", first + 1, last + 1)
            }
            _ => format!("{} columns chosen by name", columns.len()),
        }
    }

    pub(super) fn title_of_run(&self, run: &Range<usize>) -> String {
        self.title_of_all(&run.clone().collect::<Vec<_>>())
    }

    /// The names of these columns, or none unless each has one of its own.
    pub(crate) fn names_of(&self, columns: &[usize]) -> Vec<String> {
        let names = columns
            .iter()
            .filter_map(|&column| self.name(column))
            .filter(|name| !name.is_empty());
        if names.clone().collect::<hashbrown::HashSet<_>>().len() < columns.len() {
            return Vec::new();
        }
        names.map(String::from).collect()
    }

    pub(super) fn name(&self, column: usize) -> Option<&str> {
        self.columns[column].name.as_deref()
    }

    pub(super) fn role(&self, column: usize) -> Role {
        match self.name(column).map_or(Role::Unknown, names::role) {
            Role::Unknown | Role::Detail if self.columns[column].range_index => Role::FrameIndex,
            Role::Unknown if self.columns[column].spelling == Spelling::Uuid => {
                Role::Label(names::ID)
            }
            role => role,
        }
    }

    pub(super) fn all(&self) -> Range<usize> {
        0..self.columns.len()
    }

    pub(super) fn listing(&self) -> String {
        let mut names: Vec<_> = self
            .all()
            .take(12)
            .filter_map(|column| self.name(column))
            .map(quote)
            .collect();
        match self.columns.len() {
            count if names.is_empty() => return format!("1 to {count}"),
            13.. => names.push("...".into()),
            _ => {}
        }
        names.join(", ")
    }

    pub(crate) fn find(&self, name: &str, flag: &str) -> Result<usize> {
        let matching = |same: &dyn Fn(&str) -> bool| {
            let found: Vec<_> = self
                .all()
                .filter(|&column| self.name(column).is_some_and(same))
                .collect();
            (!found.is_empty()).then_some(found)
        };
        let found = matching(&|own| own == name)
            .or_else(|| matching(&|own| own.eq_ignore_ascii_case(name)));
        let numbered = name
            .parse::<usize>()
            .ok()
            .and_then(|number| number.checked_sub(1));
        match (found.as_deref(), numbered) {
            (Some(&[column]), _) => Ok(column),
            (Some(_), _) => Err(invalid!(
                "{flag}: several columns are named {name:?}; give a number from 1"
            )),
            (None, Some(column)) if column < self.columns.len() => Ok(column),
            _ => Err(invalid!(
                "{flag}: there is no column {name:?}; the columns are {}",
                self.listing()
            )),
        }
    }

    pub(super) fn find_run(&self, name: &str) -> Result<Range<usize>> {
        let find = |name| self.find(name, "--column");
        match (find(name), name.split_once(':')) {
            (Err(_), Some((first, last))) => match (find(first)?, find(last)?) {
                (first, last) if first <= last => Ok(first..last + 1),
                _ => Err(invalid!(
                    "--column: found {name:?}, expected the earlier column first"
                )),
            },
            (found, _) => found.map(|column| column..column + 1),
        }
    }
}
