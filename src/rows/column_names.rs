//! What the columns that some rows were read from are called, so that later rows can be matched by
//! name.

use std::sync::Arc;

use crate::store::{Reader, Writer};
use crate::support::{Result, invalid, memory};

/// It ends each name in a file. UTF-8 never has this byte.
const END: u8 = 0xff;

/// In the order of a row's values. Empty if nothing is known.
#[derive(Clone, Debug, Default)]
pub(crate) struct ColumnNames(pub(crate) Arc<Vec<String>>);

impl ColumnNames {
    /// `columns/names` (bytes), unless there are none.
    ///
    /// The names cannot be recomputed, but the section is marked as derived, since the first
    /// release refuses any essential section that it does not know.
    pub(crate) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        if self.0.is_empty() {
            return Ok(());
        }
        let mut bytes = Vec::new();
        let len = self.0.iter().map(|name| name.len() + 1).sum();
        memory::reserve(&mut bytes, len, "the names of the columns")?;
        bytes.extend(self.0.iter().flat_map(|name| name.bytes().chain([END])));
        writer.derived("columns", 1, |writer| writer.slice("names", &bytes))
    }

    pub(crate) fn read(reader: &Reader<'_>) -> Result<Self> {
        let Some(sections) = reader.derived("columns", 1) else {
            return Ok(Self::default());
        };
        let bytes = sections.list::<u8>("names")?;
        let names = || bytes.split_inclusive(|&byte| byte == END);
        // Each name costs a `String` and the smallest block that an allocator gives.
        memory::ensure(
            (bytes.len() + 64 * names().count()) as u128,
            "the names of the columns",
        )?;
        let text = |name: &[u8]| Some(str::from_utf8(name.strip_suffix(&[END])?).ok()?.to_owned());
        let names: Option<Vec<_>> = names().map(text).collect();
        names
            .map(|names| Self(names.into()))
            .ok_or_else(|| invalid!("found names of columns that are not UTF-8"))
    }
}
