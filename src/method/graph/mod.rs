//! A proximity graph over real vectors, whose nodes hold the sign sketches of their neighbours, as
//! SymphonyQG's do. One step of a search reads one row and one block, and estimates 32 distances.
//!
//! [`build`] makes the [`nodes`] from [`candidates`] and [`edges`]. A query takes a [`walk`] whose
//! margin comes from [`calibration`], and is widened by its own [`crowding`]. Later rows are reached by
//! [`links`] from the nodes.

mod build;
mod calibration;
mod candidates;
mod crowding;
mod edges;
mod follower;
mod limits;
mod links;
mod nodes;
mod visited;
mod walk;

use std::sync::Arc;

use self::calibration::{Calibration, Setting, Trial};
use self::candidates::Care;
use self::follower::{Follower, NAME};
use self::limits::Limits;
use self::links::Links;
use self::nodes::{Nodes, Projection};
use self::walk::{Effort, Walker};
use super::costs::floats::Costs;
use super::goal::BuildParams;
use super::interface::{Ask, Built, Declined, Merged, Method, Recipe};
use super::report::Plan;
use super::route::FloatBatch;
use super::scan::{self, frame::Frame};
use super::sketches::{Sample, draw_rows};
use crate::collect::{Chunks, Collector, Target};
use crate::kernel::floats::fast_scan::STEP;
use crate::rows::{Metric, Packed};
use crate::space::{FloatRows, Floats, score};
use crate::store::{Reader, Writer};
use crate::support::{Result, Tier, memory, work};

pub(super) const RECIPE: Recipe<Floats> = Recipe {
    name: NAME,
    version: 1,
    serves: |goal| goal.recall < 1.0 && matches!(goal.target, Target::Nearest(_)),
    for_both_goals: false,
    reorders: false,
    best_gain: f64::INFINITY,
    design: |space, params, rows| {
        let graph = Graph::new(params, &space.view(rows.values()))?;
        Ok(graph.map(|graph| Built::new(graph, None)))
    },
    read: |space, reader, rows| {
        Ok(Arc::new(Graph {
            nodes: Nodes::read(reader, space.dim, rows.len())?,
            calibration: Arc::new(Calibration::read(reader)?),
        }))
    },
};

/// With fewer rows, the sketches of cells stay in the cache and are about as quick.
const FEW_ROWS: usize = 1 << 14;

/// A sketch has a bit for each dimension, within these bounds. An angle's error depends on the bits
/// alone. Near the upper bound, reading more of them costs about as much as the steps that they save.
const MIN_BITS: usize = 128;
const MAX_BITS: usize = 352;

/// Building a node takes about as long as this many queries save over cells.
const PAYING_QUERIES: usize = 3;

/// A batch asks whether to stop each time it has answered this many queries.
const CHECK_EVERY: usize = 32;

struct Graph {
    nodes: Nodes,
    calibration: Arc<Calibration>,
}

impl Graph {
    /// Returns `None` if it does not suit the rows, the goal or the budget.
    fn new(params: &BuildParams<'_>, space: &FloatRows<'_>) -> Result<Option<Self>> {
        let BuildParams { tier, goal, .. } = *params;
        let rows = space.len();
        let least_rows = if params.forced { 2 } else { FEW_ROWS };
        // Sketches estimate Euclidean distances, and the edges are chosen by them.
        let is_euclidean = matches!(space.metric, Metric::Cosine | Metric::Euclidean);
        let Target::Nearest(k) = goal.target else {
            return Ok(None);
        };
        if !is_euclidean || rows < least_rows || k > rows {
            return Ok(None);
        }
        let Some(bits) = bits_within(params.budget, space) else {
            return Ok(None);
        };
        let limits = Limits::new(Costs::new(tier, space.dim, space.metric), rows, bits);
        let affordable = match params.forced {
            true => rows,
            false => limits.affordable(),
        };
        if k > affordable {
            return Ok(None);
        }

        let (stand_ins, training) = draw_rows(rows, goal.needs_stand_ins(rows));
        let widest = Target::Nearest(calibration::widest_k(k));
        let sample = Sample::for_goal(tier, space, goal, &stand_ins, widest)?;
        if sample.len() == 0 {
            return Ok(None);
        }
        let projection = Projection::new(Frame::of_rows(tier, space, &training), bits);
        let care = Care::for_recall(goal.recall);
        let Some(nodes) = build::build(tier, space, projection, &training, care)? else {
            return Ok(None);
        };
        let trial = Trial {
            tier,
            space: *space,
            nodes: &nodes,
            sample: &sample,
            affordable,
            enough: limits.least_enough(k),
        };
        let calibration = Calibration::new(trial, k, goal.recall)?;
        Ok(calibration.map(|calibration| Self {
            nodes,
            calibration: Arc::new(calibration),
        }))
    }

