//! The centres that compact rows are offsets from, and when an index takes on a new one.
//!
//! The error of a row's codes is a share of its offset, so a centre should lie amid the data. But
//! rows may come one at a time, the data may drift, and a stored row cannot be encoded again
//! without a second loss. So the list of centres only grows, and each row names its own. Centre 0
//! is the origin.
//!
//! Now and then an add looks at the mean of its own rows and of the newest stored ones, and makes
//! that a centre if the one in use is not near it. One large add gives one centre; single rows give a few,
//! all within the first several hundred.

use std::sync::Arc;

use hashbrown::HashSet;

use super::{Codec, MAX_VALUE, OLDER_HANDICAP};
use crate::kernel::floats::codes::{Trailer, peak, product};
use crate::rows::Packed;
use crate::space::Learned;
use crate::store::damaged;
use crate::support::{Result, Tier, any_tier, invalid};

/// A row names its centre in a byte.
const MAX_CENTRES: usize = 256;

/// An add takes on none beyond this. The rest is room for adds that learn at the same time.
const MAX_LEARNED: usize = 128;

/// The rows from one look to the next, and the fewest whose mean is taken. The mean of this many
/// is off by under 1% of their variance, which costs signs about 0.001 of recall.
const WINDOW: usize = 128;

/// Before that, an add looks when the index reaches these sizes.
const EARLY_LOOKS: [usize; 4] = [1, 4, 16, 48];

/// A new centre must shorten the squared offsets by this share. It rises with the square of the
/// centres beyond [`FEW`], so that data that wanders does not use them up.
const LEAST_GAIN: f64 = 0.025;
const FEW: f64 = 8.0;

/// A mean leaves out the rows whose squared distance from the middle is this many times the median.
const OUTLIER: f64 = 100.0;

/// The rows whose median in each column is taken for the middle.
const MIDDLE_OF: usize = 9;

/// Stored rows that lie this many times their variance from every centre have lost too much to say
/// where they were.
const LOST: f64 = 1.0;

/// An add of this many rows always looks. If their mean lies this many times the variance from
/// every centre, the data has jumped, and the stored rows are left out.
const BATCH: usize = 16;
const JUMP: f64 = 4.0;

pub(super) struct Centre {
    pub(super) values: Vec<f32>,
    pub(super) rotated: Vec<f32>,
    /// Its squared length.
    pub(super) square: f64,
}

impl Centre {
    /// The squared distance to a vector. `offset` is scratch space.
    pub(super) fn square_to(&self, tier: Tier, vector: &[f32], offset: &mut [f32]) -> f64 {
        square_between(tier, vector, &self.values, offset)
    }
}

fn square_between(tier: Tier, a: &[f32], b: &[f32], offset: &mut [f32]) -> f64 {
    for ((offset, a), b) in offset.iter_mut().zip(a).zip(b) {
        *offset = a - b;
    }
    product(tier, offset, offset)
}

pub(super) struct Centres {
    list: Vec<Centre>,
    /// The values of all but the origin.
    pub(super) learned: Learned,
}

impl Centres {
    pub(super) fn origin(dim: usize) -> Self {
        let origin = Centre {
            values: vec![0.0; dim],
            rotated: vec![0.0; dim],
            square: 0.0,
        };
        Self {
            list: vec![origin],
            learned: Learned::default(),
        }
    }

    pub(super) fn newest(&self) -> u8 {
        (self.list.len() - 1) as u8
    }

    /// A damaged row may name a centre that there is not. It gets the newest.
    pub(super) fn get(&self, number: u8) -> &Centre {
        &self.list[usize::from(number.min(self.newest()))]
    }
}

