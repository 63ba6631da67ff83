//! Tables beside the scan and the planner's own choice, with the answers checked.
//!
//!     cargo bench --bench tables [-- FILTER]
//!
//! `crossover` varies rows, width, radius and batch on uniform codes; a whole run of it writes
//! `benches/results/crossover.csv`. `skewed` tries codes that are far from uniform. `directory`
//! sets the tables' flat directory beside a hashbrown map when every key is used, and `buffer` when
//! few are and rows arrive one at a time.

mod harness;

use harness::reference::{Random, Shape};
use harness::{Harness, in_turn};
use nearbit::internals::{Method, flat_table, force, hashed_table};
use nearbit::{Index, TuneOptions};

const QUERIES: usize = 2048;

/// The index tuned with this method or with its own, and a name for it.
fn tuned(plain: &Index, queries: &[u8], radius: u32, method: Option<Method>) -> (String, Index) {
    let mut index = plain.clone();
    force(&mut index, method);
    let plan = index.tune(&TuneOptions::within(radius)).unwrap();
    let some = &queries[..16 * plain.bits() / 8];
    assert!(index.range_search(some, radius).unwrap() == plain.range_search(some, radius).unwrap());
    (
        format!(
            "{} {}",
            if method.is_some() {
                "forced"
            } else {
                "planned"
            },
            plan.method()
        ),
        index,
    )
}

/// Microseconds a query for each index, in calls of `batch` queries. `together` queries are timed
/// as one.
fn measure<const N: usize>(
    harness: &mut Harness,
    case: &str,
    indexes: &[(String, Index); N],
    (queries, radius): (&[u8], u32),
    (batch, together): (usize, usize),
) -> [f64; N] {
    let calls = indexes.each_ref().map(|(name, index)| {
        let stride = index.bits() / 8;
        let search = move |queries: &[u8]| {
            let found = |queries| index.range_search(queries, radius).unwrap().ids().len();
            queries.chunks(batch * stride).map(found).sum::<usize>()
        };
        (
            format!("{name}, batch {batch}"),
            in_turn(queries, together * stride, search),
        )
    });
    harness
        .race(case, calls)
        .map(|time| time * 1e6 / together as f64)
}

fn filled(bits: usize, codes: &[u8]) -> Index {
    let mut index = Index::new(bits).unwrap();
    index.add(codes).unwrap();
    index
}

fn crossover(harness: &mut Harness) {
    let mut lines = vec!["bits,radius,batch,rows,scan_us,tables_us,planned_us".to_owned()];
    let mut whole = true;
    for (bits, radii) in [(64, [3, 10, 15]), (256, [15, 40, 60])] {
        for rows in [10_000, 100_000, 1_000_000, 10_000_000] {
            let name = |radius| format!("crossover/{bits} bits, {rows} rows, radius {radius}");
            let wanted: Vec<u32> = radii
                .into_iter()
                .filter(|&radius| harness.wants(&name(radius)))
                .collect();
            whole &= wanted.len() == radii.len();
            let mut random = Random(0);
            let count = if wanted.is_empty() {
                0
            } else {
                rows * bits / 64
            };
            let codes: Vec<u8> = (0..count)
                .flat_map(|_| random.next().to_le_bytes())
                .collect();
            let plain = filled(bits, &codes);
            for radius in wanted {
                let queries = random.near(&codes, bits, QUERIES, radius as usize);
                let indexes = [Some(Method::Scan), Some(Method::Tables), None]
                    .map(|method| tuned(&plain, &queries, radius, method));
                for batch in [1, 128] {
                    let [scan, tables, planned] = measure(
                        harness,
                        &name(radius),
                        &indexes,
                        (&queries, radius),
                        (batch, batch),
                    );
                    lines.push(format!(
                        "{bits},{radius},{batch},{rows},{scan:.3},{tables:.3},{planned:.3}"
                    ));
                }
            }
        }
    }
    println!("{}", lines.join("\n"));
    if whole {
        std::fs::create_dir_all("benches/results").unwrap();
        std::fs::write("benches/results/crossover.csv", lines.join("\n") + "\n").unwrap();
    }
}

