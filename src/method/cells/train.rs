//! Learns centres, and finds each row's nearest.
//!
//! This is k-majority: Lloyd's algorithm for bit codes, in which a centre takes each bit from the
//! majority of its rows. Many centres are learned in two levels: first the hubs, then the centres
//! among each hub's rows, and last all the centres together, so that cells can cross the hubs'
//! borders.

use super::centres::{Bearing, Centres, MAX_CENTRES};
use crate::collect::Target;
use crate::kernel::{Run, lanes, padded};
use crate::method::scan::codes as scan;
use crate::rows::{FlatTable, Packed};
use crate::support::{Result, Tier, memory, random, work};

/// The rows for each centre in the last rounds of training. The first rounds use fewer.
const ROWS_A_CENTRE: usize = 96;
const ROUNDS: usize = 10;

/// Up to this many centres are all measured sooner than their hubs could be opened.
pub(super) const MAX_FLAT: usize = 2560;

/// The hubs, as a multiple of the square root of the centres. A query then measures about as many
/// hubs as centres.
const HUBS_A_ROOT: usize = 4;

/// The training of centres under hubs, which have fewer rows to choose from and settle sooner.
const ROWS_A_FINE_CENTRE: usize = 64;
const ROUNDS_IN_A_HUB: usize = 4;

/// The hubs among whose centres a row finds its own.
const HUBS_A_ROW: usize = 8;

/// A row's distance from its centre in the high half, and that centre in the low half.
#[derive(Clone, Copy, bytemuck::Zeroable)]
pub(super) struct Home(u32);

impl Home {
    pub(super) fn centre(self) -> u32 {
        self.0 & 0xFFFF
    }

    pub(super) fn distance(self) -> u32 {
        self.0 >> 16
    }
}

/// About `count` centres, for codes of fewer than 65,536 bits.
pub(super) fn train(tier: Tier, codes: &Packed, count: usize) -> Result<Centres> {
    if count <= MAX_FLAT {
        let centres = k_majority(tier, codes, count, ROUNDS)?;
        return Centres::new(&centres.select(&[0])?, &[0, centres.len() as u32], centres);
    }
    let hubs = k_majority(tier, codes, HUBS_A_ROOT * count.isqrt(), ROUNDS)?;
    let mut picked = random::sample(codes.len(), count * ROWS_A_FINE_CENTRE, 5);
    picked.sort_unstable();
    let sample = Packed::collect(codes.width(), picked.iter().map(|&row| codes.row(row)))?;
    drop(picked);
    let members = group(&nearest(tier, &sample, &hubs)?, hubs.len())?;
    let members = members.view();
    // In the order of their hubs, rows find the centres that they need in the cache.
    let sample = sample.select(members.rows())?;

    // A hub gets centres in proportion to its rows, unless it has so many that they must be copies.
    let count = count.min(MAX_CENTRES - hubs.len());
    let learned = work::map(0..hubs.len() as u32, |hub| {
        let rows = members.run(hub);
        let share = (rows.len() * count).div_ceil(sample.len());
        let share = share.min(8 * count / hubs.len());
        k_majority(tier, &sample.slice(rows), share, ROUNDS_IN_A_HUB)
    })?;
    let learned: Vec<u8> = learned.iter().flat_map(Packed::bytes).copied().collect();
    let centres = under_hubs(tier, &hubs, &Packed::from_codes(codes.width(), &learned)?)?;

    // One round over all the centres. A second was measured to gain nothing.
    let members = group(&assign(tier, &sample, &centres)?, centres.len())?;
    let moved = elect(&sample, &members, centres.codes())?;
    under_hubs(tier, &hubs, &Packed::from_codes(codes.width(), &moved)?)
}

/// Gives each centre to its nearest hub.
fn under_hubs(tier: Tier, hubs: &Packed, centres: &Packed) -> Result<Centres> {
    let members = group(&nearest(tier, centres, hubs)?, hubs.len())?;
    let members = members.view();
    Centres::new(hubs, members.starts(), centres.select(members.rows())?)
}

/// At most `count` centres, in one level.
fn k_majority(tier: Tier, codes: &Packed, count: usize, rounds: usize) -> Result<Packed> {
    let width = codes.width();
    let stride = width.bytes();
    if count == 0 {
        return Ok(Packed::new(width));
    }
    let picked = random::sample(codes.len(), count * ROWS_A_CENTRE, 3);
    let picked: Vec<u32> = picked.into_iter().map(|row| row as u32).collect();
    let mut centres = codes.select(&picked[..count.min(picked.len())])?;
    let mut generator = random::seeded(4);
    for round in 0..rounds {
        let rows = if round + 3 < rounds {
            picked.len().min(count * ROWS_A_CENTRE / 3)
        } else {
            picked.len()
        };
        // Early rounds see different parts, so that the centres do not settle on the noise of one.
        let start = (round * rows % picked.len()).min(picked.len() - rows);
        let sample = codes.select(&picked[start..start + rows])?;
        let homes = nearest(tier, &sample, &centres)?;
        let members = group(&homes, centres.len())?;
        let mut next = elect(&sample, &members, &centres)?;
        let of = |centre: usize| members.view().get(centre as u32);
        // A starved centre moves to a row of a crowded cell, unless that row is the cell's centre.
        for centre in (0..centres.len())
            .filter(|&c| round + 2 < rounds && 5 * of(c).len() * centres.len() < rows)
        {
            let draws = (0..4)
                .map(|_| random::below(&mut generator, rows))
                .filter(|&row| homes[row].distance() > 0);
            if let Some(row) = draws.max_by_key(|&row| of(homes[row].centre() as usize).len()) {
                next[centre * stride..][..stride].copy_from_slice(sample.row(row));
            }
        }
        centres = Packed::from_codes(width, &next)?;
    }
    Ok(centres)
}