/// The mean of some vectors and their mean squared distance from it, outliers aside.
fn moments(tier: Tier, vectors: &[&[f32]]) -> (Vec<f32>, f64) {
    let dim = vectors[0].len();
    let some = vectors.iter().step_by(vectors.len().div_ceil(MIDDLE_OF));
    let mut column = Vec::with_capacity(MIDDLE_OF);
    let median = |at: usize| {
        column.clear();
        column.extend(some.clone().map(|vector| vector[at]));
        column.sort_unstable_by(f32::total_cmp);
        column[column.len() / 2]
    };
    let middle: Vec<f32> = (0..dim).map(median).collect();

    let mut offset = vec![0.0; dim];
    let mut square_to = |vector: &[f32], to: &[f32]| square_between(tier, vector, to, &mut offset);
    let squares: Vec<f64> = vectors.iter().map(|row| square_to(row, &middle)).collect();
    let mut sorted = squares.clone();
    sorted.sort_unstable_by(f64::total_cmp);
    let farthest = OUTLIER * sorted[sorted.len() / 2];
    let near = vectors
        .iter()
        .zip(squares)
        .filter(|&(_, own)| own <= farthest);
    let near: Vec<&[f32]> = near.map(|(&vector, _)| vector).collect();

    let mut sums = vec![0.0; dim];
    for vector in &near {
        for (sum, &value) in sums.iter_mut().zip(*vector) {
            *sum += f64::from(value);
        }
    }
    let count = near.len() as f64;
    let mean: Vec<f32> = sums.iter().map(|sum| (sum / count) as f32).collect();
    let total: f64 = near.iter().map(|vector| square_to(vector, &mean)).sum();
    (mean, total / count)
}

impl Codec {
    /// Whether an add of `count` rows to `stored` ones looks for a new centre.
    pub(crate) fn looks_for_centre(stored: usize, count: usize) -> bool {
        let after = stored + count;
        let reached = |size: &usize| (stored + 1..=after).contains(size);
        count >= BATCH || stored / WINDOW < after / WINDOW || EARLY_LOOKS.iter().any(reached)
    }

