//! The share of a join that one machine of a cluster does, on rows that were shuffled by a key.

use std::ops::ControlFlow;

use super::cover::Cover;
use super::forest::Forest;
use super::plan::{self, Survey};
use super::rows::{Key, Rows};
use super::{Join, Method, Report, Scope, Sink, copies, pairs};
use crate::support::{Result, invalid, memory, work};

/// Packed codes with zero padding, and the list of all their rows.
fn open(codes: &[u8], bits: usize) -> Result<(Rows<'_>, Vec<u32>)> {
    let rows =
        codes.len().checked_div(bits.div_ceil(8)).filter(|rows| rows * bits.div_ceil(8) == codes.len());
    let rows = rows.and_then(|rows| u32::try_from(rows).ok());
    let rows =
        rows.ok_or_else(|| invalid!("codes: found {} bytes, expected rows of {bits} bits", codes.len()))?;
    Ok((Rows::new(codes.into(), bits), (0..rows).collect()))
}

/// Keys to shuffle by, such that any two rows within the radius share one.
pub struct Shuffle {
    bits: usize,
    radius: u32,
    keys: Vec<Key>,
}

impl Shuffle {
    /// The bit positions of the keys that move the fewest rows, for `total` rows like the sample and
    /// partitions of `room` rows. A lone key without bits puts all rows in one bucket, to be tiled.
    pub fn choose(sample: &[u8], bits: usize, radius: u32, total: u64, room: u64) -> Result<Vec<Vec<u32>>> {
        let (codes, mut rows) = open(sample, bits)?;
        copies::collapse(codes, &mut rows, Method::Planned)?;
        // Tiles are half a partition, and each is sent to meet every other.
        let tiles = |rows: f64| (2.0 * rows / room as f64).max(1.0);
        if total <= room || rows.len() < 2 || radius as usize >= bits {
            return Ok(vec![Vec::new()]);
        }
        let survey = Survey::new(codes, &rows, 1 << 14)?;
        let moves =
            |cover: Cover| cover.key_count() as f64 * tiles(total as f64 * survey.sharing(cover.share()));
        match Cover::all(radius)
            .filter(|cover| cover.suits(survey.varying))
            .min_by(|&a, &b| moves(a).total_cmp(&moves(b)))
        {
            Some(cover) if moves(cover) <= tiles(total as f64) => plan::positions(codes, &rows, cover),
            _ => Ok(vec![Vec::new()]),
        }
    }

    /// The pass of the last of these keys. The others are the passes before it.
    pub fn new(bits: usize, radius: u32, keys: &[Vec<u32>]) -> Result<Self> {
        if keys.is_empty() || keys.iter().flatten().any(|&position| position as usize >= bits) {
            return Err(invalid!("keys: expected at least one, with positions below {bits}"));
        }
        Ok(Self { bits, radius, keys: keys.iter().map(|key| Key::new(bits, key.iter().copied())).collect() })
    }

    fn pass(&self) -> usize {
        self.keys.len() - 1
    }

    /// A hash of each row's key, the same on every machine.
    pub fn hashes(&self, codes: &[u8]) -> Result<Vec<u32>> {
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
            self.run(codes, &rows, Sink::Edges(&|edges| pairs::report_rows(&copies, edges, report)))
        };
        pairs::until_break(join, |edge| visit(edge.a, edge.b, edge.distance))
    }

    /// For each row, the lowest row to which it is connected by pairs that share this pass's key.
    pub fn components(&self, codes: &[u8]) -> Result<Vec<u32>> {
        let (codes, mut rows) = open(codes, self.bits)?;
        let repeats = copies::collapse(codes, &mut rows, Method::Planned)?;
        let forest = Forest::new(codes.len())?;
        if self.pass() == 0 {
            repeats.into_iter().flatten().for_each(|repeat| forest.unite(repeat.first, repeat.row));
        }
        self.run(codes, &rows, Sink::Forest(&forest))?;
        Ok(forest.into_roots())
    }

    fn run(&self, codes: Rows<'_>, rows: &[u32], sink: Sink<'_>) -> Result<()> {
        let (join, pass) = (Join::new(codes, self.radius, Method::Planned, sink)?, self.pass());
        let (earlier, key) = (&self.keys[..pass], &self.keys[pass]);
        if key.len() == 0 || rows.len() < 2 || join.radius == 0 {
            let scope = Scope { earlier, key, outer: None };
            return Join { scope: (pass > 0).then_some(&scope), ..join }.run(rows);
        }
        let fold = plan::fold_for(codes, rows, join.radius, join.tier, key)?;
        join.by_keys(rows, &self.keys, pass..pass + 1, fold)
    }
}

/// Replaces a graph by one with the same components in which each node is tied to the lowest of its own.
/// Returns the nodes that are not the lowest, ascending, and the lowest for each.
pub fn stars(left: &[u64], right: &[u64]) -> Result<(Vec<u64>, Vec<u64>)> {
    if left.len() != right.len() || left.len() >= 1 << 31 {
        return Err(invalid!("edges: expected two columns of one length, below 2^31"));
    }
    let mut ends = Vec::new();
    memory::reserve(&mut ends, 2 * left.len(), "the clusters")?;
    ends.extend(left.iter().chain(right).copied().zip(0u32..));
    ends.sort_unstable_by_key(|&(id, _)| id);
    let (mut nodes, mut numbers) = (Vec::new(), memory::zeroed::<u32>(ends.len(), "the clusters")?);
    for same in ends.chunk_by(|a, b| a.0 == b.0) {
        same.iter().for_each(|&(_, end)| numbers[end as usize] = nodes.len() as u32);
        nodes.push(same[0].0);
    }
    drop(ends);
    work::check()?;
    let forest = Forest::new(nodes.len())?;
    let (left, right) = numbers.split_at(left.len());
    left.iter().zip(right).for_each(|(&a, &b)| forest.unite(a, b));
    let roots = forest.into_roots().into_iter().map(|root| nodes[root as usize]);
    Ok(nodes.iter().copied().zip(roots).filter(|(node, root)| node != root).unzip())
}
