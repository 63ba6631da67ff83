//! Counts the allocations of a warm searcher, and those that long calls leave behind. It replaces
//! the allocator, and so is a binary of its own.

#[path = "it/reference.rs"]
mod reference;

use nearbit::internals::{Method, force, limit_buffer, segments};
use nearbit::{Context, Filter, Index, SearchOptions, Searcher, TuneOptions};
use reference::{Random, Shape, on_every_tier};

#[test]
fn a_warm_searcher_allocates_nothing() {
    let mut random = Random(1);
    let filters = [
        Filter::from_fn(|id| id % 2 == 0),
        Filter::from_fn(|id| id % 200 == 0),
    ];
    for (method, bits) in [
        (Method::Scan, 64),
        (Method::Scan, 100),
        (Method::Tables, 256),
        (Method::Cells, 256),
        (Method::Planes, 256),
    ] {
        let stride = usize::div_ceil(bits, 8);
        let codes = random.codes(Shape::Clustered, bits, 30_000);
        let queries = random.near(&codes, bits, 20, 5);
        let (base, rest) = codes.split_at(stride * 27_500);
        let (later, newest) = rest.split_at(stride * 2490);
        let mut index = Index::new(bits).unwrap();
        index.add(base).unwrap();
        force(&mut index, method);
        index.tune(&TuneOptions::nearest(10).recall(0.9)).unwrap();
        index.tune(&TuneOptions::within(20)).unwrap();
        limit_buffer(&mut index, 100);
        index.add(later).unwrap();
        index.add(newest).unwrap();
        index.remove(&[5]).unwrap();
        assert_eq!(segments(&index).len(), 3);

        let plain = SearchOptions::new();
        let all_options = [
            plain,
            plain.recall(0.9),
            plain.filter(&filters[0]),
            plain.filter(&filters[1]),
        ];
        on_every_tier(|tier| {
            for options in &all_options {
                let mut searcher = Searcher::new();
                let mut search_all = || {
                    for query in queries.chunks(stride) {
                        index
                            .search_into(&mut searcher, query, 10, options)
                            .unwrap();
                        index
                            .range_search_into(&mut searcher, query, 20, options)
                            .unwrap();
                    }
                };
                let cold = allocation_counter::measure(&mut search_all).count_total;
                let warm = allocation_counter::measure(&mut search_all).count_total;
                assert!(
                    cold > 0 && warm == 0,
                    "{warm} for {method:?}, {bits} bits, {tier}, {options:?}"
                );
                let found = index
                    .search_into(&mut searcher, &queries, 10, options)
                    .unwrap();
                assert_eq!(*found, index.search_with(&queries, 10, options).unwrap());
            }
        });
    }
}

#[test]
fn tuning_and_a_large_batch_leave_no_scratch_space_behind() {
    let mut random = Random(2);
    let codes = random.codes(Shape::Clustered, 256, 10_000);
    let queries = random.near(&codes, 256, 300, 5);
    for searches in [false, true] {
        let calls = || {
            let mut index = Index::new(256).unwrap();
            index.add(&codes).unwrap();
            force(&mut index, Method::Cells);
            index.tune(&TuneOptions::nearest(10)).unwrap();
            if searches {
                index.search(&queries, 10).unwrap();
            }
        };
        let left = allocation_counter::measure(|| Context::new().threads(1).run(calls));
        assert!(left.bytes_current < 4096, "{left:?}");
    }
}
