//! Loads 10 million hex lines, and prints many results, through the command's own entry point.
//!
//! `cargo bench --bench loading [ROWS]`. Each run is a process of its own, so that its peak memory
//! can be read (on Linux). The files are in the page cache.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;
use std::{env, iter};

use rand::{RngCore, SeedableRng};

struct Run {
    seconds: f64,
    peak_bytes: Option<f64>,
    output: String,
}

/// The best of five runs of `nearbit ARGUMENTS` on one thread.
fn run(folder: &Path, arguments: &[&str]) -> Run {
    let once = |_| {
        let mut command = Command::new(env::current_exe().unwrap());
        command
            .arg("as-nearbit")
            .args(arguments)
            .args(["--threads", "1"])
            .current_dir(folder);
        command
            .stdout(File::create(folder.join("out")).unwrap())
            .stderr(Stdio::piped());
        let start = Instant::now();
        let ended = command.output().unwrap();
        let seconds = start.elapsed().as_secs_f64();
        let messages = String::from_utf8(ended.stderr).unwrap();
        assert!(ended.status.success(), "{messages}");
        let peak = messages
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next());
        (
            seconds,
            peak.map(|kib| kib.parse::<f64>().unwrap() * 1024.0),
        )
    };
    let (seconds, peak_bytes) = (0..5).map(once).min_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
    Run {
        seconds,
        peak_bytes,
        output: fs::read_to_string(folder.join("out")).unwrap(),
    }
}

/// Writes random codes, and returns them with the bytes of their labels in all.
fn write(path: &Path, rows: usize, bytes: usize, labelled: bool, seed: u64) -> (Vec<u8>, usize) {
    let mut codes = vec![0; rows * bytes];
    rand_chacha::ChaCha8Rng::seed_from_u64(seed).fill_bytes(&mut codes);
    let mut file = BufWriter::new(File::create(path).unwrap());
    let mut label_bytes = 0;
    let mut line = Vec::new();
    for (row, code) in codes.chunks(bytes).enumerate() {
        line.clear();
        line.extend(
            code.iter()
                .flat_map(|byte| [byte >> 4, byte & 15])
                .map(|n| b"0123456789abcdef"[n as usize]),
        );
        if labelled {
            write!(line, "\tphotos/{row}.jpg").unwrap();
            label_bytes += line.len() - 2 * bytes - 1;
        }
        line.push(b'\n');
        file.write_all(&line).unwrap();
    }
    // Otherwise the system writes it out while the runs are being timed.
    file.into_inner().unwrap().sync_all().unwrap();
    (codes, label_bytes)
}

fn loading(folder: &Path, rows: usize, bits: usize, labelled: bool) {
    let (codes, label_bytes) = write(&folder.join("base"), rows, bits / 8, labelled, 0);
    let last: String = codes[codes.len() - bits / 8..]
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect();
    fs::write(folder.join("query"), last).unwrap();
    let run = run(folder, &["search", "base", "query", "-k", "1"]);
    let name = if labelled {
        format!("photos/{}.jpg", rows - 1)
    } else {
        (rows - 1).to_string()
    };
    assert_eq!(
        run.output,
        format!("query\tmatch\tdistance\n0\t{name}\t0\n")
    );
    let megabytes = fs::metadata(folder.join("base")).unwrap().len() as f64 / 1e6;
    let memory = run.peak_bytes.map_or("unknown".into(), |peak| {
        format!(
            "{:.0} MB, {:.2}x the codes and labels",
            peak / 1e6,
            peak / (codes.len() + label_bytes) as f64
        )
    });
    let labels = if labelled { "labels" } else { "no labels" };
    let speed = megabytes / run.seconds;
    println!(
        "{rows} lines, {bits} bits, {labels}: {:.2} s, {speed:.0} MB/s; peak memory {memory}",
        run.seconds
    );
}

fn printing(folder: &Path, rows: usize) {
    let queries = 10_000;
    let k = 100;
    let (base, _) = write(&folder.join("base"), rows, 32, true, 0);
    let (codes, _) = write(&folder.join("queries"), queries, 32, true, 1);
    run(folder, &["build", "base", "-o", "index", "--no-tune"]);
    let whole = run(
        folder,
        &["search", "index", "queries", "-k", &k.to_string()],
    );
    assert_eq!(whole.output.lines().count(), 1 + queries * k.min(rows));
    let mut index = nearbit::Index::new(256).unwrap();
    index.add(&base).unwrap();
    let start = Instant::now();
    let found = nearbit::Context::new()
        .threads(1)
        .run(|| index.search(&codes, k))
        .unwrap();
    let searching = start.elapsed().as_secs_f64();
    let expected = format!(
        "photos/0.jpg\tphotos/{}.jpg\t{}",
        found.ids()[0],
        found.distances()[0]
    );
    assert_eq!(whole.output.lines().nth(1), Some(&*expected));
    let lines = found.ids().len();
    let seconds = whole.seconds;
    println!(
        "{lines} labelled results from {rows} rows: {seconds:.2} s; the search alone takes {searching:.2} s"
    );
}

fn main() {
    if env::args()
        .nth(1)
        .is_some_and(|first| first == "as-nearbit")
    {
        let status = nearbit::cli::run(iter::once("nearbit".into()).chain(env::args_os().skip(2)));
        eprint!(
            "{}",
            fs::read_to_string("/proc/self/status").unwrap_or_default()
        );
        std::process::exit(status.into());
    }
    // `cargo test --benches` runs this too, without `--bench`.
    let default = if env::args().any(|argument| argument == "--bench") {
        10_000_000
    } else {
        1000
    };
    let rows = env::args()
        .find_map(|argument| argument.parse().ok())
        .unwrap_or(default);
    let folder = tempfile::tempdir().unwrap();
    for (bits, labelled) in [(64, false), (64, true), (256, false), (256, true)] {
        loading(folder.path(), rows, bits, labelled);
    }
    printing(folder.path(), rows.div_ceil(10));
}
