//! What `tune` chose, for people to read.

use std::fmt;

use crate::support::memory;

/// How an index will answer one kind of query. Printing it shows every figure.
///
/// The figures are the planner's estimates, and the printed text may change between releases.
#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    goal: String,
    method: &'static str,
    details: Vec<(&'static str, String)>,
    memory: u64,
    candidates: f64,
    speed_up: f64,
    alone: Option<f64>,
}

impl Plan {
    /// `"scan"`, `"tables"`, `"cells"`, `"planes"` or `"graph"`. Later releases may add methods.
    pub fn method(&self) -> &str {
        self.method
    }

    /// The bytes that the method needs beyond the rows themselves.
    pub fn memory(&self) -> u64 {
        self.memory
    }

    /// The rows that a query is expected to measure.
    pub fn candidates(&self) -> f64 {
        self.candidates
    }

    /// How many times faster than the scan a large batch of queries is expected to be.
    pub fn speed_up(&self) -> f64 {
        self.speed_up
    }

    /// The plan for `goal`, such as "10 nearest at recall 0.9", that scans this many rows.
    pub(crate) fn scan(goal: String, rows: usize) -> Self {
        Self {
            goal,
            method: "scan",
            details: Vec::new(),
            memory: 0,
            candidates: rows as f64,
            speed_up: 1.0,
            alone: None,
        }
    }

    pub(crate) fn new(
        goal: String,
        method: &'static str,
        memory: u64,
        candidates: f64,
        speed_up: f64,
    ) -> Self {
        Self {
            goal,
            method,
            details: Vec::new(),
            memory,
            candidates,
            speed_up,
            alone: None,
        }
    }

    /// Adds the speed-up for one query at a time.
    pub(crate) fn alone(self, speed_up: f64) -> Self {
        Self {
            alone: Some(speed_up),
            ..self
        }
    }

    /// Adds the bytes that later segments take.
    pub(crate) fn plus_memory(self, bytes: u64) -> Self {
        Self {
            memory: self.memory + bytes,
            ..self
        }
    }

    /// Adds a line to the printed form.
    pub(crate) fn with(mut self, name: &'static str, value: impl fmt::Display) -> Self {
        self.details.push((name, value.to_string()));
        self
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{:<12}{}", "goal", self.goal)?;
        writeln!(f, "{:<12}{}", "method", self.method)?;
        self.details
            .iter()
            .try_for_each(|(name, value)| writeln!(f, "{name:<12}{value}"))?;
        writeln!(f, "{:<12}{}", "memory", memory::size(self.memory as f64))?;
        writeln!(
            f,
            "{:<12}about {:.0} a query",
            "candidates", self.candidates
        )?;
        write!(f, "{:<12}about {:.1}x the scan", "speed-up", self.speed_up)?;
        self.alone.map_or(Ok(()), |alone| {
            write!(f, " for a large batch, {alone:.1}x for one query")
        })
    }
}
