//! Any sequence of changes, under any plan and on any tier, against the scalar reference.

#![no_main]

#[path = "../../tests/it/reference.rs"]
mod reference;

use arbitrary::Arbitrary;
use nearbit::internals::{Method, force};
use nearbit::{AddOptions, Context, Index, SearchOptions, Tier, TuneOptions};
use reference::{Random, Reference, SHAPES, answers};

#[derive(Arbitrary, Debug)]
enum Step {
    Add {
        rows: u8,
    },
    Remove {
        one_in: u8,
    },
    Tune {
        method: u8,
        nearest: bool,
        size: u8,
        exact: bool,
        memory: Option<u16>,
    },
    Search {
        batch: u8,
        k: u8,
        radius: u8,
        one_in: Option<u8>,
    },
    Reopen,
}

libfuzzer_sys::fuzz_target!(|case: (u16, u8, Vec<Step>)| {
    let bits = usize::from(case.0) % 300 + 1;
    let mut random = Random(case.1.into());
    let context = Context::new()
        .threads(1)
        .tier(random.pick(&Tier::available()));
    context.run(|| play(bits, &mut random, &case.2));
});

fn play(bits: usize, random: &mut Random, steps: &[Step]) {
    let shape = random.pick(&SHAPES);
    let stride = bits.div_ceil(8);
    let codes = random.codes(shape, bits, 600);
    let ids = random.ids(600);
    let mut index = Index::new(bits).unwrap();
    let mut reference = Reference::new(bits, &[], 0..);
    let mut added = 0;
    let mut forced = None;
    for step in steps.iter().take(10) {
        match *step {
            Step::Add { rows } => {
                let new = added..ids.len().min(added + usize::from(rows));
                let codes = &codes[new.start * stride..new.end * stride];
                let ids = &ids[new.clone()];
                index.add_with(codes, &AddOptions::new().ids(ids)).unwrap();
                reference
                    .rows
                    .extend(Reference::new(bits, codes, ids.iter().copied()).rows);
                added = new.end;
            }
            Step::Remove { one_in } => {
                let gone: Vec<u64> = ids
                    .iter()
                    .copied()
                    .step_by(usize::from(one_in) + 1)
                    .collect();
                let left = reference.only(|id| !gone.contains(&id));
                assert_eq!(
                    index.remove(&gone).unwrap(),
                    reference.rows.len() - left.rows.len()
                );
                reference = left;
            }
            Step::Tune {
                method,
                nearest,
                size,
                exact,
                memory,
            } => {
                forced = [None, Some(Method::Tables), Some(Method::Cells)][usize::from(method) % 3];
                force(&mut index, forced);
                let goal = if nearest {
                    TuneOptions::nearest(usize::from(size) + 1)
                } else {
                    TuneOptions::within(size % 24)
                };
                let options = goal
                    .recall(if exact { 1.0 } else { 0.6 })
                    .queries(&codes[..3 * stride]);
                index
                    .tune(&memory.map_or(options.clone(), |bytes| options.memory(bytes.into())))
                    .unwrap();
            }
            Step::Search {
                batch,
                k,
                radius,
                one_in,
            } => {
                let k = usize::from(k) + 1;
                let radius = radius % 24;
                let queries = random.near(&codes, bits, usize::from(batch) % 12, radius.into());
                let allow: Vec<u64> = ids
                    .iter()
                    .copied()
                    .step_by(usize::from(one_in.unwrap_or(0)) + 1)
                    .collect();
                let options = if one_in.is_some() {
                    SearchOptions::new().allow(&allow)
                } else {
                    SearchOptions::new()
                };
                let admitted = if one_in.is_some() {
                    &reference.only(|id| allow.contains(&id))
                } else {
                    &reference
                };
                let all = admitted.nearest(&queries, usize::MAX);
                let within = admitted.within(&queries, radius.into());
                assert_eq!(
                    answers(
                        &index
                            .range_search_with(&queries, radius.into(), &options)
                            .unwrap()
                    ),
                    within
                );
                let exact = answers(&index.search_with(&queries, k, &options).unwrap());
                let rough = answers(
                    &index
                        .search_with(&queries, k, &options.recall(0.3))
                        .unwrap(),
                );
                for ((all, exact), rough) in all.iter().zip(exact).zip(rough) {
                    assert_eq!(exact, all[..k.min(all.len())]);
                    assert!(rough.len() == exact.len() && rough.is_sorted_by(|a, b| a < b));
                    assert!(rough.iter().all(|row| all.binary_search(row).is_ok()));
                }
            }
            Step::Reopen => {
                index = Index::from_bytes(&index.to_bytes().unwrap()).unwrap();
                force(&mut index, forced);
            }
        }
    }
}
