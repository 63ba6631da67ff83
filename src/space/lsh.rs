//! The rows of LSH tables, codes or vectors, under the distance of their hash family.

use std::f32::consts::PI;
use std::sync::Arc;

use super::{Space, score};
use crate::hash::families::design::Guarantee;
use crate::hash::families::{Block, Family, Functions, Keyer, Law};
use crate::kernel::floats::Measure;
use crate::kernel::gather;
use crate::rows::{Packed, VectorRows, Width};
use crate::store::{Kind, Reader, Writer, damaged};
use crate::support::{Result, Tier, invalid, work};

/// Past this distance between unit vectors, the angle is taken from their sum, which is then more
/// precise.
const LONG_CHORD: f32 = 1.9;

/// A hash family with its draws. They are part of the space, since they decide which rows a query
/// can find.
#[derive(Clone)]
pub(crate) struct Lsh {
    pub(crate) keyer: Arc<Keyer>,
    pub(crate) guarantee: Option<Guarantee>,
    pub(crate) seed: u64,
}

impl Lsh {
    pub(crate) fn law(&self) -> &Law {
        self.keyer.law()
    }
}

impl Law {
    /// The width of a stored row.
    pub(crate) fn row_width(&self) -> Width {
        match (self.family(), Width::new(self.dim())) {
            (Family::Bits, Ok(width)) => width,
            _ => Width::of_floats(self.dim()),
        }
    }

    /// A caller's rows, checked and in the form that is stored.
    pub(crate) fn encoded(&self, input: VectorRows<'_>) -> Result<Packed> {
        let mut rows = Packed::new(self.row_width());
        rows.reserve(input.len())?;
        self.encode(input, &mut rows)?;
        Ok(rows)
    }

    fn encode(&self, input: VectorRows<'_>, rows: &mut Packed) -> Result<()> {
        let mut buffer = Vec::new();
        for part in input.blocks() {
            work::check()?;
            match self.block(part, &mut buffer)? {
                Block::Codes(codes) => rows.extend(codes),
                Block::Reals(values) => rows.extend(bytemuck::cast_slice(values)),
            }
        }
        Ok(())
    }

    /// Stored rows, in the form that the family hashes.
    pub(crate) fn stored<'a>(&self, rows: &'a Packed) -> Block<'a> {
        match self.family() {
            Family::Bits => Block::Codes(rows.bytes()),
            _ => Block::Reals(rows.floats()),
        }
    }
}

impl Space for Lsh {
    const KIND: Kind = Kind::Tables;
    const CEILING: u32 = score::CEILING;

    type Input<'a> = VectorRows<'a>;

    fn width(&self) -> Width {
        self.law().row_width()
    }

    fn encode(&self, input: VectorRows<'_>, rows: &mut Packed) -> Result<()> {
        self.law().encode(input, rows)
    }

    fn radius_key(&self, radius: f64) -> Result<u32> {
        score::check_radius(radius)?;
        Ok(score::key(radius as f32))
    }

    fn describe_radius(&self, key: u32) -> String {
        score::describe(key)
    }

    fn saved_radius(&self, key: u32) -> u64 {
        score::to_saved(key)
    }

    fn radius_from_saved(&self, saved: u64) -> Option<u32> {
        score::from_saved(saved)
    }

