//! A later segment's share of the graph, as a method.
//!
//! Links serve rows that lie among the base's. Rows of a new kind are nearer to each other than to
//! any node, and two that are close may hang from different ones. A query that finds more of the
//! segment's rows in its neighbourhood than chance would put there is therefore left to the scan.

use std::any::Any;
use std::sync::Arc;

use super::calibration::Calibration;
use super::crowding::EVIDENCE;
use super::links::{self, LINKS, Link, Links};
use super::nodes::Nodes;
use super::visited::Visited;
use crate::collect::{Collector, Target};
use crate::method::costs::floats::Costs;
use crate::method::interface::{Ask, Declined, Merged, Method};
use crate::method::route::FloatBatch;
use crate::rows::Packed;
use crate::space::{Floats, score};
use crate::store::Writer;
use crate::support::{Result, Scratch, Tier, memory};

/// The name of the graph and of its followers.
pub(super) const NAME: &str = "graph";

/// The share of the links from a query's nodes that lead to a row for the first time, as measured
/// on image and sentence embeddings.
const NEW_SHARE: f64 = 0.5;

/// A neighbourhood may hold one row of the segment, and this many times its share. Chance exceeds
/// that for about one query in 300.
const USUAL_TIMES: f64 = 4.0;

pub(super) struct Follower {
    pub(super) calibration: Arc<Calibration>,
    /// How many nodes the base has.
    pub(super) nodes: usize,
    pub(super) links: Links,
}

impl Follower {
    /// Rows whose sources were followers keep their links, and the others walk to find theirs.
    pub(super) fn new(
        space: &Floats,
        tier: Tier,
        (nodes, calibration): (&Nodes, &Arc<Calibration>),
        merged: &Merged<'_, Floats>,
    ) -> Result<Self> {
        let count = merged.rows.len();
        let mut links = Vec::new();
        memory::reserve(&mut links, count * LINKS, "the graph")?;
        keep_links(calibration, merged, &mut links)?;
        let mut is_linked: Vec<bool> = memory::zeroed(count, "the graph")?;
        for &[_, row] in &links {
            is_linked[row as usize] = true;
        }
        let mut unlinked = Vec::new();
        memory::reserve(&mut unlinked, count, "the graph")?;
        unlinked.extend((0..count as u32).filter(|&row| !is_linked[row as usize]));

        let base = (space.view(merged.base), nodes);
        let rows = space.view(merged.rows.values());
        for found in links::find(tier, base, calibration.tuned(), &rows, &unlinked)? {
            links.extend(found);
        }
        Ok(Self {
            calibration: calibration.clone(),
            nodes: nodes.len(),
            links: Links::new(links, nodes.len())?,
        })
    }
}

/// Appends the links that the sources have to the same graph, for the rows that were merged.
fn keep_links(
    calibration: &Arc<Calibration>,
    merged: &Merged<'_, Floats>,
    links: &mut Vec<Link>,
) -> Result<()> {
    let total = merged.sources.iter().map(|source| source.rows.len()).sum();
    // For each row of the sources, one more than its new number, or 0 if it has gone.
    let mut places: Vec<u32> = memory::zeroed(total, "the graph")?;
    for row in 0..merged.rows.len() {
        let origin = merged.origins.map_or(row, |origins| origins[row] as usize);
        places[origin] = row as u32 + 1;
    }
    let mut rest = &places[..];
    for source in merged.sources {
        let own;
        (own, rest) = rest.split_at(source.rows.len());
        let follower = source
            .method(NAME)
            .and_then(|method| (&**method as &dyn Any).downcast_ref::<Follower>())
            .filter(|follower| Arc::ptr_eq(&follower.calibration, calibration));
        for &[node, row] in follower.map_or(&[][..], |follower| follower.links.all()) {
            if let Some(&place @ 1..) = own.get(row as usize) {
                memory::push(links, [node, place - 1], "the graph")?;
            }
        }
    }
    Ok(())
}

impl Method<Floats> for Follower {
    fn name(&self) -> &'static str {
        NAME
    }

    fn cost(&self, space: &Floats, ask: &Ask) -> f64 {
        let Target::Nearest(k) = ask.target else {
            return f64::INFINITY;
        };
        let Some(setting) = self.calibration.setting(k, ask.recall).filter(|_| ask.led) else {
            return f64::INFINITY;
        };
        let steps = setting.steps;
        let links = steps * self.links.all().len() as f64 / self.nodes as f64;
        Costs::new(ask.tier, space.dim, space.metric).links(steps, NEW_SHARE * links)
    }

    fn search(
        &self,
        space: &Floats,
        ask: &Ask,
        rows: &Packed,
        batch: &mut FloatBatch,
        collectors: &mut [Collector<'_>],
    ) -> Result<Declined> {
        let rows = space.view(rows);
        let queries = batch.queries.floats().chunks(space.dim);
        let share = EVIDENCE as f64 * rows.len() as f64 / self.nodes as f64;
        let usual = 1.0 + USUAL_TIMES * share;
        let mut declined = Declined::new();
        let mut seen = Visited::default();
        let mut found = Scratch::new();
        let mut distances = Scratch::<f32>::new();
        for (number, (query, collector)) in queries.zip(collectors).enumerate() {
            let Some((nodes, neighbourhood)) = batch.trails.get(number) else {
                declined.push(number);
                continue;
            };
            self.links
                .rows_from(nodes, rows.len(), &mut seen, &mut found)?;
            let mask = collector.mask();
            found.retain(|&row| !mask.excludes(row));
            distances.clear();
            memory::reserve(&mut distances, found.len(), "the candidates")?;
            distances.resize(found.len(), 0.0);
            rows.measure()
                .gather(ask.tier, query, rows.values, &found, &mut distances);
            let near = distances.iter().filter(|&&own| own < neighbourhood);
            if near.count() as f64 > usual {
                declined.push(number);
                continue;
            }
            for (&row, &distance) in found.iter().zip(distances.iter()) {
                collector.offer(score::key(distance), row);
            }
        }
        Ok(declined)
    }

    fn memory(&self) -> u64 {
        self.links.memory()
    }

    fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        self.links.write(writer)
    }
}
