//! Deduplicates codes or vectors, from a data file or a saved index.

use hashbrown::HashMap;

use super::verdicts::{Fate, Verdicts, changed};
use crate::Prefer;
use crate::cli::args::Dedup;
use crate::cli::base::Base;
use crate::cli::joined::Joined;
use crate::cli::load::name_of;
use crate::cli::messages::Progress;
use crate::cli::output::Field;
use crate::join::collect;
use crate::support::{Result, memory};

pub(super) struct Decided {
    joined: Joined,
    other_name: String,
    fates: Vec<(u64, Fate)>,
}

/// `keep` has a preference for each row of the file.
pub(super) fn decide(args: &Dedup, keep: Option<Vec<f64>>) -> Result<Decided> {
    let other = args.against.as_deref().map(|path| (path, &args.other));
    let joined = Joined::load(&args.join, other)?;
    let matches = match other {
        Some(_) => Progress::during("matching", || first_matches(&joined))?,
        None => HashMap::new(),
    };
    // A row that goes for its match can be the keeper of no other.
    let mut rest = joined.base.clone();
    rest.remove(&collect(matches.keys().copied())?)?;
    let mut numbers = Vec::new();
    if let Some(keep) = &keep {
        memory::reserve(&mut numbers, rest.len(), "--keep")?;
        for id in rest.sorted_ids()? {
            let number = keep.get(id as usize);
            numbers.push(*number.ok_or_else(|| changed(&name_of(&args.join.base)))?);
        }
    }
    let prefer = keep.map_or(Prefer::LowestId, |_| Prefer::Highest(&numbers));
    let mut fates = Vec::new();
    memory::reserve(&mut fates, joined.base.len(), "the verdicts")?;
    Progress::during("comparing", || {
        joined.dedup(&rest, prefer, &mut |row, keeper, distance| {
            let fate = if keeper == row {
                Fate::Kept
            } else {
                Fate::Dropped(keeper, distance)
            };
            fates.push((row, fate));
            Ok(())
        })
    })?;
    let matched = matches.into_iter();
    fates.extend(matched.map(|(row, (keeper, distance))| (row, Fate::Matched(keeper, distance))));
    fates.sort_unstable_by_key(|&(row, _)| row);
    Ok(Decided {
        joined,
        other_name: args.against.as_deref().map(name_of).unwrap_or_default(),
        fates,
    })
}

/// For each row that is near one of `--against`, the earliest such row and its distance.
fn first_matches(joined: &Joined) -> Result<HashMap<u64, (u64, Field<'static>)>> {
    let mut matches = HashMap::new();
    joined.pairs(false, &mut |row, other, distance| {
        let bytes = (matches.len() * size_of::<(u64, (u64, Field<'_>))>()) as u128;
        let room = matches.try_reserve(1);
        room.map_err(|_| memory::too_large(2 * bytes, "the matches of --against"))?;
        let first = matches.entry(row).or_insert((other, distance));
        if other < first.0 {
            *first = (other, distance);
        }
        Ok(())
    })?;
    Ok(matches)
}

impl Decided {
    /// The index without its dropped rows.
    pub(super) fn into_kept(self) -> Result<Base> {
        let mut dropped = Vec::new();
        for (row, fate) in self.fates {
            if !matches!(fate, Fate::Kept) {
                memory::push(&mut dropped, row, "the dropped rows")?;
            }
        }
        let mut base = self.joined.base;
        base.remove(&dropped)?;
        Ok(base)
    }
}

impl Verdicts for Decided {
    fn fates(&self) -> Box<dyn Iterator<Item = (u64, Fate)> + '_> {
        Box::new(self.fates.iter().copied())
    }

    fn zero(&self) -> Field<'static> {
        self.joined.zero()
    }

    fn name<'a>(&'a self, row: u64, _: &'a mut Vec<u8>) -> Result<Field<'a>> {
        Ok(self.joined.name(row))
    }

    fn other_name<'a>(&'a self, row: u64, _: &'a mut Vec<u8>) -> Result<(&'a str, Field<'a>)> {
        Ok((&self.other_name, self.joined.other_name(row)))
    }
}
