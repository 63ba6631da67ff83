//! `nearbit::input`. Files from the real tools are tested in python/tests/test_formats.py.

mod arrays;
mod bad_rows;
mod columns;
mod damage;
mod doubts;
mod encodings;
mod folders;
mod foreign;
mod json;
mod labels;
mod layouts;
mod notations;
mod quotes;
mod strays;
mod vectors;

use nearbit::input::{ReadOptions, Rows, read_bytes};
use rand::{RngCore, SeedableRng};

fn read(name: &str, content: impl AsRef<[u8]>, options: ReadOptions) -> Result<Rows, String> {
    read_bytes(name, content.as_ref().to_vec(), &options).map_err(|error| error.to_string())
}

fn plain(name: &str, content: impl AsRef<[u8]>) -> Result<Rows, String> {
    read(name, content, ReadOptions::new())
}

fn labels(rows: &Rows) -> Option<Vec<String>> {
    (0..rows.len())
        .map(|row| rows.label(row).map(String::from))
        .collect()
}

fn words(count: usize) -> Vec<u64> {
    let mut generator = rand_chacha::ChaCha8Rng::seed_from_u64(count as u64);
    (0..count).map(|_| generator.next_u64()).collect()
}

fn packed(words: &[u64]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

fn lines(words: &[u64], line: impl Fn(usize, u64) -> String) -> String {
    words
        .iter()
        .enumerate()
        .map(|(row, &word)| line(row, word) + "\n")
        .collect()
}

#[track_caller]
fn assert_refused(result: Result<Rows, String>, parts: &[&str]) {
    let message = result.expect_err("a refusal");
    for part in parts {
        assert!(message.contains(part), "{part:?} is not in {message:?}");
    }
}

/// Reads `head` followed by `row` for each code, with H, D, P, N and I standing for its hex, its
/// decimal, a PDQ hash, `name` and the row's number, which itself stands for # in `name`.
#[track_caller]
fn check(file: &str, head: &str, row: &str, name: &str) {
    for count in [2, 3, 50] {
        let words = words(count);
        let named = |row: usize| name.replace('#', &row.to_string());
        let line = |at: usize, word: u64| -> String {
            let part = |c: char| match c {
                'H' => format!("{word:016x}"),
                'P' => format!("{word:016x}").repeat(4),
                'D' => (word as i64).to_string(),
                'N' => named(at),
                'I' => at.to_string(),
                _ => c.to_string(),
            };
            row.chars().map(part).collect()
        };
        let text = head.to_string() + &lines(&words, line);
        let rows = plain(file, &text).unwrap_or_else(|error| panic!("{error}\n{text}"));
        let copies = if row.contains('P') { 4 } else { 1 };
        let codes: Vec<_> = words.iter().flat_map(|&word| vec![word; copies]).collect();
        assert!(
            rows.codes() == Some(&packed(&codes)[..]),
            "{rows:?}\n{text}"
        );
        let expected = (!name.is_empty()).then(|| (0..count).map(named).collect::<Vec<_>>());
        assert_eq!(labels(&rows), expected, "{rows:?}\n{text}");
    }
}
