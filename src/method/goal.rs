//! What the user asked `tune` for. It is kept, so that the index can tune itself again as it
//! changes.

use crate::collect::Target;
use crate::rows::Packed;
use crate::space::Space;
use crate::store::{Reader, Writer, damaged};
use crate::support::{Result, Tier, memory, random};

/// The most sample codes that are kept, and the number of rows that stand in for them. It puts the
/// standard error of a recall under 0.01.
pub(super) const SAMPLE: usize = 2048;

/// The most near copies of a row that are held out with it, when it stands in for a query.
pub(super) const MAX_COPIES: usize = 64;

/// An index's goal for each [`Target::kind`].
pub(crate) type Goals = [Option<Goal>; 2];

#[derive(Clone)]
pub(crate) struct Goal {
    pub(crate) target: Target,
    pub(crate) recall: f64,
    pub(crate) memory: Option<u64>,
    /// Sample queries as [`Space::of_queries`] encodes them, in random order. Without any, rows stand in.
    pub(crate) queries: Packed,
    /// The rows that the index had when it was tuned.
    pub(crate) rows: usize,
}

impl Goal {
    /// The bytes that may be built for it.
    pub(crate) fn budget(&self) -> u64 {
        self.memory.unwrap_or_else(|| memory::available() / 2)
    }

    /// Whether some of this many rows must stand in for queries: if the user gave none, or once the
    /// rows have grown by half, since later queries may be like the new ones.
    pub(super) fn needs_stand_ins(&self, rows: usize) -> bool {
        self.queries.len() == 0 || rows > self.rows.saturating_add(self.rows / 2)
    }

    /// The goal, as a plan prints it.
    pub(crate) fn describe(&self, space: &impl Space) -> String {
        let exactness = if self.recall < 1.0 {
            format!("recall {}", self.recall)
        } else {
            "exact".into()
        };
        match self.target {
            Target::Nearest(k) => format!("{k} nearest, {exactness}"),
            Target::Within(key) => format!("radius {}, {exactness}", space.describe_radius(key)),
        }
    }

    /// `goal` has five u64: k or the radius, the recall as the bits of an f64, the memory budget
    /// (all ones for none), the rows at tuning, and the number of sample queries. `queries` has
    /// those.
    pub(crate) fn write(&self, space: &impl Space, writer: &mut Writer<'_>) -> Result<()> {
        let size = match self.target {
            Target::Nearest(k) => k as u64,
            Target::Within(key) => space.saved_radius(key),
        };
        let memory = self
            .memory
            .map_or(u64::MAX, |bytes| bytes.min(u64::MAX - 1));
        let numbers = [
            size,
            self.recall.to_bits(),
            memory,
            self.rows as u64,
            self.queries.len() as u64,
        ];
        writer.scope(Target::KINDS[self.target.kind()], |writer| {
            writer.slice("goal", &numbers)?;
            self.queries.write(writer, "queries")
        })
    }

    /// The goal of each kind, where the file has one.
    pub(crate) fn read_all(space: &impl Space, reader: &Reader<'_>) -> Result<Goals> {
        let count = |number: u64| number.try_into().unwrap_or(usize::MAX);
        let read = |kind: usize| {
            let reader = reader.scope(Target::KINDS[kind]);
            if !reader.has("goal") {
                return Ok(None);
            }
            let [size, recall, memory, rows, queries] = reader.numbers::<u64, 5>("goal")?;
            let recall = f64::from_bits(recall);
            let target = match kind {
                0 => (size > 0).then_some(Target::Nearest(count(size))),
                _ => space.radius_from_saved(size).map(Target::Within),
            };
            let Some(target) = target.filter(|_| recall > 0.0 && recall <= 1.0) else {
                return Err(damaged!(
                    "the goal {size} at recall {recall} is out of range"
                ));
            };
            Ok(Some(Self {
                target,
                recall,
                memory: (memory != u64::MAX).then_some(memory),
                queries: Packed::read(
                    &reader,
                    "queries",
                    space.of_queries().width(),
                    count(queries),
                )?,
                rows: count(rows),
            }))
        };
        Ok([read(0)?, read(1)?])
    }
}

/// A goal at the moment of building.
pub(crate) struct BuildParams<'a> {
    pub(crate) tier: Tier,
    pub(crate) goal: &'a Goal,
    /// All the index's goals, this one among them.
    pub(crate) goals: &'a Goals,
    /// The bytes that the method may take.
    pub(crate) budget: u64,
    /// Build even what does not pay.
    pub(crate) forced: bool,
}

/// Queries to measure with, in random order.
pub(super) struct Sample {
    pub(super) codes: Packed,
    /// The rows that they are, or none if they are the user's.
    pub(super) rows: Vec<u32>,
}

impl BuildParams<'_> {
    /// The user's sample, rows that stand in for one, or both. A recall must hold for each.
    pub(super) fn samples(&self, codes: &Packed) -> Result<Vec<Sample>> {
        let mut samples = Vec::new();
        let given = self.goal.queries.len().min(SAMPLE);
        if given > 0 {
            samples.push(Sample {
                codes: self.goal.queries.slice(0..given),
                rows: Vec::new(),
            });
        }
        if self.goal.needs_stand_ins(codes.len()) {
            let picked = random::sample(codes.len(), SAMPLE, 1);
            let rows: Vec<u32> = picked.into_iter().map(|row| row as u32).collect();
            samples.push(Sample {
                codes: codes.select(&rows)?,
                rows,
            });
        }
        Ok(samples)
    }
}
