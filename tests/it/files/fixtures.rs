//! Files of each format version that every release must read, and answer from as the first one did.
//!
//! A fixture is never written again. To add one, list it in one of the last two tests and run
//! `cargo test --test it -- --ignored fixtures::`.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::fmt::{Display, Write};
use std::fs;
use std::path::{Path, PathBuf};

use nearbit::lsh::Family;
use nearbit::{Context, Matches, Saved, Tier, Vectors};

use super::hostile;
use super::sections::File;

pub fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures")
}

/// A number that depends on nothing but `at`.
fn noise(at: usize) -> u8 {
    let mixed = (at as u64 + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    ((mixed ^ mixed >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9) >> 56) as u8
}

/// Codes in twelve clusters.
fn codes(rows: std::ops::Range<usize>, bits: usize) -> Vec<u8> {
    let flips = |at: usize| (0..4).fold(!0, |flips, draw| flips & noise(9999 + 4 * at + draw));
    let code = |row: usize| {
        (0..bits.div_ceil(8)).map(move |at| noise(row % 12 * 99 + at) ^ flips(row * 99 + at))
    };
    rows.flat_map(code).collect()
}

/// Vectors in twelve clusters.
fn vectors(rows: std::ops::Range<usize>, dim: usize) -> Vec<f32> {
    let value = |at: usize| f32::from(noise(at)) / 64.0 - 2.0;
    let vector = |row: usize| {
        (0..dim).map(move |at| value(row % 12 * 99 + at) + value(9999 + row * 99 + at) / 8.0)
    };
    rows.flat_map(vector).collect()
}

/// What a file holds and answers, as lines of words. Only a word with a point may differ in its
/// last digits.
fn answers(saved: &Saved) -> String {
    const QUERIES: std::ops::Range<usize> = 5000..5004;
    fn line<T: Display>(text: &mut String, name: impl Display, words: impl IntoIterator<Item = T>) {
        writeln!(
            text,
            "{name}:{}",
            words
                .into_iter()
                .fold(String::new(), |line, word| format!("{line} {word}"))
        )
        .unwrap();
    }
    fn lines<D: Copy + std::fmt::Debug>(
        text: &mut String,
        name: &str,
        matches: nearbit::Result<Matches<D>>,
    ) {
        for (query, (ids, distances)) in matches.unwrap().iter().enumerate() {
            line(text, format_args!("{name} {query} ids"), ids);
            line(
                text,
                format_args!("{name} {query} distances"),
                distances.iter().map(|d| format!("{d:?}")),
            );
        }
    }
    let mut text = String::new();
    macro_rules! index {
        ($index:ident, $queries:expr, $radius:expr) => {{
            let mut ids: Vec<u64> = $index.ids().collect();
            ids.sort_unstable();
            line(&mut text, "ids", &ids);
            line(
                &mut text,
                "labels",
                ids.iter()
                    .filter_map(|&id| Some(format!("{id}={}", $index.label(id)?))),
            );
            lines(&mut text, "nearest", $index.search($queries, 5));
            lines(&mut text, "within", $index.range_search($queries, $radius));
            let mut grown = $index.clone();
            grown.add($queries).unwrap();
            line(&mut text, "highest id after an add", grown.ids().max());
        }};
    }
    match saved {
        Saved::Index(index) => {
            line(&mut text, "index", [index.bits(), index.plans().len()]);
            index!(index, &codes(QUERIES, index.bits()), 6);
        }
        Saved::JaccardIndex(index) => {
            line(&mut text, "jaccard", [index.bits(), index.plans().len()]);
            index!(index, &codes(QUERIES, index.bits()), 0.2);
        }
        Saved::VectorIndex(index) => {
            line(
                &mut text,
                format_args!("{} vectors", index.metric()),
                [index.dim(), index.plans().len()],
            );
            index!(
                index,
                &vectors(QUERIES, index.dim())[..],
                match index.metric().name() {
                    "cosine" => 0.01,
                    "dot" => -13.0,
                    _ => 0.6,
                }
            );
        }
        Saved::Tables(tables) => {
            let codes = codes(QUERIES, tables.dim());
            let vectors = vectors(QUERIES, tables.dim());
            let bits = tables.family() == Family::Bits;
            let queries = if bits {
                Vectors::from(&codes[..])
            } else {
                (&vectors[..]).into()
            };
            line(
                &mut text,
                format_args!("{} tables", tables.family()),
                [tables.dim(), tables.hashes(), tables.tables()],
            );
            line(&mut text, "designed", [tables.guarantee().is_some()]);
            index!(tables, queries, if bits { 9.0 } else { 2.5 });
        }
        Saved::Sketcher(sketcher) => {
            line(
                &mut text,
                "sketcher",
                [
                    sketcher.dim() as u64,
                    sketcher.bits() as u64,
                    sketcher.seed(),
                ],
            );
            line(
                &mut text,
                "codes",
                sketcher
                    .sketch(&vectors(QUERIES, sketcher.dim())[..])
                    .unwrap(),
            );
        }
        Saved::Projector(projector) => {
            line(
                &mut text,
                "projector",
                [
                    projector.dim() as u64,
                    projector.out_dim() as u64,
                    projector.seed(),
                ],
            );
            let projected = projector
                .project(&vectors(QUERIES, projector.dim())[..])
                .unwrap();
            line(
                &mut text,
                "vectors",
                projected.iter().map(|value| format!("{value:?}")),
            );
        }
        other => panic!("{other:?} has no fixture"),
    }
    text
}

fn to_bytes(saved: &Saved) -> Vec<u8> {
    let bytes = match saved {
        Saved::Index(index) => index.to_bytes(),
        Saved::JaccardIndex(index) => index.to_bytes(),
        Saved::VectorIndex(index) => index.to_bytes(),
        Saved::Tables(tables) => tables.to_bytes(),
        Saved::Sketcher(sketcher) => sketcher.to_bytes(),
        Saved::Projector(projector) => projector.to_bytes(),
        other => panic!("{other:?} has no fixture"),
    };
    bytes.unwrap()
}

/// Checks the answers of whatever `open` makes of each fixture, and that there is one of every
/// kind.
fn check_all(open: impl Fn(&Path, File) -> Saved) {
    let mut kinds = BTreeSet::new();
    for path in hostile::paths(&folder()) {
        let file = File::parse(&fs::read(&path).unwrap());
        kinds.insert(file.kind);
        let found = answers(&open(&path, file));
        let expected = fs::read_to_string(path.with_extension("txt")).unwrap();
        let same = |(a, b): (&str, &str)| match (a.parse::<f64>(), b.parse::<f64>()) {
            (Ok(x), Ok(y)) if b.contains(['.', 'e']) => (x - y).abs() <= 1e-5 * y.abs() + 1e-6,
            _ => a == b,
        };
        assert_eq!(found.lines().count(), expected.lines().count(), "{path:?}");
        for (found, expected) in found.lines().zip(expected.lines()) {
            let ours = found.split(' ');
            let theirs = expected.split(' ');
            let agree =
                ours.clone().count() == theirs.clone().count() && ours.zip(theirs).all(same);
            assert!(agree, "{path:?}:\n   found {found}\nexpected {expected}");
        }
    }
    assert!(kinds.into_iter().eq(1..=6));
}

#[test]
fn each_gives_its_answers_on_every_tier() {
    for tier in Tier::available() {
        Context::new().tier(tier).run(|| {
            check_all(|path, _| {
                nearbit::verify(path)
                    .and_then(|()| nearbit::open(path))
                    .unwrap()
            });
        });
    }
}

#[test]
fn each_gives_its_answers_after_another_save() {
    check_all(|path, _| Saved::from_bytes(&to_bytes(&nearbit::open(path).unwrap())).unwrap());
}

#[test]
fn each_gives_its_answers_when_its_derived_sections_are_of_an_unknown_version() {
    check_all(|_, mut file| {
        for section in file
            .sections
            .iter_mut()
            .filter(|section| section.flags == 1)
        {
            section.version += 1000;
            section.bytes.reverse();
        }
        Saved::from_bytes(&file.to_bytes()).unwrap()
    });
}

/// The tests of damage start from the fixtures, and a derived section of an old version is never
/// read.
#[test]
fn each_derived_section_has_a_fixture_of_its_present_version() {
    let [saved, present] = [(); 2].map(|()| RefCell::new(BTreeSet::new()));
    let versions = |file: File| {
        let derived = file
            .sections
            .into_iter()
            .filter(|section| section.flags == 1);
        derived.map(move |section| (file.kind, section.version))
    };
    check_all(|path, file| {
        let opened = nearbit::open(path).unwrap();
        saved.borrow_mut().extend(versions(file));
        present
            .borrow_mut()
            .extend(versions(File::parse(&to_bytes(&opened))));
        opened
    });
    assert!(present.take().is_subset(&saved.take()), "add a fixture");
}

#[test]
#[ignore = "writes into the repository"]
fn write_those_that_are_missing() -> nearbit::Result<()> {
    use nearbit::internals::{Method, force, force_vector_cells};
    use nearbit::lsh::{Options, Tables};
    use nearbit::{
        AddOptions, Index, Metric, Projector, SketchOptions, Sketcher, TuneOptions, VectorIndex,
    };

    let write = |name: &str, saved: Saved| {
        let path = folder().join("v1").join(name).with_extension("nearbit");
        if !path.exists() {
            fs::write(&path, to_bytes(&saved)).unwrap();
            fs::write(path.with_extension("txt"), answers(&saved)).unwrap();
        }
    };
    // Rows after the last tuning, with ids and labels of their own, and then some removals.
    macro_rules! change {
        ($index:ident, $rows:expr, $highest:expr) => {
            $index.add_with(
                $rows,
                &AddOptions::new()
                    .ids(&[900, $highest, 800, 700])
                    .labels(&["cat", "", "żółw", "dog"]),
            )?;
            $index.remove(&[3, 4, 33, 700])?;
        };
    }

    write("index-empty", Saved::Index(Index::new(1)?));
    let mut index = Index::new(13)?;
    index.add(&codes(0..20, 13))?;
    write("index-plain", Saved::Index(index));
    for (name, method, highest) in [
        ("index-tables", Method::Tables, 1 << 40),
        ("index-cells", Method::Cells, 1000),
    ] {
        let mut index = Index::new(61)?;
        let sample = codes(400..420, 61);
        force(&mut index, method);
        index.add(&codes(0..300, 61))?;
        index.tune(&TuneOptions::within(6).memory(1 << 20))?;
        index.tune(&TuneOptions::nearest(5).recall(0.9).queries(&sample[..]))?;
        change!(index, &codes(300..304, 61), highest);
        write(name, Saved::Index(index));
    }
    let mut index = nearbit::JaccardIndex::new(61)?;
    force(&mut index, Method::Planes);
    index.add(&codes(0..300, 61))?;
    index.tune(&TuneOptions::within(0.2))?;
    change!(index, &codes(300..304, 61), 1000);
    write("jaccard", Saved::JaccardIndex(index));
    for metric in [Metric::Cosine, Metric::Euclidean, Metric::Manhattan] {
        let mut index = VectorIndex::new(7, metric)?;
        index.add(&vectors(0..100, 7)[..])?;
        let sample = vectors(400..420, 7);
        force_vector_cells(
            &mut index,
            &TuneOptions::within(0.5).recall(0.9).memory(1 << 20),
        )?;
        force_vector_cells(
            &mut index,
            &TuneOptions::nearest(5)
                .recall(0.9)
                .queries(sample[..].into()),
        )?;
        change!(index, &vectors(300..304, 7)[..], 1000);
        write(&format!("vectors-{metric}"), Saved::VectorIndex(index));
    }
    let mut index = VectorIndex::new(7, Metric::Euclidean)?;
    index.add(&vectors(0..80, 7)[..])?;
    force(&mut index, Method::Graph);
    index.tune(&TuneOptions::nearest(5).recall(0.8))?;
    nearbit::internals::limit_buffer(&mut index, 2);
    change!(index, &vectors(300..304, 7)[..], 1000);
    write("vectors-graph", Saved::VectorIndex(index));

    let mut tables = Tables::design(Family::Bits, 61, 40, 4.0, 4.0, &Options::new().seed(1))?;
    tables.add(&codes(0..40, 61)[..])?;
    change!(tables, &codes(300..304, 61)[..], 1000);
    write("lsh-bits", Saved::Tables(tables));
    for name in [
        "hyperplane",
        "voronoi",
        "cross-polytope",
        "gaussian",
        "cauchy",
        "grid",
    ] {
        let options = match name {
            "hyperplane" | "cross-polytope" => Options::new(),
            "voronoi" => Options::new().centres(5),
            _ => Options::new().width(4.0),
        };
        let mut tables = Tables::new(name.parse()?, 5, 3, 2, &options.seed(2))?;
        tables.add(&vectors(0..40, 5)[..])?;
        change!(tables, &vectors(300..304, 5)[..], 1000);
        write(&format!("lsh-{name}"), Saved::Tables(tables));
    }

    let centre = vectors(0..12, 7);
    write("sketcher", Saved::Sketcher(Sketcher::new(6, 64, 3)?));
    let options = SketchOptions::new()
        .seed(4)
        .centre(&centre[..])
        .orthogonal(true);
    write(
        "sketcher-centred",
        Saved::Sketcher(Sketcher::with_options(7, 21, &options)?),
    );
    write("projector", Saved::Projector(Projector::new(7, 3, 5)?));
    Ok(())
}

#[test]
#[ignore = "writes into the repository"]
fn write_the_logs_that_are_missing() -> nearbit::Result<()> {
    use nearbit::internals::force_vector_cells;
    use nearbit::lsh::Tables;
    use nearbit::{
        AddOptions, Index, Maintenance, Metric, OnConflict, OpenOptions, Shared, Store,
        TuneOptions, VectorIndex,
    };

    // Every kind of step but the command line's, after a file of version 1. The answers are taken
    // from the writer, which has read no log.
    macro_rules! write {
        ($name:expr, $kind:ident, $rows:expr) => {
            let path = folder().join("v2").join($name).with_extension("nearbit");
            if !path.exists() {
                fs::copy(folder().join("v1").join(path.file_name().unwrap()), &path).unwrap();
                let index = Shared::<$kind>::open_with(&path, &OpenOptions::new().write(true))?;
                let labelled = AddOptions::new()
                    .ids(&[1 << 45, 5, 6])
                    .labels(&["", "ŵ", "cat"]);
                index.add(&$rows(5000..5003)[..])?;
                index.add_with(
                    &$rows(310..313)[..],
                    &labelled.on_conflict(OnConflict::Replace),
                )?;
                index.remove(&[1, 2, 9, 800, 1 << 45])?;
                index.add_with(&$rows(5003..5004)[..], &AddOptions::new().ids(&[2]))?;
                index.close()?;
                let answers = answers(&Saved::$kind(index.snapshot()));
                fs::write(path.with_extension("txt"), answers).unwrap();
            }
        };
    }
    fs::create_dir_all(folder().join("v2")).unwrap();
    write!("index-plain", Index, |rows| codes(rows, 13));
    write!("index-tables", Index, |rows| codes(rows, 61));
    write!("vectors-cosine", VectorIndex, |rows| vectors(rows, 7));
    write!("lsh-bits", Tables, |rows| codes(rows, 61));
    write!("lsh-gaussian", Tables, |rows| vectors(rows, 5));

    // These have no file of version 1. The last add lies far off, and logs a centre.
    for (name, metric, store) in [
        ("vectors-dot", Metric::Dot, Store::Float32),
        ("vectors-4bit", Metric::Euclidean, Store::Bits4),
        ("vectors-float16", Metric::Cosine, Store::Float16),
    ] {
        let path = folder().join("v2").join(name).with_extension("nearbit");
        if path.exists() {
            continue;
        }
        let mut index = VectorIndex::with_store(13, metric, store)?;
        index.add(&vectors(0..120, 13)[..])?;
        let sample = vectors(400..440, 13);
        let goal = TuneOptions::nearest(5).recall(0.7);
        force_vector_cells(&mut index, &goal.queries(sample[..].into()))?;
        index.save(&path)?;
        let index = Shared::<VectorIndex>::open_with(&path, &OpenOptions::new().write(true))?;
        index.set_maintenance(Maintenance::Manual)?;
        index.remove(&[1, 2, 9])?;
        let labelled = AddOptions::new().ids(&[1 << 45, 2]).labels(&["ŵ", "cat"]);
        index.add_with(&vectors(5000..5002, 13)[..], &labelled)?;
        let far: Vec<f32> = vectors(200..300, 13)
            .iter()
            .map(|value| value / 8.0 - 3.0)
            .collect();
        index.add(&far)?;
        index.close()?;
        let answers = answers(&Saved::VectorIndex(index.snapshot()));
        fs::write(path.with_extension("txt"), answers).unwrap();
    }
    Ok(())
}