/// About the share of `count` cells that a query of this radius would have to visit. Rows stand in
/// for the centres, so it takes no training.
pub(super) fn share_in_reach(tier: Tier, codes: &Packed, count: usize, radius: u32) -> Result<f64> {
    const QUERIES: usize = 32;
    let picked: Vec<u32> = random::sample(codes.len(), count + QUERIES, 3)
        .into_iter()
        .map(|row| row as u32)
        .collect();
    let (queries, centres) = (
        codes.select(&picked[..QUERIES])?,
        codes.select(&picked[QUERIES..])?,
    );
    let search = |target: Target| scan::by_row(tier, &centres, queries.run(), target);
    let cell = search(Target::Nearest(1))?.distances().iter().sum::<u32>() / QUERIES as u32;
    Ok(search(Target::Within(cell + radius))?.ids().len() as f64 / (QUERIES * count) as f64)
}

/// The codes of the centres, each moved to the majority of its members among the `rows`.
fn elect(rows: &Packed, members: &FlatTable, centres: &Packed) -> Result<Vec<u8>> {
    const PART: usize = 64;
    let rows = rows.run();
    let mut next = centres.bytes().to_vec();
    work::for_each(
        next.chunks_mut(PART * rows.stride()).enumerate(),
        |(part, next)| {
            for (number, centre) in (PART * part..).zip(next.chunks_exact_mut(rows.stride())) {
                let voters = members.view().get(number as u32).iter();
                vote(voters.map(|&row| rows.row(row as usize)), centre);
            }
            Ok(())
        },
    )?;
    Ok(next)
}

/// Sets each bit of `centre` as most of the members have it. A tie leaves it as it is.
fn vote<'a>(members: impl ExactSizeIterator<Item = &'a [u8]>, centre: &mut [u8]) {
    /// Bits 0 to 3 of a number, each in its own 16-bit field.
    fn spread(half: u8) -> u64 {
        u64::from(half).wrapping_mul(0x2000_4000_8001) & 0x1_0001_0001_0001
    }
    let (voters, mut counts) = (members.len().min(0x7FFF), vec![[0u64; 2]; centre.len()]);
    for member in members.take(voters) {
        for ([low, high], &byte) in counts.iter_mut().zip(member) {
            (*low, *high) = (*low + spread(byte & 15), *high + spread(byte >> 4));
        }
    }
    for (byte, counts) in centre.iter_mut().zip(counts) {
        let ones = |bit: usize| (counts[bit / 4] >> (bit % 4 * 16)) as u16 as usize;
        let wins = |bit: usize| 2 * ones(bit) + usize::from(*byte >> bit & 1) > voters;
        *byte = (0..8).fold(0, |won, bit| won | u8::from(wins(bit)) << bit);
    }
}

/// The rows of each centre.
pub(super) fn group(homes: &[Home], centres: usize) -> Result<FlatTable> {
    let mut keys = memory::zeroed(homes.len(), "the cells")?;
    keys.iter_mut()
        .zip(homes)
        .for_each(|(key, home)| *key = home.centre());
    FlatTable::build(&keys, centres.next_power_of_two().ilog2())
}

/// Each row's nearest centre among those of its nearest hubs.
pub(super) fn assign(tier: Tier, codes: &Packed, centres: &Centres) -> Result<Vec<Home>> {
    if centres.hubs().len() == 1 {
        return nearest(tier, codes, centres.codes());
    }
    in_parts(codes, |rows, homes| {
        let queries = codes.width().queries(rows.bytes());
        let mut bearing = Bearing::new(centres, tier);
        let mut taken = Vec::new();
        for (row, home) in homes.iter_mut().enumerate() {
            bearing.turn_to(queries.get(row), HUBS_A_ROW);
            taken.clear();
            bearing.take(bearing.least + 1, usize::MAX, &mut taken);
            *home = Home(bearing.least << 16 | taken[0].cell);
        }
    })
}

/// Each row's nearest among all these centres.
fn nearest(tier: Tier, codes: &Packed, centres: &Packed) -> Result<Vec<Home>> {
    let centres = codes.width().queries(centres.bytes());
    in_parts(codes, |rows, homes| {
        let mut tile = lanes::Tile::new(tier, rows.stride());
        let mut found = vec![0; padded(rows.len())];
        tile.load(rows);
        tile.nearest(&centres, &mut found);
        for (home, found) in homes.iter_mut().zip(found) {
            *home = Home(found);
        }
    })
}

/// Has `find` fill in the rows' homes, about 64 kB of rows at a time.
fn in_parts(codes: &Packed, find: impl Fn(Run<'_>, &mut [Home]) + Sync) -> Result<Vec<Home>> {
    let part = padded((64 << 10) / codes.width().bytes().max(8));
    let mut homes = memory::zeroed(codes.len(), "the cells")?;
    let parts = codes.run().parts(part).zip(homes.chunks_mut(part));
    work::for_each(parts, |((_, rows), homes)| {
        find(rows, homes);
        Ok(())
    })?;
    Ok(homes)
}
