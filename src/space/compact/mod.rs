//! Compact stores: real vectors as a few bits for each value.
//!
//! A row keeps its offset from one of the index's [`centres`]. The offset is rotated, so that all
//! its values are about as large, and rounded to evenly spaced levels. That is RaBitQ's code, in
//! its extended form. Half-precision rows are not rotated.
//!
//! A row stands for one vector, and every distance is the true one to that vector. So its scale is
//! chosen such that those distances rank rows as RaBitQ's unbiased estimates do:
//!
//! - **Euclidean.** The least-squares scale. It shrinks the offset's squared length and its product
//!   with a query by the same factor, which is nearly the same for all rows.
//! - **Cosine.** The same, and the row is then scaled to length 1.
//! - **Dot.** The scale that leaves products unbiased. The part along the centre is kept exactly,
//!   so a short row loses no more than a long one.

mod centres;
mod query;

use std::sync::Arc;

use self::centres::Centres;
pub(crate) use self::query::{Aim, CompactQuery};
use super::Learned;
use crate::kernel::floats::codes::{HALF_GAIN, Layout, Trailer, peak, product};
use crate::kernel::floats::rotation::Rotation;
use crate::rows::{Metric, Packed, Store, VectorRows, Width};
use crate::store::{Reader, Writer, damaged};
use crate::support::{Result, Tier, invalid, memory, work};

/// With more values, a row's product with a query might not fit in 32 bits.
const MAX_DIM: usize = 1 << 16;

/// With larger values, a rotation might overflow.
const MAX_VALUE: f32 = 1e33;

/// Offsets below this are rounded as if they were of this size, so that scales do not underflow.
const MIN_UNIT: f32 = f32::from_bits(15 << 23);

/// Under the inner product, a centre is of no use to a row that is this many times as long.
const MAX_ALONG: f64 = 1e12;

/// A row takes an older centre only if its squared offset from the newest is this many times as great.
const OLDER_HANDICAP: f64 = 2.0;

/// How the rows of one index are encoded. A clone shares everything.
#[derive(Clone)]
pub(crate) struct Codec {
    pub(crate) store: Store,
    pub(crate) metric: Metric,
    pub(crate) layout: Layout,
    /// Of an even number of values. Half precision has none, and nor has a single value.
    rotation: Option<Arc<Rotation>>,
    centres: Arc<Centres>,
}

impl Codec {
    /// `store` is not `Float32`, and `dim` not 0.
    pub(crate) fn new(dim: usize, metric: Metric, store: Store) -> Result<Self> {
        if dim > MAX_DIM {
            return Err(invalid!(
                "dim: found {dim}, expected at most {MAX_DIM} with store {store}"
            ));
        }
        if metric == Metric::Manhattan && store != Store::Float16 {
            return Err(invalid!(
                "store: found {store}, expected float32 or float16 under Manhattan distance, \
                 which the rotation of the smaller stores does not keep"
            ));
        }
        let layout = Layout {
            dim,
            bits: store.bits(),
        };
        let rotates = dim > 1 && !layout.is_float();
        Ok(Self {
            store,
            metric,
            layout,
            rotation: rotates.then(|| Arc::new(Rotation::new(dim & !1, 0))),
            centres: Arc::new(Centres::origin(dim)),
        })
    }

    pub(crate) fn dim(&self) -> usize {
        self.layout.dim
    }

    pub(crate) fn width(&self) -> Width {
        Width::of_bytes(self.layout.row_bytes())
    }

    /// An odd number of values is rotated twice: without the last, and without the first.
    fn rotate(&self, tier: Tier, values: &mut [f32], spare: &mut [f32]) {
        let Some(rotation) = &self.rotation else {
            return;
        };
        let width = rotation.width();
        for start in 0..=values.len() - width {
            rotation.apply(tier, &mut values[start..][..width], &mut spare[..width]);
        }
    }

