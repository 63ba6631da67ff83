//! What the user asked `tune` for. It is kept, so that the index can tune itself again as it changes.

use super::Goal;
use crate::kernel::Run;
use crate::rows::{Packed, Width};
use crate::store::{Reader, Writer, damaged};
use crate::support::{Result, Tier, memory, random};

/// The most sample queries that are kept, and the number of rows that stand in for them.
const SAMPLE: usize = 2048;

/// The most near copies of a row that are held out with it, when it stands in for a query.
pub(super) const MAX_COPIES: usize = 64;

/// The names of the two kinds of goal in a file, in the order of [`Goal::kind`].
pub(super) const KINDS: [&str; 2] = ["nearest", "within"];

/// The sample queries of an aim: codes, or real vectors.
pub(crate) trait Kept: Sized {
    /// The width or the dimension.
    type Shape: Copy;

    fn count(&self) -> usize;
    fn write(&self, writer: &mut Writer<'_>, name: &str) -> Result<()>;
    fn read(reader: &Reader<'_>, name: &str, shape: Self::Shape, count: usize) -> Result<Self>;
    /// The key of the greatest radius.
    fn widest(shape: Self::Shape) -> u32;
    /// The radius with this key, as people write it.
    fn radius(key: u32) -> String;
}

#[derive(Clone)]
pub(crate) struct Aim<Q = Packed> {
    pub(super) goal: Goal,
    pub(super) recall: f64,
    pub(super) memory: Option<u64>,
    /// Without any, rows stand in for them.
    pub(super) queries: Q,
    /// The rows that the index had when it was tuned.
    pub(super) rows: usize,
}

impl<Q: Kept> Aim<Q> {
    /// The bytes that may be built for it.
    pub(super) fn budget(&self) -> u64 {
        self.memory.unwrap_or_else(|| memory::available() / 2)
    }

    /// Whether some of this many rows must stand in for queries: if the user gave none, or once the
    /// rows have grown by half, since later queries may be like the new ones.
    pub(super) fn needs_stand_ins(&self, rows: usize) -> bool {
        self.queries.count() == 0 || rows > self.rows.saturating_add(self.rows / 2)
    }

    /// The goal, as a plan prints it.
    pub(super) fn describe(&self) -> String {
        let exactness = if self.recall < 1.0 {
            format!("recall {}", self.recall)
        } else {
            "exact".into()
        };
        match self.goal {
            Goal::Nearest(k) => format!("{k} nearest, {exactness}"),
            Goal::Within(key) => format!("radius {}, {exactness}", Q::radius(key)),
        }
    }

    /// `goal` has five u64: k or the radius's key, the recall as the bits of an f64, the memory budget
    /// (all ones for none), the rows at tuning, and the number of sample queries. `queries` has those.
    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        let memory = self
            .memory
            .map_or(u64::MAX, |bytes| bytes.min(u64::MAX - 1));
        let (rows, queries) = (self.rows as u64, self.queries.count() as u64);
        writer.scope(KINDS[self.goal.kind()], |writer| {
            writer.slice(
                "goal",
                &[
                    self.goal.size(),
                    self.recall.to_bits(),
                    memory,
                    rows,
                    queries,
                ],
            )?;
            self.queries.write(writer, "queries")
        })
    }

    /// The aim of each kind, where the file has one.
    pub(super) fn read(reader: &Reader<'_>, shape: Q::Shape) -> Result<[Option<Self>; 2]> {
        let count = |number: u64| number.try_into().unwrap_or(usize::MAX);
        let read = |reader: Reader<'_>, nearest: bool| {
            if !reader.has("goal") {
                return Ok(None);
            }
            let [size, recall, memory, rows, queries] = reader.numbers::<u64, 5>("goal")?;
            let (recall, memory) = (
                f64::from_bits(recall),
                Some(memory).filter(|&bytes| bytes != u64::MAX),
            );
            let in_range = if nearest {
                size > 0
            } else {
                size <= Q::widest(shape).into()
            };
            if !(in_range && recall > 0.0 && recall <= 1.0) {
                return Err(damaged!(
                    "the goal {size} at recall {recall} is out of range"
                ));
            }
            let goal = if nearest {
                Goal::Nearest(count(size))
            } else {
                Goal::Within(size as u32)
            };
            let queries = Q::read(&reader, "queries", shape, count(queries))?;
            Ok(Some(Self {
                goal,
                recall,
                memory,
                queries,
                rows: count(rows),
            }))
        };
        Ok([
            read(reader.scope(KINDS[0]), true)?,
            read(reader.scope(KINDS[1]), false)?,
        ])
    }
}

impl Kept for Packed {
    type Shape = Width;

    fn count(&self) -> usize {
        self.len()
    }

    fn write(&self, writer: &mut Writer<'_>, name: &str) -> Result<()> {
        Packed::write(self, writer, name)
    }

    fn read(reader: &Reader<'_>, name: &str, width: Width, count: usize) -> Result<Self> {
        Packed::read(reader, name, width, count)
    }

    fn widest(width: Width) -> u32 {
        width.bits() as u32
    }

    fn radius(key: u32) -> String {
        key.to_string()
    }
}

impl Aim {
    pub(crate) fn of_codes(
        goal: Goal,
        recall: f64,
        memory: Option<u64>,
        width: Width,
        sample: Run<'_>,
    ) -> Result<Self> {
        let picked = random::sample(sample.len(), SAMPLE, 0)
            .into_iter()
            .flat_map(|row| sample.row(row));
        let queries = Packed::from_codes(width, &picked.copied().collect::<Vec<_>>())?;
        Ok(Self {
            goal,
            recall,
            memory,
            queries,
            rows: 0,
        })
    }

    pub(super) fn brief(&self, tier: Tier, forced: bool) -> Brief<'_> {
        Brief {
            tier,
            goal: self.goal,
            recall: self.recall,
            budget: self.budget(),
            forced,
            aim: self,
        }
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
    /// The user's sample, rows that stand in for one, or both. A recall must hold for each.
    pub(super) fn samples(&self, codes: &Packed) -> Result<Vec<Sample>> {
        let mut samples = Vec::new();
        if self.aim.queries.len() > 0 {
            samples.push(Sample {
                codes: self.aim.queries.clone(),
                rows: Vec::new(),
            });
        }
        if self.aim.needs_stand_ins(codes.len()) {
            let rows: Vec<u32> = random::sample(codes.len(), SAMPLE, 1)
                .into_iter()
                .map(|row| row as u32)
                .collect();
            samples.push(Sample {
                codes: codes.select(&rows)?,
                rows,
            });
        }
        Ok(samples)
    }
}
