//! The tables of one segment: built, priced and saved.

use std::sync::Arc;

use super::layout::{Layout, Reach, Work};
use super::prices::Prices;
use crate::kernel::keys::Sampler;
use crate::kernel::signatures::SPARE;
use crate::method::costs::codes::Costs;
use crate::method::report::Plan;
use crate::rows::{Packed, TableView, fill_table};
use crate::store::{Reader, Writer};
use crate::support::{Column, Result, Tier, invalid, memory, work};

/// A table for each block of a layout, over the rows of a segment.
pub(super) struct Tables {
    pub(super) layout: Layout,
    /// Makes the key and the signature of every table. Followers share the base's.
    pub(super) sampler: Arc<Sampler>,
    /// For each table, the bits of a key that pick its slot.
    masks: Vec<u32>,
    /// Whether they belong to a later segment.
    pub(super) follower: bool,
    /// The directories, postings and signatures of all tables, one table after the other.
    starts: Column<u32>,
    postings: Column<u32>,
    signatures: Column<u16>,
    pub(super) rows: usize,
    /// The radius that they were tuned for, and the work of a typical query there.
    pub(super) tuned: Reach,
    pub(super) typical: Work,
    /// For the tuned radius: smaller radii to probe, falling, each with the recall that it keeps.
    pub(super) floors: Vec<[f64; 2]>,
}

impl Tables {
    pub(super) fn build(tier: Tier, layout: Layout, codes: &Packed, tuned: Reach) -> Result<Self> {
        Self::fill(tier, layout, codes, tuned, false)
    }

    /// Tables of the same keys for the rows of a later segment.
    pub(super) fn build_follower(&self, tier: Tier, codes: &Packed) -> Result<Self> {
        let mut tables = Self::fill(tier, self.layout.clone(), codes, self.tuned, true)?;
        tables.typical = self.typical_of(codes.len());
        Ok(tables)
    }

    /// The work of a typical query in a follower of this many rows.
    pub(super) fn typical_of(&self, rows: usize) -> Work {
        let share = rows as f64 / self.rows.max(1) as f64;
        let Work {
            probes,
            postings,
            candidates,
        } = self.typical;
        Work {
            probes,
            postings: postings * share,
            candidates: candidates * share,
        }
    }

    fn masks(layout: &Layout, rows: usize, follower: bool) -> Vec<u32> {
        (0..layout.tables())
            .map(|table| layout.slot_mask(table, rows, follower))
            .collect()
    }

    fn fill(
        tier: Tier,
        layout: Layout,
        codes: &Packed,
        tuned: Reach,
        follower: bool,
    ) -> Result<Self> {
        let rows = codes.len();
        let count = layout.tables();
        let masks = Self::masks(&layout, rows, follower);
        let slots: usize = directories(&masks).sum();
        memory::ensure(4 * slots as u128 + 6 * (count * rows) as u128, "the tables")?;
        let mut starts = Column::zeroed(slots, "the tables")?;
        let mut postings = Column::zeroed(count * rows, "the tables")?;
        let mut signatures = Column::zeroed(count * rows + SPARE, "the tables")?;
        let mut left = starts.as_mut_slice();
        let parts = directories(&masks).filter_map(|len| left.split_off_mut(..len));
        let parts = parts
            .zip(postings.as_mut_slice().chunks_mut(rows))
            .zip(signatures.as_mut_slice().chunks_mut(rows));
        work::for_each(
            parts.enumerate(),
            |(table, ((starts, postings), signatures))| {
                let mut keys: Vec<u32> = memory::zeroed(rows, "a table")?;
                let mut by_row: Vec<u16> = memory::zeroed(rows, "a table")?;
                let sampler = layout.sampler(table..table + 1);
                for (start, part) in codes.run().parts(1 << 18) {
                    work::check()?;
                    sampler.keys(tier, part, |kind, first, values| {
                        let first = start + first;
                        if kind == 0 {
                            keys[first..]
                                .iter_mut()
                                .zip(values)
                                .for_each(|(to, &value)| *to = value & masks[table]);
                        } else {
                            by_row[first..]
                                .iter_mut()
                                .zip(values)
                                .for_each(|(to, &value)| *to = value as u16);
                        }
                    });
                }
                fill_table(&keys, starts, postings, |place, row| {
                    signatures[place] = by_row[row]
                });
                Ok(())
            },
        )?;
        let sampler = Arc::new(layout.sampler(0..count));
        let typical = Work::default();
        Ok(Self {
            layout,
            sampler,
            masks,
            follower,
            starts,
            postings,
            signatures,
            rows,
            tuned,
            typical,
            floors: Vec::new(),
        })
    }

