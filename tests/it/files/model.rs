//! Long random sequences of add, remove, tune, save, open and search, judged by a plain map.
//!
//! Each runs on an index that is owned, and on a shared one under every maintenance setting.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use nearbit::internals::{Method, force, limit_buffer};
use nearbit::lsh::{self, Family};
use nearbit::{
    AddOptions, Context, Filter, Index, Maintenance, Metric, OnConflict, Result, Saved,
    SearchOptions, Tier, VectorIndex,
};
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::subject::{Answers, Goal, Handle, add, any, real_radius, search, shared, tune_options};

struct Model {
    /// With a handle, changes go through that, and this is its latest snapshot.
    subject: Saved,
    handle: Option<Handle>,
    maintenance: Option<Maintenance>,
    /// A filter that was made some changes ago, and the ids that it names, and whether it admits
    /// those.
    filter: (Filter, BTreeSet<u64>, bool),
    /// The subject as it was before any row.
    empty: Vec<u8>,
    /// Applied to the subject whenever it is made anew.
    prepare: fn(&mut Saved),
    rows: BTreeMap<u64, (Vec<u8>, Option<String>)>,
    next_id: u64,
    bits: usize,
    centres: Vec<Vec<u8>>,
    random: ChaCha8Rng,
}

impl Model {
    /// Readies a subject that was just made or opened.
    fn adopt(&mut self) {
        (self.prepare)(&mut self.subject);
        let buffer = *[2, 30, 300, usize::MAX].choose(&mut self.random).unwrap();
        any!(&mut self.subject, index => limit_buffer(index, buffer));
        self.handle = self
            .maintenance
            .map(|setting| Handle::new(&self.subject, setting));
    }

    fn catch_up(&mut self) {
        if let Some(handle) = &self.handle {
            self.subject = handle.snapshot();
        }
    }

    fn add_rows(&mut self, codes: &[u8], options: &AddOptions<'_>) -> Result<Vec<u64>> {
        match &self.handle {
            Some(handle) => handle.add(codes, options),
            None => add(&mut self.subject, codes, options),
        }
    }

    /// Codes in loose clusters, with many ties and with their padding set at random.
    fn codes(&mut self, count: usize) -> Vec<u8> {
        let mut one = |_| {
            let mut code = self.centres.choose(&mut self.random).unwrap().clone();
            for _ in 0..self.random.random_range(0..=self.bits / 8) {
                let bit = self.random.random_range(0..8 * code.len());
                code[bit / 8] ^= 1 << (bit % 8);
            }
            code
        };
        (0..count).flat_map(&mut one).collect()
    }

    /// Up to `most` ids: present, removed, never used and repeated.
    fn some_ids(&mut self, most: usize) -> Vec<u64> {
        let present: Vec<u64> = self.rows.keys().copied().collect();
        let count = self.random.random_range(0..=most);
        let one = |_| match present.choose(&mut self.random) {
            Some(&id) if self.random.random_bool(0.9) => id,
            _ => self.random.random_range(0..self.next_id + 5),
        };
        (0..count).map(one).collect()
    }

    fn goal(&mut self) -> Goal {
        match self.random.random() {
            true => Goal::Nearest(*[1, 3, 10, 70].choose(&mut self.random).unwrap()),
            false => Goal::Within(self.random.random_range(0..=self.bits as u32 / 6)),
        }
    }

    fn add(&mut self) {
        let sizes = &[0, 1, 1, 5, 40, 100, 1100][..if self.rows.len() < 600 { 7 } else { 6 }];
        let count = *sizes.choose(&mut self.random).unwrap();
        let codes = self.codes(count);
        let numbered = self.random.random_bool(0.7);
        let mut ids: Vec<u64> = (self.next_id..).take(count).collect();
        if !numbered {
            // Ids that were removed may come back, and now and then ids outgrow 32 bits.
            let end = if self.random.random_bool(0.05) {
                1 << 40
            } else {
                self.next_id + 4 * count as u64
            };
            let mut fresh = BTreeSet::new();
            while fresh.len() < count {
                fresh.extend(
                    Some(self.random.random_range(0..end)).filter(|id| !self.rows.contains_key(id)),
                );
            }
            ids = fresh.into_iter().collect();
            ids.shuffle(&mut self.random);
        }
        let labelled = self.random.random_bool(0.3);
        let labels: Vec<String> = ids
            .iter()
            .map(|id| format!("é{id}").repeat(*id as usize % 3))
            .collect();
        let options = if numbered {
            AddOptions::new()
        } else {
            AddOptions::new().ids(&ids)
        };
        let options = if labelled {
            options.labels(&labels)
        } else {
            options
        };
        assert_eq!(self.add_rows(&codes, &options).unwrap(), ids);
        for ((&id, code), label) in ids
            .iter()
            .zip(codes.chunks(self.bits.div_ceil(8)))
            .zip(&labels)
        {
            self.rows
                .insert(id, (code.to_vec(), labelled.then(|| label.clone())));
            self.next_id = self.next_id.max(id + 1);
        }
    }

