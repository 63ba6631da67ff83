//! Finds the rows whose codes are equal, so that a join meets each code once.

use bitvec::bitvec;
use hashbrown::hash_table::{Entry, HashTable};

use super::buckets::Buckets;
use super::method::Method;
use super::rows::{Key, Rows};
use crate::support::{Result, memory, work};

/// A row whose code an earlier row has too.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Repeat {
    /// The first row with the code.
    pub(super) first: u32,
    pub(super) row: u32,
}

/// Keeps in `rows` the first row of each code, and returns the others in no order.
pub(super) fn collapse(
    codes: Rows<'_>,
    rows: &mut Vec<u32>,
    method: Method,
) -> Result<Vec<Vec<Repeat>>> {
    let mut buckets = Buckets::<1>::new(codes, rows, method.part_rows())?;
    buckets.split(&Key::new(codes.bits(), 0..codes.bits() as u32))?;
    let repeats = work::map(0..buckets.parts(), |part| {
        let spread =
            |&(hash, _): &(u64, u32)| hash.wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(32);
        let mut seen = HashTable::with_capacity(buckets.size(part).min(1 << 16));
        let mut repeats = Vec::new();
        let mut room = Ok(());
        buckets.visit(part, |bin, place, &[fold]| {
            let hash = (bin as u64) << 32 | u64::from(fold);
            let row = |place: u32| rows[place as usize];
            let same = |&(other, at): &(u64, u32)| {
                other == hash && codes.code(row(at)) == codes.code(row(place))
            };
            match seen.entry(spread(&(hash, place)), same, spread) {
                Entry::Occupied(_) if room.is_err() => {}
                Entry::Occupied(first) => {
                    let repeat = Repeat {
                        first: row(first.get().1),
                        row: row(place),
                    };
                    room = memory::push(&mut repeats, repeat, "the join");
                }
                Entry::Vacant(free) => drop(free.insert((hash, place))),
            }
        });
        room.map(|()| repeats)
    })?;
    drop(buckets);
    let mut repeated = bitvec![0; codes.len()];
    repeats
        .iter()
        .flatten()
        .for_each(|repeat| repeated.set(repeat.row as usize, true));
    let words = repeated.as_raw_slice();
    rows.retain(|&row| words[(row / usize::BITS) as usize] >> (row % usize::BITS) & 1 == 0);
    Ok(repeats)
}

/// The rows of each code that several rows have.
#[derive(Default)]
pub(super) struct Copies {
    /// The rows of one code after another, each code's first row first.
    rows: Vec<u32>,
    /// Where each code's rows start and end, found by its first row.
    groups: hashbrown::HashMap<u32, (u32, u32)>,
}

impl Copies {
    pub(super) fn new(mut repeats: Vec<Vec<Repeat>>) -> Result<Self> {
        work::for_each(&mut repeats, |part| {
            part.sort_unstable();
            Ok(())
        })?;
        let groups = || {
            repeats
                .iter()
                .flat_map(|part| part.chunk_by(|a, b| a.first == b.first))
        };
        let count = groups().count();
        let repeated = repeats.iter().map(Vec::len).sum::<usize>();
        memory::ensure(32 * count as u128 + 4 * repeated as u128, "the join")?;
        let rows = Vec::with_capacity(count + repeated);
        let mut copies = Self {
            rows,
            groups: hashbrown::HashMap::with_capacity(count),
        };
        for group in groups() {
            let start = copies.rows.len() as u32;
            copies.rows.push(group[0].first);
            copies.rows.extend(group.iter().map(|repeat| repeat.row));
            copies
                .groups
                .insert(group[0].first, (start, copies.rows.len() as u32));
        }
        Ok(copies)
    }

    /// All the rows that have the code whose first row this is.
    #[inline]
    pub(super) fn of<'a>(&'a self, first: &'a u32) -> &'a [u32] {
        match self.groups.get(first) {
            Some(&(start, end)) => &self.rows[start as usize..end as usize],
            None => std::slice::from_ref(first),
        }
    }

    /// The rows of each repeated code, in no order.
    pub(super) fn groups(&self) -> impl Iterator<Item = &[u32]> {
        self.groups
            .values()
            .map(|&(start, end)| &self.rows[start as usize..end as usize])
    }
}
