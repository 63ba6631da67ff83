//! Builds what the goals need, keeps it up as rows come and go, and saves it.
//!
//! Everything is built beside the index and swapped in at the end, so a failure changes nothing.

use super::aim::{Aim, Brief};
use super::cells::Cells;
use super::costs::Costs;
use super::tables::{self, Tables};
use super::{Goal, Method, Plan, Planner, Rows};
use crate::store::{Reader, Writer};
use crate::support::{Result, Tier, simd};

/// Raise it when the meaning of any saved table, cell or setting changes: older files are then rebuilt.
const VERSION: u32 = 2;

/// New rows are scanned until there are this many, and more than a share of the rest: an eighth if they
/// trickle in, a thirty-second if they come in one call. That bounds what upkeep costs for each row.
const MIN_TAIL: usize = 1024;

/// Cells seldom gain more than this over the scan, so they are not tried against tables that do.
const BEYOND_CELLS: f64 = 4.0;

/// What to do with a structure that exists.
#[derive(Clone, Copy, PartialEq)]
enum Effort {
    /// Use it as it is, if the rows have not moved.
    Keep,
    /// Fill it again.
    Refill,
    /// Choose it again.
    Redesign,
}

impl Planner {
    /// Takes on a goal, in place of the last one of its kind.
    pub(crate) fn tune(&mut self, rows: &mut Rows, mut aim: Aim) -> Result<Plan> {
        let (tier, nearest) = (simd()?, matches!(aim.goal, Goal::Nearest(_)));
        aim.rows = rows.roster.len();
        let mut aims = [self.nearest.clone(), self.within.clone()];
        aims[usize::from(!nearest)] = Some(aim.clone());
        let cells = if nearest || self.nearest.is_none() {
            Effort::Redesign
        } else {
            Effort::Keep
        };
        // Cells that served the radius alone are about to be replaced, so tables get another chance.
        let orphaned = self.nearest.is_none() && self.cells.is_some();
        self.build(
            tier,
            rows,
            aims,
            cells,
            if nearest && !orphaned {
                Effort::Keep
            } else {
                Effort::Redesign
            },
        )?;
        // What serves the other goal was chosen for the rows of that time, and still ages from then.
        if self.nearest.is_none() || self.within.is_none() {
            self.planned = rows.roster.len();
        }
        Ok(self.plan(tier, rows, &aim))
    }

    /// Call it after `added` rows were added or `removed` removed. If memory is short or the caller
    /// stops it, the index stays right, only slower, and it tries again later.
    pub(crate) fn keep_up(&mut self, rows: &mut Rows, added: usize, removed: usize) {
        self.respite = self.respite.saturating_sub(added + removed);
        let (live, tail) = (
            rows.roster.len(),
            rows.roster.rows().saturating_sub(self.settled),
        );
        let (tuned, built) = (
            self.nearest.is_some() || self.within.is_some(),
            self.tables.is_some() || self.cells.is_some(),
        );
        let outgrown = live
            > self
                .planned
                .saturating_add(self.planned / if built { 2 } else { 1 });
        let long = tail > self.settled / 8 || added > self.settled / 32 && added >= MIN_TAIL;
        let grown = tuned && tail >= MIN_TAIL && (outgrown || built && long);
        if self.respite > 0 || !(grown || rows.roster.wants_compaction()) {
            return;
        }
        let effort = if outgrown || live < self.planned / 2 {
            Effort::Redesign
        } else {
            Effort::Refill
        };
        let aims = [self.nearest.clone(), self.within.clone()];
        match simd().and_then(|tier| self.build(tier, rows, aims, effort, effort)) {
            Ok(()) if effort == Effort::Redesign => self.planned = live,
            Ok(()) => {}
            Err(_) => self.respite = live / 8,
        }
    }