    /// This codec with one more centre, if that would serve the `given` vectors, a sample of an add.
    /// `newest` has the `stored` rows, the newest first, or as many as are known to be new.
    pub(crate) fn adapted<'a>(
        &self,
        tier: Tier,
        given: &[f32],
        stored: usize,
        newest: impl Iterator<Item = &'a [u8]>,
    ) -> Result<Option<Self>> {
        let dim = self.dim();
        let centres = self.centres.list.len();
        if centres >= MAX_LEARNED || given.is_empty() {
            return Ok(None);
        }
        // The first rows had the worst centres, and are left out.
        let wanted = WINDOW
            .saturating_sub(given.len() / dim)
            .min(stored - stored / 4);
        let newest: Vec<_> = newest.take(wanted).collect();
        let decoded = self.decode_all(tier, newest.into_iter())?;
        // The origin serves zero rows, and many copies of a row must not draw the mean to it.
        let mut seen = HashSet::new();
        let mut counts = |row: &&'_ [f32]| {
            let bits: Vec<u32> = row.iter().map(|value| value.to_bits()).collect();
            peak(row) > 0.0 && seen.insert(bits)
        };
        let mut window: Vec<&[f32]> = given.chunks(dim).filter(&mut counts).collect();
        let fresh = window.len();
        let in_range = decoded.chunks(dim).filter(|row| peak(row) <= MAX_VALUE);
        window.extend(in_range.filter(counts));
        if fresh == 0 || window.len() < stored.min(WINDOW) / 4 {
            return Ok(None);
        }
        if fresh >= BATCH && self.has_jumped(tier, window.split_at(fresh)) {
            window.truncate(fresh);
        }

        let (mut mean, variance) = moments(tier, &window);
        let mut offset = vec![0.0; dim];
        // The squared distance from a mean to the centre that the rows around it would take.
        let mut gap = |mean: &[f32]| {
            let mut each = self.centres.list.iter().rev();
            let mut square_to = |centre: &Centre| centre.square_to(tier, mean, &mut offset);
            let newest = each.next().map_or(0.0, &mut square_to);
            let older = each.map(square_to).fold(f64::INFINITY, f64::min);
            // Each row chooses for itself, so an older centre counts only if it wins by far.
            match 2.0 * OLDER_HANDICAP * (variance + older) < variance + newest {
                true => older,
                false => newest,
            }
        };
        // A mean of few rows is off by chance too.
        let by_chance = 2.0 / window.len() as f64;
        let least_gain = LEAST_GAIN * (centres as f64 / FEW).powi(2).max(1.0);
        let mut gain = gap(&mean);
        if gain > LOST * variance {
            mean = moments(tier, &window[..fresh]).0;
            gain = gain.min(gap(&mean));
        }
        if gain <= least_gain.max(by_chance) * variance {
            return Ok(None);
        }
        // A row that has been decoded may lie a little out of range.
        mean.iter_mut()
            .for_each(|value| *value = value.clamp(-MAX_VALUE, MAX_VALUE));
        let learned = [&self.centres.learned[..], bytemuck::cast_slice(&mean)].concat();
        self.with_learned(&learned).map(Some)
    }

    /// Whether the new vectors lie far from every centre, by their own spread and by the old ones'.
    fn has_jumped(&self, tier: Tier, (new, old): (&[&[f32]], &[&[f32]])) -> bool {
        if old.is_empty() {
            return false;
        }
        let (mean, variance) = moments(tier, new);
        let far = JUMP * variance.max(moments(tier, old).1);
        let mut offset = vec![0.0; self.dim()];
        let mut centres = self.centres.list.iter();
        centres.all(|centre| centre.square_to(tier, &mean, &mut offset) > far)
    }

    /// This codec with other centres. The bytes are hostile.
    pub(crate) fn with_learned(&self, learned: &[u8]) -> Result<Self> {
        let dim = self.dim();
        if !learned.len().is_multiple_of(4 * dim) || learned.len() / (4 * dim) >= MAX_CENTRES {
            return Err(damaged!(
                "found {} bytes of centres, expected fewer than {MAX_CENTRES} vectors",
                learned.len()
            ));
        }
        let tier = any_tier();
        let mut centres = Centres::origin(dim);
        centres.learned = learned.into();
        let mut spare = vec![0.0; dim];
        for bytes in learned.chunks(4 * dim) {
            let values: Vec<f32> = bytemuck::pod_collect_to_vec(bytes);
            if !values.iter().all(|value| value.abs() <= MAX_VALUE) {
                return Err(damaged!("a centre is out of range"));
            }
            let mut rotated = values.clone();
            self.rotate(tier, &mut rotated, &mut spare);
            centres.list.push(Centre {
                square: product(tier, &values, &values),
                values,
                rotated,
            });
        }
        Ok(Self {
            centres: Arc::new(centres),
            ..self.clone()
        })
    }

    /// Makes rows that were encoded with `their` centres name ours, and returns those that we lack.
    /// Another add may have brought in a centre since they were encoded.
    pub(crate) fn adopt(&self, their: &Learned, rows: &mut Packed) -> Result<Vec<u8>> {
        let ours = &self.centres.learned;
        if Arc::ptr_eq(ours, their) {
            return Ok(Vec::new());
        }
        let size = 4 * self.dim();
        let mut all = ours.to_vec();
        let mut numbers = [0; MAX_CENTRES];
        for (number, centre) in numbers[1..].iter_mut().zip(their.chunks(size)) {
            let place = all.chunks(size).take_while(|&own| own != centre).count();
            if place * size == all.len() {
                all.extend_from_slice(centre);
            }
            *number = u8::try_from(place + 1).map_err(|_| {
                invalid!("found too many adds that bring new centres at once; add the rows again")
            })?;
        }
        if !all.starts_with(their) {
            for row in rows.rows_mut() {
                let at = row.len() - Trailer::CENTRE_FROM_END;
                row[at] = numbers[usize::from(row[at])];
            }
        }
        Ok(all.split_off(ours.len()))
    }
}
