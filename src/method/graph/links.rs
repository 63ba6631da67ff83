//! The rows of a later segment, each linked from the base's nodes that are nearest to it.
//!
//! A query measures the rows that hang from the nodes which it visited in the base. A row has as
//! many links as a node has edges, and none is passed over for its estimate. So a row that lies among
//! the base's is about as likely to be found as they are.

use super::calibration::Setting;
use super::nodes::Nodes;
use super::visited::Visited;
use super::walk::Walker;
use crate::collect::{Collector, Scope, Target};
use crate::kernel::floats::fast_scan::ROWS;
use crate::kernel::floats::fetch;
use crate::space::{FloatRows, score};
use crate::store::{Reader, Writer};
use crate::support::{Column, Result, Scratch, Tier, memory, work};

/// The links to each row.
pub(super) const LINKS: usize = ROWS;

/// The most steps of the walk that finds a row's links. It then takes the best that it has.
const MAX_STEPS: usize = 16 * LINKS;

/// The rows in a task.
const TASK: usize = 64;

/// A node of the base, and a row of the segment. A row that is out of the graph's range hangs from
/// [`EVERYWHERE`], which every query visits.
pub(super) type Link = [u32; 2];
const EVERYWHERE: u32 = u32::MAX;

pub(super) struct Links {
    /// Ascending.
    links: Column<Link>,
    /// Where the links of each range of nodes start, and their end.
    starts: Column<u32>,
    /// A range has 2^shift nodes.
    shift: u32,
}

/// The links of the given rows of a segment, found by walks with this setting.
pub(super) fn find(
    tier: Tier,
    (base, nodes): (FloatRows<'_>, &Nodes),
    setting: Setting,
    space: &FloatRows<'_>,
    rows: &[u32],
) -> Result<Vec<Vec<Link>>> {
    let scope = Scope::numbered(base.len(), score::CEILING);
    let effort = setting.effort(MAX_STEPS, 2 * MAX_STEPS);
    work::map(rows.chunks(TASK), |rows| {
        let mut walker = Walker::new(tier, base, nodes);
        let mut links = Vec::with_capacity(rows.len() * LINKS);
        for &row in rows {
            let mut collector = Collector::new(&scope, Target::Nearest(LINKS));
            walker.walk(space.row(row), &[], effort, &mut collector)?;
            let nearest = collector.rows().take(LINKS);
            if nearest.len() == 0 {
                links.push([EVERYWHERE, row]);
            }
            links.extend(nearest.map(|(_, node)| [node, row]));
        }
        Ok(links)
    })
}

impl Links {
    /// `nodes` is how many the base has.
    pub(super) fn new(mut links: Vec<Link>, nodes: usize) -> Result<Self> {
        links.sort_unstable_by_key(|&[node, row]| u64::from(node) << 32 | u64::from(row));
        let shift = (nodes / links.len().max(1)).max(1).ilog2();
        let ranges = (nodes >> shift) + 2;
        let mut starts: Vec<u32> = memory::zeroed(ranges + 1, "the graph")?;
        for &[node, _] in &links {
            starts[((node >> shift) as usize).min(ranges - 1) + 1] += 1;
        }
        (1..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
        Ok(Self {
            links: links.into(),
            starts: starts.into(),
            shift,
        })
    }

    pub(super) fn all(&self) -> &[Link] {
        self.links.as_slice()
    }

    pub(super) fn memory(&self) -> u64 {
        8 * self.links.len() as u64 + 4 * self.starts.len() as u64
    }

    /// Lists, once each, the rows below `count` that hang from these nodes.
    pub(super) fn rows_from(
        &self,
        nodes: &[u32],
        count: usize,
        seen: &mut Visited,
        rows: &mut Scratch<u32>,
    ) -> Result<()> {
        let links = self.links.as_slice();
        let starts = self.starts.as_slice();
        let last = starts.len().saturating_sub(2);
        let range_of = |node: u32| {
            let at = ((node >> self.shift) as usize).min(last);
            let &[start, end] = starts.get(at..)?.first_chunk()?;
            links.get(start as usize..end as usize)
        };
        // A pass of its own lets memory fetch for many nodes at once.
        let ranges = nodes.iter().filter_map(|&node| range_of(node));
        ranges.for_each(|range| fetch(&range[..range.len().min(1)]));
        seen.clear();
        rows.clear();
        for &node in nodes.iter().chain([&EVERYWHERE]) {
            for &[own, row] in range_of(node).unwrap_or_default() {
                if own == node && (row as usize) < count && seen.insert(row)? {
                    memory::push(rows, row, "the candidates")?;
                }
            }
        }
        Ok(())
    }

    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice("shift", &[self.shift])?;
        writer.column("links", &self.links)?;
        writer.column("starts", &self.starts)
    }

    pub(super) fn read(reader: &Reader<'_>) -> Result<Self> {
        let [shift] = reader.numbers::<u32, 1>("shift")?;
        Ok(Self {
            links: reader.column("links")?,
            starts: reader.column("starts")?,
            shift: shift.min(u32::BITS - 1),
        })
    }
}
