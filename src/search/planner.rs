//! Chooses how to search.

use super::{Goal, Matches, Plan, Request, Rows, Scope, batch, scan};
use crate::codes::Width;
use crate::kernel::Run;
use crate::store::{Reader, Writer};
use crate::support::Result;

pub(crate) struct Aim(Goal);

impl Aim {
    pub(crate) fn new(goal: Goal, _: f64, _: Option<u64>, _: Width, _: Run<'_>) -> Result<Self> {
        Ok(Self(goal))
    }
}

#[derive(Clone, Default)]
pub(crate) struct Planner;

impl Planner {
    pub(crate) fn answer(&self, rows: &Rows, request: &Request<'_>) -> Result<Matches> {
        let Request { tier, queries, goal, filter, .. } = *request;
        let scope = Scope::new(&rows.roster, filter);
        batch::answer(&scope, goal, queries.len(), scan::CHUNKS, |range, collectors| {
            let queries = rows.codes.width().queries(queries.part(range.start, range.len()).bytes());
            match filter {
                Some(filter) => scan::scan_listed(tier, &rows.codes, filter.rows(), &queries, collectors),
                None => scan::scan(tier, &rows.codes, 0..rows.codes.len(), &queries, collectors),
            }
        })
    }

    pub(crate) fn keep_up(&mut self, rows: &mut Rows) {
        if rows.roster.wants_compaction()
            && let Ok(live) = rows.roster.live_rows().and_then(|live| rows.select(&live))
        {
            *rows = live;
        }
    }

    pub(crate) fn tune(&mut self, rows: &mut Rows, aim: Aim) -> Result<Plan> {
        Ok(Plan::scan(format!("{:?}", aim.0), rows.roster.len()))
    }

    pub(crate) fn plans(&self, _: &Rows) -> Vec<Plan> {
        Vec::new()
    }

    pub(crate) fn write(&self, _: &mut Writer<'_>, _: &Rows) -> Result<()> {
        Ok(())
    }

    pub(crate) fn read(_: &Reader<'_>, _: &mut Rows) -> Result<Self> {
        Ok(Self)
    }
}
