//! Damages the fixtures behind valid checksums, and makes every call on whatever still opens.
//! An error is fine; a panic, a hang or a huge allocation is not. The `open` fuzz target shares it.

use std::fs;
use std::path::{Path, PathBuf};

use nearbit::internals::{Method, force, limit_buffer};
use nearbit::lsh::Family;
use nearbit::{AddOptions, Index, Saved, SearchOptions, TuneOptions, Vectors};

use super::sections::{File, Section, seal};

/// The bytes of a script that describe one change.
pub const STEP: usize = 8;

/// Every fixture in `folder`, which has a folder for each format version, in the order of their
/// names.
pub fn paths(folder: &Path) -> Vec<PathBuf> {
    let list = |folder: &Path| {
        fs::read_dir(folder)
            .unwrap()
            .map(|entry| entry.unwrap().path())
    };
    let versions = ["v1", "v2"].map(|version| folder.join(version));
    let mut paths: Vec<_> = versions.iter().flat_map(|folder| list(folder)).collect();
    paths.retain(|path| path.extension() == Some("nearbit".as_ref()));
    paths.sort();
    paths
}

pub fn fixtures(folder: &Path) -> Vec<File> {
    let parse = |path| File::parse(&fs::read(path).unwrap());
    paths(folder).into_iter().map(parse).collect()
}

/// Files as a busy index saves them today: a tuned segment, a later one with what was built for it,
/// labels, and removed rows.
pub fn layered() -> Vec<File> {
    let code = |row: u64| (row / 8).wrapping_mul(0x9E37_79B9_7F4A_7C15) ^ (row % 8);
    let codes = Vec::from_iter((0..700).flat_map(|row| code(row).to_le_bytes()));
    let (base, later) = codes.split_at(8 * 600);
    let labels = Vec::from_iter((0..100).map(|row| format!("row {row}")));
    let labels = Vec::from_iter(labels.iter().map(String::as_str));
    let goals = [
        (Method::Tables, TuneOptions::within(4)),
        (Method::Cells, TuneOptions::nearest(3).recall(0.8)),
        (Method::Planes, TuneOptions::nearest(3)),
    ];
    let save = |(method, goal)| {
        let mut index = Index::new(64).unwrap();
        index.add(base).unwrap();
        force(&mut index, method);
        index.tune(&goal).unwrap();
        limit_buffer(&mut index, 20);
        let labelled = AddOptions::new().labels(&labels);
        index.add_with(later, &labelled).unwrap();
        index.remove(&[3, 650]).unwrap();
        File::parse(&index.to_bytes().unwrap())
    };
    goals.into_iter().map(save).collect()
}

/// A file changed as `script` says, [`STEP`] bytes a change.
pub fn damaged(file: &File, script: &[u8]) -> Vec<u8> {
    const EDGES: [u64; 12] = [
        0,
        u64::MAX,
        i64::MAX as u64,
        1 << 63,
        1 << 32,
        u32::MAX as u64,
        1 << 31,
        1 << 20,
        1 << 16,
        f64::INFINITY.to_bits(),
        f32::INFINITY.to_bits() as u64,
        f32::MAX.to_bits() as u64,
    ];
    let mut file = file.clone();
    let mut frame = Vec::new();
    // Each record is damaged as a section is. There are few, so they are given half of the turns.
    let mut log = Vec::from_iter(file.records.drain(..).map(|bytes| Section {
        name: [0; 64],
        version: 0,
        flags: 0,
        bytes,
    }));
    let mut log_frame = Vec::new();
    for &[action, section, a, b, c, d, e, f] in script.as_chunks::<STEP>().0 {
        let place = usize::from(u16::from_le_bytes([a, b]));
        let value = u32::from_le_bytes([c, d, e, f]);
        let (sections, frame) = match section >= 128 && !log.is_empty() {
            true => (&mut log, &mut log_frame),
            false => (&mut file.sections, &mut frame),
        };
        let Some(which) = usize::from(section).checked_rem(sections.len()) else {
            break;
        };
        let section = &mut sections[which];
        let size = [1, 4, 4, 8][usize::from(action) / 16 % 4];
        let edge = EDGES[usize::from(c) % EDGES.len()];
        let len = section.bytes.len();
        let items = section.bytes.len() / size;
        let mut change = |places: std::ops::Range<usize>, new: &dyn Fn(u64) -> u64| {
            for item in section
                .bytes
                .chunks_exact_mut(size)
                .take(places.end)
                .skip(places.start)
            {
                let old = item
                    .iter()
                    .rev()
                    .fold(0, |old, &byte| old << 8 | u64::from(byte));
                item.copy_from_slice(&new(old).to_le_bytes()[..size]);
            }
        };
        let at = place % items.max(1);
        match action % 16 {
            0 | 1 => change(at..at + 1, &|_| edge),
            2 | 3 => change(at..at + 1, &|old| {
                old.wrapping_add_signed(i64::from(c as i8 % 9))
            }),
            4 => change(at..at + 1, &|old| old ^ 1 << (c % 64)),
            5 => change(at..at + 1, &|_| c.into()),
            6 => change(at..at + 1, &|_| value.into()),
            7 => change(at..items, &|_| edge),
            8 => change(0..items, &|_| if d < 128 { edge } else { c.into() }),
            9 => change(0..items, &|old| old.wrapping_mul(value.into()) >> (a % 32)),
            10 => section.bytes.truncate(at * size),
            11 => section.bytes.resize(len + place % 64 * size, c),
            12 => section.bytes.reverse(),
            13 => drop(sections.remove(which)),
            14 if c < 64 => (section.version, section.flags) = (u32::from(a % 3), u32::from(b % 2)),
            14 if c < 128 => sections.retain(|section| section.flags == 0),
            14 => file.kind = u32::from(a % 7),
            _ => frame.push((place, c)),
        }
    }
    file.records = log.into_iter().map(|record| record.bytes).collect();
    let mut bytes = file.without_log();
    let len = bytes.len();
    let table = 96 * file.sections.len();
    // These go to the table and, wrapping round the end of the file, to the header.
    frame
        .into_iter()
        .for_each(|(place, byte)| bytes[(len - table + place % (table + 64)) % len] = byte);
    seal(&mut bytes);
    file.append_log(&mut bytes);
    // These are under no fresh checksum, so they tear the last record or damage another.
    for (place, byte) in log_frame {
        if let Some(at) = place.checked_rem(bytes.len() - len) {
            bytes[len + at] = byte;
        }
    }
    bytes
}

