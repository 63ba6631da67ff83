//! The stored rows, codes or vectors, and their true distance from a query.

use std::f32::consts::PI;

use super::Family;
use crate::hash::families::{Block, Law};
use crate::kernel::floats::Measure;
use crate::kernel::gather;
use crate::rows::{Packed, Width};
use crate::store::{Reader, Writer, damaged};
use crate::support::{Column, Result, Tier, work};

/// Past this distance between unit vectors, the angle is taken from their sum, which is then more precise.
const LONG_CHORD: f32 = 1.9;

/// Rows as [`Law::block`] gives them.
#[derive(Clone)]
pub(super) enum Points {
    Codes(Packed),
    Reals {
        family: Family,
        dim: usize,
        values: Column<f32>,
    },
}

/// The space that [`Points::measure`] works in.
#[derive(Default)]
pub(super) struct Ruler {
    counts: Vec<u32>,
    distances: Vec<f32>,
}

impl Points {
    pub(super) fn new(law: &Law) -> Result<Self> {
        Ok(match law.family() {
            Family::Bits => Self::Codes(Packed::new(Width::new(law.dim())?)),
            family => Self::Reals {
                family,
                dim: law.dim(),
                values: Column::default(),
            },
        })
    }

    /// The memory that `rows` rows take.
    pub(super) fn bytes(law: &Law, rows: usize) -> f64 {
        rows as f64
            * law.row_items() as f64
            * if law.family() == Family::Bits {
                1.0
            } else {
                4.0
            }
    }

    /// Appends the rows, or fails and appends none.
    pub(super) fn append(&mut self, block: Block<'_>) -> Result<()> {
        match (self, block) {
            (Self::Codes(packed), Block::Codes(codes)) => {
                packed.reserve(codes.len() / packed.width().bytes())?;
                packed.extend(codes);
            }
            (Self::Reals { values, .. }, Block::Reals(more)) => {
                values.reserve(more.len(), "the rows")?;
                values.extend_from_slice(more);
            }
            _ => unreachable!("one law made both"),
        }
        Ok(())
    }

    /// All the rows, provided that none was appended to mapped ones.
    pub(super) fn block(&self) -> Block<'_> {
        match self {
            Self::Codes(packed) => Block::Codes(packed.view().parts()[0]),
            Self::Reals { values, .. } => Block::Reals(values.as_slice()),
        }
    }

    /// A copy of the given rows, in their order.
    pub(super) fn select(&self, rows: &[u32]) -> Result<Self> {
        Ok(match self {
            Self::Codes(packed) => Self::Codes(packed.select(rows)?),
            &Self::Reals {
                family,
                dim,
                ref values,
            } => Self::Reals {
                family,
                dim,
                values: values.select(rows, dim, "the rows")?,
            },
        })
    }

    /// The distance from one query to each of `rows`, which exist.
    pub(super) fn measure<'r>(
        &self,
        tier: Tier,
        query: Block<'_>,
        rows: &[u32],
        ruler: &'r mut Ruler,
    ) -> &'r [f32] {
        let Ruler { counts, distances } = ruler;
        distances.clear();
        match (self, query) {
            (Self::Codes(packed), Block::Codes(query)) => {
                // The rows' padding is clear, so each padding bit that the query has set adds one.
                let padding = (query[query.len() - 1] & !packed.width().last_byte()).count_ones();
                gather::distances(tier, packed.view(), query, rows, counts);
                distances.extend(
                    counts
                        .iter()
                        .map(|count| count.saturating_sub(padding) as f32),
                );
            }
            (
                &Self::Reals {
                    family,
                    dim,
                    ref values,
                },
                Block::Reals(query),
            ) => {
                let manhattan = matches!(family, Family::Cauchy | Family::Grid);
                let measure = if manhattan {
                    Measure::Manhattan
                } else {
                    Measure::Euclidean
                };
                distances.resize(rows.len(), 0.0);
                measure.gather(tier, query, values.view(), rows, distances);
                if family.is_angular() {
                    for (chord, &row) in distances.iter_mut().zip(rows) {
                        *chord = angle(*chord, query, values.view().row(row as usize, dim));
                    }
                }
            }
            _ => unreachable!("one law made both"),
        }
        distances
    }

    /// Gives `take` the first `len` rows and their distances from one query, some at a time.
    pub(super) fn scan(
        &self,
        tier: Tier,
        query: Block<'_>,
        len: usize,
        mut take: impl FnMut(&[u32], &[f32]),
    ) -> Result<()> {
        let (mut rows, mut ruler) = (Vec::new(), Ruler::default());
        for first in (0..len).step_by(1024) {
            work::check()?;
            rows.clear();
            rows.extend(first as u32..len.min(first + 1024) as u32);
            take(&rows, self.measure(tier, query, &rows, &mut ruler));
        }
        Ok(())
    }

    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        match self {
            Self::Codes(packed) => packed.write(writer, "codes"),
            Self::Reals { values, .. } => writer.column("vectors", values),
        }
    }

    pub(super) fn read(reader: &Reader<'_>, law: &Law, rows: usize) -> Result<Self> {
        let dim = law.dim();
        Ok(match law.family() {
            Family::Bits => Self::Codes(Packed::read(reader, "codes", Width::new(dim)?, rows)?),
            family => Self::Reals {
                family,
                dim,
                values: reader.matrix("vectors", rows, dim)?,
            },
        })
    }

    /// Fails if a value is one that no add lets in.
    pub(super) fn verify(&self) -> Result<()> {
        let Self::Reals { dim, values, .. } = self else {
            return Ok(());
        };
        match values
            .view()
            .parts()
            .into_iter()
            .flatten()
            .position(|value| !value.is_finite())
        {
            Some(at) => Err(damaged!("row {} has a value that is not finite", at / dim)),
            None => Ok(()),
        }
    }
}

/// The angle between two unit vectors that lie `chord` apart. Unlike the arc cosine of their
/// product, it is precise for close ones too.
fn angle(chord: f32, a: &[f32], b: &[f32]) -> f32 {
    if chord < LONG_CHORD {
        return 2.0 * libm::asinf(chord / 2.0);
    }
    let square: f64 = a
        .iter()
        .zip(b)
        .map(|(a, b)| f64::from(a + b))
        .map(|sum| sum * sum)
        .sum();
    PI - 2.0 * libm::asinf((square.sqrt() as f32 / 2.0).min(1.0))
}
