//! `nearbit sketch`: vectors in, a NumPy array of codes out, a batch at a time.

use std::io::Write;
use std::path::Path;

use super::args::Sketch;
use super::base::from_file;
use super::load::{self, Opened};
use super::messages::{Progress, count, tell};
use super::{interrupt, output};
use crate::input::{DataFile, ReadOptions, Reading, Rows, bad_file, npy_header};
use crate::support::{Error, Result, invalid};
use crate::{SketchOptions, Sketcher, Vectors, store};

/// `partner_columns` are the names of the columns that these vectors must agree with, if any.
fn open(path: &Path, args: &Sketch, partner_columns: Vec<String>) -> Result<(DataFile, Reading)> {
    load::check_distinct(&args.output, path)?;
    let opened = Opened::new(path)?;
    if opened.container()?.is_some() {
        return Err(bad_file!(
            "{}: found a saved index, expected a data file of vectors",
            opened.name
        ));
    }
    let file = opened.survey(&ReadOptions {
        partner_columns,
        ..args.layout.options().vectors()
    })?;
    let reading = file.reading(None)?;
    Ok((file, reading))
}

fn tell_notes(file: &DataFile) {
    file.notes()
        .iter()
        .for_each(|note| tell(format_args!("note: {note}")));
}

/// How many of the rows are not skipped. The output states that before its first code.
fn count_good(file: &mut DataFile, reading: Reading) -> Result<u64> {
    let mut rows = 0;
    file.for_each_batch(reading, |batch| {
        rows += batch.len() as u64;
        Ok(())
    })?;
    Ok(rows)
}

fn vectors(rows: &Rows) -> Result<Vectors<'_>> {
    rows.vectors()
        .ok_or_else(|| bad_file!("found codes, expected vectors"))
}

pub(super) fn run(args: &Sketch) -> Result<()> {
    // Rows and queries share the centre's file, so its columns set the order for both.
    let other = match &args.centre_on {
        Some(path) if *path != args.vectors => Some(open(path, args, Vec::new())?),
        _ => None,
    };
    let columns = other.as_ref().map(|(other, _)| other.column_names());
    let (mut file, reading) = open(&args.vectors, args, columns.unwrap_or_default())?;
    let mut options = SketchOptions::new()
        .seed(args.seed)
        .orthogonal(args.orthogonal);
    let centre = match other {
        None if args.centre_on.is_some() => Some(mean(&mut file, reading)?),
        None => None,
        Some((mut other, theirs)) => {
            if theirs.shape != reading.shape {
                let name = other.name();
                let found = theirs.shape;
                let expected = reading.shape;
                return Err(invalid!(
                    "--centre-on: {name} has {found}, expected {expected}"
                ));
            }
            let centre = mean(&mut other, theirs)?;
            tell_notes(&other);
            Some(centre)
        }
    };
    if let Some(centre) = &centre {
        options = options.centre(centre);
    }
    let sketcher = Sketcher::with_options(reading.shape.width(), args.bits, &options)?;
    let name = file.name().to_string();
    let rows = if args.layout.skip_bad_rows {
        count_good(&mut file, reading)?
    } else {
        file.len()
    };
    let mut stream = |write: &mut dyn FnMut(&[u8]) -> Result<()>| {
        let bytes = args.bits.div_ceil(8);
        write(&npy_header(&format!(
            "{{'descr': '|u1', 'fortran_order': False, 'shape': ({rows}, {bytes}), }}"
        )))?;
        let progress = Progress::new("sketching", Some(rows));
        let mut first = 0;
        file.for_each_batch(reading, |batch| {
            let codes = sketcher.sketch(vectors(batch)?.numbered_from(first));
            write(&codes.map_err(|error| from_file(error).at(&name))?)?;
            first += batch.len();
            progress.advance(batch.len());
            Ok(())
        })?;
        tell_notes(&file);
        Ok(())
    };
    if load::is_stdin(&args.output) {
        return stream(&mut output::print);
    }
    interrupt::while_writing(|| {
        store::replace(&args.output, |mut out| {
            stream(&mut |bytes| {
                out.write_all(bytes)
                    .map_err(|error| Error::io(&args.output, error))
            })
        })
    })?;
    tell(format_args!(
        "wrote {} of {} bits to {}",
        count(rows as usize, "code"),
        args.bits,
        args.output.display()
    ));
    Ok(())
}

fn mean(file: &mut DataFile, reading: Reading) -> Result<Vec<f32>> {
    let dim = reading.shape.width();
    let progress = Progress::new("centring", Some(file.len()));
    let mut sums = vec![0.0; dim];
    let mut values = Vec::new();
    let mut rows = 0;
    file.for_each_batch(reading, |batch| {
        vectors(batch)?.rows(dim, "vectors")?.to_f64(&mut values)?;
        for row in values.chunks_exact(dim) {
            sums.iter_mut()
                .zip(row)
                .for_each(|(sum, value)| *sum += value);
        }
        rows += batch.len();
        progress.advance(batch.len());
        Ok(())
    })?;
    Ok(sums
        .into_iter()
        .map(|sum: f64| (sum / rows.max(1) as f64) as f32)
        .collect())
}
