//! Chooses between keys and a scan, from the distances of a sample of pairs.
//!
//! How often rows share a key follows from how far apart they are, so one histogram accounts for
//! dead, lopsided and correlated bits, and for crowds of near copies. Costs are in nanoseconds.

use super::cover::Cover;
use super::rows::{Key, Rows};
use crate::hash::partition::{BitStats, SAMPLE_ROWS};
use crate::method::costs::codes as costs;
use crate::support::{Result, Tier, memory, random, work};

/// The sizes of fold, in words of 32 bits, for which the comparison is compiled.
pub(super) const FOLDS: [usize; 5] = [1, 2, 4, 8, 16];

/// What it costs to measure the bits and partition them.
const PREPARATION: f64 = 300_000.0;

pub(super) enum Plan {
    Scan,
    Keys { keys: Vec<Key>, fold: usize },
}

/// The distances among some rows.
pub(super) struct Survey {
    rows: f64,
    bits: usize,
    /// How many bits were seen to vary.
    pub(super) varying: usize,
    /// The share of pairs at each distance that was seen, nearest first.
    shares: Vec<(u32, f64)>,
}

impl Survey {
    /// Measures `pairs` random pairs of at least two rows.
    pub(super) fn new(codes: Rows<'_>, rows: &[u32], pairs: usize) -> Result<Self> {
        let mut generator = random::seeded(0);
        let mut difference = codes.blank();
        let mut varying = codes.blank();
        let mut counts = vec![0u32; codes.bits() + 1];
        for pair in 0..pairs {
            if pair % 1024 == 0 {
                work::check()?;
            }
            let a = random::below(&mut generator, rows.len());
            let b = random::below(&mut generator, rows.len() - 1);
            let distance =
                codes.difference(rows[a], rows[b + usize::from(b >= a)], &mut difference);
            counts[(distance as usize).min(codes.bits())] += 1;
            varying
                .iter_mut()
                .zip(&difference)
                .for_each(|(seen, word)| *seen |= word);
        }
        let seen = (0..).zip(counts).filter(|&(_, count)| count > 0);
        Ok(Self {
            rows: rows.len() as f64,
            bits: codes.bits(),
            varying: varying.iter().map(|word| word.count_ones() as usize).sum(),
            shares: seen
                .map(|(distance, count)| (distance, f64::from(count) / pairs as f64))
                .collect(),
        })
    }

    /// The share of pairs that lie within the radius.
    pub(super) fn within(&self, radius: u32) -> f64 {
        self.shares
            .iter()
            .take_while(|&&(distance, _)| distance <= radius)
            .map(|(_, share)| share)
            .sum()
    }

    /// For each distance seen, the share of all pairs that lie at it and share a key with `share`
    /// of the bits.
    fn collisions(&self, share: f64) -> impl Iterator<Item = f64> {
        let varying = self.varying as f64;
        let mut chance = 1.0;
        let mut differences = 0;
        self.shares.iter().map(move |&(distance, seen)| {
            while differences < distance && chance > 1e-20 {
                let placed = f64::from(differences);
                chance *= (varying * (1.0 - share) - placed).max(0.0) / (varying - placed).max(1.0);
                differences += 1;
            }
            seen * chance
        })
    }

    /// The share of all pairs that share such a key.
    #[cfg(feature = "internals")]
    pub(super) fn sharing(&self, share: f64) -> f64 {
        self.collisions(share).sum()
    }

    /// For each distance seen, how many pairs at it are compared under such a key. Beside its own
    /// bucket, a row meets about a dozen neighbours from others.
    fn met(&self, share: f64) -> Vec<f64> {
        let met = self.collisions(share).zip(&self.shares);
        met.map(|(collisions, (_, seen))| self.rows * (collisions * self.rows / 2.0 + 12.0 * seen))
            .collect()
    }