    /// A refused add must add nothing, and use up no id.
    fn add_a_present_id(&mut self) {
        if let Some(&present) = self.rows.keys().next_back() {
            let codes = self.codes(2);
            let ids = [self.next_id + 9, present];
            self.add_rows(&codes, &AddOptions::new().ids(&ids).labels(&["a", "b"]))
                .unwrap_err();
        }
    }

    /// The ids that have this label, ascending.
    fn labelled(&self, wanted: &str) -> Vec<u64> {
        let rows = self
            .rows
            .iter()
            .filter(|(_, (_, label))| label.as_deref() == Some(wanted));
        rows.map(|(&id, _)| id).collect()
    }

    /// Labels of rows, and ones that few or none have. They may repeat.
    fn some_labels(&mut self, most: usize) -> Vec<String> {
        let ids = self.some_ids(most);
        let label = |id: u64| self.rows.get(&id).and_then(|(_, label)| label.clone());
        ids.into_iter()
            .map(|id| label(id).unwrap_or(format!("key {}", id % 9)))
            .collect()
    }

    /// Adds rows that may be there already, known by their ids or by their labels.
    fn add_on_conflict(&mut self) {
        let rule = *[OnConflict::Skip, OnConflict::Replace]
            .choose(&mut self.random)
            .unwrap();
        let labels = self.some_labels(60);
        let codes = self.codes(labels.len());
        let mut ids = self.some_ids(200);
        ids.resize(labels.len(), 3);
        let by_id = self.random.random();
        let options = AddOptions::new().labels(&labels).on_conflict(rule);
        let returned = self
            .add_rows(&codes, &if by_id { options.ids(&ids) } else { options })
            .unwrap();
        for (row, (code, label)) in codes.chunks(self.bits.div_ceil(8)).zip(labels).enumerate() {
            let id = if by_id {
                ids[row]
            } else {
                self.labelled(&label)
                    .first()
                    .copied()
                    .unwrap_or(self.next_id)
            };
            assert_eq!(returned[row], id);
            if rule == OnConflict::Replace || !self.rows.contains_key(&id) {
                self.rows.insert(id, (code.to_vec(), Some(label)));
            }
            self.next_id = self.next_id.max(id + 1);
        }
    }

    fn remove_labels(&mut self) {
        let labels = self.some_labels(12);
        let lowest: Vec<_> = labels
            .iter()
            .map(|label| self.labelled(label).first().copied())
            .collect();
        assert_eq!(
            any!(&self.subject, index => index.ids_of(&labels)).unwrap(),
            lowest
        );
        let before = self.rows.len();
        self.rows
            .retain(|_, (_, label)| label.as_ref().is_none_or(|label| !labels.contains(label)));
        let removed = match &self.handle {
            Some(handle) => shared!(handle, index => index.remove_labels(&labels)),
            None => any!(&mut self.subject, index => index.remove_labels(&labels)),
        };
        assert_eq!(removed.unwrap(), before - self.rows.len());
    }

    fn maintain(&mut self) {
        match &self.handle {
            Some(handle) => shared!(handle, index => index.maintain()).unwrap(),
            None => any!(&mut self.subject, index => index.maintain()).unwrap(),
        }
    }

    fn make_a_filter(&mut self) {
        let most = *[5, self.rows.len()].choose(&mut self.random).unwrap();
        let ids = self.some_ids(most);
        let set = BTreeSet::from_iter(ids.iter().copied());
        self.filter = match self.random.random_range(0..3) {
            0 => (Filter::only(&ids).unwrap(), set, true),
            1 => (Filter::excluding(&ids).unwrap(), set, false),
            _ => (Filter::from_fn(move |id| ids.contains(&id)), set, true),
        };
    }

    fn remove(&mut self) {
        let ids = match self.random.random_range(0..20) {
            0 => self.rows.keys().copied().collect(),
            1..6 => self.some_ids(self.rows.len()),
            _ => self.some_ids(20),
        };
        let present = ids
            .iter()
            .filter(|id| self.rows.remove(id).is_some())
            .count();
        let removed = match &self.handle {
            Some(handle) => shared!(handle, index => index.remove(&ids)),
            None => any!(&mut self.subject, index => index.remove(&ids)),
        };
        assert_eq!(removed.unwrap(), present);
        self.catch_up();
        assert!(
            !ids.iter()
                .any(|&id| any!(&self.subject, index => index.contains(id)))
        );
    }

