//! How cells scale with the rows: tuning time, memory, the time of a query and its measured recall.
//!
//!     cargo bench --bench cells [-- FILTER]
//!
//! The codes are 256 sign bits of uniform points in 16 dimensions.

mod harness;

use std::time::Instant;

use harness::reference::Random;
use harness::{Harness, in_turn};
use nearbit::{Index, SearchOptions, Sketcher, TuneOptions};

const DIM: usize = 16;

fn main() {
    let sketcher = Sketcher::new(DIM, 256, 0).unwrap();
    let mut random = Random(0);
    let mut lines = Vec::new();
    let mut codes = |rows: usize| {
        let points: Vec<i8> = (0..rows * DIM)
            .map(|_| (random.below(255) as i32 - 127) as i8)
            .collect();
        sketcher.sketch(&points[..]).unwrap()
    };
    Harness::run(|harness| {
        for rows in [100_000, 1_000_000, 10_000_000] {
            let case = format!("cells/{rows} rows");
            if !harness.wants(&case) {
                continue;
            }
            let mut index = Index::new(256).unwrap();
            let sample = codes(2000);
            let queries = codes(1000);
            index.add(&codes(rows)).unwrap();
            let start = Instant::now();
            let truth = index.search(&queries, 10).unwrap();
            let scan = start.elapsed().as_secs_f64();
            let plan = index
                .tune(&TuneOptions::nearest(10).recall(0.9).queries(&sample[..]))
                .unwrap();
            let tuning = start.elapsed().as_secs_f64() - scan;
            let search = |queries: &[u8]| {
                index
                    .search_with(queries, 10, &SearchOptions::new().recall(0.9))
                    .unwrap()
            };
            let found = search(&queries);
            let right = found
                .iter()
                .zip(truth.iter())
                .map(|((_, found), (_, truth))| found.partition_point(|d| *d <= truth[9]));
            let recall = right.sum::<usize>() as f64 / truth.ids().len() as f64;
            assert!(recall >= 0.9, "recall {recall}");
            let batch = harness.time(&case, "batch", || search(&queries)) * 1e3;
            let alone = harness.time(&case, "alone", in_turn(&queries, 32, search)) * 1e6;
            let bytes = plan.memory() as f64 / rows as f64;
            let scan = scan * 1e3;
            lines.push(format!(
                "{case}: tuned in {tuning:.2} s, {bytes:.1} bytes a row, recall {recall:.3}; \
                 {batch:.1} us a query in a batch (the scan: {scan:.0}), {alone:.1} alone"
            ));
        }
    });
    println!("{}", lines.join("\n"));
}
