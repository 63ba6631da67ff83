//! The share of a join that one machine of a cluster does, with the shuffle of rows by a key.

use std::ops::ControlFlow;

use hashbrown::HashMap;

use super::cover::Cover;
use super::forest::Forest;
use super::plan::{self, Survey};
use super::rows::{Key, Rows};
use super::{Join, Method, Report, Scope, Sink, copies, pairs};
use crate::support::{Result, invalid, memory, work};

/// Packed codes with zero padding, and the list of all their rows.
fn open(codes: &[u8], bits: usize) -> Result<(Rows<'_>, Vec<u32>)> {
    let rows = codes
        .len()
        .checked_div(bits.div_ceil(8))
        .filter(|rows| rows * bits.div_ceil(8) == codes.len());
    let rows = rows.and_then(|rows| u32::try_from(rows).ok());
    let rows = rows.ok_or_else(|| {
        invalid!(
            "codes: found {} bytes, expected rows of {bits} bits",
            codes.len()
        )
    })?;
    Ok((Rows::new(codes, bits), (0..rows).collect()))
}

/// Keys to shuffle by, such that any two rows within the radius share one.
pub struct Shuffle {
    bits: usize,
    radius: u32,
    keys: Vec<Key>,
}

impl Shuffle {
    /// The bit positions of the keys that move the fewest rows, for `total` rows like the sample
    /// and partitions of `room` rows. A lone key without bits puts all rows in one bucket, to be
    /// tiled.
    pub fn choose(
        sample: &[u8],
        bits: usize,
        radius: u32,
        total: u64,
        room: u64,
    ) -> Result<Vec<Vec<u32>>> {
        let (codes, mut rows) = open(sample, bits)?;
        copies::collapse(codes, &mut rows, Method::Planned)?;
        // Tiles are half a partition, and each is sent to meet every other.
        let tiles = |rows: f64| (2.0 * rows / room as f64).max(1.0);
        if total <= room || rows.len() < 2 || radius as usize >= bits {
            return Ok(vec![Vec::new()]);
        }
        let survey = Survey::new(codes, &rows, 1 << 14)?;
        let moves = |cover: Cover| {
            cover.key_count() as f64 * tiles(total as f64 * survey.sharing(cover.share()))
        };
        match Cover::all(radius)
            .filter(|cover| cover.suits(survey.varying))
            .min_by(|&a, &b| moves(a).total_cmp(&moves(b)))
        {
            Some(cover) if moves(cover) <= tiles(total as f64) => {
                plan::positions(codes, &rows, cover)
            }
            _ => Ok(vec![Vec::new()]),
        }
    }

    /// The pass of the last of these keys. The others are the passes before it.
    pub fn new(bits: usize, radius: u32, keys: &[Vec<u32>]) -> Result<Self> {
        if keys.is_empty()
            || keys
                .iter()
                .flatten()
                .any(|&position| position as usize >= bits)
        {
            return Err(invalid!(
                "keys: expected at least one, with positions below {bits}"
            ));
        }
        Ok(Self {
            bits,
            radius,
            keys: keys
                .iter()
                .map(|key| Key::new(bits, key.iter().copied()))
                .collect(),
        })
    }

    fn pass(&self) -> usize {
        self.keys.len() - 1
    }

    /// A hash of each row's key, the same on every machine.
    fn hashes(&self, codes: &[u8]) -> Result<Vec<u32>> {
        let (codes, rows) = open(codes, self.bits)?;
        let mut hashes = memory::zeroed(rows.len(), "the shuffle")?;
        codes.hash(&rows, &self.keys[self.pass()], &mut hashes);
        Ok(hashes)
    }

