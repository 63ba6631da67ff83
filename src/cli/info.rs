//! `nearbit info` and `nearbit verify`: what a file holds, and whether it is whole.

use std::path::Path;

use hashbrown::HashSet;

use super::args::{Goal, Info, Measure};
use super::base::Base;
use super::load::{self, Input, Opened};
use super::messages::{Progress, count};
use super::{escape, output};
use crate::store::Kind;
use crate::support::{Result, memory, random};
use crate::{Metric, Projector, Sketcher, VectorIndex, lsh};

/// The rows whose nearest neighbours make the histogram.
const SAMPLE: usize = 1000;
const BARS: usize = 24;
const LONGEST_BAR: usize = 40;

/// Lines of a heading and a value.
#[derive(Default)]
struct Report(Vec<u8>);

impl Report {
    fn line(&mut self, text: &str) {
        text.chars().for_each(|c| escape::visible(&mut self.0, c));
        self.0.push(b'\n');
    }

    fn add(&mut self, heading: &str, value: impl ToString) {
        self.line(&format!(
            "{:16}{}",
            format!("{heading}:"),
            value.to_string()
        ));
    }
}

pub(super) fn verify(path: &Path) -> Result<()> {
    let opened = Opened::new(path)?;
    Progress::during("verifying", || {
        crate::index::verify_container(&opened.as_container()?)
    })?;
    let mut report = Report::default();
    report.line(&format!("{}: ok", opened.name));
    output::print(&report.0)
}

pub(super) fn run(
    Info {
        file,
        reading: flags,
    }: &Info,
) -> Result<()> {
    let opened = Opened::new(file)?;
    let mut report = Report::default();
    report.add("file", &opened.name);
    let Some(container) = opened.container()? else {
        let file = opened.survey(&flags.options())?;
        if file.len() == 0 && file.reading(None).is_err() {
            report.add("rows", 0);
            return output::print(&report.0);
        }
        let reading = file.reading(None)?;
        report.add("read as", file.describe(reading));
        describe(
            &Input::Data(file.into()).into_base(reading, flags)?,
            &mut report,
        )?;
        return output::print(&report.0);
    };
    report.add(
        "read as",
        format_args!("a nearbit file that holds {}", container.kind()),
    );
    match container.kind() {
        Kind::Sketcher => {
            let sketcher: Sketcher = container.read()?;
            report.add(
                "maps",
                format_args!("{} values to {} bits", sketcher.dim(), sketcher.bits()),
            );
            report.add("seed", sketcher.seed());
        }
        Kind::Projector => {
            let projector: Projector = container.read()?;
            report.add(
                "maps",
                format_args!("{} values to {}", projector.dim(), projector.out_dim()),
            );
            report.add("seed", projector.seed());
        }
        Kind::Tables => {
            let tables: lsh::Tables = container.read()?;
            report.add("rows", tables.len());
            report.add(
                "tables",
                format_args!(
                    "{}, with keys of {} hashes",
                    tables.tables(),
                    tables.hashes()
                ),
            );
        }
        Kind::Index | Kind::JaccardIndex | Kind::VectorIndex => {
            let base = Base::read(&container)?;
            load::check_saved(&opened.name, &base, flags)?;
            report.add("labels", if base.has_labels() { "yes" } else { "no" });
            if let Base::Vectors(index) = &base {
                report.add("store", index.store());
            }
            let plans: Vec<_> = base.plans().iter().map(ToString::to_string).collect();
            plans
                .iter()
                .flat_map(|plan| plan.lines())
                .for_each(|line| report.add("plan", line));
            describe(&base, &mut report)?;
        }
    }
    output::print(&report.0)
}

fn describe(base: &Base, report: &mut Report) -> Result<()> {
    let _progress = Progress::new("measuring", None);
    report.add("rows", base.len());
    match base {
        Base::Codes(index) => describe_codes(base, index.bits(), report)?,
        Base::Sets(index) => {
            describe_codes(base, index.bits(), report)?;
            report.add("metric", base.measure().name());
        }
        Base::Vectors(index) => describe_vectors(index, report),
    }
    if base.len() < 2 {
        return Ok(());
    }
    let ids = base.sorted_ids()?;
    let picked: Vec<_> = random::sample(ids.len(), SAMPLE, 0)
        .into_iter()
        .map(|at| ids[at])
        .collect();
    let goal = Goal {
        k: Some(2),
        radius: None,
        similarity: None,
        recall: 1.0,
    };
    let found = base.search(&base.rows(&picked, None)?, 0..picked.len(), goal, None)?;
    // The nearest row is the row itself, or one equal to it.
    let mut distances: Vec<_> = (0..picked.len())
        .filter_map(|at| found.distances(at).get(1).copied())
        .collect();
    distances.sort_unstable_by(f64::total_cmp);
    report.line("");
    report.line(&format!(
        "distance to the nearest other row, for a sample of {}:",
        count(distances.len(), "row")
    ));
    histogram(&distances, base.measure() == Measure::Hamming)
        .iter()
        .for_each(|line| report.line(line));
    Ok(())
}