fn skewed(harness: &mut Harness) {
    let mut lines = Vec::new();
    for (shape, bits, radius) in [
        (Shape::DeadBits, 64, 3),
        (Shape::CopiedBits, 256, 31),
        (Shape::Repeated, 256, 31),
        (Shape::Sparse, 256, 8),
    ] {
        let case = format!("skewed/{shape:?}");
        let mut random = Random(1);
        if harness.wants(&case) {
            // Half of the repeated shape's rows, and so of its queries, are one code, so all are
            // timed together.
            let codes = random.codes(shape, bits, 200_000);
            let plain = filled(bits, &codes);
            let queries = random.near(&codes, bits, 128, radius as usize / 2);
            let indexes =
                [Some(Method::Scan), None].map(|method| tuned(&plain, &queries, radius, method));
            let [alone, batch] = [1, 128].map(|batch| {
                let [scan, planned] =
                    measure(harness, &case, &indexes, (&queries, radius), (batch, 128));
                planned / scan
            });
            lines.push(format!(
                "{case}: {alone:.3} of the scan's time alone, {batch:.3} in a batch"
            ));
        }
    }
    println!("{}", lines.join("\n"));
}

fn directory(harness: &mut Harness) {
    for bits in [16, 20, 24] {
        let case = format!("directory/{bits} bits");
        let mut random = Random(2);
        if harness.wants(&case) {
            let starts: Vec<u32> = (0..=1 << bits).map(|key| 4 * key).collect();
            let map: hashbrown::HashMap<u32, [u32; 2]> = (0..1 << bits)
                .map(|key| (key, [4 * key, 4 * key + 4]))
                .collect();
            let keys: Vec<u32> = (0..1 << 20)
                .map(|_| random.below(1 << bits) as u32)
                .collect();
            let flat = || {
                keys.iter().fold(0, |sum, &key| {
                    sum ^ starts[key as usize] ^ starts[key as usize + 1]
                })
            };
            let hashed = || {
                keys.iter()
                    .map(|key| map[key])
                    .fold(0, |sum, [start, end]| sum ^ start ^ end)
            };
            assert_eq!(flat(), hashed());
            let times = [
                harness.time(&case, "flat", flat),
                harness.time(&case, "hashbrown", hashed),
            ];
            let [flat, hashed] = times.map(|time| time * 1e9 / keys.len() as f64);
            println!("{case}: {flat:.1} ns a look-up flat, {hashed:.1} in hashbrown");
        }
    }
}

/// The write buffer's tables beside the flat form, with the few rows and long keys of a buffer.
fn buffer(harness: &mut Harness) {
    const ROWS: usize = 4096;
    for bits in [16, 20, 24] {
        let case = format!("buffer/{bits} bits");
        if !harness.wants(&case) {
            continue;
        }
        let mut random = Random(3);
        let mut draw =
            |count: usize| Vec::from_iter((0..count).map(|_| random.below(1 << bits) as u32));
        let keys = draw(ROWS);
        let probes = draw(1 << 16);
        let hashed = hashed_table(&keys);
        let flat = flat_table(&keys, bits);
        let look_up = |table: &dyn Fn(&[u32]) -> u64| table(&probes);
        assert_eq!(hashed(&keys), flat(&keys));
        assert_eq!(look_up(&hashed), look_up(&flat));
        let [hashed_probe, flat_probe] = [
            harness.time(&case, "probe hashbrown", || look_up(&hashed)),
            harness.time(&case, "probe flat", || look_up(&flat)),
        ]
        .map(|time| time * 1e9 / probes.len() as f64);
        // A flat table takes a row only by being built again.
        let hashed_insert =
            harness.time(&case, "insert hashbrown", || hashed_table(&keys)) * 1e9 / ROWS as f64;
        let flat_insert = harness.time(&case, "insert flat", || flat_table(&keys, bits)) * 1e9;
        println!("{case}: a look-up takes {flat_probe:.1} ns flat, {hashed_probe:.1} in hashbrown");
        println!(
            "{case}: an insert takes {flat_insert:.0} ns flat, {hashed_insert:.1} in hashbrown"
        );
    }
}

fn main() {
    Harness::run(|harness| {
        crossover(harness);
        skewed(harness);
        directory(harness);
        buffer(harness);
    });
}
