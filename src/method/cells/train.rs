//! Learns centres, and finds each row's nearest.
//!
//! This is k-majority: Lloyd's algorithm for bit codes, in which a centre takes each bit from the
//! majority of its rows.

use crate::collect::Target;
use crate::kernel::{Queries, Run, gather, lanes, padded};
use crate::method::scan::codes as scan;
use crate::rows::{FlatTable, Packed};
use crate::support::{Result, Tier, memory, random, work};

/// The rows for each centre in the last rounds of training. The first rounds use fewer.
const ROWS_A_CENTRE: usize = 96;
const ROUNDS: usize = 10;

/// The most centres that a row is compared with. It keeps the cost of a row level as the rows grow.
const SHORTLIST: usize = 2048;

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

/// At most `count` centres, fewer than 65,536, for codes of fewer than 65,536 bits.
pub(super) fn train(tier: Tier, codes: &Packed, count: usize) -> Result<Packed> {
    let (width, stride) = (codes.width(), codes.width().bytes());
    let picked = random::sample(codes.len(), count * ROWS_A_CENTRE, 3);
    let picked: Vec<u32> = picked.into_iter().map(|row| row as u32).collect();
    let mut centres = codes.select(&picked[..count.min(picked.len())])?;
    let mut generator = random::seeded(4);
    for round in 0..ROUNDS {
        let rows = if round + 3 < ROUNDS {
            picked.len().min(count * ROWS_A_CENTRE / 3)
        } else {
            picked.len()
        };
        // Early rounds see different parts, so that the centres do not settle on the noise of one.
        let start = (round * rows % picked.len()).min(picked.len() - rows);
        let sample = codes.select(&picked[start..start + rows])?;
        let homes = assign(tier, &sample, &centres)?;
        let members = group(&homes, centres.len())?;
        let members = members.view();
        let of = |centre: usize| &members.rows()[members.run(centre as u32)];
        let mut next = centres.bytes().to_vec();
        work::for_each(next.chunks_mut(64 * stride).enumerate(), |(part, next)| {
            let centres = next.chunks_exact_mut(stride).enumerate();
            centres.for_each(|(i, centre)| {
                vote(
                    of(64 * part + i)
                        .iter()
                        .map(|&row| sample.row(row as usize)),
                    centre,
                )
            });
            Ok(())
        })?;
        // A starved centre moves to a row of a crowded cell, unless that row is the cell's centre.
        for centre in (0..centres.len())
            .filter(|&c| round + 2 < ROUNDS && 5 * of(c).len() * centres.len() < rows)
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

/// About the share of `count` cells that a query of this radius would have to visit. Rows stand in for
/// the centres, so it takes no training.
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

/// Each row's nearest centre. Among very many centres it may be only a near one.
pub(super) fn assign(tier: Tier, codes: &Packed, centres: &Packed) -> Result<Vec<Home>> {
    let (width, stride) = (codes.width(), codes.width().bytes());
    let listed = |rows: &[u64]| {
        Queries::new(
            rows.iter().map(|&row| centres.row(row as usize)),
            stride,
            0xFF,
        )
    };
    let part = (64 << 10) / stride.max(8) / 16 * 16 + 16;
    if centres.len() <= SHORTLIST + SHORTLIST / 4 {
        let all = width.queries(centres.bytes());
        let mut homes = memory::zeroed(codes.len(), "the cells")?;
        work::for_each(
            codes.run().parts(part).zip(homes.chunks_mut(part)),
            |((_, rows), homes)| {
                homes
                    .iter_mut()
                    .zip(nearest(tier, rows, &all))
                    .for_each(|(to, home)| *to = home);
                Ok(())
            },
        )?;
        return Ok(homes);
    }
    // Some of the centres are hubs. A row is compared with the centres nearest to its hub.
    let hubs =
        centres.select(&(0..(centres.len() / 16).min(SHORTLIST) as u32).collect::<Vec<_>>())?;
    let shortlists = scan::by_row(tier, centres, hubs.run(), Target::Nearest(SHORTLIST))?;
    let mut homes = assign(tier, codes, &hubs)?;
    let members = group(&homes, hubs.len())?;
    let members = members.view();
    let found = work::map(
        shortlists.iter().enumerate().collect::<Vec<_>>(),
        |(hub, (shortlist, _))| {
            let (near, mut copy, mut found) = (listed(shortlist), Vec::new(), Vec::new());
            for rows in members.rows()[members.run(hub as u32)].chunks(part) {
                work::check()?;
                gather::copy(codes.bytes(), stride, rows, &mut copy);
                let homes = nearest(tier, Run::new(&copy, stride).part(0, rows.len()), &near);
                found.extend(homes.map(|home| {
                    Home(home.distance() << 16 | shortlist[home.centre() as usize] as u32)
                }));
            }
            Ok(found)
        },
    )?;
    members
        .rows()
        .iter()
        .zip(found.into_iter().flatten())
        .for_each(|(&row, home)| homes[row as usize] = home);
    Ok(homes)
}

fn nearest(tier: Tier, rows: Run<'_>, centres: &Queries) -> impl Iterator<Item = Home> + use<> {
    let (mut tile, mut found) = (
        lanes::Tile::new(tier, rows.stride()),
        vec![0; padded(rows.len())],
    );
    tile.load(rows);
    tile.nearest(centres, &mut found);
    found.into_iter().take(rows.len()).map(Home)
}