    /// Visits the pairs of rows whose first shared key is this pass's, with their distance.
    pub fn pairs(
        &self,
        codes: &[u8],
        mut visit: impl FnMut(u32, u32, u32) -> ControlFlow<()> + Send,
    ) -> Result<()> {
        let (codes, mut rows) = open(codes, self.bits)?;
        let copies = copies::Copies::new(copies::collapse(codes, &mut rows, Method::Planned)?)?;
        let join = |report: Report<'_>| {
            // Equal codes share every key, so they belong to the first pass.
            if self.pass() == 0 {
                pairs::report_equal(&copies, report)?;
            }
            self.run(
                codes,
                &rows,
                Sink::Edges(&|edges| pairs::report_rows(&copies, edges, report)),
            )
        };
        pairs::until_break(join, |edge| visit(edge.a, edge.b, edge.distance))
    }

    /// For each row, the lowest row to which it is connected by pairs that share this pass's key.
    pub fn components(&self, codes: &[u8]) -> Result<Vec<u32>> {
        let (codes, mut rows) = open(codes, self.bits)?;
        let repeats = copies::collapse(codes, &mut rows, Method::Planned)?;
        let forest = Forest::new(codes.len())?;
        if self.pass() == 0 {
            repeats
                .into_iter()
                .flatten()
                .for_each(|repeat| forest.unite(repeat.first, repeat.row));
        }
        self.run(codes, &rows, Sink::Forest(&forest))?;
        Ok(forest.into_roots())
    }

    fn run(&self, codes: Rows<'_>, rows: &[u32], sink: Sink<'_>) -> Result<()> {
        let join = Join::new(codes, self.radius, Method::Planned, sink)?;
        let pass = self.pass();
        let earlier = &self.keys[..pass];
        let key = &self.keys[pass];
        if key.len() == 0 || rows.len() < 2 || join.radius == 0 {
            let scope = Scope {
                earlier,
                key,
                outer: None,
            };
            return Join {
                scope: (pass > 0).then_some(&scope),
                ..join
            }
            .run(rows);
        }
        let fold = plan::fold_for(codes, rows, join.radius, join.tier, key)?;
        join.by_keys(rows, &self.keys, pass..pass + 1, fold)
    }
}

/// Rows in the order of their parts.
pub struct Parts {
    /// Each row's id.
    pub ids: Vec<u64>,
    /// Each row's bytes.
    pub values: Vec<u8>,
    /// The row at which each part ends.
    pub ends: Vec<usize>,
}

/// Spreads every bit of a number over the whole result, in the same way on every machine.
fn mix(number: u64) -> u64 {
    let product = u128::from(number ^ 0x243F_6A88_85A3_08D3) * 0x9E37_79B9_7F4A_7C15;
    (product as u64 ^ (product >> 64) as u64).wrapping_mul(0xD6E8_FEB8_6659_FD93)
}

/// Sorts rows of `width` bytes into parts by a hash of their key, or else of their id. Rows keep
/// their order within a part, and each salt deals them differently.
pub fn split(
    ids: &[u64],
    values: &[u8],
    width: usize,
    parts: u32,
    salt: u64,
    key: Option<&Shuffle>,
) -> Result<Parts> {
    if ids.len().checked_mul(width) != Some(values.len()) {
        return Err(invalid!(
            "values: found {} bytes, expected {} rows of {width}",
            values.len(),
            ids.len()
        ));
    }
    let salt = mix(salt);
    let part = |number: u64| (((mix(mix(number) ^ salt) >> 32) * u64::from(parts)) >> 32) as u32;
    let homes = match key {
        Some(key) if key.bits.div_ceil(8) != width => {
            return Err(invalid!(
                "values: found rows of {width} bytes, expected codes of {} bits",
                key.bits
            ));
        }
        Some(key) => {
            let mut homes = key.hashes(values)?;
            homes
                .iter_mut()
                .for_each(|home| *home = part((*home).into()));
            homes
        }
        None => {
            let mut homes = memory::zeroed(ids.len(), "the shuffle")?;
            homes
                .iter_mut()
                .zip(ids)
                .for_each(|(home, &id)| *home = part(id));
            homes
        }
    };
    let mut sorted = Parts {
        ids: memory::zeroed(ids.len(), "the shuffle")?,
        values: memory::zeroed(values.len(), "the shuffle")?,
        ends: memory::zeroed(parts.max(1) as usize, "the shuffle")?,
    };
    // Each end begins at its part's start, and moves on as the part is filled.
    homes
        .iter()
        .for_each(|&home| sorted.ends[home as usize] += 1);
    sorted
        .ends
        .iter_mut()
        .fold(0, |start, count| start + std::mem::replace(count, start));
    for (row, (&home, &id)) in homes.iter().zip(ids).enumerate() {
        let at = &mut sorted.ends[home as usize];
        sorted.ids[*at] = id;
        sorted.values[*at * width..][..width].copy_from_slice(&values[row * width..][..width]);
        *at += 1;
    }
    Ok(sorted)
}