    /// For each distance seen, the chance that folds of this size leave the pair within the radius.
    fn passed(&self, fold: usize, radius: u32) -> Vec<f64> {
        let size = (32 * fold).min(self.varying) as f64;
        let varying = self.varying as f64;
        let passed = self.shares.iter().map(|&(distance, _)| {
            if distance <= radius || 32 * fold >= self.bits {
                return f64::from(distance <= radius);
            }
            let even = (1.0 - 2.0 * f64::from(distance) / varying).max(0.0);
            let odd = (1.0 - libm::pow(even, varying / size)) / 2.0;
            let excess = size * odd - f64::from(radius) - 0.5;
            libm::erfc(excess / (2.0 * size * odd * (1.0 - odd)).sqrt()) / 2.0
        });
        passed.collect()
    }
}

/// What the steps of a join cost for one width on one tier.
struct Costs {
    /// Hashing and sorting one row, without its fold.
    sort: f64,
    /// Comparing one word of two folds.
    compare: f64,
    /// Fetching and measuring two rows.
    verify: f64,
    /// Measuring one pair in a scan.
    scan: f64,
}

impl Costs {
    fn new(bits: usize, rows: usize, tier: Tier) -> Self {
        let words = bits.div_ceil(64) as f64;
        let compare = match tier.name() {
            "avx512" => 0.04,
            "avx2" => 0.13,
            "neon" => 0.12,
            _ => 0.35,
        };
        let scan = costs::Costs::new(tier, bits.div_ceil(8)).scan(rows, rows) / rows.max(1) as f64;
        let fetch = if rows * bits.div_ceil(8) > 16 << 20 {
            40.0
        } else {
            10.0
        };
        Self {
            sort: 4.0 + 0.8 * words,
            compare,
            verify: fetch + 2.0 * words,
            scan,
        }
    }

    /// One key's pass, given the pairs that it meets at each distance and the share that the fold
    /// passes.
    fn pass(&self, rows: f64, fold: usize, met: &[f64], passed: &[f64]) -> f64 {
        let each_pair = passed
            .iter()
            .map(|passed| fold as f64 * self.compare + passed * self.verify);
        let pairs: f64 = met
            .iter()
            .zip(each_pair)
            .map(|(met, cost)| met * cost)
            .sum();
        rows * (self.sort + 0.6 * fold as f64) + pairs
    }
}

/// The work that clustering, or a join of two sets, is spared.
#[derive(Clone, Copy, Default)]
pub(super) struct Savings {
    /// The share of the pairs that a scan skips: those within the largest component, or within a
    /// set.
    pub(super) unscanned: f64,
    /// Whether pairs within the radius can be left to the plans of the buckets that they crowd.
    pub(super) crowds: bool,
}

/// The cheapest way to join these rows.
pub(super) fn choose(
    codes: Rows<'_>,
    rows: &[u32],
    radius: u32,
    tier: Tier,
    savings: Savings,
) -> Result<Plan> {
    let count = rows.len() as f64;
    let costs = Costs::new(codes.bits(), rows.len(), tier);
    let scan = count * count / 2.0 * (1.0 - savings.unscanned) * costs.scan - PREPARATION;
    if scan < count * costs.sort * (f64::from(radius) + 1.0) {
        return Ok(Plan::Scan);
    }
    let mut survey = Survey::new(codes, rows, (rows.len() / 64).clamp(512, 1 << 20))?;
    if radius as usize >= survey.varying {
        return Ok(Plan::Scan);
    }
    if savings.crowds {
        survey.shares.retain(|&(distance, _)| distance > radius);
    }
    match cheapest_keys(&survey, &costs, radius) {
        Some((cost, cover, fold)) if cost < scan => Ok(Plan::Keys {
            keys: keys(codes, rows, cover)?,
            fold,
        }),
        _ => Ok(Plan::Scan),
    }
}

/// The least cost of a join through keys, with the cover and the fold that have it.
fn cheapest_keys(survey: &Survey, costs: &Costs, radius: u32) -> Option<(f64, Cover, usize)> {
    let passed = FOLDS.map(|fold| survey.passed(fold, radius));
    let mut best: Option<(f64, Cover, usize)> = None;
    for cover in Cover::all(radius).filter(|cover| cover.suits(survey.varying)) {
        let met = survey.met(cover.share());
        for (&fold, passed) in FOLDS.iter().zip(&passed) {
            let cost = cover.key_count() as f64 * costs.pass(survey.rows, fold, &met, passed);
            if best.is_none_or(|(least, ..)| cost < least) {
                best = Some((cost, cover, fold));
            }
        }
    }
    best
}