fn describe_codes(base: &Base, bits: usize, report: &mut Report) -> Result<()> {
    let bytes = bits.div_ceil(8);
    report.add("width", count(bits, "bit"));
    let mut ever = vec![0_u8; bytes];
    let mut always = vec![0xff_u8; bytes];
    for code in base.codes() {
        ever.iter_mut()
            .zip(code)
            .for_each(|(ever, byte)| *ever |= byte);
        always
            .iter_mut()
            .zip(code)
            .for_each(|(always, byte)| *always &= byte);
    }
    let is_dead = |bit: &usize| (ever[bit / 8] ^ always[bit / 8]) & 0x80 >> (bit % 8) == 0;
    let dead: Vec<_> = (0..bits).filter(is_dead).collect();
    match dead.len() {
        0 => report.add("dead bits", 0),
        len => report.add(
            "dead bits",
            format_args!("{len} (the same in every row: {})", runs(&dead)),
        ),
    }
    report.add(
        "repeated codes",
        format_args!("{} (rows equal to an earlier row)", repeats(base)?),
    );
    Ok(())
}

/// How many rows equal an earlier one. A large index is counted a share of its codes at a time.
fn repeats(index: &Base) -> Result<usize> {
    let shares = (index.len() as u64 * 80)
        .div_ceil(memory::available().max(1 << 26))
        .max(1);
    let mut distinct = 0;
    for share in 0..shares {
        let mut seen = HashSet::new();
        let room = index.len() / shares as usize;
        seen.try_reserve(room)
            .map_err(|_| memory::too_large(room as u128 * 20, "counting repeats"))?;
        let in_share =
            |code: &&[u8]| shares == 1 || u64::from(crc32fast::hash(code)) % shares == share;
        index
            .codes()
            .filter(in_share)
            .for_each(|code| _ = seen.insert(code));
        distinct += seen.len();
    }
    Ok(index.len().saturating_sub(distinct))
}

fn describe_vectors(index: &VectorIndex, report: &mut Report) {
    report.add("width", count(index.dim(), "value"));
    report.add("metric", Metric::name(index.metric()));
}

/// Ascending numbers as "0-3, 8".
fn runs(numbers: &[usize]) -> String {
    let mut runs = numbers.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    let shown: Vec<_> = runs.by_ref().take(8).collect();
    shown.join(", ") + if runs.next().is_some() { ", ..." } else { "" }
}

/// A bar for each range of the ascending `distances`, with the share that is no further.
fn histogram(distances: &[f64], whole: bool) -> Vec<String> {
    let Some(&largest) = distances.iter().rfind(|distance| distance.is_finite()) else {
        return Vec::new();
    };
    let rough = (largest + f64::from(u8::from(whole))) / BARS as f64;
    let magnitude = 10_f64.powf(rough.log10().floor());
    let step = match [1.0, 2.0, 5.0, 10.0]
        .map(|by| by * magnitude)
        .into_iter()
        .find(|&step| step >= rough)
    {
        _ if whole => rough.ceil(),
        Some(step) if step > 0.0 => step,
        _ => 1.0,
    };
    let mut counts = vec![0_usize; (largest / step) as usize + 1];
    for distance in distances {
        counts[((distance / step) as usize).min((largest / step) as usize)] += 1;
    }
    let decimals = (-step.log10().floor()).clamp(0.0, 12.0) as usize;
    let label = |bar: usize| match (bar as f64 * step, whole) {
        (from, true) if step == 1.0 => format!("{from}"),
        (from, true) => format!("{from}-{}", from + step - 1.0),
        (from, false) => format!("{from:.decimals$}-{:.decimals$}", from + step),
    };
    let tallest = counts.iter().copied().max().unwrap_or(1);
    let width = label(counts.len() - 1).len().max(8);
    let mut lines = vec![format!("{:>width$}  rows  so far", "distance")];
    let mut so_far = 0;
    for (bar, &rows) in counts.iter().enumerate() {
        so_far += rows;
        let share = 100.0 * so_far as f64 / distances.len() as f64;
        let marks = "#".repeat((rows * LONGEST_BAR).div_ceil(tallest));
        lines.push(
            format!("{:>width$} {rows:5} {share:6.1}%  {marks}", label(bar))
                .trim_end()
                .into(),
        );
    }
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_distance_falls_in_a_bar() {
        for (distances, whole) in [
            (&[0.0, 0.0][..], true),
            (&[0.0], false),
            (&[3.0, 24.0], true),
            (&[1e-9, 7e20], false),
        ] {
            let lines = histogram(distances, whole);
            assert!(
                lines.len() <= BARS + 2 && lines.last().unwrap().contains("100.0%"),
                "{lines:?}"
            );
        }
        assert_eq!(
            histogram(&[1.0, 1.0], true)[1..],
            [
                "       0     0    0.0%".into(),
                format!("       1     2  100.0%  {}", "#".repeat(40))
            ]
        );
    }
}
