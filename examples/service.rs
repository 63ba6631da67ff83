//! A small service that searches from several threads while it takes durable changes.
//!
//!     cargo run --release --example service -- seen.nearbit
//!
//! Each worker plays a client that uploads pictures' hashes. An upload that is near a known one is
//! reported, and any other is stored. Kill the program whenever you like and start it again: every
//! upload that it had acknowledged is there, and is not stored twice.

use std::path::PathBuf;
use std::thread;

use nearbit::{AddOptions, Index, OnConflict, OpenOptions, Result, Shared, TuneOptions};

const RADIUS: u32 = 4;
const WORKERS: u64 = 4;
const UPLOADS: u64 = 2000;

enum Answer {
    Stored,
    NearDuplicate,
}

/// Handles one request. The search never waits, and the add is on disk when it returns.
fn upload(index: &Shared<Index>, name: &str, hash: u64) -> Result<Answer> {
    let code = hash.to_be_bytes();
    if !index
        .snapshot()
        .range_search(&code, RADIUS)?
        .ids()
        .is_empty()
    {
        return Ok(Answer::NearDuplicate);
    }
    // A client that never heard back will send the same name again.
    let names = [name];
    let options = AddOptions::new()
        .labels(&names)
        .on_conflict(OnConflict::Skip);
    index.add_with(&code, &options)?;
    Ok(Answer::Stored)
}

/// Makes up one client's uploads, and returns how many were stored. Every fourth is a retouched
/// copy.
fn client(index: &Shared<Index>, worker: u64) -> Result<usize> {
    let mut stored = 0;
    for number in worker * UPLOADS..(worker + 1) * UPLOADS {
        let is_copy = number % 4 == 3;
        let picture = number - u64::from(is_copy);
        let hash = (picture + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15) ^ u64::from(is_copy);
        if let Answer::Stored = upload(index, &format!("{number}.jpg"), hash)? {
            stored += 1;
        }
    }
    Ok(stored)
}

fn main() -> Result<()> {
    let path = std::env::args_os().nth(1);
    let path = PathBuf::from(path.unwrap_or("seen.nearbit".into()));
    if !path.exists() {
        let mut empty = Index::new(64)?;
        empty.tune(&TuneOptions::within(RADIUS))?;
        empty.save(&path)?;
    }
    let index = Shared::<Index>::open_with(&path, &OpenOptions::new().write(true))?;
    println!("{} has {} pictures", path.display(), index.snapshot().len());

    let workers: Vec<_> = (0..WORKERS)
        .map(|worker| {
            let index = index.clone();
            thread::spawn(move || client(&index, worker))
        })
        .collect();
    let mut stored = 0;
    for worker in workers {
        stored += worker.join().expect("a worker has panicked")?;
    }
    println!("stored {stored} of {} uploads", WORKERS * UPLOADS);
    index.close()
}
