//! Stored bit planes under Hamming distance, against the reference.

use nearbit::internals::{Method, force, segments};
use nearbit::{Context, Index, SearchOptions, TuneOptions};

use crate::reference::{Random, Reference, SHAPES, Shape, answers, on_every_tier};

#[test]
fn planes_are_exact_for_every_shape_on_every_tier() {
    let mut random = Random(1);
    for (number, bits) in [
        5, 64, 72, 130, 256, 384, 1000, 2048, 16, 96, 200, 250, 31, 512, 777, 4500,
    ]
    .into_iter()
    .enumerate()
    {
        let shape = SHAPES[number % SHAPES.len()];
        let rows = if bits <= 256 {
            15_000
        } else {
            random.pick(&[1, 513, 2500])
        };
        let codes = random.codes(shape, bits, rows);
        let reference = Reference::new(bits, &codes, random.ids(rows));
        let queries = [
            random.near(&codes, bits, 4, bits / 10),
            random.codes(Shape::Extreme, bits, 2),
        ]
        .concat();
        let k = random.pick(&[1, 10, 600]);
        let nearest = reference.nearest(&queries, k);
        let radius = nearest[0].last().unwrap().0;
        let within = reference.within(&queries, radius);

        let mut index = reference.index();
        force(&mut index, Method::Planes);
        assert_eq!(
            index.tune(&TuneOptions::nearest(k)).unwrap().method(),
            "planes"
        );
        on_every_tier(|tier| {
            let case = format!("{tier}, {shape:?}, {bits} bits, {rows} rows, k {k}");
            assert!(
                answers(&index.search(&queries, k).unwrap()) == nearest,
                "{case}"
            );
            assert!(
                answers(&index.range_search(&queries, radius).unwrap()) == within,
                "{case}"
            );
            for (query, expected) in queries.chunks(bits.div_ceil(8)).zip(&nearest) {
                assert!(
                    answers(&index.search(query, k).unwrap())[0] == *expected,
                    "{case}"
                );
            }
        });
    }
}

#[test]
fn tuning_picks_planes_for_noise_if_they_fit() {
    let mut random = Random(2);
    let query = random.codes(Shape::Noise, 256, 1);
    let mut index = Index::new(256).unwrap();
    // So many rows that a lone query's scan waits on memory.
    index
        .add(&random.codes(Shape::Noise, 256, 500_000))
        .unwrap();
    let scanned = index.search(&query, 1).unwrap();
    let goal = TuneOptions::nearest(1).queries(&query[..]);
    let plan = index.tune(&goal.clone().memory(1_000_000)).unwrap();
    assert_eq!(plan.method(), "scan");
    assert_eq!(index.tune(&goal).unwrap().method(), "planes");
    assert_eq!(index.search(&query, 1).unwrap(), scanned);
}

/// A third of the rows tie, so those queries change over to the scan, in whichever thread and
/// segment.
#[test]
fn a_query_that_gives_up_is_still_exact() {
    let mut random = Random(3);
    let mut codes = random.codes(Shape::Sparse, 512, 90_000);
    codes
        .chunks_mut(64)
        .step_by(3)
        .for_each(|code| code.fill(0));
    let (first, later) = codes.split_at(64 * 82_000);
    let mut index = Index::new(512).unwrap();
    index.add(first).unwrap();
    force(&mut index, Method::Planes);
    index
        .tune(&TuneOptions::nearest(1).queries(&codes[64..3 * 64]))
        .unwrap();
    later
        .chunks(64 * 500)
        .for_each(|rows| index.add(rows).unwrap());
    assert!(
        segments(&index)[1].1.contains(&"planes"),
        "{:?}",
        segments(&index)
    );
    index.remove(&[0, 3, 4]).unwrap();
    let index = Index::from_bytes(&index.to_bytes().unwrap()).unwrap();

    let live = Reference::new(512, &codes, 0..).only(|id| ![0, 3, 4].contains(&id));
    let even: Vec<u64> = (0..90_000).step_by(2).collect();
    let queries = &codes[..64 * 6];
    let all = live.nearest(queries, 2);
    let filtered = live.only(|id| id % 2 == 0).nearest(queries, 2);
    for threads in [1, 3] {
        Context::new().threads(threads).run(|| {
            assert_eq!(answers(&index.search(queries, 2).unwrap()), all);
            assert_eq!(answers(&index.search(&queries[..64], 2).unwrap()), all[..1]);
            let options = SearchOptions::new().allow(&even);
            assert_eq!(
                answers(&index.search_with(queries, 2, &options).unwrap()),
                filtered
            );
        });
    }
}
