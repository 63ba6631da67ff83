//! Times `pairs` and `clusters` once each on collections too large for Criterion, and checks them.
//!
//!     cargo bench --bench join -- [--threads N] [CASE...]
//!
//! A case is `KIND:BITS:ROWS:RADIUS`. In `random`, one row in ten is a near copy of the row before
//! it. In `crowd`, 300,000 rows are within two bits of one code. In `families`, each thousand rows
//! are within six bits of one, and only `clusters` is timed. `FILE.npy:BITS:ROWS:RADIUS` reads
//! packed rows. Memory is the whole process's peak on Linux, with the index and the result.

use std::time::Instant;

use nearbit::{Context, ErrorKind, Index};
use rand::{RngCore, SeedableRng};

const CASES: [&str; 8] = [
    "random:64:200000:12",
    "random:64:1000000:3",
    "random:64:10000000:3",
    "random:64:100000000:3",
    "crowd:64:1000000:3",
    "crowd:256:1000000:31",
    "crowd:256:400000:3",
    "families:256:500000:31",
];

const CROWD: usize = 300_000;

fn collection(kind: &str, bits: usize, rows: usize, radius: u32) -> nearbit::Result<Index> {
    let mut index = Index::new(bits)?;
    let bytes = bits.div_ceil(8);
    if kind.ends_with(".npy") {
        let file = std::fs::read(kind).expect("the file can be read");
        let header = 10 + usize::from(u16::from_le_bytes([file[8], file[9]]));
        index.add(&file[header..file.len().min(header + rows * bytes)])?;
        return Ok(index);
    }
    assert!(
        ["random", "crowd", "families"].contains(&kind),
        "unknown kind {kind}"
    );
    let mut generator = rand_chacha::ChaCha8Rng::seed_from_u64(0);
    let mut codes = vec![0; rows * bytes];
    generator.fill_bytes(&mut codes);
    for row in 1..rows {
        let (source, flips) = match kind {
            "crowd" if row < CROWD => (0, 2),
            "families" if row % 1000 > 0 => (row - row % 1000, 6),
            "random" | "crowd" if row % 10 == 9 => (row - 1, generator.next_u32() % (radius + 1)),
            _ => continue,
        };
        codes.copy_within(source * bytes..(source + 1) * bytes, row * bytes);
        for bit in (0..flips).map(|_| generator.next_u32() as usize % bits) {
            codes[row * bytes + bit / 8] ^= 0x80 >> (bit % 8);
        }
    }
    index.add(&codes)?;
    Ok(index)
}

/// Runs `call`, and prints its time and the most memory that the process held meanwhile.
fn measure<T>(case: &str, name: &str, rows: usize, call: impl FnOnce() -> T) -> T {
    let _ = std::fs::write("/proc/self/clear_refs", "5");
    let start = Instant::now();
    let result = call();
    let seconds = start.elapsed().as_secs_f64();
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let peak = status.lines().find_map(|line| {
        line.strip_prefix("VmHWM:")?
            .split_whitespace()
            .next()?
            .parse()
            .ok()
    });
    let each = 1e9 * seconds / rows as f64;
    let bytes = 1024.0 * peak.unwrap_or(f64::NAN) / rows as f64;
    println!("{case:28} {name:9} {seconds:9.4} s {each:9.1} ns a row {bytes:7.1} bytes a row");
    result
}

fn run(case: &str) -> nearbit::Result<()> {
    let [kind, bits, rows, radius] = case.split(':').collect::<Vec<_>>()[..] else {
        panic!("found {case}, expected KIND:BITS:ROWS:RADIUS");
    };
    let number = |text: &str| text.parse::<usize>().expect("a whole number");
    let radius = number(radius) as u32;
    let index = collection(kind, number(bits), number(rows), radius)?;
    let rows = index.len();
    let case = case.rsplit('/').next().unwrap_or(case);
    if kind == "families" {
        let clusters = measure(case, "clusters", rows, || index.clusters(radius))?;
        assert!(radius < 6 || clusters.iter().all(|(id, leader)| leader <= id - id % 1000));
        return Ok(());
    }
    let pairs = measure(case, "pairs", rows, || index.pairs(radius));
    let clusters = measure(case, "clusters", rows, || index.clusters(radius))?;
    let leaders = clusters.leaders();
    if kind == "crowd" {
        assert!(pairs.is_ok() || pairs.is_err_and(|error| error.kind() == ErrorKind::TooLarge));
        assert!(radius < 2 || leaders.iter().take(CROWD).all(|&leader| leader == 0));
        return Ok(());
    }
    let pairs = pairs?;
    assert!(
        pairs
            .iter()
            .all(|pair| leaders[pair.left as usize] == leaders[pair.right as usize])
    );
    // The pairs of a few rows must be what a search finds.
    for id in (8..rows as u64).step_by((rows / 200).max(1) * 10) {
        let near = index.range_search(index.code(id).expect("the row is there"), radius)?;
        let listed = pairs
            .iter()
            .filter(|pair| pair.left == id || pair.right == id)
            .count();
        assert_eq!(listed + 1, near.ids().len());
    }
    println!("{case:28} {} pairs", pairs.len());
    Ok(())
}

fn main() -> nearbit::Result<()> {
    let mut threads = 1;
    let mut cases = Vec::new();
    let mut timing = false;
    let mut arguments = std::env::args().skip(1);
    while let Some(argument) = arguments.next() {
        match argument.as_str() {
            "--threads" => {
                threads = arguments
                    .next()
                    .and_then(|n| n.parse().ok())
                    .expect("a number of threads")
            }
            "--bench" => timing = true,
            _ if argument.contains(':') => cases.push(argument),
            _ => {}
        }
    }
    if cases.is_empty() {
        // `cargo test --benches` only checks that it works.
        cases = if timing {
            CASES.map(String::from).into()
        } else {
            vec!["random:64:20000:3".into()]
        };
    }
    Context::new()
        .threads(threads)
        .run(|| cases.iter().try_for_each(|case| run(case)))
}