    /// Each table.
    pub(super) fn views(&self) -> impl Iterator<Item = TableView<'_>> {
        let mut starts = self.starts.as_slice();
        let postings = self.postings.as_slice();
        directories(&self.masks)
            .enumerate()
            .map(move |(table, len)| {
                let starts = starts.split_off(..len).unwrap_or_default();
                TableView::new(starts, &postings[table * self.rows..][..self.rows])
            })
    }

    /// For each table, the signatures from those of its postings on.
    pub(super) fn signatures(&self) -> impl Iterator<Item = &[u16]> {
        let signatures = self.signatures.as_slice();
        (0..self.layout.tables()).map(move |table| &signatures[table * self.rows..])
    }

    /// How far to probe for this recall. A smaller radius gets the very search that was measured at
    /// the tuned one, signatures included, in which nearer rows are the likelier to be found.
    pub(super) fn reach(&self, radius: u32, recall: f64) -> Reach {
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
    pub(super) fn price(&self, tier: Tier, reach: Reach, queries: usize) -> f64 {
        let probes = self.layout.probes(reach);
        // Far from the tuned radius this is rough, so each query is weighed again by its buckets.
        let scale = probes / self.typical.probes.max(1.0);
        let work = Work {
            probes,
            postings: self.typical.postings * scale,
            candidates: self.typical.candidates * scale,
        };
        self.prices(tier, queries).of(work)
    }

    pub(super) fn prices(&self, tier: Tier, queries: usize) -> Prices {
        let costs = Costs::new(tier, self.layout.width().bytes());
        let prices = Prices::new(&self.layout, costs, self.rows, queries);
        if self.follower {
            prices.following(self.bytes())
        } else {
            prices
        }
    }

    /// The bytes that they take.
    pub(super) fn bytes(&self) -> u64 {
        (4 * self.starts.len() + 4 * self.postings.len() + 2 * self.signatures.len()) as u64
    }

    pub(super) fn report(&self, goal: String, speed_up: f64) -> Plan {
        let bits = (0..self.layout.tables()).map(|table| self.layout.key_bits(table));
        let least = bits.clone().min().unwrap_or(0);
        let most = bits.max().unwrap_or(0);
        Plan::new(
            goal,
            "tables",
            self.layout.memory(self.rows),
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

    pub(super) fn write_sections(&self, writer: &mut Writer<'_>) -> Result<()> {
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

    pub(super) fn read(reader: &Reader<'_>, codes: &Packed, follower: bool) -> Result<Self> {
        let ([rows, radius, probed], layout) = (
            reader.numbers::<u32, 3>("shape")?,
            Layout::read(reader, codes.width())?,
        );
        let [probes, postings, candidates] = reader.numbers("typical")?;
        let rows = rows as usize;
        if rows != codes.len() || probed > radius || radius as usize > codes.width().bits() {
            return Err(invalid!(
                "found tables of {rows} rows for radius {radius}, which do not fit the codes"
            ));
        }
        let masks = Self::masks(&layout, rows, follower);
        Ok(Self {
            sampler: Arc::new(layout.sampler(0..layout.tables())),
            starts: reader.matrix(
                "starts",
                directories(&masks).fold(0, usize::saturating_add),
                1,
            )?,
            postings: reader.matrix("postings", layout.tables(), rows)?,
            signatures: reader.matrix(
                "signatures",
                layout.tables().saturating_mul(rows).saturating_add(SPARE),
                1,
            )?,
            layout,
            masks,
            follower,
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

/// The length of each table's directory.
fn directories(masks: &[u32]) -> impl Iterator<Item = usize> + Send {
    masks.iter().map(|&mask| mask as usize + 2)
}
