//! Each Hamming kernel on each tier beside a plain `count_ones` loop, with its answers checked.
//!
//!     cargo bench --bench kernels [-- FILTER]

mod harness;

use harness::Harness;
use harness::reference::{self, Random, Reference, Shape, answers, on_every_tier};
use nearbit::internals::{self, Way};

/// The rows stay in the cache, so that this times the kernels and not the memory.
const BYTES: usize = 4 << 20;

fn plain(query: &[u8], codes: &[u8], distances: &mut [u32]) {
    let word = |bytes: &[u8; 8]| u64::from_ne_bytes(*bytes);
    for (code, distance) in codes.chunks_exact(query.len()).zip(distances) {
        let words = code.as_chunks().0.iter().zip(query.as_chunks().0);
        *distance = words.map(|(a, b)| (word(a) ^ word(b)).count_ones()).sum();
    }
}

fn main() {
    let mut lines = vec![
        "bits tier      plain  one-to-many  rows  lanes  planes  keys   (ns a row and query)"
            .to_owned(),
    ];
    Harness::run(|harness| {
        for bits in [64, 256, 384, 2048] {
            let stride = bits / 8;
            let mut random = Random(0);
            let rows = BYTES / stride;
            let codes = random.codes(Shape::Noise, bits, rows);
            let queries = random.codes(Shape::Noise, bits, 256);
            let reference = Reference::new(bits, &codes, 0..);
            let index = reference.index();
            let query = &queries[..stride];
            let truth = reference.nearest(&queries[..4 * stride], 10);
            let mut expected = vec![0; rows];
            let mut distances = vec![0; rows];
            on_every_tier(|tier| {
                let case = format!("{bits} bits/{tier}");
                if !harness.wants(&case) {
                    return;
                }
                let mut times =
                    vec![harness.time(&case, "plain", || plain(query, &codes, &mut expected))];
                times.push(harness.time(&case, "one to many", || {
                    nearbit::distance::one_to_many(query, &codes, bits, &mut distances)
                }));
                assert_eq!(distances, expected);
                for (way, batch) in [(Way::Rows, 1), (Way::Lanes, 16), (Way::Planes, 256)] {
                    let search = || {
                        internals::scan(&index, way, &queries[..batch * stride], Some(10), 0)
                            .unwrap()
                    };
                    assert!(
                        answers(&search())
                            .iter()
                            .zip(&truth)
                            .all(|(found, truth)| found == truth)
                    );
                    times.push(
                        harness.time(&case, &format!("{way:?}, {batch} queries"), search)
                            / batch as f64,
                    );
                }
                let positions: Vec<u32> = (0..16).map(|i| i * bits as u32 / 16).collect();
                let key = |code| {
                    positions.iter().rev().fold(0, |key, &at| {
                        key << 1 | u32::from(reference::bit(code, at as usize))
                    })
                };
                let keys = || internals::keys(&codes, bits, &positions).unwrap();
                assert!(keys().into_iter().eq(codes.chunks(stride).map(key)));
                times.push(harness.time(&case, "a key of 16 bits", keys));
                let cells: String = times
                    .iter()
                    .map(|time| format!("{:8.3}", time * 1e9 / rows as f64))
                    .collect();
                lines.push(format!("{bits:4} {tier:8}{cells}"));
            });
        }
    });
    println!("{}", lines.join("\n"));
}