    fn build(
        &mut self,
        tier: Tier,
        rows: &mut Rows,
        aims: [Option<Aim>; 2],
        cells: Effort,
        tables: Effort,
    ) -> Result<()> {
        let allowed = |method: Method| self.forced.is_none_or(|forced| forced == method);
        let [nearest, within] =
            [&aims[0], &aims[1]].map(|aim| Some(aim.as_ref()?.brief(tier, self.forced.is_some())));
        let mut moved = None;
        if rows.roster.len() < rows.roster.rows() {
            moved = Some(rows.select(&rows.roster.live_rows()?)?);
        }
        let stale = moved.is_some() || rows.codes.len() != self.settled;
        let at_least = |effort: Effort, stale: bool| {
            if stale && effort == Effort::Keep {
                Effort::Refill
            } else {
                effort
            }
        };

        let mut new_cells = None;
        if let Some(brief) = nearest.as_ref().filter(|_| allowed(Method::Cells)) {
            new_cells = self.cells_for(brief, rows, &mut moved, at_least(cells, stale))?;
        }
        let mut new_tables = None;
        if let Some(brief) = &within {
            if allowed(Method::Tables) {
                let effort = at_least(tables, stale || moved.is_some());
                new_tables = self.tables_for(brief, moved.as_ref().unwrap_or(rows), effort)?;
            }
            // With no goal for the nearest rows, cells may serve the radius in place of tables.
            let width = rows.codes.width();
            let gain = |tables: &Tables| match brief.goal {
                Goal::Within(radius) => {
                    let cost = tables.cost(tier, width, tables.reach(radius, brief.recall), 1024);
                    Costs::new(tier, width.bytes()).scan(tables.rows(), 1024) / cost
                }
                Goal::Nearest(_) => 0.0,
            };
            let to_beat = new_tables.as_ref().map(gain);
            if nearest.is_none()
                && allowed(Method::Cells)
                && to_beat.is_none_or(|gain| gain < BEYOND_CELLS)
            {
                let mut ordered = None;
                let found = self.cells_for(
                    brief,
                    moved.as_ref().unwrap_or(rows),
                    &mut ordered,
                    at_least(cells, true),
                )?;
                let better = |cells: &Cells| {
                    to_beat.is_none_or(|gain| {
                        cells.speed_up(tier, brief.goal, 1.0, 1024) > gain.max(1.0)
                    })
                };
                if let Some(found) = found.filter(better) {
                    (new_cells, new_tables, moved) = (Some(found), None, ordered);
                }
            }
        }
        if let Some(moved) = moved {
            *rows = moved;
        }
        [self.nearest, self.within] = aims;
        (self.cells, self.tables, self.settled, self.respite) =
            (new_cells, new_tables, rows.codes.len(), 0);
        Ok(())
    }

    /// Cells for `moved`, or for `rows` if that is `None`. It puts the rows in `moved` if it orders them anew.
    fn cells_for(
        &self,
        brief: &Brief<'_>,
        rows: &Rows,
        moved: &mut Option<Rows>,
        effort: Effort,
    ) -> Result<Option<Cells>> {
        let rows = moved.as_ref().unwrap_or(rows);
        let fits =
            |cells: &Cells| rows.codes.len() > 0 && cells.memory(rows.codes.len()) <= brief.budget;
        let built = match (&self.cells, effort) {
            (None, Effort::Keep | Effort::Refill) => None,
            (Some(cells), Effort::Keep) => return Ok(Some(cells.clone())),
            (Some(cells), Effort::Refill) if fits(cells) => Some(cells.rebuild(brief, rows)?),
            _ => Cells::design(brief, rows)?,
        };
        Ok(built.map(|(cells, ordered)| {
            *moved = Some(ordered);
            cells
        }))
    }

    fn tables_for(&self, brief: &Brief<'_>, rows: &Rows, effort: Effort) -> Result<Option<Tables>> {
        let fits = |tables: &Tables| {
            rows.codes.len() > 0 && tables.memory(rows.codes.len()) <= brief.budget
        };
        match (&self.tables, effort, brief.goal) {
            (None, Effort::Keep | Effort::Refill, _) | (.., Goal::Nearest(_)) => Ok(None),
            (Some(tables), Effort::Keep, _) => Ok(Some(tables.clone())),
            (Some(tables), Effort::Refill, _) if fits(tables) => {
                tables.rebuild(brief, &rows.codes).map(Some)
            }
            (.., Goal::Within(radius)) => tables::design(brief, &rows.codes, radius),
        }
    }

    /// The goals are essential, under `nearest/` and `within/`. What was built for them is under `plan/`.
    pub(crate) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        if self.nearest.is_none() && self.within.is_none() {
            return Ok(());
        }
        self.nearest
            .iter()
            .chain(&self.within)
            .try_for_each(|aim| aim.write(writer))?;
        writer.derived("plan", VERSION, |writer| {
            writer.slice("rows", &[self.planned as u32, self.settled as u32])?;
            self.tables
                .iter()
                .try_for_each(|tables| writer.scope("tables", |writer| tables.write(writer)))?;
            self.cells
                .iter()
                .try_for_each(|cells| writer.scope("cells", |writer| cells.write(writer)))
        })
    }

    pub(crate) fn read(reader: &Reader<'_>, rows: &mut Rows) -> Result<Self> {
        let [nearest, within] = Aim::read(reader, rows.codes.width())?;
        let mut planner = Self {
            nearest,
            within,
            ..Self::default()
        };
        let Some(plan) = reader.derived("plan", VERSION) else {
            let aims = [planner.nearest.clone(), planner.within.clone()];
            // The index is right without them, so it opens even if they cannot be rebuilt.
            if aims.iter().any(Option::is_some)
                && simd()
                    .and_then(|tier| {
                        planner.build(tier, rows, aims, Effort::Redesign, Effort::Redesign)
                    })
                    .is_ok()
            {
                planner.planned = rows.roster.len();
            }
            return Ok(planner);
        };
        [planner.planned, planner.settled] =
            plan.numbers::<u32, 2>("rows")?.map(|rows| rows as usize);
        let (tables, cells) = (plan.scope("tables"), plan.scope("cells"));
        planner.tables = tables
            .has("shape")
            .then(|| Tables::read(&tables, &rows.codes))
            .transpose()?;
        planner.cells = cells
            .has("cells")
            .then(|| Cells::read(&cells, &rows.codes))
            .transpose()?;
        Ok(planner)
    }
}
