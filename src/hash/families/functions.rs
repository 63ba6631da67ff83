//! Independent draws of one family: making them, saving them, and applying them to rows.
//!
//! Users store the values, so the order of the draws here never changes.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};

use super::{Block, Family, Law};
use crate::hash::Draws;
use crate::kernel::families::{HashPanels, PANEL, Rule, Term};
use crate::store::{Reader, Writer, damaged};
use crate::support::{Column, Result, Tier, memory, random, work};

/// What memory errors call them.
const WHAT: &str = "the hash functions";

/// Some hash functions. Function i of a seed is the same however many are drawn.
#[derive(Clone)]
pub(crate) struct Functions {
    law: Law,
    count: usize,
    /// Panels of terms: `f32` as [`Rule`] lists them, or for bits the one position that is sampled.
    terms: Column<u32>,
}

impl Functions {
    /// The memory that `count` functions take.
    pub(crate) fn bytes(law: &Law, count: f64) -> f64 {
        (count / PANEL as f64).ceil() * terms(law) as f64 * size_of::<Term>() as f64
    }

    pub(crate) fn draw(law: &Law, count: usize, seed: u64) -> Result<Self> {
        memory::ensure(Self::bytes(law, count as f64) as u128, WHAT)?;
        let size = terms(law).saturating_mul(PANEL);
        let mut terms = Column::zeroed(count.div_ceil(PANEL).saturating_mul(size), WHAT)?;
        let group = (1_usize << 12).div_ceil(size) * size;
        work::for_each(
            terms.as_mut_slice().chunks_mut(group).zip(1..),
            |(panels, stream)| {
                // Stream 0 is left to `Sketcher` and `Projector`, so that one seed may serve all
                // three.
                let mut draws = Draws::new(seed);
                draws.generator().set_stream(stream);
                panels
                    .chunks_mut(size)
                    .try_for_each(|panel| draw_panel(law, &mut draws, panel))
            },
        )?;
        Ok(Self {
            law: law.clone(),
            count,
            terms,
        })
    }

    pub(crate) fn law(&self) -> &Law {
        &self.law
    }

    pub(crate) fn len(&self) -> usize {
        self.count
    }

    /// Roughly the multiplications that one function takes for one row.
    pub(crate) fn cost(&self) -> usize {
        terms(&self.law)
            * if self.law.family() == Family::CrossPolytope {
                8
            } else {
                1
            }
            + 4
    }

    /// For the bits family: the bit that each function samples.
    pub(crate) fn positions(&self, functions: Range<usize>) -> impl Iterator<Item = usize> {
        // Only a damaged file holds a position past the end.
        self.terms.as_slice()[functions]
            .iter()
            .map(|&position| (position as usize).min(self.law.dim() - 1))
    }

    /// Calls `take(row, first, values)` with the values of functions `first..` for each row of the
    /// block, until it has had all of `functions`. The pieces of one row come in order.
    pub(crate) fn apply(
        &self,
        tier: Tier,
        block: Block<'_>,
        functions: Range<usize>,
        mut take: impl FnMut(usize, usize, &[i64]),
    ) -> Result<()> {
        let dim = self.law.dim();
        let len = block.len(&self.law);
        // A piece takes a few milliseconds at most, and its values stay in the cache.
        let panels = ((1 << 20) / self.cost())
            .min(256)
            .div_ceil(len.max(1))
            .max(1);
        let mut out = Vec::new();
        let mut start = functions.start;
        while start < functions.end {
            let first = start / PANEL;
            let end = functions.end.min((first + panels) * PANEL);
            let count = end.div_ceil(PANEL) - first;
            out.resize(len * count, [0; PANEL]);
            match (block, rule(&self.law)) {
                (Block::Reals(rows), Some(rule)) => {
                    let (all, terms) = (
                        cast_slice::<u32, Term>(self.terms.as_slice()),
                        rule.terms(dim),
                    );
                    let panels = &all[first * terms..][..count * terms];
                    tier.run(HashPanels {
                        rule,
                        dim,
                        panels,
                        rows,
                        out: &mut out,
                    });
                }
                (Block::Codes(codes), None) => {
                    for (code, out) in codes.chunks(dim.div_ceil(8)).zip(out.chunks_mut(count)) {
                        for (out, bit) in out
                            .as_flattened_mut()
                            .iter_mut()
                            .zip(self.positions(first * PANEL..end))
                        {
                            *out = i64::from(code[bit / 8] >> (7 - bit % 8) & 1);
                        }
                    }
                }
                _ => unreachable!("the law made the block"),
            }
            for (row, values) in out.chunks(count).enumerate() {
                take(
                    row,
                    start,
                    &values.as_flattened()[start - first * PANEL..end - first * PANEL],
                );
            }
            start = end;
            if start < functions.end {
                work::check()?;
            }
        }
        Ok(())
    }

