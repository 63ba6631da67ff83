//! Sorts rows into buckets by the hash of a key, in two passes that each stay within the cache.
//!
//! First each chunk of rows is sorted by the hash's top bits, its part. Then a part gathers its
//! runs from all chunks and sorts them by the next bits, its bins. Chunks and parts are tasks for
//! threads.

use std::ops::Range;

use super::rows::{Key, Rows};
use crate::kernel::gather;
use crate::kernel::window::{Entry, STRIP};
use crate::support::{Result, memory, work};

/// A tag holds a row's place in its chunk in this many bits, and its bin above them.
const PLACE_BITS: u32 = 18;
const MAX_PART_BITS: u32 = 11;

/// Marks a bin whose rows go to a list of their own. The rest of the number says which.
const CROWDED: u32 = 1 << 31;

/// Some rows with their folds, sorted by part within each chunk.
pub(super) struct Buckets<'a, const F: usize> {
    codes: Rows<'a>,
    rows: &'a [u32],
    folds: Vec<[u32; F]>,
    entries: Vec<Entry<F>>,
    /// For each chunk, where each part starts, and where the last one ends.
    starts: Vec<u32>,
    chunk: usize,
    part_bits: u32,
    bin_bits: u32,
}

/// One part, sorted by bin.
pub(super) struct Part<const F: usize> {
    /// The rows of the ordinary bins, padded to whole strips. A tag is a place in the list of rows.
    pub(super) entries: Vec<Entry<F>>,
    /// For each strip, where the bin of its last entry ends.
    pub(super) reach: Vec<u32>,
    /// Where the ordinary bins lie that are not small.
    pub(super) large: Vec<Range<usize>>,
    /// The rows of each crowded bin.
    pub(super) crowds: Vec<Vec<u32>>,
}

impl<'a, const F: usize> Buckets<'a, F> {
    /// Prepares for parts of about `part_rows` rows.
    pub(super) fn new(codes: Rows<'a>, rows: &'a [u32], part_rows: usize) -> Result<Self> {
        let part_bits = (rows.len() / part_rows).max(1).ilog2().min(MAX_PART_BITS);
        let bin_bits = ((rows.len() >> part_bits) / 2)
            .max(2)
            .ilog2()
            .min(32 - PLACE_BITS);
        let chunk = (128 << part_bits).max(2 * part_rows).min(1 << PLACE_BITS);
        memory::ensure(rows.len() as u128 * (8 * F as u128 + 4), "the join")?;
        let mut folds = memory::zeroed(rows.len(), "the join")?;
        work::for_each(
            rows.chunks(chunk).zip(folds.chunks_mut(chunk)),
            |(rows, folds)| {
                codes.fold(rows, folds);
                Ok(())
            },
        )?;
        let entries = memory::zeroed(rows.len(), "the join")?;
        let starts = memory::zeroed(
            rows.len().div_ceil(chunk) * ((1 << part_bits) + 1),
            "the join",
        )?;
        Ok(Self {
            codes,
            rows,
            folds,
            entries,
            starts,
            chunk,
            part_bits,
            bin_bits,
        })
    }

    pub(super) fn parts(&self) -> usize {
        1 << self.part_bits
    }

    /// The first pass, for a new key.
    pub(super) fn split(&mut self, key: &Key) -> Result<()> {
        let codes = self.codes;
        let chunk = self.chunk;
        let parts = self.parts();
        let bin_mask = (1 << self.bin_bits) - 1;
        let input = self.rows.chunks(chunk).zip(self.folds.chunks(chunk));
        let output = self
            .entries
            .chunks_mut(chunk)
            .zip(self.starts.chunks_mut(parts + 1));
        work::for_each(input.zip(output), |((rows, folds), (entries, starts))| {
            let mut hashes = vec![0; rows.len()];
            for (rows, hashes) in rows.chunks(4096).zip(hashes.chunks_mut(4096)) {
                work::check()?;
                codes.hash(rows, key, hashes);
            }
            scatter(&hashes, folds, bin_mask, entries, &mut starts[1..]);
            Ok(())
        })
    }

