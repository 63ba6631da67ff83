//! The commands, their flags and their help. Groups of flags that several commands share, and the
//! parsers of values, are in the modules below.

mod nearness;
mod reading;
mod values;

use std::path::PathBuf;

use clap::{ArgGroup, Args, Parser, Subcommand, ValueEnum};

pub(super) use self::nearness::{Goal, Measure, Nearness};
use self::reading::READING;
pub(super) use self::reading::{Layout, QueryReading, Reading};
pub(super) use self::values::Keep;
use self::values::{bits, keep, positive, recall, size};

/// Fast, exact Hamming search: nearest neighbours, radius queries and near duplicates.
#[derive(Parser)]
#[command(
    name = "nearbit",
    bin_name = "nearbit",
    version,
    propagate_version = true
)]
#[command(after_help = "\
A data file is NumPy, Parquet, Arrow, CSV, TSV, JSON Lines, text with a code on each line, FPS,
.fvecs and its kin, a faiss IndexBinaryFlat, or a folder of parts. - is standard input.

Example:
  nearbit info hashes.txt
  nearbit search hashes.txt queries.txt -k 5

Exit status: 0, also when nothing matches; 2 for wrong arguments; 1 for any other failure.")]
pub(super) struct Arguments {
    #[command(subcommand)]
    pub(super) command: Command,
    /// Use at most this many threads [default: all cores]
    #[arg(long, global = true, value_name = "N", value_parser = positive, help_heading = "General")]
    pub(super) threads: Option<usize>,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Find each query's nearest rows, or all the rows within a radius
    #[command(after_help = "\
Prints: query, match, distance.

Examples:
  nearbit search hashes.txt queries.txt -k 5
  echo ffd8a0c4e0f01e3c | nearbit search photos.nearbit - --radius 8")]
    Search(Filtered),
    /// List every pair of rows within a radius, in one file or between two
    #[command(after_help = "\
Prints: left, right, distance.

Examples:
  nearbit pairs simhashes.parquet --radius 3
  nearbit pairs test.npy train.npy --similarity 0.95")]
    Pairs(Pairs),
    /// Group the rows that are linked by steps within a radius
    #[command(after_help = "\
Prints every row with the first row of its cluster: row, cluster.

Example:
  nearbit clusters photos.csv --radius 8")]
    Clusters(Join),
    /// Keep one row of each set of near duplicates: codes, vectors or text
    #[command(after_help = "\
Prints every row with the kept row that stands for it: row, keeper, distance.
Every dropped row is within the radius of its keeper. The input is never changed.

Examples:
  nearbit dedup corpus.jsonl --text text --similarity 0.8 -o clean.jsonl
  nearbit dedup photos.csv --radius 8 --keep max:size --print dropped")]
    Dedup(Dedup),
    /// Find the nearest other rows of every row
    #[command(
        alias = "neighbors",
        after_help = "\
Prints: row, match, distance.

Example:
  nearbit neighbours embeddings.npy -k 5"
    )]
    Neighbours(Neighbours),
    /// Tune an index for a kind of search and save it, with its labels
    #[command(after_help = "\
Example:
  nearbit build photos.csv -o photos.nearbit --radius 8")]
    Build(Build),
    /// Add the rows of a file to a saved index
    #[command(after_help = "\
Rows with no label are numbered on from the highest number that the index has ever used.

Example:
  nearbit add photos.nearbit new-photos.csv")]
    Add(Add),
    /// Remove rows from a saved index, by their names
    #[command(after_help = "\
Every row with one of the names goes. The other rows keep their numbers.

Example:
  nearbit remove photos.nearbit cat.jpg dog.jpg")]
    Remove(Remove),
    /// Turn real vectors into codes whose Hamming distance estimates their angle
    #[command(after_help = "\
Codes can be compared only if they were made with the same options.

Example:
  nearbit sketch embeddings.npy --bits 256 -o codes.npy")]
    Sketch(Sketch),
    /// Tune on your own files, and time the plan beside a linear scan
    #[command(after_help = "\
Example:
  nearbit bench codes.npy queries.npy -k 10 --recall 0.9")]
    Bench(Bench),
    /// Show how a file is read, and how far apart its rows are
    #[command(after_help = "\
Example:
  nearbit info photos.csv")]
    Info(Info),
    /// Check every checksum of a saved index
    #[command(after_help = "\