    fn tune(&mut self) {
        let goal = self.goal();
        let recall = *[1.0, 1.0, 0.9].choose(&mut self.random).unwrap();
        let plan = match (&self.handle, &mut self.subject) {
            (Some(Handle::Index(index)), _) => index.tune(&tune_options(goal, recall)),
            (Some(Handle::VectorIndex(index)), _) => index.tune(&tune_options(goal, recall)),
            (None, Saved::Index(index)) => index.tune(&tune_options(goal, recall)),
            (None, Saved::VectorIndex(index)) => index.tune(&tune_options(goal, recall)),
            _ => return,
        };
        plan.unwrap();
    }

    fn reopen(&mut self, path: &Path) {
        let plans = |subject: &Saved| match subject {
            Saved::Index(index) => index.plans(),
            Saved::VectorIndex(index) => index.plans(),
            _ => Vec::new(),
        };
        let before = plans(&self.subject);
        self.subject = if self.random.random_bool(0.8) {
            any!(&self.subject, index => index.save(path)).unwrap();
            nearbit::verify(path).unwrap();
            nearbit::open(path).unwrap()
        } else {
            Saved::from_bytes(&any!(&self.subject, index => index.to_bytes()).unwrap()).unwrap()
        };
        self.adopt();
        assert_eq!(plans(&self.subject), before);
        let mut ids: Vec<u64> = any!(&self.subject, index => index.ids().collect());
        ids.sort_unstable();
        assert!(ids.iter().eq(self.rows.keys()));
        for (&id, (_, label)) in &self.rows {
            assert_eq!(
                any!(&self.subject, index => index.label(id)),
                label.as_deref()
            );
        }
    }

    /// Every row that each query may return, in order.
    fn ranked(&self, queries: &[u8]) -> Answers {
        if let Saved::Tables(_) = self.subject {
            // Which rows share a bucket depends on no history: new tables of the same rows are the
            // judge.
            let mut fresh = Saved::from_bytes(&self.empty).unwrap();
            let ids = Vec::from_iter(self.rows.keys().copied());
            let codes: Vec<u8> = self
                .rows
                .values()
                .flat_map(|(code, _)| code.clone())
                .collect();
            add(&mut fresh, &codes, &AddOptions::new().ids(&ids)).unwrap();
            return search(
                &fresh,
                queries,
                Goal::Within(self.bits as u32),
                &SearchOptions::new(),
            );
        }
        let padding = (1u8 << (self.bits.next_multiple_of(8) - self.bits)) - 1;
        let distance = |a: &[u8], b: &[u8]| {
            let all: u32 = a.iter().zip(b).map(|(a, b)| (a ^ b).count_ones()).sum();
            all - ((a[a.len() - 1] ^ b[b.len() - 1]) & padding).count_ones()
        };
        let rank = |query| {
            let mut rows: Vec<_> = self
                .rows
                .iter()
                .map(|(&id, (code, _))| (distance(query, code), id))
                .collect();
            rows.sort_unstable();
            rows
        };
        queries.chunks(self.bits.div_ceil(8)).map(rank).collect()
    }

    fn search(&mut self) {
        let count = *[1, 1, 2, 4, 20].choose(&mut self.random).unwrap();
        let queries = self.codes(count);
        let goal = self.goal();
        let most = *[None, None, Some(3), Some(self.rows.len())]
            .choose(&mut self.random)
            .unwrap();
        let allow = most.map(|most| self.some_ids(most));
        let (filter, named, admits_named) = &self.filter;
        let (mut options, allowed) = match &allow {
            Some(ids) => (
                SearchOptions::new().allow(ids),
                Some((BTreeSet::from_iter(ids.iter().copied()), true)),
            ),
            None if self.random.random_bool(0.4) => (
                SearchOptions::new().filter(filter),
                Some((named.clone(), *admits_named)),
            ),
            None => (SearchOptions::new(), None),
        };
        let mut reach = u32::MAX;
        if matches!(goal, Goal::Nearest(_)) && self.random.random_bool(0.3) {
            reach = self.random.random_range(0..=self.bits as u32 / 6);
            options = options.radius(real_radius(&self.subject, reach));
        }

        let exact = search(&self.subject, &queries, goal, &options);
        let tunable = !matches!(self.subject, Saved::Tables(_));
        let rough = search(
            &self.subject,
            &queries,
            goal,
            &options.recall(if tunable { 0.9 } else { 1.0 }),
        );
        assert_eq!((exact.len(), rough.len()), (count, count));
        for ((mut ranked, exact), rough) in self.ranked(&queries).into_iter().zip(exact).zip(rough)
        {
            ranked.retain(|(distance, id)| {
                *distance <= reach
                    && allowed
                        .as_ref()
                        .is_none_or(|(ids, admits)| ids.contains(id) == *admits)
            });
            let expected = match goal {
                Goal::Nearest(k) => k.min(ranked.len()),
                Goal::Within(radius) => ranked.partition_point(|&(distance, _)| distance <= radius),
            };
            assert_eq!(exact, ranked[..expected], "{goal:?}");
            assert!(
                rough.is_sorted_by(|a, b| a < b)
                    && rough.iter().all(|row| ranked.binary_search(row).is_ok())
            );
            assert!(
                rough.len() == expected
                    || (matches!(goal, Goal::Within(_)) || reach < u32::MAX)
                        && rough.len() < expected
            );
        }
    }
}