/// Searches, changes and saves an index, with `$rows` for three rows or queries.
macro_rules! use_index {
    ($index:ident, $rows:expr, $radii:expr) => {
        for round in 0..2 {
            let ids: Vec<u64> = $index.ids().collect();
            for options in [
                SearchOptions::new(),
                SearchOptions::new().recall(0.8),
                SearchOptions::new().allow(&ids[..ids.len() / 2]),
            ] {
                let _ = [3, usize::MAX].map(|k| $index.search_with($rows, k, &options));
                let _ = $radii.map(|radius| $index.range_search_with($rows, radius, &options));
            }
            let _ = ids
                .iter()
                .take(400)
                .filter(|&&id| $index.contains(id) && $index.label(id).is_some())
                .count();
            let _ = $index.add($rows);
            let _ = $index.add_with(
                $rows,
                &AddOptions::new()
                    .ids(&[1 << 50, 7777, 5555])
                    .labels(&["a", "", "c"]),
            );
            // The second removal is large enough to rebuild the index.
            let _ = $index.remove(&ids[..ids.len() / [20, 2][round]]);
        }
        let _ = $index.search($rows, 3);
        let _ = $index.to_bytes().map(|bytes| Saved::from_bytes(&bytes));
    };
}

/// Opens `bytes` and uses the result. Returns whether they opened.
pub fn exercise(bytes: &[u8], tune: bool) -> bool {
    let Ok(mut saved) = Saved::from_bytes(bytes) else {
        return false;
    };
    let codes = |bits: usize| Vec::from_iter((0..3 * bits.div_ceil(8)).map(|at| (at * 37) as u8));
    let vectors = |dim: usize| Vec::from_iter((0..3 * dim).map(|at| (at * 5 % 7) as f32 + 0.5));
    match &mut saved {
        Saved::Index(index) => {
            let known: Vec<u8> = index
                .entries()
                .take(3)
                .flat_map(|(_, code)| code)
                .copied()
                .collect();
            let _ = (
                index.range_search(&known, 4),
                index.search(&known, 1),
                index.search(&known.repeat(20), 2),
            );
            let _ = (
                index.plans().iter().map(ToString::to_string).count(),
                index.pairs(2),
                index.clusters(2),
            );
            // These files are so small that a search would otherwise scan them.
            for method in [Method::Tables, Method::Cells, Method::Planes] {
                let mut forced = index.clone();
                force(&mut forced, method);
                let _ = forced.range_search(&known, 4);
                let _ = forced.search_with(&known, 3, &SearchOptions::new().recall(0.8));
                let _ = forced.search(&known, 3);
            }
            if tune {
                let _ = index.clone().tune(&TuneOptions::within(3));
            }
            use_index!(index, &codes(index.bits()), [0, 5, u32::MAX]);
        }
        Saved::JaccardIndex(index) => {
            let queries = codes(index.bits());
            let mut forced = index.clone();
            force(&mut forced, Method::Planes);
            let _ = (forced.search(&queries, 3), forced.pairs(0.2));
            use_index!(index, &queries, [0.0, 0.3, 1.0]);
        }
        Saved::VectorIndex(index) => {
            let _ = (
                index.plans().iter().map(ToString::to_string).count(),
                index.vector(3),
            );
            for method in [Method::Cells, Method::Graph] {
                let mut forced = index.clone();
                force(&mut forced, method);
                limit_buffer(&mut forced, 1);
                let queries = vectors(index.dim());
                let _ = forced.add(&queries[..]);
                let _ = forced.search_with(&queries[..], 3, &SearchOptions::new().recall(0.8));
            }
            if tune {
                let _ = index.clone().tune(&TuneOptions::nearest(3).recall(0.9));
            }
            use_index!(index, &vectors(index.dim())[..], [0.5, 1e9]);
        }
        Saved::Tables(tables) => {
            let codes = codes(tables.dim());
            let vectors = vectors(tables.dim());
            let rows = if tables.family() == Family::Bits {
                Vectors::from(&codes[..])
            } else {
                (&vectors[..]).into()
            };
            let _ = (tables.near(rows), tables.cap());
            use_index!(tables, rows, [2.0, 1e9]);
        }
        Saved::Sketcher(sketcher) => drop((
            sketcher.sketch(&vectors(sketcher.dim())[..]),
            sketcher.to_bytes(),
        )),
        Saved::Projector(projector) => drop((
            projector.project(&vectors(projector.dim())[..]),
            projector.to_bytes(),
        )),
        other => panic!("{other:?} is not exercised"),
    }
    true
}
