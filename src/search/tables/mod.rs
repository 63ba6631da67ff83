//! Radius search through pigeonhole keys: the tables themselves, built, priced and saved.

mod design;
mod layout;
mod probe;

use self::layout::{Layout, Work};
pub(crate) use self::{design::design, layout::Reach};
use super::Plan;
use super::costs::Costs;
use super::table::{self, TableView};
use crate::kernel::keys::Sampler;
use crate::kernel::signatures::SPARE;
use crate::rows::{Packed, Width};
use crate::store::{Reader, Writer};
use crate::support::{Column, Result, Tier, invalid, memory, work};

/// The most keys that one query may look up. It bounds a search's memory.
const MAX_PROBES: f64 = 200_000.0;

/// A table for each block of a layout, over the first rows of an index.
#[derive(Clone)]
pub(crate) struct Tables {
    layout: Layout,
    sampler: Sampler,
    /// The directories, postings and signatures of all tables, one table after the other.
    starts: Column<u32>,
    postings: Column<u32>,
    signatures: Column<u16>,
    rows: usize,
    /// The radius that they were tuned for, and the work of a typical query there.
    tuned: Reach,
    typical: Work,
    /// For the tuned radius: smaller radii to probe, falling, each with the recall that it keeps.
    floors: Vec<[f64; 2]>,
}

impl Tables {
    fn build(tier: Tier, layout: Layout, codes: &Packed, tuned: Reach) -> Result<Self> {
        let rows = codes.len();
        memory::ensure(layout.memory(rows).into(), "the tables")?;
        let count = layout.tables();
        let mut starts = Column::zeroed(layout.directories().sum(), "the tables")?;
        let mut postings = Column::zeroed(count * rows, "the tables")?;
        let mut signatures = Column::zeroed(count * rows + SPARE, "the tables")?;
        let mut left = starts.tail_mut();
        let parts = layout
            .directories()
            .filter_map(|len| left.split_off_mut(..len));
        let parts = parts
            .zip(postings.tail_mut().chunks_mut(rows))
            .zip(signatures.tail_mut().chunks_mut(rows));
        work::for_each(
            parts.enumerate(),
            |(table, ((starts, postings), signatures))| {
                let mut keys: Vec<u32> = memory::zeroed(rows, "a table")?;
                let mut by_row: Vec<u16> = memory::zeroed(rows, "a table")?;
                let sampler = layout.sampler(table..table + 1);
                for (start, run) in codes.runs(0..rows) {
                    for (offset, part) in run.parts(1 << 18) {
                        work::check()?;
                        sampler.keys(tier, part, |kind, first, values| {
                            let first = start + offset + first;
                            if kind == 0 {
                                keys[first..][..values.len()].copy_from_slice(values);
                            } else {
                                by_row[first..]
                                    .iter_mut()
                                    .zip(values)
                                    .for_each(|(to, &value)| *to = value as u16);
                            }
                        });
                    }
                }
                table::fill(&keys, starts, postings, |place, row| {
                    signatures[place] = by_row[row]
                });
                Ok(())
            },
        )?;
        let (sampler, typical) = (layout.sampler(0..count), Work::default());
        Ok(Self {
            layout,
            sampler,
            starts,
            postings,
            signatures,
            rows,
            tuned,
            typical,
            floors: Vec::new(),
        })
    }

    /// Each table, and the signatures from those of its postings on.
    fn views(&self) -> (Vec<TableView<'_>>, Vec<&[u16]>) {
        let (mut starts, postings, signatures) = (
            self.starts.as_slice(),
            self.postings.as_slice(),
            self.signatures.as_slice(),
        );
        let view = |(table, len): (usize, usize)| {
            let (starts, first) = (
                starts.split_off(..len).unwrap_or_default(),
                table * self.rows,
            );
            (
                TableView::new(starts, &postings[first..][..self.rows]),
                &signatures[first..],
            )
        };
        self.layout.directories().enumerate().map(view).unzip()
    }

    /// How many of the index's rows they cover.
    pub(crate) fn rows(&self) -> usize {
        self.rows
    }

    /// The bytes that tables like these take for this many rows.
    pub(crate) fn memory(&self, rows: usize) -> u64 {
        self.layout.memory(rows)
    }

    /// How far to probe for this recall. A smaller radius gets the very search that was measured at the
    /// tuned one, signatures included, in which nearer rows are the likelier to be found.
    pub(crate) fn reach(&self, radius: u32, recall: f64) -> Reach {
        let enough = self
            .floors
            .iter()
            .take_while(|[_, floor]| *floor >= recall && radius <= self.tuned.radius);
        match enough.last() {
            Some(&[probed, _]) if (probed as u32) < radius => Reach {
                probed: probed as u32,
                ..self.tuned
            },
            _ => Reach {
                radius,
                probed: radius,
            },
        }
    }

