//! A seeded history of changes, made both to an index and to a plain model of it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use nearbit::{
    AddOptions, Index, Maintenance, OnConflict, OpenOptions, Result, Shared, TuneOptions,
};
use rand::{Rng, RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub const BYTES: usize = 16;

/// Ids are drawn from this many, so that they collide and the index stays small.
const IDS: u64 = 6000;

pub fn codes(seed: u64, rows: usize) -> Vec<u8> {
    let mut codes = vec![0; rows * BYTES];
    ChaCha8Rng::seed_from_u64(seed).fill_bytes(&mut codes);
    codes
}

/// A saved index of this many rows, in a folder of its own.
pub fn saved(rows: usize) -> (tempfile::TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("index");
    let mut index = Index::new(8 * BYTES).unwrap();
    index.add(&codes(0, rows)).unwrap();
    index.save(&path).unwrap();
    (folder, path)
}

/// Counts the files in a folder, but for the lock that stays there on Windows.
pub fn files_in(folder: &Path) -> usize {
    let is_lock = |path: &PathBuf| cfg!(windows) && path.extension() == Some("lock".as_ref());
    let paths = folder.read_dir().unwrap().map(|file| file.unwrap().path());
    paths.filter(|path| !is_lock(path)).count()
}

pub fn writer(path: &Path, maintenance: Maintenance) -> Shared<Index> {
    let index = Shared::open_with(path, &OpenOptions::new().write(true)).unwrap();
    index.set_maintenance(maintenance).unwrap();
    index
}

/// All that a change may alter.
#[derive(Clone, Default, PartialEq)]
pub struct Contents {
    rows: BTreeMap<u64, ([u8; BYTES], Option<String>)>,
    radius: Option<u32>,
}

impl Contents {
    pub fn of(index: &Index) -> Self {
        let row = |(id, code): (u64, &[u8])| {
            let label = index.label(id).map(String::from);
            (id, (code.try_into().unwrap(), label))
        };
        let rows: BTreeMap<_, _> = index.entries().map(row).collect();
        assert_eq!(rows.len(), index.len(), "an id is there twice");
        let radius = index.plans().first().map(|plan| {
            let text = plan.to_string();
            let mut words = text.split([' ', ',']).skip_while(|&word| word != "radius");
            words.nth(1).unwrap().parse().unwrap()
        });
        Self { rows, radius }
    }

    pub fn in_file(path: &Path) -> Self {
        nearbit::verify(path).unwrap();
        Self::of(&Index::open(path).unwrap())
    }
}

pub enum Step {
    Add {
        ids: Vec<u64>,
        codes: Vec<u8>,
        labels: Option<Vec<String>>,
        on_conflict: OnConflict,
    },
    Remove(Vec<u64>),
    RemoveLabel(String),
    Tune(u32),
    /// To the index's own file.
    Save,
}

impl Step {
    /// The step with this number. A large add has `large` rows, which can make merges and rewrites
    /// due.
    pub fn numbered(number: u64, large: usize) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(number);
        let label = |id: u64| format!("é{}", id % 50);
        let count = if number % 5 == 3 {
            large
        } else {
            random.random_range(1..30)
        };
        let first = random.random_range(0..IDS);
        let stride = random.random_range(1..3);
        let ids: Vec<u64> = (0..count as u64)
            .map(|at| (first + at * stride) % IDS)
            .collect();
        match number % 13 {
            2 | 8 => Self::Remove(ids),
            5 => Self::RemoveLabel(label(first)),
            6 => Self::Tune(random.random_range(1..12)),
            11 => Self::Save,
            _ => Self::Add {
                codes: codes(number, count),
                labels: number
                    .is_multiple_of(2)
                    .then(|| ids.iter().copied().map(label).collect()),
                on_conflict: [OnConflict::Skip, OnConflict::Replace][random.random_range(0..2)],
                ids,
            },
        }
    }

    pub fn make(&self, index: &Shared<Index>, path: &Path) -> Result<()> {
        match self {
            Self::Add {
                ids,
                codes,
                labels,
                on_conflict,
            } => {
                let mut options = AddOptions::new().ids(ids).on_conflict(*on_conflict);
                if let Some(labels) = labels {
                    options = options.labels(labels);
                }
                index.add_with(codes, &options).map(drop)
            }
            Self::Remove(ids) => index.remove(ids).map(drop),
            Self::RemoveLabel(label) => index.remove_labels(&[label]).map(drop),
            Self::Tune(radius) => {
                // Designing tables would take most of the tests' time, so few goals have room for
                // any.
                let memory = if radius % 5 == 3 { 1 << 24 } else { 0 };
                index
                    .tune(&TuneOptions::within(*radius).memory(memory))
                    .map(drop)
            }
            Self::Save => index.save(path),
        }
    }

    pub fn model(&self, contents: &mut Contents) {
        let rows = &mut contents.rows;
        match self {
            Self::Add {
                ids,
                codes,
                labels,
                on_conflict,
            } => {
                for (at, (id, code)) in ids.iter().zip(codes.as_chunks().0).enumerate() {
                    if *on_conflict == OnConflict::Replace || !rows.contains_key(id) {
                        let label = labels.as_ref().map(|labels| labels[at].clone());
                        rows.insert(*id, (*code, label));
                    }
                }
            }
            Self::Remove(ids) => ids.iter().for_each(|id| drop(rows.remove(id))),
            Self::RemoveLabel(label) => rows.retain(|_, row| row.1.as_ref() != Some(label)),
            Self::Tune(radius) => contents.radius = Some(*radius),
            Self::Save => {}
        }
    }
}

/// The contents before the first of these steps, and after each.
pub fn states(steps: &[Step]) -> Vec<Contents> {
    let mut states = vec![Contents::default()];
    for step in steps {
        let mut next = states.last().unwrap().clone();
        step.model(&mut next);
        states.push(next);
    }
    states
}

/// How many rounds or steps a test takes: `quick`, unless the variable says otherwise.
pub fn rounds(variable: &str, quick: u64) -> u64 {
    std::env::var(variable).map_or(quick, |rounds| rounds.parse().unwrap())
}
