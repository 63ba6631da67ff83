//! The `nearbit` command, as a function, so that the Python package can install it too.

mod args;
mod escape;
mod interrupt;
mod messages;
mod output;

mod appending;

mod base;
mod namesakes;

mod load;
mod names;

mod joined;

mod bench;
mod change;
mod dedup;
mod duplicates;
mod info;
mod search;
mod sketch;

use std::ffi::OsString;
use std::io;

use clap::{CommandFactory, Parser};

use self::args::{Arguments, Command};
use crate::support::{Context, ErrorKind, Result};

/// Runs the command with these arguments, of which the first is the program's name.
///
/// Returns the exit status: 0 for success, 2 for wrong arguments and 1 for any other failure.
/// It uses the process's standard streams, and handles Ctrl-C while it writes a file.
///
/// ```
/// assert_eq!(nearbit::cli::run(["nearbit", "--version"].map(Into::into)), 0);
/// ```
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let Arguments { command, threads } = match Arguments::try_parse_from(arguments) {
        Ok(arguments) => arguments,
        Err(error) => {
            // With nowhere to print, the status is all that can be given.
            let _ = error.print();
            return if error.use_stderr() { 2 } else { 0 };
        }
    };
    match Context::new()
        .threads(threads.unwrap_or(0))
        .run(|| dispatch(command))
    {
        Ok(()) => 0,
        Err(error)
            if error
                .io_error()
                .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) =>
        {
            0
        }
        Err(error) => {
            messages::tell(format_args!("error: {error}"));
            if error.kind() == ErrorKind::InvalidArgument {
                2
            } else {
                1
            }
        }
    }
}

fn dispatch(command: Command) -> Result<()> {
    // A tier that the CPU lacks is refused before any file is read.
    crate::simd()?;
    match command {
        Command::Search(args) => search::run(&args),
        Command::Pairs(args) => duplicates::pairs(&args),
        Command::Clusters(args) => duplicates::clusters(&args),
        Command::Dedup(args) => dedup::run(&args),
        Command::Neighbours(args) => duplicates::neighbours(&args),
        Command::Build(args) => change::build(&args),
        Command::Add(args) => change::add(&args),
        Command::Remove(args) => change::remove(&args),
        Command::Sketch(args) => sketch::run(&args),
        Command::Bench(args) => bench::run(&args),
        Command::Info(args) => info::run(&args),
        Command::Verify { index } => info::verify(&index),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "nearbit", &mut script);
            output::print(&script)
        }
    }
}
