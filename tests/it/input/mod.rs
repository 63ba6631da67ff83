//! `nearbit::input`. Files from the real tools are tested in python/tests/test_formats.py.

mod arrays;
mod damage;
mod layouts;
mod notations;

use nearbit::input::{ReadOptions, Rows, read_bytes};
use rand::{RngCore, SeedableRng};

fn read(name: &str, content: impl AsRef<[u8]>, options: ReadOptions) -> Result<Rows, String> {
    read_bytes(name, content.as_ref().to_vec(), &options).map_err(|error| error.to_string())
}

fn plain(name: &str, content: impl AsRef<[u8]>) -> Result<Rows, String> {
    read(name, content, ReadOptions::new())
}

fn labels(rows: &Rows) -> Option<Vec<String>> {
    (0..rows.len()).map(|row| rows.label(row).map(String::from)).collect()
}

fn words(count: usize) -> Vec<u64> {
    let mut generator = rand_chacha::ChaCha8Rng::seed_from_u64(count as u64);
    (0..count).map(|_| generator.next_u64()).collect()
}

fn packed(words: &[u64]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

fn lines(words: &[u64], line: impl Fn(usize, u64) -> String) -> String {
    words.iter().enumerate().map(|(row, &word)| line(row, word) + "\n").collect()
}

#[track_caller]
fn assert_refused(result: Result<Rows, String>, parts: &[&str]) {
    let message = result.expect_err("a refusal");
    for part in parts {
        assert!(message.contains(part), "{part:?} is not in {message:?}");
    }
}
