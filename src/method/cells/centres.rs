//! The centres of the cells, in two levels, and where a query lies among them.
//!
//! Each centre belongs to its nearest *hub*, and a hub's centres are stored together. A query is
//! compared with every hub, but only with the centres of the hubs that it *opens*: the near ones.
//! A few thousand centres need no such help, and all belong to one hub.

use std::ops::Range;

use crate::kernel::groups::{GROUP, Groups};
use crate::kernel::{FAR, Query, gather, select};
use crate::rows::{Packed, Width};
use crate::store::{Reader, Writer};
use crate::support::{Result, Scratch, Tier, invalid};

/// Centres are numbered in 16 bits.
pub(super) const MAX_CENTRES: usize = 0xFFFF;

pub(super) struct Centres {
    hubs: Packed,
    /// Each hub's first centre, and then the number of centres. No hub is empty.
    firsts: Vec<u32>,
    codes: Packed,
    /// The hubs, and then the centres of each in turn, as queries measure them.
    groups: Groups,
    /// Each hub's first group of centres, and then the number of groups.
    first_groups: Vec<u32>,
}

impl Centres {
    /// The centres `codes`, of which each hub in turn has those from its entry in `firsts` to the
    /// next.
    pub(super) fn new(hubs: &Packed, firsts: &[u32], codes: Packed) -> Result<Self> {
        let used: Vec<u32> = (0..hubs.len() as u32)
            .filter(|&hub| firsts[hub as usize] < firsts[hub as usize + 1])
            .collect();
        let firsts = used.iter().map(|&hub| firsts[hub as usize]);
        let firsts = firsts.chain([codes.len() as u32]).collect();
        Self::grouped(hubs.select(&used)?, firsts, codes)
    }

    fn grouped(hubs: Packed, firsts: Vec<u32>, codes: Packed) -> Result<Self> {
        let mut groups = Groups::new(codes.width().bytes());
        groups.push(hubs.run(), 0..hubs.len())?;
        let mut first_groups = vec![groups.len() as u32];
        for ends in firsts.windows(2) {
            groups.push(codes.run(), ends[0] as usize..ends[1] as usize)?;
            first_groups.push(groups.len() as u32);
        }
        Ok(Self {
            hubs,
            firsts,
            codes,
            groups,
            first_groups,
        })
    }

    /// These centres alone, which must ascend.
    pub(super) fn select(&self, kept: &[u32]) -> Result<Self> {
        let renumber = |first: &u32| kept.partition_point(|centre| centre < first) as u32;
        let firsts: Vec<u32> = self.firsts.iter().map(renumber).collect();
        Self::new(&self.hubs, &firsts, self.codes.select(kept)?)
    }

    pub(super) fn len(&self) -> usize {
        self.codes.len()
    }

    pub(super) fn codes(&self) -> &Packed {
        &self.codes
    }

    pub(super) fn hubs(&self) -> &Packed {
        &self.hubs
    }

    pub(super) fn of_hub(&self, hub: usize) -> Range<usize> {
        self.firsts[hub] as usize..self.firsts[hub + 1] as usize
    }

    /// A code's distance from the hub of this centre.
    pub(super) fn hub_distance(&self, tier: Tier, code: &[u8], centre: usize) -> u32 {
        let hub = self
            .firsts
            .partition_point(|&first| first as usize <= centre)
            - 1;
        gather::distance(tier, code, self.hubs.row(hub))
    }

    pub(super) fn memory(&self) -> u64 {
        let rows = self.hubs.bytes().len() + self.codes.bytes().len();
        (rows + 8 * self.firsts.len()) as u64 + self.groups.memory()
    }

    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice("firsts", &self.firsts)?;
        self.hubs.write(writer, "hubs")?;
        self.codes.write(writer, "centres")
    }

    pub(super) fn read(reader: &Reader<'_>, width: Width) -> Result<Self> {
        let firsts = reader.list::<u32>("firsts")?;
        let count = match firsts[..] {
            [0, .., count] if firsts.is_sorted_by(|a, b| a < b) => count as usize,
            _ => usize::MAX,
        };
        if count > MAX_CENTRES {
            return Err(invalid!("the hubs do not fit the centres"));
        }
        let hubs = Packed::read(reader, "hubs", width, firsts.len() - 1)?;
        Self::grouped(hubs, firsts, Packed::read(reader, "centres", width, count)?)
    }
}