    /// The nanoseconds that a query in a batch of this size is expected to take.
    pub(crate) fn cost(&self, tier: Tier, width: Width, reach: Reach, queries: usize) -> f64 {
        let probes = self.layout.probes(reach);
        // Far from the tuned radius this is rough, so each query is weighed again by its buckets.
        let scale = probes / self.typical.probes.max(1.0);
        let work = Work {
            probes,
            postings: self.typical.postings * scale,
            candidates: self.typical.candidates * scale,
        };
        Prices::new(
            &self.layout,
            Costs::new(tier, width.bytes()),
            self.rows,
            queries,
        )
        .of(work)
    }

    pub(crate) fn plan(&self, goal: String, speed_up: f64) -> Plan {
        let bits = (0..self.layout.tables()).map(|table| self.layout.key_bits(table));
        let (least, most) = (bits.clone().min().unwrap_or(0), bits.max().unwrap_or(0));
        Plan::new(
            goal,
            "tables",
            self.memory(self.rows),
            self.typical.candidates,
            speed_up,
        )
        .with("tables", self.layout.tables())
        .with(
            "key bits",
            if least == most {
                most.to_string()
            } else {
                format!("{least} to {most}")
            },
        )
        .with("probes", format_args!("{:.0} a query", self.typical.probes))
    }

    pub(crate) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        let Work {
            probes,
            postings,
            candidates,
        } = self.typical;
        writer.slice(
            "shape",
            &[self.rows as u32, self.tuned.radius, self.tuned.probed],
        )?;
        writer.slice("typical", &[probes, postings, candidates])?;
        writer.slice("floors", &self.floors)?;
        self.layout.write(writer)?;
        writer.column("starts", &self.starts)?;
        writer.column("postings", &self.postings)?;
        writer.column("signatures", &self.signatures)
    }

    pub(crate) fn read(reader: &Reader<'_>, codes: &Packed) -> Result<Self> {
        let ([rows, radius, probed], layout) = (
            reader.numbers::<u32, 3>("shape")?,
            Layout::read(reader, codes.width())?,
        );
        let ([probes, postings, candidates], rows) = (reader.numbers("typical")?, rows as usize);
        if rows > codes.len() || probed > radius || radius as usize > codes.width().bits() {
            return Err(invalid!(
                "found tables of {rows} rows for radius {radius}, which do not fit the codes"
            ));
        }
        Ok(Self {
            sampler: layout.sampler(0..layout.tables()),
            starts: reader.matrix(
                "starts",
                layout.directories().fold(0, usize::saturating_add),
                1,
            )?,
            postings: reader.matrix("postings", layout.tables(), rows)?,
            signatures: reader.matrix(
                "signatures",
                layout.tables().saturating_mul(rows).saturating_add(SPARE),
                1,
            )?,
            layout,
            rows,
            tuned: Reach { radius, probed },
            typical: Work {
                probes,
                postings,
                candidates,
            },
            floors: reader.list("floors")?,
        })
    }
}

/// Nanoseconds for each part of a query's [`Work`].
#[derive(Clone, Copy)]
struct Prices {
    query: f64,
    probe: f64,
    posting: f64,
    candidate: f64,
}

impl Prices {
    fn new(layout: &Layout, costs: Costs, rows: usize, queries: usize) -> Self {
        // How much of the tables lies beyond the second-level cache, and beyond the third.
        let beyond = |cache: f64| (1.0 - cache / layout.memory(rows) as f64).max(0.0);
        let (near, far) = (beyond(2e6), beyond(40e6));
        let (taps, queries) = (layout.taps() as f64, queries.max(1) as f64);
        Self {
            query: 20.0 + 8.0 * layout.tables() as f64 + taps * 0.04 + (300.0 + taps) / queries,
            probe: 11.0 + 5.0 * near + 14.0 * far + 6.0 / queries,
            posting: 0.15 + 0.15 * far,
            candidate: 8.0 + 4.0 * near + 10.0 * far + costs.gather(rows),
        }
    }

    /// A candidate among very many, most of which are answers that must be sorted to drop the repeats.
    fn crowded(self) -> f64 {
        2.0 * self.candidate
    }

    fn of(self, work: Work) -> f64 {
        if work.probes > MAX_PROBES {
            return f64::INFINITY;
        }
        self.query
            + self.probe * work.probes
            + self.posting * work.postings
            + self.candidate * work.candidates
    }
}