/// Runs `NEARBIT_MODEL_SEEDS` sequences for each width and way of maintenance: one, unless that
/// variable is set.
fn run(widths: &[usize], new: fn(usize) -> Result<Saved>, prepare: fn(&mut Saved)) {
    let seeds = std::env::var("NEARBIT_MODEL_SEEDS").map_or(1, |seeds| seeds.parse().unwrap());
    let folder = tempfile::tempdir().unwrap();
    let tiers = Tier::available();
    let settings = [
        None,
        Some(Maintenance::Inline),
        Some(Maintenance::Background),
        Some(Maintenance::Manual),
    ];
    let cases = widths
        .iter()
        .flat_map(|&bits| settings.map(|maintenance| (bits, maintenance)));
    for (seed, (bits, maintenance)) in cases
        .cycle()
        .take(seeds * widths.len() * settings.len())
        .enumerate()
    {
        println!("seed {seed}, {bits} bits, {maintenance:?}");
        let subject = new(bits).unwrap();
        let mut random = ChaCha8Rng::seed_from_u64(seed as u64);
        let centres = (0..30)
            .map(|_| (0..bits.div_ceil(8)).map(|_| random.random()).collect())
            .collect();
        let mut model = Model {
            empty: any!(&subject, index => index.to_bytes()).unwrap(),
            subject,
            handle: None,
            maintenance,
            filter: (Filter::excluding(&[]).unwrap(), BTreeSet::new(), false),
            prepare,
            rows: BTreeMap::new(),
            next_id: 0,
            bits,
            centres,
            random,
        };
        model.adopt();
        for _ in 0..if maintenance.is_none() { 200 } else { 80 } {
            let context = Context::new().tier(*tiers.choose(&mut model.random).unwrap());
            context.threads(model.random.random_range(0..2)).run(|| {
                match model.random.random_range(0..26) {
                    0..6 => model.add(),
                    6 => model.add_a_present_id(),
                    7..9 => model.add_on_conflict(),
                    9..12 => model.remove(),
                    12 => model.remove_labels(),
                    13 => model.tune(),
                    14 => model.maintain(),
                    15 => model.make_a_filter(),
                    16..18 => model.reopen(&folder.path().join("index")),
                    _ => model.search(),
                }
            });
            model.catch_up();
            assert_eq!(any!(&model.subject, index => index.len()), model.rows.len());
        }
    }
}

fn index(bits: usize) -> Result<Saved> {
    Index::new(bits).map(Saved::Index)
}

#[test]
fn an_index_follows_a_plain_map() {
    run(&[5, 203], index, |_| {});
}

#[test]
fn an_index_follows_a_plain_map_under_every_plan() {
    fn insist(subject: &mut Saved, method: Method) {
        let Saved::Index(index) = subject else {
            panic!("{subject:?} is not an Index")
        };
        force(index, method);
    }
    run(&[77], index, |subject| insist(subject, Method::Tables));
    run(&[64], index, |subject| insist(subject, Method::Cells));
}

#[test]
fn a_vector_index_follows_a_plain_map() {
    run(
        &[12],
        |dim| VectorIndex::new(dim, Metric::Euclidean).map(Saved::VectorIndex),
        |subject| any!(subject, index => force(index, Method::Graph)),
    );
    let insist = |subject: &mut Saved| any!(subject, index => force(index, Method::Cells));
    run(
        &[21],
        |dim| VectorIndex::new(dim, Metric::Manhattan).map(Saved::VectorIndex),
        insist,
    );
    run(
        &[40],
        |dim| VectorIndex::new(dim, Metric::Euclidean).map(Saved::VectorIndex),
        insist,
    );
}

#[test]
fn hash_tables_follow_a_plain_map() {
    run(
        &[61],
        |bits| lsh::Tables::new(Family::Bits, bits, 10, 4, &lsh::Options::new()).map(Saved::Tables),
        |_| {},
    );
}
