//! Saves in real processes that are killed, run out of disk, or may use less memory than the index
//! holds.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, fs, thread};

use nearbit::{ErrorKind, Index};
use rand::{Rng, RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;

const BYTES: usize = 32;

fn codes(seed: u64, rows: usize) -> Vec<u8> {
    let mut codes = vec![0; rows * BYTES];
    ChaCha8Rng::seed_from_u64(seed).fill_bytes(&mut codes);
    codes
}

fn index_of(codes: &[u8]) -> Index {
    let mut index = Index::new(8 * BYTES).unwrap();
    index.add(codes).unwrap();
    index
}

fn files_in(folder: &Path) -> usize {
    fs::read_dir(folder).unwrap().count()
}

/// The folder that this process should work in, if it is a child that [`child`] started.
fn childs_folder() -> Option<PathBuf> {
    env::var_os("NEARBIT_TEST_FOLDER").map(PathBuf::from)
}

/// Runs the calling test again in a new process, under `wrapper` and after the shell commands
/// `setup`.
fn child(wrapper: &[&str], setup: &str, folder: &Path) -> Command {
    let mut command = Command::new("env");
    command
        .args(wrapper)
        .args(["sh", "-ec", &format!("{setup}\nexec \"$@\""), "sh"]);
    command
        .arg(env::current_exe().unwrap())
        .args(["--exact", "--nocapture", "--quiet"]);
    command
        .arg(thread::current().name().unwrap())
        .env("NEARBIT_TEST_FOLDER", folder);
    command
}

fn assert_passes(mut child: Command) {
    let output = child.output().unwrap();
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(
        output.status.success() && text.contains("1 passed"),
        "{}: {text}",
        output.status
    );
}

#[test]
fn a_kill_leaves_the_old_index_or_the_new_one() {
    const FIRST: usize = 50_000;
    if let Some(folder) = childs_folder() {
        for _ in 0..10_000 {
            let mut index = Index::open(folder.join("index")).unwrap();
            index.add(&codes(index.len() as u64, 1)).unwrap();
            println!("saving {}", index.len());
            index.save(folder.join("index")).unwrap();
        }
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("index");
    let mut expected = codes(0, FIRST);
    index_of(&expected).save(&path).unwrap();
    let mut random = ChaCha8Rng::seed_from_u64(0);
    for round in 0..30 {
        let mut saver = child(&[], "", folder.path())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let lines = BufReader::new(saver.stdout.take().unwrap()).lines();
        let mut begun =
            lines.filter_map(|line| line.unwrap().strip_prefix("saving ")?.parse::<usize>().ok());
        let seen = begun.nth(round % 2).unwrap();
        thread::sleep(Duration::from_micros(
            random.random_range(0..1 << (7 + round % 8)),
        ));
        saver.kill().unwrap();
        saver.wait().unwrap();
        let last = begun.last().unwrap_or(seen);

        nearbit::verify(&path).unwrap();
        let index = Index::open(&path).unwrap();
        assert!(
            index.len() == last - 1 || index.len() == last,
            "{} rows while saving {last}",
            index.len()
        );
        (expected.len() / BYTES..index.len()).for_each(|row| expected.extend(codes(row as u64, 1)));
        assert!(
            index
                .entries()
                .all(|(id, code)| code == &expected[id as usize * BYTES..][..BYTES])
        );
        assert!(files_in(folder.path()) <= 2, "dead saves' files pile up");
    }
    Index::open(&path).unwrap().save(&path).unwrap();
    assert_eq!(files_in(folder.path()), 1);
}

/// Saves a small index, then fails to put one of 3 MB in its place or beside it.
fn outgrow(folder: &Path, expected: std::io::ErrorKind) {
    let path = folder.join("index");
    index_of(&codes(0, 1000)).save(&path).unwrap();
    let old = fs::read(&path).unwrap();
    let mut index = Index::open(&path).unwrap();
    index.add(&codes(1, 100_000)).unwrap();
    for target in [&path, &folder.join("other")] {
        let error = index.save(target).unwrap_err();
        assert_eq!(
            (error.kind(), error.io_error().unwrap().kind()),
            (ErrorKind::Io, expected)
        );
        assert!(
            error.to_string().contains(target.to_str().unwrap()),
            "{error}"
        );
        assert!(fs::read(&path).unwrap() == old && files_in(folder) == 1);
    }
    // The failed saves have given their space back.
    index_of(&codes(2, 10_000)).save(&path).unwrap();
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_leaves_the_old_index_and_no_litter() {
    if let Some(folder) = childs_folder() {
        return outgrow(&folder, std::io::ErrorKind::StorageFull);
    }
    let folder = tempfile::tempdir().unwrap();
    let private = ["unshare", "--mount", "--map-root-user"];
    let mount = "mount -t tmpfs -o size=1m tmpfs \"$NEARBIT_TEST_FOLDER\"";
    if !child(&private, &format!("{mount}; exit"), folder.path())
        .status()
        .unwrap()
        .success()
    {
        return eprintln!("skipped: this system does not let a test mount a small disk of its own");
    }
    assert_passes(child(&private, mount, folder.path()));
}

#[test]
fn a_limit_on_file_size_leaves_the_old_index_and_no_litter() {
    match childs_folder() {
        Some(folder) => outgrow(&folder, std::io::ErrorKind::FileTooLarge),
        None => assert_passes(child(
            &[],
            "trap '' XFSZ; ulimit -f 2048",
            tempfile::tempdir().unwrap().path(),
        )),
    }
}

#[cfg(target_os = "linux")]
#[test]
fn an_index_larger_than_the_memory_allowed_is_searched_changed_and_saved() {
    const ROWS: usize = 2_000_000;
    if let Some(folder) = childs_folder() {
        assert!(
            Vec::<u8>::new().try_reserve(ROWS * BYTES / 2).is_err(),
            "the limit is not in force"
        );
        return nearbit::Context::new().threads(1).run(|| {
            let mut index = Index::open(folder.join("index")).unwrap();
            index.add(&codes(1, 1)).unwrap();
            assert_eq!(index.remove(&[0]).unwrap(), 1);
            index.save(folder.join("index")).unwrap();
            let index = Index::open(folder.join("index")).unwrap();
            let last = ROWS as u64 - 1;
            let queries = [index.code(last).unwrap(), &codes(1, 1)].concat();
            assert_eq!(index.search(&queries, 1).unwrap().ids(), [last, last + 1]);
            assert_eq!(
                index.range_search(&queries, 3).unwrap().ids(),
                [last, last + 1]
            );
        });
    }
    let folder = tempfile::tempdir().unwrap();
    index_of(&codes(0, ROWS))
        .save(folder.path().join("index"))
        .unwrap();
    assert_passes(child(&[], "ulimit -d 24000", folder.path()));
}

#[test]
#[ignore = "needs 5 GB of memory and of disk"]
fn a_file_above_4_gib_keeps_its_last_rows_and_what_follows_them() {
    const BITS: usize = 8192;
    const ROWS: usize = 4_300_000;
    let code = |row: usize| (row as u64).to_le_bytes().repeat(BITS / 64);
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("index");
    let mut index = Index::new(BITS).unwrap();
    (0..ROWS).for_each(|row| index.add(&code(row)).unwrap());
    index
        .add_with(
            &code(ROWS),
            &nearbit::AddOptions::new().ids(&[1 << 40]).labels(&["last"]),
        )
        .unwrap();
    index.save(&path).unwrap();
    drop(index);

    assert!(fs::metadata(&path).unwrap().len() > 1 << 32);
    nearbit::verify(&path).unwrap();
    let index = Index::open(&path).unwrap();
    let found = index
        .search(&[code(0), code(ROWS - 1), code(ROWS)].concat(), 1)
        .unwrap();
    assert_eq!(
        (found.ids(), found.distances()),
        (&[0, ROWS as u64 - 1, 1 << 40][..], &[0; 3][..])
    );
    assert_eq!(index.label(1 << 40), Some("last"));
}