    /// Visits a part's rows in their order, each with its bin, its place in the list and its fold.
    #[inline(always)]
    pub(super) fn visit(&self, part: usize, mut visit: impl FnMut(usize, u32, &[u32; F])) {
        for (first, run) in self.runs(part) {
            for Entry { words, tag } in run {
                visit(
                    (tag >> PLACE_BITS) as usize,
                    first + (tag & ((1 << PLACE_BITS) - 1)),
                    words,
                );
            }
        }
    }

    /// The number of rows in a part.
    pub(super) fn size(&self, part: usize) -> usize {
        self.runs(part).map(|(_, run)| run.len()).sum()
    }

    #[inline(always)]
    fn runs(&self, part: usize) -> impl Iterator<Item = (u32, &[Entry<F>])> {
        self.starts
            .chunks_exact(self.parts() + 1)
            .enumerate()
            .map(move |(chunk, starts)| {
                let first = chunk * self.chunk;
                (
                    first as u32,
                    &self.entries[first + starts[part] as usize..first + starts[part + 1] as usize],
                )
            })
    }

    /// The second pass. Bins of more than `small` rows are noted, and those of more than `crowd`
    /// set aside.
    pub(super) fn sort(&self, part: usize, small: usize, crowd: usize) -> Result<Part<F>> {
        let mut next = vec![0u32; 1 << self.bin_bits];
        self.visit(part, |bin, _, _| next[bin] += 1);
        let mut len = 0;
        let mut large = Vec::new();
        let mut crowds = Vec::new();
        for slot in &mut next {
            let count = std::mem::replace(slot, len);
            if count as usize > crowd {
                *slot = CROWDED | crowds.len() as u32;
                let mut rows = Vec::new();
                memory::reserve(&mut rows, count as usize, "the join")?;
                crowds.push(rows);
            } else {
                if count as usize > small {
                    large.push(len as usize..(len + count) as usize);
                }
                len += count;
            }
        }
        let strips = (len as usize).div_ceil(STRIP);
        let mut entries: Vec<Entry<F>> = memory::zeroed(strips * STRIP, "the join")?;
        self.visit(part, |bin, tag, &words| {
            match entries.get_mut(next[bin] as usize) {
                Some(entry) => {
                    *entry = Entry { words, tag };
                    next[bin] += 1;
                }
                None => crowds[(next[bin] - CROWDED) as usize].push(self.rows[tag as usize]),
            }
        });
        // A strip reaches to the first end of a bin that is not before its own end.
        let mut reach = vec![len; strips + 1];
        next.iter()
            .rev()
            .filter(|&&end| end < CROWDED)
            .for_each(|&end| reach[end as usize / STRIP] = end);
        reach.iter_mut().rev().fold(len, |after, end| {
            *end = after.min(*end);
            *end
        });
        reach.remove(0);
        Ok(Part {
            entries,
            reach,
            large,
            crowds,
        })
    }
}

/// Sorts one chunk by part, and leaves in `ends` where each part ends.
#[inline(never)]
fn scatter<const F: usize>(
    hashes: &[u32],
    folds: &[[u32; F]],
    bin_mask: u32,
    entries: &mut [Entry<F>],
    ends: &mut [u32],
) {
    let parts = ends.len() as u64;
    let part_of = |hash: u32| ((u64::from(hash) * parts) >> 32) as usize;
    ends.fill(0);
    hashes.iter().for_each(|&hash| ends[part_of(hash)] += 1);
    ends.iter_mut()
        .fold(0, |start, count| start + std::mem::replace(count, start));
    for (place, (&hash, &words)) in (0..).zip(hashes.iter().zip(folds)) {
        let at = ends[part_of(hash)] as usize;
        ends[part_of(hash)] = at as u32 + 1;
        entries[at] = Entry {
            words,
            tag: (hash & bin_mask) << PLACE_BITS | place,
        };
        // The processor does not foresee so many streams of writes.
        gather::prefetch_item(entries, at + 128 / size_of::<Entry<F>>() + 1);
    }
}
