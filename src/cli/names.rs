//! Lists of rows' names, and the rows that they stand for.

use std::path::Path;

use hashbrown::HashMap;

use super::args::{NameKind, Style};
use super::base::Base;
use super::escape;
use super::load::Opened;
use super::messages::tell;
use super::output::Field;
use crate::input::bad_file;
use crate::support::Result;

/// How many of the names that no row has are quoted.
const QUOTED: usize = 10;

/// A text with a name on each line.
#[derive(Default)]
pub(super) struct List(String);

impl List {
    /// The list of `--allow`.
    pub(super) fn allowed(path: &Path, encoding: Option<&str>) -> Result<Self> {
        let (text, guess) = Opened::new(path)?.text(encoding, "--allow-encoding")?;
        guess
            .iter()
            .for_each(|guess| tell(format_args!("note: {guess}")));
        Ok(Self(text))
    }

    /// The list on standard input. A wrong guess at its encoding could remove the wrong rows.
    pub(super) fn to_remove(encoding: Option<&str>) -> Result<Self> {
        match Opened::new(Path::new("-"))?.text(encoding, "--encoding")? {
            (text, None) => Ok(Self(text)),
            _ => Err(bad_file!(
                "standard input: found text that is not Unicode; give its code page with --encoding"
            )),
        }
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.0.split(['\n', '\r']).filter(|name| !name.is_empty())
    }
}

pub(super) fn tell_absent(names: &[&str]) {
    names
        .iter()
        .take(QUOTED)
        .for_each(|name| tell(format_args!("note: no row is named \"{name}\"")));
    if names.len() > QUOTED {
        tell(format_args!(
            "note: {} more names are not in the index",
            names.len() - QUOTED
        ));
    }
}

/// The rows that some names stand for.
pub(super) struct Named<'a> {
    pub(super) ids: Vec<u64>,
    /// The names that no row has.
    pub(super) absent: Vec<&'a str>,
    /// A name that is the label of one row and the number of another.
    pub(super) ambiguous: Option<&'a str>,
}

/// Finds rows by names of one kind, or else as they are printed: by label, and by number if they
/// have none.
pub(super) fn find<'a>(base: &Base, names: &[&'a str], kind: Option<NameKind>) -> Named<'a> {
    let mut found: HashMap<&str, bool> = names.iter().map(|&name| (name, false)).collect();
    let mut ids = Vec::new();
    let by_label = kind != Some(NameKind::Number);
    if by_label && base.has_labels() {
        ids = find_labels(base, &mut found);
    }
    let mut ambiguous = None;
    for (&name, found) in found.iter_mut().filter(|_| kind != Some(NameKind::Label)) {
        let is_named = |&id: &u64| {
            id.to_string() == name
                && base.contains(id)
                && matches!(base.name(id, by_label), Field::Whole(_))
        };
        if let Some(id) = name.parse().ok().filter(is_named) {
            ambiguous = ambiguous.max(found.then_some(name));
            *found = true;
            ids.push(id);
        }
    }
    let is_absent = |name: &&str| !found[name];
    Named {
        ids,
        absent: names.iter().copied().filter(is_absent).collect(),
        ambiguous,
    }
}

/// The rows whose labels are among the names, each of which is marked if it is found.
fn find_labels(base: &Base, found: &mut HashMap<&str, bool>) -> Vec<u64> {
    let mut ids = Vec::new();
    let labels = || {
        base.ids().filter_map(|id| match base.name(id, true) {
            Field::Text(label) => Some((id, label)),
            _ => None,
        })
    };
    for (id, label) in labels() {
        if let Some(found) = found.get_mut(label) {
            *found = true;
            ids.push(id);
        }
    }
    // A name that no row has may have been cut from our own output, with its escapes.
    let escaped: HashMap<&[u8], &str> = (found.iter())
        .filter(|&(name, found)| !found && name.contains('\\'))
        .map(|(name, _)| (name.as_bytes(), *name))
        .collect();
    let mut printed = Vec::new();
    for (id, label) in labels().take_while(|_| !escaped.is_empty()) {
        printed.clear();
        escape::field(&mut printed, label, Style::Tsv, false);
        if let Some(name) = escaped.get(&printed[..]) {
            found.insert(name, true);
            ids.push(id);
        }
    }
    ids
}