/// The ids, with each one that is in `old` replaced by its partner in `new`.
pub fn relabel(ids: &[u64], old: &[u64], new: &[u64]) -> Result<Vec<u64>> {
    if old.len() != new.len() {
        return Err(invalid!(
            "new: found {} ids, expected {}, one for each old id",
            new.len(),
            old.len()
        ));
    }
    // An entry takes 17 bytes, and a map may have over twice the room that it needs.
    let mut partners = HashMap::new();
    let bytes = 40 * old.len() as u128;
    memory::ensure(bytes, "the clusters")?;
    partners
        .try_reserve(old.len())
        .map_err(|_| memory::too_large(bytes, "the clusters"))?;
    partners.extend(old.iter().copied().zip(new.iter().copied()));
    let mut relabelled = Vec::new();
    memory::reserve(&mut relabelled, ids.len(), "the clusters")?;
    relabelled.extend(ids.iter().map(|id| partners.get(id).unwrap_or(id)));
    Ok(relabelled)
}

/// Replaces a graph by one with the same components in which each node is tied to the lowest of its
/// own. Returns the nodes that are not the lowest, ascending, and the lowest for each.
pub fn stars(left: &[u64], right: &[u64]) -> Result<(Vec<u64>, Vec<u64>)> {
    if left.len() != right.len() || left.len() >= 1 << 31 {
        return Err(invalid!(
            "edges: expected two columns of one length, below 2^31"
        ));
    }
    let mut ends = Vec::new();
    memory::reserve(&mut ends, 2 * left.len(), "the clusters")?;
    ends.extend(left.iter().chain(right).copied().zip(0u32..));
    ends.sort_unstable_by_key(|&(id, _)| id);
    let mut nodes = Vec::new();
    let mut numbers = memory::zeroed::<u32>(ends.len(), "the clusters")?;
    for same in ends.chunk_by(|a, b| a.0 == b.0) {
        same.iter()
            .for_each(|&(_, end)| numbers[end as usize] = nodes.len() as u32);
        nodes.push(same[0].0);
    }
    drop(ends);
    work::check()?;
    let forest = Forest::new(nodes.len())?;
    let (left, right) = numbers.split_at(left.len());
    left.iter()
        .zip(right)
        .for_each(|(&a, &b)| forest.unite(a, b));
    let roots = forest
        .into_roots()
        .into_iter()
        .map(|root| nodes[root as usize]);
    Ok(nodes
        .iter()
        .copied()
        .zip(roots)
        .filter(|(node, root)| node != root)
        .unzip())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_split_keeps_every_row_and_puts_a_key_in_one_part() {
        let ids: Vec<u64> = (0..256).collect();
        let values: Vec<u8> = (0..=255).flat_map(|id| [id, !id]).collect();
        let top_half = Shuffle::new(16, 0, &[vec![0, 1, 2, 3]]).unwrap();
        for (key, together) in [(None, 1), (Some(&top_half), 16)] {
            let parts = split(&ids, &values, 2, 3, 7, key).unwrap();
            assert!(
                parts
                    .ids
                    .iter()
                    .flat_map(|&id| [id as u8, !id as u8])
                    .eq(parts.values)
            );
            let [a, b, 256] = parts.ends[..] else {
                panic!("{:?}", parts.ends)
            };
            for part in [&parts.ids[..a], &parts.ids[a..b], &parts.ids[b..]] {
                assert!(!part.is_empty() && part.is_sorted());
                assert!(
                    part.chunk_by(|a, b| a / together == b / together)
                        .all(|run| run.len() as u64 == together)
                );
            }
            let mut all = parts.ids;
            all.sort_unstable();
            assert_eq!(all, ids);
        }
        assert!(split(&ids, &values, 3, 3, 7, None).is_err());
        assert!(split(&ids, &values[..256], 1, 3, 7, Some(&top_half)).is_err());
    }

    #[test]
    fn relabelling_takes_one_step() {
        assert_eq!(
            relabel(&[5, 3, 9, 5], &[5, 3], &[3, 1]).unwrap(),
            [3, 1, 9, 3]
        );
        assert!(relabel(&[5], &[5], &[]).is_err());
    }
}