Example:
  nearbit verify photos.nearbit")]
    Verify {
        /// A saved index
        index: PathBuf,
    },
    /// Print a script that completes commands and flags in a shell
    #[command(after_help = "\
Example:
  nearbit completions bash > ~/.local/share/bash-completion/completions/nearbit")]
    Completions {
        /// The shell to write it for
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub(super) struct Search {
    /// A data file or a saved index
    pub(super) base: PathBuf,
    /// A data file with the queries
    pub(super) queries: PathBuf,
    #[command(flatten)]
    pub(super) goal: Goal,
    /// How to print the results
    #[arg(long, value_enum, default_value_t)]
    pub(super) format: Style,
    #[command(flatten)]
    pub(super) reading: Reading,
    #[command(flatten)]
    pub(super) query_reading: QueryReading,
}

#[derive(Args)]
pub(super) struct Filtered {
    /// Match only the rows that this file names, a name on each line
    #[arg(long, value_name = "FILE")]
    pub(super) allow: Option<PathBuf>,
    /// --encoding for the file of --allow
    #[arg(long, value_name = "NAME", requires = "allow", help_heading = READING)]
    pub(super) allow_encoding: Option<String>,
    #[command(flatten)]
    pub(super) search: Search,
}

#[derive(Args)]
pub(super) struct Join {
    /// A data file or a saved index
    pub(super) base: PathBuf,
    #[command(flatten)]
    pub(super) near: Nearness,
    /// The least share of the true pairs to find; 1 is exact [default: 1, or 0.99 for text]
    #[arg(long, value_name = "P", value_parser = recall, allow_negative_numbers = true)]
    pub(super) recall: Option<f64>,
    /// How to print the results
    #[arg(long, value_enum, default_value_t)]
    pub(super) format: Style,
    #[command(flatten)]
    pub(super) reading: Reading,
}

#[derive(Args)]
pub(super) struct Pairs {
    /// Print pairs as they are found, without holding them in memory to sort them
    #[arg(long)]
    pub(super) unordered: bool,
    #[command(flatten)]
    pub(super) join: Join,
    /// A second file or index, whose rows are on the right of the pairs
    pub(super) other: Option<PathBuf>,
    #[command(flatten)]
    pub(super) other_reading: QueryReading,
}

#[derive(Args)]
pub(super) struct Dedup {
    /// Compare the documents in this column, by the runs of words that they share
    #[arg(long, value_name = "COLUMN", conflicts_with_all = ["metric", "bits", "int8", "column"])]
    pub(super) text: Option<String>,
    /// The words in such a run [default: 5]
    #[arg(long, value_name = "N", value_parser = positive, requires = "text")]
    pub(super) ngram: Option<usize>,
    /// Prefer the rows with the greatest or least value in a column [default: the first]
    #[arg(long, value_name = "max:COLUMN|min:COLUMN", value_parser = keep)]
    pub(super) keep: Option<Keep>,
    /// Also drop the rows that are near one in this file or index
    #[arg(long, value_name = "FILE")]
    pub(super) against: Option<PathBuf>,
    /// Write the kept rows here, unchanged and in the input's format
    #[arg(short, long, value_name = "OUT", conflicts_with = "format")]
    pub(super) output: Option<PathBuf>,
    /// Print only the names of these rows, unescaped
    #[arg(long, value_enum, value_name = "ROWS", conflicts_with_all = ["output", "format"])]
    pub(super) print: Option<Which>,
    /// End each name with NUL, as xargs -0 expects
    #[arg(short = '0', long, requires = "print")]
    pub(super) null: bool,
    #[command(flatten)]
    pub(super) join: Join,
    #[command(flatten)]
    pub(super) other: QueryReading,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(super) enum Which {
    Kept,
    Dropped,
}

#[derive(Args)]
pub(super) struct Neighbours {
    /// A data file or a saved index
    pub(super) base: PathBuf,
    /// How many neighbours to find
    #[arg(short, long, value_name = "N", value_parser = positive, default_value_t = 10, allow_negative_numbers = true)]
    pub(super) k: usize,
    /// The least share of the true neighbours to find, on average; 1 is exact
    #[arg(long, value_name = "P", value_parser = recall, default_value_t = 1.0, allow_negative_numbers = true)]
    pub(super) recall: f64,
    /// How to print the results
    #[arg(long, value_enum, default_value_t)]
    pub(super) format: Style,
    #[command(flatten)]
    pub(super) reading: Reading,
}

#[derive(Args)]
#[command(group(ArgGroup::new("one goal").args(["k", "radius", "similarity"])))]
pub(super) struct Build {
    /// A data file, or a saved index to tune again
    pub(super) base: PathBuf,
    /// Where to save the index
    #[arg(short, long, value_name = "INDEX")]
    pub(super) output: PathBuf,
    #[command(flatten)]
    pub(super) goal: Goal,
    /// A sample of real queries to tune for
    #[arg(long, value_name = "FILE")]
    pub(super) queries: Option<PathBuf>,
    /// The most memory that tuning may add, such as 500M or 2G
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub(super) memory: Option<u64>,
    /// How to keep real vectors: float32, or with no floats float16, 8bit, 4bit, 2bit or 1bit
    /// [default: float32, or as a saved index has them]
    #[arg(long, value_name = "STORE")]
    pub(super) store: Option<crate::Store>,
    /// Save the rows without tuning
    #[arg(long, conflicts_with_all = ["k", "radius", "similarity", "recall", "queries", "memory"])]
    pub(super) no_tune: bool,
    #[command(flatten)]
    pub(super) reading: Reading,
    #[command(flatten)]
    pub(super) query_reading: QueryReading,
}

#[derive(Args)]
pub(super) struct Add {
    /// A saved index
    pub(super) index: PathBuf,
    /// A data file with the rows to add
    pub(super) rows: PathBuf,
    /// What to do with a row whose label is in the index: skip it, or replace the row that is there.
    /// With error, labels may repeat
    #[arg(long, value_name = "error|skip|replace", default_value = "error")]
    pub(super) on_conflict: crate::OnConflict,
    #[command(flatten)]
    pub(super) reading: Reading,
}

#[derive(Args)]
pub(super) struct Remove {
    /// A saved index
    pub(super) index: PathBuf,
    /// A label, or the number of a row that has none; - reads a name a line from standard input
    #[arg(required = true, value_name = "NAME", allow_negative_numbers = true)]
    pub(super) names: Vec<String>,
    /// Take every name as a label, or as a row's number; needed only where a name is both
    #[arg(long, value_enum, value_name = "KIND")]
    pub(super) by: Option<NameKind>,
    /// The encoding of standard input, if it is not Unicode
    #[arg(long, value_name = "NAME")]
    pub(super) encoding: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(super) enum NameKind {
    Label,
    Number,
}

#[derive(Args)]
pub(super) struct Sketch {
    /// A data file of vectors, of any size
    pub(super) vectors: PathBuf,
    /// The width of the codes
    #[arg(long, value_name = "N", value_parser = bits)]
    pub(super) bits: usize,
    /// Where to write the codes, as a NumPy array of packed bytes
    #[arg(short, long, value_name = "CODES.npy")]
    pub(super) output: PathBuf,
    /// Picks the random planes
    #[arg(long, value_name = "S", default_value_t = 0)]
    pub(super) seed: u64,
    /// Subtract the mean of this file's vectors first; name the same file for base and queries
    #[arg(long, value_name = "FILE", alias = "center-on")]
    pub(super) centre_on: Option<PathBuf>,
    /// Make the planes orthogonal, which lowers the variance of the estimate
    #[arg(long)]
    pub(super) orthogonal: bool,
    #[command(flatten)]
    pub(super) layout: Layout,
}

#[derive(Args)]
#[command(group(ArgGroup::new("one goal").args(["k", "radius", "similarity"])))]
pub(super) struct Bench {
    /// Search this many queries a call; 1 times single queries [default: all at once]
    #[arg(long, value_name = "N", value_parser = positive)]
    pub(super) batch: Option<usize>,
    /// The most memory that tuning may add, such as 500M or 2G
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub(super) memory: Option<u64>,
    #[command(flatten)]
    pub(super) search: Search,
}

#[derive(Args)]
pub(super) struct Info {
    /// A data file or a saved index
    pub(super) file: PathBuf,
    #[command(flatten)]
    pub(super) reading: Reading,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub(super) enum Style {
    #[default]
    Tsv,
    Csv,
    Jsonl,
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn the_definitions_are_consistent() {
        Arguments::command().debug_assert();
    }
}