    fn rotate_back(&self, tier: Tier, values: &mut [f32], spare: &mut [f32]) {
        let Some(rotation) = &self.rotation else {
            return;
        };
        let width = rotation.width();
        for start in (0..=values.len() - width).rev() {
            rotation.undo(tier, &mut values[start..][..width], &mut spare[..width]);
        }
    }

    /// Refuses the values that cannot be stored. `values` are those of `vectors`, which are finite.
    pub(crate) fn check(vectors: VectorRows<'_>, values: &[f32]) -> Result<()> {
        if peak(values) <= MAX_VALUE {
            return Ok(());
        }
        let at = values.iter().take_while(|value| value.abs() <= MAX_VALUE);
        let at = at.count();
        let has = format_args!(
            "{:e} in column {}, expected at most {MAX_VALUE:e} in a compact store",
            values[at],
            at % vectors.dim()
        );
        Err(vectors.refuse(at / vectors.dim(), has))
    }

    /// The rows for vectors that have passed [`Self::check`], and under cosine have length 1.
    pub(crate) fn encode(&self, tier: Tier, vectors: &[f32]) -> Result<Vec<u8>> {
        let dim = self.dim();
        let stride = self.layout.row_bytes();
        let mut rows = memory::zeroed(vectors.len() / dim * stride, "the rows")?;
        let mut offset = vec![0.0; dim];
        let mut levels = vec![0.0; dim];
        for (vector, row) in vectors.chunks(dim).zip(rows.chunks_mut(stride)) {
            self.encode_one(tier, vector, &mut offset, &mut levels, row);
        }
        Ok(rows)
    }

    fn encode_one(
        &self,
        tier: Tier,
        vector: &[f32],
        offset: &mut [f32],
        levels: &mut [f32],
        row: &mut [u8],
    ) {
        let (number, along) = self.choose_centre(tier, vector, offset);
        let centre = self.centres.get(number);
        let along = along as f32;
        for ((offset, value), centre) in offset.iter_mut().zip(vector).zip(&centre.values) {
            *offset = (value - centre) - along * centre;
        }
        self.rotate(tier, offset, levels);

        // The unit is a power of two, so that dividing by it loses nothing.
        let unit = f32::from_bits(peak(offset).to_bits() & 0x7F80_0000).max(MIN_UNIT);
        offset.iter_mut().for_each(|value| *value *= 1.0 / unit);
        self.layout.pack(tier, offset, levels, row);

        let level_square = product(tier, levels, levels);
        let with_centre = product(tier, levels, &centre.rotated);
        let mut scale = f64::from(unit) * self.fit(tier, offset, levels, level_square);
        let mut along = f64::from(along);
        if self.metric == Metric::Cosine {
            let square = centre.square + scale * (2.0 * with_centre + scale * level_square);
            let gain = 1.0 / square.max(1e-12).sqrt();
            scale *= gain;
            along = gain - 1.0;
        } else if self.projects() && number > 0 {
            along -= scale * with_centre / centre.square;
        }
        let square = along * (along * centre.square + 2.0 * scale * with_centre)
            + scale * scale * level_square;
        let trailer = Trailer {
            scale: scale as f32,
            along: along as f32,
            length: square.max(0.0).sqrt() as f32,
            centre: number,
        };
        trailer.put(row);
    }

    /// What the levels of an offset are multiplied by.
    fn fit(&self, tier: Tier, offset: &[f32], levels: &[f32], level_square: f64) -> f64 {
        if self.layout.is_float() {
            return 1.0 / f64::from(HALF_GAIN);
        }
        match product(tier, offset, levels) {
            0.0 => 0.0,
            shared if self.metric == Metric::Dot => product(tier, offset, offset) / shared,
            shared => shared / level_square,
        }
    }

    /// Whether a row keeps its part along its centre exactly.
    fn projects(&self) -> bool {
        self.metric == Metric::Dot && !self.layout.is_float()
    }

