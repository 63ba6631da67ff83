//! What the user asked `tune` for. It is kept, so that the index can tune itself again as it changes.

use super::{Goal, Target};
use crate::codes::{Packed, Width};
use crate::kernel::Run;
use crate::store::{Reader, Writer};
use crate::support::{Result, Tier, invalid, memory, random};

/// The most sample queries that are kept, and the number of rows that stand in for them.
const SAMPLE: usize = 2048;

#[derive(Clone)]
pub(crate) struct Aim {
    pub(super) goal: Goal,
    pub(super) recall: f64,
    memory: Option<u64>,
    queries: Packed,
    /// The rows that the index had when it was tuned.
    pub(super) rows: usize,
}

impl Aim {
    pub(crate) fn new(
        goal: Goal,
        recall: f64,
        memory: Option<u64>,
        width: Width,
        sample: Run<'_>,
    ) -> Result<Self> {
        let picked = random::sample(sample.len(), SAMPLE, 0).into_iter().flat_map(|row| sample.row(row));
        let queries = Packed::from_codes(width, &picked.copied().collect::<Vec<_>>())?;
        Ok(Self { goal, recall, memory, queries, rows: 0 })
    }

    pub(super) fn brief(&self, tier: Tier, forced: bool) -> Brief<'_> {
        let budget = self.memory.unwrap_or_else(|| memory::available() / 2);
        Brief { tier, goal: self.goal, recall: self.recall, budget, forced, aim: self }
    }

    pub(super) fn describe(&self) -> String {
        match self.goal {
            Goal::Nearest(k) => Target::Nearest(k).describe(self.recall),
            Goal::Within(radius) => Target::Within(radius.into()).describe(self.recall),
        }
    }

    /// `goal` has five u64: k or the radius, the recall as the bits of an f64, the memory budget
    /// (all ones for none), the rows at tuning, and the number of sample queries. `queries` has those.
    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        let size = match self.goal {
            Goal::Nearest(k) => k as u64,
            Goal::Within(radius) => radius.into(),
        };
        let memory = self.memory.map_or(u64::MAX, |bytes| bytes.min(u64::MAX - 1));
        writer.slice(
            "goal",
            &[size, self.recall.to_bits(), memory, self.rows as u64, self.queries.len() as u64],
        )?;
        self.queries.write(writer, "queries")
    }

    pub(super) fn read(reader: &Reader<'_>, width: Width, nearest: bool) -> Result<Option<Self>> {
        if !reader.has("goal") {
            return Ok(None);
        }
        let [size, recall, memory, rows, queries] = reader.numbers::<u64, 5>("goal")?;
        let (recall, count) = (f64::from_bits(recall), |number: u64| number.try_into().unwrap_or(usize::MAX));
        let in_range = if nearest { size > 0 } else { size <= width.bits() as u64 };
        if !(in_range && recall > 0.0 && recall <= 1.0) {
            return Err(invalid!("found the goal {size} at recall {recall}, which is out of range"));
        }
        let goal = if nearest { Goal::Nearest(count(size)) } else { Goal::Within(size as u32) };
        let (queries, memory) = (Packed::read(reader, "queries", width, count(queries))?, Some(memory));
        Ok(Some(Self {
            goal,
            recall,
            memory: memory.filter(|&bytes| bytes != u64::MAX),
            queries,
            rows: count(rows),
        }))
    }
}

/// An aim at the moment of building.
pub(crate) struct Brief<'a> {
    pub(super) tier: Tier,
    pub(super) goal: Goal,
    pub(super) recall: f64,
    pub(super) budget: u64,
    /// Build even what does not pay.
    pub(super) forced: bool,
    aim: &'a Aim,
}

/// Queries to measure with, in random order.
pub(super) struct Sample {
    codes: Packed,
    /// The rows that they are, or none if they are the user's.
    pub(super) rows: Vec<u32>,
}

impl Sample {
    pub(super) fn run(&self) -> Run<'_> {
        self.codes.runs(0..SAMPLE)[0].1
    }
}

impl Brief<'_> {
    /// The user's sample, or rows if there is none. Once the rows have grown, both: later queries may
    /// be like the new rows, and a recall must hold for each.
    pub(super) fn samples(&self, codes: &Packed) -> Result<Vec<Sample>> {
        let mut samples = Vec::new();
        if self.aim.queries.len() > 0 {
            samples.push(Sample { codes: self.aim.queries.clone(), rows: Vec::new() });
        }
        if samples.is_empty() || codes.len() > self.aim.rows.saturating_add(self.aim.rows / 2) {
            let rows: Vec<u32> =
                random::sample(codes.len(), SAMPLE, 1).into_iter().map(|row| row as u32).collect();
            samples.push(Sample { codes: codes.select(&rows)?, rows });
        }
        Ok(samples)
    }
}