    fn section(&self) -> &'static str {
        if self.law().family() == Family::Bits {
            "codes"
        } else {
            "vectors"
        }
    }

    /// - `shape`, seven u64: the family (bits, hyperplane, voronoi, cross-polytope, gaussian,
    ///   cauchy, grid, from 0), dim, k, L, the seed, the centres or 0, and the bits of the f64
    ///   width or 0.
    /// - `guarantee`, only after a design, six f64: the radius, c, the success probability, p1, p2,
    ///   and a bound on the chance that a far row shares one key.
    /// - `functions`: k.L draws, rounded up to panels of 16. A panel has the first term of each of
    ///   its draws, then the second, and so on. A draw of the bits family is one u32, the position
    ///   of its bit; the others are the f32 that `kernel::families::Rule` lists.
    fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        let law = self.law();
        let family = Family::ALL
            .iter()
            .take_while(|&&family| family != law.family())
            .count();
        let shape = [
            family as u64,
            law.dim() as u64,
            self.keyer.hashes() as u64,
            self.keyer.tables() as u64,
            self.seed,
            law.centres().unwrap_or(0) as u64,
            law.width().map_or(0, f64::to_bits),
        ];
        writer.slice("shape", &shape)?;
        if let Some(guarantee) = self.guarantee {
            writer.slice("guarantee", &guarantee.to_numbers())?;
        }
        self.keyer.functions().write(writer)
    }

    fn read(reader: &Reader<'_>) -> Result<Self> {
        let [family, dim, hashes, tables, seed, centres, width] =
            reader.numbers::<u64, 7>("shape")?;
        let [family, dim, hashes, tables, centres] = [family, dim, hashes, tables, centres]
            .map(|number| number.try_into().unwrap_or(usize::MAX));
        let Some(&family) = Family::ALL.get(family) else {
            return Err(damaged!("it names the unknown family {family}"));
        };
        let width = (width != 0).then(|| f64::from_bits(width));
        let law = Law::new(family, dim, width, (centres != 0).then_some(centres))?;
        if hashes == 0 || tables == 0 {
            return Err(invalid!(
                "found {hashes} hashes in {tables} tables, expected at least 1 of each"
            ));
        }
        let mut guarantee = None;
        if reader.has("guarantee") {
            guarantee = Some(Guarantee::from_numbers(&law, reader.numbers("guarantee")?)?);
        }
        let functions = Functions::read(reader, law, hashes.saturating_mul(tables))?;
        Ok(Self {
            keyer: Arc::new(Keyer::new(functions, hashes)?),
            guarantee,
            seed,
        })
    }

    /// Fails if a value is one that no add lets in.
    fn verify<'a>(&self, rows: impl Iterator<Item = &'a Packed>) -> Result<()> {
        self.keyer.functions().verify()?;
        if self.law().family() == Family::Bits {
            return Ok(());
        }
        match rows
            .flat_map(Packed::floats)
            .position(|value| !value.is_finite())
        {
            Some(at) => Err(damaged!(
                "row {} has a value that is not finite",
                at / self.law().dim()
            )),
            None => Ok(()),
        }
    }
}

/// Measures the true distances of a family, in scratch space that it keeps.
#[derive(Default)]
pub(crate) struct Ruler {
    counts: Vec<u32>,
    distances: Vec<f32>,
}

impl Ruler {
    /// The distance from one encoded query to each of the `picks`, which are rows of `stored`.
    pub(crate) fn measure(
        &mut self,
        tier: Tier,
        law: &Law,
        query: Block<'_>,
        stored: &Packed,
        picks: &[u32],
    ) -> &[f32] {
        let Self { counts, distances } = self;
        distances.clear();
        match query {
            Block::Codes(query) => {
                gather::distances(tier, stored.bytes(), query, picks, counts);
                distances.extend(counts.iter().map(|&count| count as f32));
            }
            Block::Reals(query) => {
                let values = stored.floats();
                let measure = match law.family() {
                    Family::Cauchy | Family::Grid => Measure::Manhattan,
                    _ => Measure::Euclidean,
                };
                distances.resize(picks.len(), 0.0);
                measure.gather(tier, query, values, picks, distances);
                if law.family().is_angular() {
                    for (chord, &row) in distances.iter_mut().zip(picks) {
                        *chord = angle(
                            *chord,
                            query,
                            &values[row as usize * query.len()..][..query.len()],
                        );
                    }
                }
            }
        }
        distances
    }

    /// Gives `take` all the rows of `stored` and their distances from one query, some at a time.
    pub(crate) fn scan(
        &mut self,
        tier: Tier,
        law: &Law,
        query: Block<'_>,
        stored: &Packed,
        mut take: impl FnMut(&[u32], &[f32]),
    ) -> Result<()> {
        const AT_ONCE: usize = 1024;
        let mut rows = Vec::new();
        for first in (0..stored.len()).step_by(AT_ONCE) {
            work::check()?;
            rows.clear();
            rows.extend(first as u32..stored.len().min(first + AT_ONCE) as u32);
            take(&rows, self.measure(tier, law, query, stored, &rows));
        }
        Ok(())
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
