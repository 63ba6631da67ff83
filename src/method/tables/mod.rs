//! Radius search by multi-index hashing: a table for each block of bits, probed near the query's
//! key. By the pigeonhole principle no row within the radius is missed; `layout` has the argument.

mod buffer;
mod design;
mod layout;
mod prices;
mod probe;
mod structure;

use std::sync::Arc;

use self::layout::Reach;
use self::structure::Tables;
use super::goal::BuildParams;
use super::interface::{Ask, Built, Declined, Hashing, LARGE_BATCH, Merged, Method, Recipe};
use super::report::Plan;
use super::route::CodeBatch;
use crate::collect::{Chunks, Collector, Target};
use crate::rows::{Packed, Rows};
use crate::space::Hamming;
use crate::store::{Reader, Writer};
use crate::support::{Result, Tier, invalid};

pub(super) const RECIPE: Recipe<Hamming> = Recipe {
    name: "tables",
    version: 1,
    serves: |goal| matches!(goal.target, Target::Within(_)),
    for_both_goals: false,
    reorders: false,
    best_gain: f64::INFINITY,
    design: |_, params, rows| {
        let Target::Within(radius) = params.goal.target else {
            return Ok(None);
        };
        let tables = design::design(params, rows.values(), radius)?;
        Ok(tables.map(|tables| Built::new(tables, None)))
    },
    read: |_, reader, rows| Ok(Arc::new(Tables::read(reader, rows, false)?)),
};

impl Tables {
    /// How far to probe for what is asked, if that is a radius.
    fn reach_for(&self, ask: &Ask) -> Option<Reach> {
        let Target::Within(radius) = ask.target else {
            return None;
        };
        // A filter or a removal may leave just the answers that a shorter reach misses.
        let recall = if ask.admitted < 1.0 { 1.0 } else { ask.recall };
        Some(self.reach(radius, recall))
    }
}

impl Method<Hamming> for Tables {
    fn name(&self) -> &'static str {
        RECIPE.name
    }

    fn cost(&self, _: &Hamming, ask: &Ask) -> f64 {
        self.reach_for(ask).map_or(f64::INFINITY, |reach| {
            self.price(ask.tier, reach, ask.batch)
        })
    }

    fn chunks(&self, _: &Ask) -> Option<Chunks> {
        Some(Chunks {
            least: 64,
            most: LARGE_BATCH,
        })
    }

    fn search(
        &self,
        _: &Hamming,
        ask: &Ask,
        rows: &Packed,
        batch: &mut CodeBatch,
        collectors: &mut [Collector<'_>],
    ) -> Result<Declined> {
        match self.reach_for(ask) {
            Some(reach) => self.probe(ask.tier, rows, batch, reach, ask.scan, collectors),
            None => Ok((0..collectors.len()).collect()),
        }
    }

    fn plan(&self, _: &Hamming, _: &Ask, goal: String, speed_up: f64) -> Option<Plan> {
        Some(self.report(goal, speed_up))
    }

    fn memory(&self) -> u64 {
        self.bytes()
    }

    fn refill(
        &self,
        _: &Hamming,
        params: &BuildParams<'_>,
        rows: &Rows,
    ) -> Result<Option<Built<Hamming>>> {
        if rows.is_empty() || self.layout.memory(rows.len()) > params.budget {
            return Ok(None);
        }
        Ok(Some(Built::new(self.rebuild(params, rows.values())?, None)))
    }

    /// No recall was measured on the new rows, so a follower has no floors, and is always exact.
    fn follow(
        &self,
        _: &Hamming,
        tier: Tier,
        merged: &Merged<'_, Hamming>,
    ) -> Result<Option<Built<Hamming>>> {
        Ok(Some(Built::new(
            self.build_follower(tier, merged.rows.values())?,
            None,
        )))
    }

    fn hashing(&self) -> Option<&dyn Hashing<Hamming>> {
        Some(self)
    }

    fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        self.write_sections(writer)
    }

    fn read_follower(
        &self,
        _: &Hamming,
        reader: &Reader<'_>,
        rows: &Packed,
    ) -> Result<Option<Arc<dyn Method<Hamming>>>> {
        let follower = Tables::read(reader, rows, true)?;
        if follower.layout != self.layout {
            return Err(invalid!(
                "a segment's tables do not have the keys of the first"
            ));
        }
        Ok(Some(Arc::new(follower)))
    }
}
