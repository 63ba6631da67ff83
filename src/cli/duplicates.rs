//! `nearbit pairs` and `nearbit clusters`.

use std::ops::ControlFlow;

use super::args::{Join, Pairs};
use super::base::{Base, whole_radius};
use super::load::Input;
use super::messages::Progress;
use super::output::{Field, Table};
use crate::input::{Shape, bad_file};
use crate::support::{Error, ErrorKind, Result};
use crate::{Index, Pair};

fn load(args: &Join) -> Result<(Box<Index>, u32)> {
    let input = Input::open(&args.base, &args.reading)?;
    let (name, reading) = (input.name().to_string(), input.reading_alone()?);
    let refusal = || {
        bad_file!(
            "{name}: found {}, expected codes; make codes of vectors with `nearbit sketch`, or give --metric \
             hamming if these are bits or packed bytes",
            reading.shape
        )
    };
    if matches!(reading.shape, Shape::Vectors(_)) {
        return Err(refusal());
    }
    let radius = whole_radius(args.radius)?;
    let Base::Codes(index) = input.into_base(reading, &args.reading)? else {
        return Err(refusal());
    };
    Ok((index, radius))
}

fn name<'a>(index: &'a Index, id: u64, args: &Join) -> Field<'a> {
    Field::name(index.label(id).filter(|_| !args.reading.no_labels), id)
}

pub(super) fn pairs(
    Pairs {
        join: args,
        unordered,
    }: &Pairs,
) -> Result<()> {
    let (index, radius) = load(args)?;
    let _progress = Progress::new("finding pairs", None);
    let mut table = Table::new(args.format, ["left", "right", "distance"]);
    let mut print = |Pair {
                         left,
                         right,
                         distance,
                         ..
                     }| {
        table.row([
            name(&index, left, args),
            name(&index, right, args),
            Field::Whole(distance.into()),
        ])
    };
    if *unordered {
        let mut printed = Ok(());
        index.for_each_pair(radius, |pair| {
            printed = print(pair);
            if printed.is_ok() {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        })?;
        printed?;
    } else {
        let too_many = |error: Error| match error.kind() {
            ErrorKind::TooLarge => {
                Error::new(error.kind(), format!("{error}; --unordered holds no pairs"))
            }
            _ => error,
        };
        index
            .pairs(radius)
            .map_err(too_many)?
            .iter()
            .try_for_each(print)?;
    }
    table.flush()
}

pub(super) fn clusters(args: &Join) -> Result<()> {
    let (index, radius) = load(args)?;
    let clusters = Progress::during("finding clusters", || index.clusters(radius))?;
    let mut table = Table::new(args.format, ["row", "cluster"]);
    for (id, leader) in clusters.iter() {
        table.row([name(&index, id, args), name(&index, leader, args)])?;
    }
    table.flush()
}