/// Whether two sets of these sizes, of codes like those of `sample`, are clearly sooner joined
/// through keys than by a scan.
pub(super) fn beats_scan(
    sample: Rows<'_>,
    sizes: [usize; 2],
    radius: u32,
    tier: Tier,
) -> Result<bool> {
    /// Collapsing and copying the codes costs about as much as this many sorts.
    const SETTING_UP: f64 = 4.0;
    /// The model of a join is good to about this factor.
    const DOUBT: f64 = 1.5;
    let count = sizes[0] + sizes[1];
    let costs = Costs::new(sample.bits(), count, tier);
    let sort = count as f64 * costs.sort;
    let scan = sizes[0] as f64 * sizes[1] as f64 * costs.scan;
    let allowed = scan / DOUBT - SETTING_UP * sort - PREPARATION;
    if sample.len() < 2 || allowed < sort * (f64::from(radius) + 1.0) {
        return Ok(false);
    }
    let rows: Vec<u32> = (0..sample.len() as u32)
        .step_by(sample.len().div_ceil(1 << 16))
        .collect();
    let mut survey = Survey::new(sample, &rows, (count / 64).clamp(512, 1 << 20))?;
    survey.rows = count as f64;
    let keys = cheapest_keys(&survey, &costs, radius.min(sample.bits() as u32));
    Ok(keys.is_some_and(|(cost, ..)| cost < allowed))
}

/// Any plan at all, good or bad, as the seed falls.
pub(super) fn arbitrary(codes: Rows<'_>, rows: &[u32], radius: u32, seed: u64) -> Result<Plan> {
    let mut generator = random::seeded(seed ^ rows.len() as u64);
    let covers: Vec<Cover> = Cover::all(radius)
        .filter(|cover| cover.key_count() <= 64)
        .collect();
    let fold = FOLDS[random::below(&mut generator, FOLDS.len())];
    match covers.get(random::below(&mut generator, covers.len() + 1)) {
        Some(&cover) => Ok(Plan::Keys {
            keys: keys(codes, rows, cover)?,
            fold,
        }),
        None => Ok(Plan::Scan),
    }
}

/// The best fold for one given key.
#[cfg(feature = "internals")]
pub(super) fn fold_for(
    codes: Rows<'_>,
    rows: &[u32],
    radius: u32,
    tier: Tier,
    key: &Key,
) -> Result<usize> {
    let survey = Survey::new(codes, rows, 2048)?;
    let costs = Costs::new(codes.bits(), rows.len(), tier);
    let met = survey.met(key.len() as f64 / survey.varying.max(key.len()) as f64);
    let cost = |&fold: &usize| costs.pass(survey.rows, fold, &met, &survey.passed(fold, radius));
    Ok(FOLDS
        .into_iter()
        .min_by(|a, b| cost(a).total_cmp(&cost(b)))
        .unwrap_or(1))
}

fn keys(codes: Rows<'_>, rows: &[u32], cover: Cover) -> Result<Vec<Key>> {
    Ok(positions(codes, rows, cover)?
        .into_iter()
        .map(|key| Key::new(codes.bits(), key))
        .collect())
}

/// The bit positions of a cover's keys, partitioned to suit these rows.
pub(super) fn positions(codes: Rows<'_>, rows: &[u32], cover: Cover) -> Result<Vec<Vec<u32>>> {
    let count = (rows.len() / 64).clamp(512, SAMPLE_ROWS).min(rows.len());
    // The sample is copied, and then transposed.
    memory::ensure_scratch(2 * count * codes.bits().div_ceil(8), "a sample of the rows")?;
    let picked = random::sample(rows.len(), count, 0)
        .into_iter()
        .map(|at| codes.code(rows[at]));
    let sample = picked.collect::<Vec<_>>().concat();
    Ok(cover.keys(&BitStats::measure(&sample, codes.bits())))
}