    /// The centre for a vector, and its [`Trailer::along`] before any rounding.
    ///
    /// Rows are scanned fastest if their neighbours have the same centre. So a row takes the newest
    /// unless another is far better. Half precision is as users know it, from the
    /// origin, unless a centre gains it four bits.
    fn choose_centre(&self, tier: Tier, vector: &[f32], offset: &mut [f32]) -> (u8, f64) {
        let newest = self.centres.newest();
        let own_square = product(tier, vector, vector);
        let mut best = (f64::INFINITY, 0, 0.0);
        for number in (0..=newest).rev() {
            let centre = self.centres.get(number);
            let mut along = 0.0;
            let square = if number == 0 {
                own_square
            } else if self.projects() {
                let shared = product(tier, vector, &centre.values);
                along = shared / centre.square - 1.0;
                own_square - shared * shared / centre.square
            } else {
                centre.square_to(tier, vector, offset)
            };
            let handicap = match number {
                0 if self.layout.is_float() => 1.0 / 256.0,
                _ if number == newest => 1.0,
                _ => OLDER_HANDICAP,
            };
            if square * handicap < best.0 && along.abs() < MAX_ALONG {
                best = (square * handicap, number, along);
            }
        }
        (best.1, best.2)
    }

    /// Sets `vector` to the one that a row stands for. `spare` is as long.
    pub(crate) fn decode(&self, tier: Tier, row: &[u8], vector: &mut [f32], spare: &mut [f32]) {
        let trailer = Trailer::of(row);
        let centre = self.centres.get(trailer.centre);
        let origin = self.centres.get(0);
        self.layout.unpack(tier, row, &origin.values, vector);
        self.rotate_back(tier, vector, spare);
        for (value, centre) in vector.iter_mut().zip(&centre.values) {
            *value = centre + (trailer.along * centre + *value);
        }
    }

    /// The vectors that some rows stand for, one after the other.
    pub(crate) fn decode_all<'a>(
        &self,
        tier: Tier,
        rows: impl ExactSizeIterator<Item = &'a [u8]>,
    ) -> Result<Vec<f32>> {
        let dim = self.dim();
        let mut vectors = memory::zeroed(rows.len() * dim, "the vectors")?;
        let mut spare = vec![0.0; dim];
        for (number, (row, vector)) in rows.zip(vectors.chunks_mut(dim)).enumerate() {
            if number % 1024 == 1023 {
                work::check()?;
            }
            self.decode(tier, row, vector, &mut spare);
        }
        Ok(vectors)
    }

    /// As [`Self::decode_all`], for rows by their numbers.
    pub(crate) fn decode_listed(
        &self,
        tier: Tier,
        rows: &Packed,
        listed: &[u32],
    ) -> Result<Vec<f32>> {
        self.decode_all(tier, listed.iter().map(|&row| rows.row(row as usize)))
    }

    /// The values of the centres after the origin.
    pub(crate) fn learned(&self) -> Learned {
        self.centres.learned.clone()
    }

    /// `store`, one u64: the bits of a value. `rotation` has its factors, and `centres` those after
    /// the origin.
    pub(crate) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice("store", &[self.layout.bits as u64])?;
        if let Some(rotation) = &self.rotation {
            writer.slice("rotation", rotation.factors())?;
        }
        writer.slice("centres", &self.centres.learned)
    }

    pub(crate) fn read(reader: &Reader<'_>, dim: usize, metric: Metric) -> Result<Self> {
        let [bits] = reader.numbers::<u64, 1>("store")?;
        let mut compact = Store::ALL
            .into_iter()
            .filter(|&store| store != Store::Float32);
        let Some(store) = compact.find(|store| store.bits() as u64 == bits) else {
            return Err(damaged!(
                "found a store of {bits} bits, expected 1, 2, 4, 8 or 16"
            ));
        };
        let mut codec = Self::new(dim, metric, store)?;
        if let Some(rotation) = &mut codec.rotation {
            let saved = rotation.with_factors(reader.list("rotation")?);
            *rotation = Arc::new(saved.ok_or_else(|| damaged!("its rotation is not one"))?);
        }
        codec.with_learned(&reader.list::<u8>("centres")?)
    }
}
