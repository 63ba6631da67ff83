//! End-to-end tests of the `nearbit` command.

mod change;
mod dedup;
mod jaccard;
mod process;
mod reading;
mod report;
mod search;
mod stores;

use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use rand::{RngCore, SeedableRng};

/// A folder in which commands run.
struct Folder(tempfile::TempDir);

#[derive(Debug)]
struct Ended {
    status: i32,
    out: String,
    messages: String,
}

impl Folder {
    fn with(files: &[(&str, &str)]) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        files
            .iter()
            .for_each(|(name, text)| folder.write(name, text));
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// The command with these arguments, which spaces separate.
    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_nearbit"));
        command
            .args(arguments.split_whitespace())
            .current_dir(self.0.path());
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    fn piped(&self, arguments: &str, input: impl AsRef<[u8]>) -> Ended {
        let mut child = self.command(arguments).spawn().unwrap();
        // A command that fails early does not read its input.
        let _ = child.stdin.take().unwrap().write_all(input.as_ref());
        let ended = child.wait_with_output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Ended {
            status: ended.status.code().unwrap(),
            out: text(ended.stdout),
            messages: text(ended.stderr),
        }
    }

    /// What a command that succeeds prints.
    #[track_caller]
    fn ok(&self, arguments: &str) -> String {
        let ended = self.piped(arguments, "");
        assert_eq!(ended.status, 0, "{arguments}: {ended:?}");
        ended.out
    }

    /// The lines under the header, with spaces for tabs.
    #[track_caller]
    fn rows(&self, arguments: &str) -> Vec<String> {
        self.ok(arguments)
            .lines()
            .skip(1)
            .map(|line| line.replace('\t', " "))
            .collect()
    }

    /// Checks that a command fails with this status, says all of `parts`, and prints no result.
    #[track_caller]
    fn fails(&self, arguments: &str, status: i32, parts: &[&str]) {
        let ended = self.piped(arguments, "");
        assert_eq!(
            (ended.status, &*ended.out),
            (status, ""),
            "{arguments}: {ended:?}"
        );
        assert!(
            parts.iter().all(|part| ended.messages.contains(part)),
            "{arguments}: {ended:?}"
        );
    }
}

const ANIMALS: &str =
    "00000000000000ff cat\n00000000000000fe kitten\nffff0000ffff0000 dog\n00000000000000f8 lynx\n";

fn words(count: usize, seed: u64) -> Vec<u64> {
    let mut generator = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
    (0..count).map(|_| generator.next_u64()).collect()
}

fn hex(words: &[u64]) -> String {
    words.iter().map(|word| format!("{word:016x}\n")).collect()
}

fn fvecs(values: &[f32], dim: usize) -> Vec<u8> {
    let row = |row: &[f32]| {
        [(dim as u32).to_le_bytes()]
            .into_iter()
            .chain(row.iter().map(|v| v.to_le_bytes()))
            .collect::<Vec<_>>()
    };
    values.chunks(dim).flat_map(row).flatten().collect()
}