/// A cell, and a query's distance from its centre.
#[derive(Clone, Copy)]
pub(super) struct Near {
    pub(super) cell: u32,
    pub(super) distance: u32,
}

/// Where one query lies among the hubs, and among the centres of those that it has opened.
pub(super) struct Bearing<'a> {
    centres: &'a Centres,
    tier: Tier,
    /// The distance from each hub, or [`FAR`] once it is open, and the least of them.
    hub_distances: Scratch<u32>,
    nearest_hub: u32,
    /// The hubs that are nearer than this are open, and no others.
    pub(super) opened: u32,
    /// How many they are, and how many centres they have.
    pub(super) open_hubs: usize,
    pub(super) open_centres: usize,
    /// The groups of their centres, and the distance from each centre, or [`FAR`] once it is taken.
    groups: Scratch<u32>,
    distances: Scratch<u32>,
    /// The least distance from any of them.
    pub(super) least: u32,
    places: Scratch<u32>,
}

impl<'a> Bearing<'a> {
    pub(super) fn new(centres: &'a Centres, tier: Tier) -> Self {
        Self {
            centres,
            tier,
            hub_distances: Scratch::filled(FAR, GROUP * centres.first_groups[0] as usize),
            nearest_hub: FAR,
            opened: 0,
            open_hubs: 0,
            open_centres: 0,
            groups: Scratch::new(),
            distances: Scratch::new(),
            least: FAR,
            places: Scratch::new(),
        }
    }

    /// Starts on a new query, and opens about this many of its nearest hubs.
    pub(super) fn turn_to(&mut self, query: Query<'_>, hubs: usize) {
        self.groups.clear();
        self.groups.extend(0..self.centres.first_groups[0]);
        let all = &self.centres.groups;
        self.nearest_hub = all.distances(self.tier, query, &self.groups, &mut self.hub_distances);
        self.opened = 0;
        self.open_hubs = 0;
        self.open_centres = 0;
        self.least = FAR;
        self.groups.clear();
        self.open(query, FAR, hubs);
    }

    /// Opens the hubs that are nearer than `cutoff`, or about the `most` nearest that are not open
    /// yet.
    pub(super) fn open(&mut self, query: Query<'_>, cutoff: u32, most: usize) {
        if cutoff <= self.opened || self.is_all_open() {
            return;
        }
        select::below(
            self.tier,
            &self.hub_distances,
            self.nearest_hub,
            cutoff,
            most,
            &mut self.places,
        );
        let known = self.groups.len();
        for &hub in self.places.iter() {
            let distance = std::mem::replace(&mut self.hub_distances[hub as usize], FAR);
            self.opened = self.opened.max(distance + 1);
            let hub = hub as usize;
            self.open_centres += self.centres.of_hub(hub).len();
            let firsts = &self.centres.first_groups;
            self.groups.extend(firsts[hub]..firsts[hub + 1]);
        }
        self.open_hubs += self.places.len();
        if self.distances.len() < GROUP * self.groups.len() {
            self.distances.resize(GROUP * self.groups.len(), FAR);
        }
        let added = &self.groups[known..];
        let out = &mut self.distances[GROUP * known..];
        let least = self.centres.groups.distances(self.tier, query, added, out);
        self.least = self.least.min(least);
    }

    pub(super) fn is_all_open(&self) -> bool {
        self.open_hubs == self.centres.hubs.len()
    }

    /// Appends the cells of the open hubs whose centres are nearer than `cutoff`, or about the
    /// `most` nearest of them. No cell is taken twice.
    pub(super) fn take(&mut self, cutoff: u32, most: usize, taken: &mut Vec<Near>) {
        let distances = &mut self.distances[..GROUP * self.groups.len()];
        select::below(
            self.tier,
            distances,
            self.least,
            cutoff,
            most,
            &mut self.places,
        );
        taken.extend(self.places.iter().map(|&place| Near {
            cell: self.centres.groups.row(&self.groups, place),
            distance: std::mem::replace(&mut distances[place as usize], FAR),
        }));
    }
}
