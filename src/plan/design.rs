//! Decides which methods to build for a base, and builds them.

use std::sync::Arc;

use crate::method::{
    Ask, BuildParams, Built, Goal, Goals, LARGE_BATCH, Method, Methods, Recipe, Searchable, Segment,
};
use crate::rows::Rows;
use crate::support::{Result, Tier};

/// A second method for one goal must be this many times as fast as the first, for single queries or
/// for batches, to be worth its memory.
const LEAST_GAIN: f64 = 1.1;

/// What to do with the methods that the last base had for a goal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Effort {
    /// Use them as they are if the rows have not moved, and else fill them again. Try the others.
    Keep,
    /// Fill them again, and try no others.
    Refill,
    /// Choose afresh.
    Redesign,
}

pub(crate) struct Designer<'a, S> {
    pub(crate) space: &'a S,
    pub(crate) tier: Tier,
    pub(crate) goals: &'a Goals,
    /// The effort for each goal.
    pub(crate) efforts: [Effort; 2],
    /// The base that is being replaced.
    pub(crate) old: Option<&'a Segment<S>>,
    /// The name of the only method to build, whether or not it pays.
    pub(crate) forced: Option<&'static str>,
}

impl<S: Searchable> Designer<'_, S> {
    /// A base of these rows, which must all be live.
    ///
    /// Each method is tried once, for the first goal that it serves. It is kept if it beats the
    /// scan and what was built for that goal before it.
    pub(crate) fn build(&self, mut rows: Arc<Rows>) -> Result<Segment<S>> {
        let mut methods: Methods<S> = Vec::new();
        for goal in self.goals.iter().flatten() {
            // Those from here on are this goal's.
            let first = methods.len();
            let budget = goal.budget();
            for recipe in self
                .space
                .recipes()
                .filter(|recipe| self.is_tried_for(recipe, goal))
            {
                let rivals = &methods[first..];
                let to_beat =
                    [1, LARGE_BATCH].map(|batch| self.best_gain(rivals, goal, &rows, batch));
                if recipe.reorders && first > 0 || to_beat[1] >= recipe.best_gain {
                    continue;
                }
                // One that moves the rows takes the place of its rivals. Any other stands beside
                // them.
                let used = if recipe.reorders {
                    0
                } else {
                    rivals.iter().map(|rival| rival.memory()).sum()
                };
                let params = BuildParams {
                    tier: self.tier,
                    goal,
                    goals: self.goals,
                    budget: budget.saturating_sub(used),
                    forced: self.forced.is_some(),
                };
                let Some(Built { method, reordered }) = self.make(recipe, &params, &rows)? else {
                    continue;
                };
                let gains = [1, LARGE_BATCH].map(|batch| self.gain(&*method, goal, &rows, batch));
                let wins = if recipe.reorders {
                    gains[1] > to_beat[1]
                } else {
                    gains
                        .iter()
                        .zip(to_beat)
                        .any(|(&gain, rival)| gain > LEAST_GAIN * rival)
                };
                if !(wins || rivals.is_empty()) {
                    continue;
                }
                if let Some(reordered) = reordered {
                    rows = Arc::new(reordered);
                    methods.truncate(first);
                }
                methods.push(method);
            }
        }
        Ok(Segment {
            methods,
            maintained: true,
            ..Segment::new(rows)
        })
    }

    fn is_tried_for(&self, recipe: &Recipe<S>, goal: &Goal) -> bool {
        let first_served = self
            .goals
            .iter()
            .flatten()
            .find(|&goal| (recipe.serves)(goal));
        first_served.is_some_and(|served| std::ptr::eq(served, goal))
            && self.forced.is_none_or(|name| name == recipe.name)
    }

    /// Keeps, refills or designs one method.
    fn make(
        &self,
        recipe: &Recipe<S>,
        params: &BuildParams<'_>,
        rows: &Arc<Rows>,
    ) -> Result<Option<Built<S>>> {
        let mut effort = self.efforts[params.goal.target.kind()];
        let mut served = self
            .goals
            .iter()
            .flatten()
            .filter(|&goal| (recipe.serves)(goal));
        if recipe.for_both_goals
            && served.any(|goal| self.efforts[goal.target.kind()] == Effort::Redesign)
        {
            effort = Effort::Redesign;
        }
        let old = self
            .old
            .and_then(|old| Some((old.method(recipe.name)?, Arc::ptr_eq(&old.rows, rows))));
        match (old, effort) {
            (None, Effort::Refill) => return Ok(None),
            (Some((method, true)), Effort::Keep) => {
                return Ok(Some(Built {
                    method: method.clone(),
                    reordered: None,
                }));
            }
            (Some((method, _)), Effort::Keep | Effort::Refill) => {
                if let Some(refilled) = method.refill(self.space, params, rows)? {
                    return Ok(Some(refilled));
                }
            }
            _ => {}
        }
        (recipe.design)(self.space, params, rows)
    }

    /// How many times as fast as the scan the best of these is, or 1.
    fn best_gain(
        &self,
        methods: &[Arc<dyn Method<S>>],
        goal: &Goal,
        rows: &Rows,
        batch: usize,
    ) -> f64 {
        methods
            .iter()
            .map(|method| self.gain(&**method, goal, rows, batch))
            .fold(1.0, f64::max)
    }

    fn gain(&self, method: &dyn Method<S>, goal: &Goal, rows: &Rows, batch: usize) -> f64 {
        let scan = self.space.scan_cost(self.tier, rows.len(), batch);
        let ask = Ask {
            scan,
            ..Ask::new(self.tier, goal.target, goal.recall, batch)
        };
        scan / method.cost(self.space, &ask)
    }
}
