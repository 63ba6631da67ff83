//! The readers never panic on any bytes, and give back the codes and labels that were written.
//! Skipping bad rows changes nothing in a file that has none.

#![no_main]

use arbitrary::Arbitrary;
use libfuzzer_sys::fuzz_target;
use nearbit::input::{Format, Int8, ReadOptions, Values, read_bytes};

#[derive(Arbitrary, Debug)]
enum Case<'a> {
    Bytes {
        start: u8,
        option: u8,
        bits: u8,
        bytes: &'a [u8],
    },
    Npy {
        descr: u8,
        fortran: bool,
        shape: [Option<u8>; 3],
        option: u8,
        bits: u8,
        data: &'a [u8],
    },
    Csv {
        notation: u8,
        label_first: bool,
        rows: Vec<(u64, &'a str)>,
    },
}

/// File names, and first bytes that get the fuzzer past a format's magic number.
const STARTS: &[(&str, &[u8])] = &[
    ("a", b""),
    ("a.csv", b""),
    ("a.csv", b"name,hash\n"),
    ("a", b"00ff00ff00ff00ff a\n"),
    ("a", b"hash="),
    ("a", b"'a',X'00ff00ff'\n"),
    ("a", b" name | hash\n------+------\n"),
    ("a", b"#FPS1\n#num_bits="),
    ("a", b"\xff\xfe"),
    ("a.jsonl", b"{\"a\":"),
    ("a.jsonl", b"["),
    ("a.json", b"{\"a.jpg\": {\"hash\":"),
    ("a.json", b"{\"00ff00ff00ff00ff\":"),
    ("a.jsonl", b"{\"hash\": \"00ff00ff\", \"x\": NaN}\n"),
    ("a", b"a\\\\b\t\\\\x00ff00ff\n"),
    ("a", b"name\tsimhash\na\t1,234,567,890,123,456,789\n"),
    ("a.csv", b"name,path,phash\na,b,p:00ff00ff00ff00ff\n"),
    ("a.csv", b"x1,x2,name,x3\n1,-1,a,1\n"),
    ("a", b"\x93NUMPY\x01\0"),
    ("a", b"IBxF"),
    ("a", b"IBMp"),
    ("a.fvecs", b""),
    ("a.bvecs", b""),
    ("a.fbin", b""),
    ("a.i8bin", b""),
];
const TYPES: &[&str] = &[
    "|u1", "|i1", "|b1", ">u2", "<i4", ">i8", "<u8", "<f2", ">f4", "<f8", "<U3", "|S4", "|V2",
];

fn options(option: u8, bits: u8) -> ReadOptions {
    let options = if bits > 0 {
        ReadOptions::new().bits(bits.into())
    } else {
        ReadOptions::new()
    };
    match option % 16 {
        0 => options.vectors(),
        1 => options.int8(Int8::Offset),
        2 => options.column("1:2"),
        3 => options.column("2").label("1"),
        4 => options.header(option > 127),
        5 => options.format(
            [
                Format::Hex,
                Format::HexInteger,
                Format::HexBytes,
                Format::Fps,
            ][option as usize / 64],
        ),
        6 => options.format(
            [Format::Decimal, Format::Binary, Format::Csv, Format::Raw][option as usize / 64],
        ),
        7 => options.format(Format::PgCopy),
        8 => options.codes(),
        _ => options,
    }
}

fn check_consistent(name: &str, bytes: Vec<u8>, options: &ReadOptions) {
    let strict = read_bytes(name, bytes.clone(), options);
    let lenient = read_bytes(name, bytes, &options.clone().skip_bad_rows());
    let Ok(rows) = lenient else {
        assert!(strict.is_err(), "skipping bad rows has spoiled a good file");
        return;
    };
    if let Ok(strict) = strict {
        assert!(rows.skipped().is_empty());
        assert!((0..rows.len()).all(|row| strict.label(row) == rows.label(row)));
        assert_eq!(strict.into_values(), rows.clone().into_values());
    }
    let len = rows.len();
    let width = rows.bits().xor(rows.dim()).unwrap();
    assert!((0..len).all(|row| rows.label(row).is_some() == rows.has_labels()));
    match rows.into_values() {
        Values::Codes(codes) => {
            assert_eq!(codes.len(), len * width.div_ceil(8));
            let padding = !(0xff << (width.wrapping_neg() % 8));
            assert!(
                codes
                    .chunks(width.div_ceil(8))
                    .all(|code| code[code.len() - 1] & padding == 0)
            );
        }
        Values::F32(values) => {
            assert!(values.len() == len * width && values.iter().all(|v| v.is_finite()))
        }
        Values::F64(values) => {
            assert!(values.len() == len * width && values.iter().all(|v| v.is_finite()))
        }
        _ => {}
    }
}

/// A well-formed table may be refused as doubtful, but is never misread.
fn check_csv(notation: u8, label_first: bool, rows: &[(u64, &str)]) {
    let pair = |code: &str, label: &str| {
        if label_first {
            format!("{label},{code}\n")
        } else {
            format!("{code},{label}\n")
        }
    };
    let mut text = pair("hash", "name");
    for (code, label) in rows {
        let code = match notation % 3 {
            0 => format!("0x{code:016x}"),
            1 => format!("\\x{code:016X}"),
            _ => (*code as i64).to_string(),
        };
        text += &pair(&code, &format!("\"x{}\"", label.replace('"', "\"\"")));
    }
    let mut options = ReadOptions::new().bits(64);
    if notation % 3 == 2 {
        options = options.format(Format::Decimal);
    }
    let Ok(read) = read_bytes("a.csv", text.into(), &options) else {
        return;
    };
    let codes: Vec<_> = rows
        .iter()
        .flat_map(|(code, _)| code.to_be_bytes())
        .collect();
    assert_eq!(read.codes(), Some(&codes[..]));
    for (row, (_, label)) in rows.iter().enumerate() {
        assert_eq!(read.label(row), Some(&*format!("x{label}")));
    }
}

fuzz_target!(|case: Case<'_>| match case {
    Case::Bytes {
        start,
        option,
        bits,
        bytes,
    } => {
        let (name, start) = STARTS[start as usize % STARTS.len()];
        check_consistent(name, [start, bytes].concat(), &options(option, bits));
    }
    Case::Npy {
        descr,
        fortran,
        shape,
        option,
        bits,
        data,
    } => {
        let descr = TYPES[descr as usize % TYPES.len()];
        let order = if fortran { "True" } else { "False" };
        let extents: Vec<usize> = shape.iter().flatten().map(|&n| n as usize % 10).collect();
        let size = descr[2..].parse::<usize>().unwrap() * if descr.contains('U') { 4 } else { 1 };
        let data: Vec<_> = data
            .iter()
            .copied()
            .cycle()
            .take(extents.iter().product::<usize>() * size)
            .collect();
        let shape: String = extents.iter().map(|n| format!("{n},")).collect();
        let header =
            format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': ({shape})}}");
        let bytes = [
            b"\x93NUMPY\x01\0",
            &[header.len() as u8, 0][..],
            header.as_bytes(),
            &data,
        ]
        .concat();
        check_consistent("a", bytes, &options(option, bits));
    }
    Case::Csv {
        notation,
        label_first,
        rows,
    } => check_csv(notation, label_first, &rows),
});