    pub(crate) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.column("functions", &self.terms)
    }

    pub(crate) fn read(reader: &Reader<'_>, law: Law, count: usize) -> Result<Self> {
        let terms = reader.matrix(
            "functions",
            count.div_ceil(PANEL),
            terms(&law).saturating_mul(PANEL),
        )?;
        Ok(Self { law, count, terms })
    }

    /// Fails if a term is one that no draw gives.
    pub(crate) fn verify(&self) -> Result<()> {
        let sound = |&term: &u32| match self.law.family() {
            Family::Bits => (term as usize) < self.law.dim(),
            _ => f32::from_bits(term).is_finite(),
        };
        match self.terms.as_slice().iter().position(|term| !sound(term)) {
            Some(at) => Err(damaged!("term {at} of its hash functions is out of range")),
            None => Ok(()),
        }
    }
}

/// `None` for the bits family, which needs no arithmetic.
fn rule(law: &Law) -> Option<Rule> {
    match law.family() {
        Family::Bits => None,
        Family::Hyperplane => Some(Rule::Sign),
        Family::Voronoi => law.centres().map(|centres| Rule::Nearest { centres }),
        Family::CrossPolytope => Some(Rule::Vertex),
        Family::Gaussian | Family::Cauchy => law.width().map(|width| Rule::Slab { width }),
        Family::Grid => law.width().map(|width| Rule::Cell { width }),
    }
}

fn terms(law: &Law) -> usize {
    rule(law).map_or(1, |rule| rule.terms(law.dim()))
}

fn draw_panel(law: &Law, draws: &mut Draws, panel: &mut [u32]) -> Result<()> {
    let dim = law.dim();
    let mut fill = |panel: &mut [u32], draw: fn(&mut Draws) -> f64| {
        panel.chunks_mut(1 << 16).try_for_each(|piece| {
            piece.fill_with(|| (draw(draws) as f32).to_bits());
            work::check()
        })
    };
    match law.family() {
        Family::Bits => panel.fill_with(|| random::below(draws.generator(), dim) as u32),
        Family::Hyperplane => fill(panel, Draws::normal)?,
        Family::Grid => fill(panel, Draws::uniform)?,
        family @ (Family::Gaussian | Family::Cauchy) => {
            let (weights, shifts) = panel.split_at_mut(dim * PANEL);
            fill(
                weights,
                if family == Family::Cauchy {
                    Draws::cauchy
                } else {
                    Draws::normal
                },
            )?;
            fill(shifts, Draws::uniform)?;
        }
        Family::Voronoi => {
            // On a line all unit vectors would tie, so those for one dimension come from a plane.
            let mut vector = vec![0.0; dim.max(2)];
            for centres in cast_slice_mut::<u32, Term>(panel).chunks_mut(dim) {
                work::check()?;
                for lane in 0..PANEL {
                    vector.fill_with(|| draws.normal());
                    let length = vector.iter().fold(0.0, |sum, x| sum + x * x).sqrt();
                    centres
                        .iter_mut()
                        .zip(&vector)
                        .for_each(|(term, x)| term[lane] = (x / length) as f32);
                }
            }
        }
        Family::CrossPolytope => {
            for [cos, sin, sign] in cast_slice_mut::<u32, Term>(panel).as_chunks_mut::<3>().0 {
                for lane in 0..PANEL {
                    let x = draws.normal();
                    let y = draws.normal();
                    let length = (x * x + y * y).sqrt();
                    (cos[lane], sin[lane]) = ((x / length) as f32, (y / length) as f32);
                    sign[lane] = if draws.uniform() < 0.5 { -1.0 } else { 1.0 };
                }
            }
        }
    }
    Ok(())
}