    /// The setting that keeps what is asked, and the effort of each walk, if those are affordable.
    fn effort(&self, space: &Floats, ask: &Ask) -> Option<(Setting, Effort)> {
        let Target::Nearest(k) = ask.target else {
            return None;
        };
        let setting = self.calibration.setting(k, ask.recall)?;
        let costs = Costs::new(ask.tier, space.dim, space.metric);
        let limits = Limits::new(costs, self.nodes.len(), self.nodes.projection.bits);
        Some((setting, limits.effort(ask, k, setting)?))
    }
}

/// A budget that is too small for a graph, unless one would pay for itself in this many queries.
pub(super) fn memory_unless_it_pays(rows: usize, queries: usize) -> Option<u64> {
    let too_little = Nodes::memory_for(rows, 0, MIN_BITS).min(memory::available() / 2);
    (queries / PAYING_QUERIES < rows).then_some(too_little)
}

/// The most bits that are of use and fit, both in the budget and while the graph is built.
fn bits_within(budget: u64, space: &FloatRows<'_>) -> Option<usize> {
    let rows = space.len();
    let most = space.dim.next_multiple_of(STEP).clamp(MIN_BITS, MAX_BITS);
    let available = memory::available();
    (MIN_BITS..=most).rev().step_by(STEP).find(|&bits| {
        let own = Nodes::memory_for(rows, candidates::cell_count(rows), bits);
        own <= budget && own + build::scratch_memory(rows, space.dim, bits) <= available
    })
}

impl Method<Floats> for Graph {
    fn name(&self) -> &'static str {
        NAME
    }

    fn cost(&self, space: &Floats, ask: &Ask) -> f64 {
        let costs = Costs::new(ask.tier, space.dim, space.metric);
        let bits = self.nodes.projection.bits;
        let Some((setting, _)) = self.effort(space, ask).filter(|_| ask.recall < 1.0) else {
            return f64::INFINITY;
        };
        let steps = limits::expected_steps(ask, setting);
        costs.walk(bits, self.nodes.entry_blocks(), steps)
    }

    /// They are the scan's at most, since the queries that a chunk gives up are scanned together.
    fn chunks(&self, _: &Ask) -> Option<Chunks> {
        let dim = self.nodes.projection.frame.origin.len();
        Some(Chunks {
            least: 8,
            ..scan::floats::chunks(dim)
        })
    }

    fn search(
        &self,
        space: &Floats,
        ask: &Ask,
        rows: &Packed,
        batch: &mut FloatBatch,
        collectors: &mut [Collector<'_>],
    ) -> Result<Declined> {
        let Some((setting, effort)) = self.effort(space, ask) else {
            return Ok((0..collectors.len()).collect());
        };
        let mut walker = Walker::new(ask.tier, space.view(rows), &self.nodes);
        let mut declined = Declined::new();
        let queries = batch.queries.floats().chunks(space.dim);
        for (number, (query, collector)) in queries.zip(collectors).enumerate() {
            if number % CHECK_EVERY == CHECK_EVERY - 1 {
                work::check()?;
            }
            let ended = walker.walk(query, &[], effort, collector)?;
            let kth = collector.kth().map(score::value);
            if !(ended && kth.is_some_and(|kth| kth <= setting.widest)) {
                declined.push(number);
                walker.trail.clear();
            }
            if ask.changed {
                let nodes = walker.trail.iter().map(|step| step.row);
                batch
                    .trails
                    .push(nodes, walker.neighbourhood(collector.mask()))?;
            }
        }
        Ok(declined)
    }

    fn plan(&self, _: &Floats, _: &Ask, goal: String, speed_up: f64) -> Option<Plan> {
        let Setting { margin, steps, .. } = self.calibration.tuned();
        let bits = self.nodes.projection.bits;
        let plan = Plan::new(goal, NAME, self.memory(), steps, speed_up)
            .with("sketches", format_args!("{bits} bits for each edge"))
            .with("margin", format_args!("{:.1}%", 100.0 * margin));
        Some(plan)
    }

    fn memory(&self) -> u64 {
        self.nodes.memory()
    }

    fn follow(
        &self,
        space: &Floats,
        tier: Tier,
        merged: &Merged<'_, Floats>,
    ) -> Result<Option<Built<Floats>>> {
        let follower = Follower::new(space, tier, (&self.nodes, &self.calibration), merged)?;
        Ok(Some(Built::new(follower, None)))
    }

    fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        self.nodes.write(writer)?;
        self.calibration.write(writer)
    }

    fn read_follower(
        &self,
        _: &Floats,
        reader: &Reader<'_>,
        _: &Packed,
    ) -> Result<Option<Arc<dyn Method<Floats>>>> {
        Ok(Some(Arc::new(Follower {
            calibration: self.calibration.clone(),
            nodes: self.nodes.len(),
            links: Links::read(reader)?,
        })))
    }
}
