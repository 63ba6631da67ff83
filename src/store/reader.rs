//! Hands out the sections of an open file by name, and refuses a file whose essential ones go
//! unread.

use std::cell::Cell;

use bytemuck::Pod;

use super::container::Container;
use super::layout::{ESSENTIAL_VERSION, Entry, Scope, damaged, newer};
use super::log::Position;
use super::origin::Origin;
use crate::support::{Column, Error, Result};

/// The sections under one prefix. It mirrors [`Writer`](super::Writer).
///
/// Treat all that it returns as hostile: a [`Column`] is not even checksummed.
pub(crate) struct Reader<'a> {
    container: &'a Container,
    /// For each entry, whether it has been asked for.
    known: &'a [Cell<bool>],
    scope: Scope,
}

impl Reader<'_> {
    pub(super) fn read_all<T>(
        container: &Container,
        read: impl FnOnce(&Reader<'_>) -> Result<T>,
    ) -> Result<T> {
        let essential = || {
            container
                .sections
                .entries
                .iter()
                .enumerate()
                .filter(|(_, entry)| !entry.is_derived())
        };
        if let Some((_, entry)) = essential().find(|(_, entry)| entry.version != ESSENTIAL_VERSION)
        {
            let version = entry.version;
            return Err(newer(format_args!(
                "{entry} has version {version}, and this release reads {ESSENTIAL_VERSION}"
            )));
        }
        let known = vec![Cell::new(false); container.sections.entries.len()];
        let value = read(&Reader {
            container,
            known: &known,
            scope: Scope::TOP,
        })?;
        match essential().find(|&(at, _)| !known[at].get()) {
            Some((_, entry)) => Err(newer(format_args!(
                "it needs {entry}, which this release does not know"
            ))),
            None => Ok(value),
        }
    }

    /// What the value being read must keep, and return from
    /// [`Stored::origin`](super::Stored::origin).
    pub(crate) fn origin(&self) -> Origin {
        Origin::of(self.container)
    }

    /// The place where the sections end and the log starts.
    pub(crate) fn log_start(&self) -> Position {
        self.container.end().rewound()
    }

    /// The sections that [`Writer::scope`](super::Writer::scope) wrote.
    pub(crate) fn scope(&self, name: &str) -> Self {
        Self {
            scope: self.scope.nested(name),
            ..*self
        }
    }

    /// The sections that [`Writer::derived`](super::Writer::derived) wrote, unless there are none
    /// of this version. The caller then rebuilds them.
    pub(crate) fn derived(&self, name: &str, version: u32) -> Option<Self> {
        let scope = self.scope.derived(name, version);
        let prefix = scope.prefix.as_bytes();
        let entries = &self.container.sections.entries;
        let from = entries.partition_point(|entry| entry.name() < prefix);
        let mut inside = entries[from..]
            .iter()
            .take_while(|entry| entry.name().starts_with(prefix));
        inside
            .any(|entry| entry.version == version)
            .then_some(Self { scope, ..*self })
    }

    /// Whether there is a section of this name.
    pub(crate) fn has(&self, name: &str) -> bool {
        self.position(name).is_some()
    }

    /// A section's items, in place and unchecked, in constant time.
    pub(crate) fn column<T: Pod>(&self, name: &str) -> Result<Column<T>> {
        self.items(self.entry(name)?)
    }

    /// Like [`Self::column`], for a section that must hold `rows` times `width` items.
    pub(crate) fn matrix<T: Pod>(
        &self,
        name: &str,
        rows: usize,
        width: usize,
    ) -> Result<Column<T>> {
        let entry = self.entry(name)?;
        let column = self.items(entry)?;
        if rows.checked_mul(width) != Some(column.len()) {
            return Err(miscounted(
                entry,
                column.len(),
                rows as u128 * width as u128,
            ));
        }
        Ok(column)
    }

    /// A copy of a small section, checked against its checksum.
    pub(crate) fn list<T: Pod>(&self, name: &str) -> Result<Vec<T>> {
        let entry = self.entry(name)?;
        self.container.sections.verify_section(entry)?;
        let column = self.items::<T>(entry)?;
        let mut list = Vec::new();
        crate::support::memory::reserve(&mut list, column.len(), "a section of the file")?;
        list.extend_from_slice(column.as_slice());
        Ok(list)
    }

    /// Exactly `N` parameters, checked against their checksum.
    pub(crate) fn numbers<T: Pod, const N: usize>(&self, name: &str) -> Result<[T; N]> {
        let entry = self.entry(name)?;
        self.list(name)?
            .try_into()
            .map_err(|list: Vec<T>| miscounted(entry, list.len(), N as u128))
    }

    fn position(&self, name: &str) -> Option<usize> {
        let name = self.scope.full_name(name);
        let entries = &self.container.sections.entries;
        let at = entries
            .binary_search_by(|entry| entry.name().cmp(name.as_bytes()))
            .ok()?;
        (entries[at].version == self.scope.version).then_some(at)
    }

    fn entry(&self, name: &str) -> Result<&Entry> {
        let missing = || damaged!("it has no section \"{}\"", self.scope.full_name(name));
        let at = self.position(name).ok_or_else(missing)?;
        self.known[at].set(true);
        Ok(&self.container.sections.entries[at])
    }

    fn items<T: Pod>(&self, entry: &Entry) -> Result<Column<T>> {
        Column::mapped(self.container.sections.bytes.clone(), entry.range()).ok_or_else(|| {
            damaged!(
                "{entry} has {} bytes, not a multiple of {}",
                entry.size,
                size_of::<T>()
            )
        })
    }
}

fn miscounted(entry: &Entry, found: usize, expected: u128) -> Error {
    damaged!("{entry} has {found} items, not {expected}")
}
