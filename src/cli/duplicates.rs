//! `nearbit pairs`, `nearbit clusters` and `nearbit neighbours`.

use super::args::{Join, Neighbours, Pairs};
use super::joined::{self, Joined};
use super::messages::Progress;
use super::output::Table;
use crate::support::{Error, ErrorKind, Result};

pub(super) fn pairs(args: &Pairs) -> Result<()> {
    let other = args
        .other
        .as_deref()
        .map(|path| (path, &args.other_reading));
    let joined = Joined::load(&args.join, other)?;
    let _progress = Progress::new("finding pairs", None);
    let mut table = Table::new(args.join.format, ["left", "right", "distance"]);
    let printed = joined.pairs(!args.unordered, &mut |left, right, distance| {
        table.row([joined.name(left), joined.other_name(right), distance])
    });
    printed.map_err(|error| match error.kind() {
        ErrorKind::TooLarge if !args.unordered => {
            Error::new(error.kind(), format!("{error}; --unordered holds no pairs"))
        }
        _ => error,
    })?;
    table.flush()
}

pub(super) fn clusters(args: &Join) -> Result<()> {
    let joined = Joined::load(args, None)?;
    let clusters = Progress::during("finding clusters", || joined.clusters())?;
    let mut table = Table::new(args.format, ["row", "cluster"]);
    for (id, leader) in clusters.iter() {
        table.row([joined.name(id), joined.name(leader)])?;
    }
    table.flush()
}

pub(super) fn neighbours(args: &Neighbours) -> Result<()> {
    let base = joined::load_one(&args.base, &args.reading)?;
    let name = |id| base.name(id, !args.reading.no_labels);
    let _progress = Progress::new("finding neighbours", None);
    let mut table = Table::new(args.format, ["row", "match", "distance"]);
    joined::neighbours(&base, args.k, args.recall, &mut |row, other, distance| {
        table.row([name(row), name(other), distance])
    })?;
    table.flush()
}
