//! Kills a real writer at random moments. `NEARBIT_KILL_ROUNDS` makes it longer.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, thread};

use nearbit::{Index, Maintenance, Shared};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::history::{Contents, Step, files_in, rounds, saved, writer};

/// More than half a write buffer, so such an add is a segment, which is merged.
const LARGE: usize = 2500;

fn write_until_killed(path: PathBuf, first: u64) {
    let maintenance = [Maintenance::Background, Maintenance::Inline][first as usize % 2];
    let index = writer(&path, maintenance);
    println!("next {first}");
    for number in first.. {
        Step::numbered(number, LARGE).make(&index, &path).unwrap();
        println!("next {}", number + 1);
    }
}

#[test]
fn every_acknowledged_change_survives_and_no_part_of_another() {
    if let Some(path) = env::var_os("NEARBIT_TEST_INDEX") {
        let first = env::var("NEARBIT_TEST_STEP").unwrap().parse().unwrap();
        return write_until_killed(path.into(), first);
    }
    let (folder, path) = saved(0);
    let reader = Shared::<Index>::open(&path).unwrap();
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let mut expected = Contents::default();
    let mut next = 0;
    for round in 0..rounds("NEARBIT_KILL_ROUNDS", 16) {
        let mut child = Command::new(env::current_exe().unwrap())
            .args(["--exact", "--nocapture", "--quiet"])
            .arg(thread::current().name().unwrap())
            .env("NEARBIT_TEST_INDEX", &path)
            .env("NEARBIT_TEST_STEP", next.to_string())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut reached =
            lines.filter_map(|line| line.unwrap().strip_prefix("next ")?.parse::<u64>().ok());
        let seen = reached.nth(random.random_range(0..4)).unwrap();
        thread::sleep(Duration::from_micros(
            random.random_range(0..1 << (7 + round % 8)),
        ));
        child.kill().unwrap();
        let killed = cfg!(windows).then_some(1);
        assert_eq!(child.wait().unwrap().code(), killed, "it ended by itself");
        let unacknowledged = reached.last().unwrap_or(seen);

        (next..unacknowledged)
            .for_each(|number| Step::numbered(number, LARGE).model(&mut expected));
        next = unacknowledged;
        let found = Contents::in_file(&path);
        if found != expected {
            Step::numbered(next, LARGE).model(&mut expected);
            next += 1;
        }
        assert!(found == expected, "round {round}, step {unacknowledged}");
        reader.refresh().unwrap();
        assert!(
            Contents::of(&reader.snapshot()) == expected,
            "round {round}"
        );
        assert!(files_in(folder.path()) <= 2, "drafts pile up");
    }
}
