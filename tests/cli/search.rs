//! `search`, `pairs` and `clusters`: their answers, their formats, and how two files are matched.

use super::*;

#[test]
fn answers_are_those_of_a_plain_loop() {
    let base = words(300, 0);
    let queries = words(2500, 1);
    let folder = Folder::with(&[("base", &hex(&base)), ("queries", &hex(&queries))]);
    let expected = |keep: &dyn Fn(usize, u32) -> bool| -> Vec<String> {
        let matches = |(query, code): (usize, &u64)| {
            let mut all: Vec<_> = base
                .iter()
                .map(|row| (row ^ code).count_ones())
                .zip(0..)
                .collect();
            all.sort_unstable();
            let kept = all
                .into_iter()
                .enumerate()
                .filter(|&(rank, (distance, _))| keep(rank, distance));
            kept.map(|(_, (distance, row))| format!("{query} {row} {distance}"))
                .collect::<Vec<_>>()
        };
        queries.iter().enumerate().flat_map(matches).collect()
    };
    assert!(folder.rows("search base queries") == expected(&|rank, _| rank < 10));
    assert!(folder.rows("search base queries -k 3 --threads 1") == expected(&|rank, _| rank < 3));
    assert!(
        folder.rows("search base queries --radius 22") == expected(&|_, distance| distance <= 22)
    );
    let nearest_within = expected(&|rank, distance| rank < 2 && distance <= 22);
    assert!(folder.rows("search base queries -k 2 --radius 22") == nearest_within);
}

#[test]
fn the_three_formats_have_the_same_fields() {
    let folder = Folder::with(&[
        ("base.csv", "name,hash\n\"=a,\"\"b\"\"\tc\x1b\",00ff\n"),
        ("q", "00fe"),
    ]);
    assert_eq!(
        folder.ok("search base.csv q"),
        "query\tmatch\tdistance\n0\t=a,\"b\"\\tc\\x1b\t1\n"
    );
    assert_eq!(
        folder.ok("search base.csv q --format csv"),
        "query,match,distance\n0,\"'=a,\"\"b\"\"\tc\\x1b\",1\n"
    );
    let json = r#"{"query":0,"match":"=a,\"b\"\tc\u001b","distance":1}"#;
    assert_eq!(
        folder.ok("search base.csv q --format jsonl"),
        format!("{json}\n")
    );
    assert_eq!(folder.rows("search base.csv q --no-labels"), ["0 0 1"]);
}

#[test]
fn no_match_and_no_rows_are_no_failure() {
    let folder = Folder::with(&[
        ("base", ANIMALS),
        ("q", "0123456789abcdef"),
        ("empty", ""),
        ("head.csv", "name,hash\n"),
    ]);
    for arguments in [
        "base q --radius 0",
        "base empty",
        "empty q",
        "empty empty",
        "head.csv q",
        "base head.csv",
    ] {
        assert_eq!(
            folder.ok(&format!("search {arguments}")),
            "query\tmatch\tdistance\n"
        );
    }
    assert_eq!(
        folder.rows("search base q -k 18446744073709551615").len(),
        4
    );
    assert_eq!(folder.rows("search base q --radius 1e30").len(), 4);
    assert_eq!(
        folder.ok("pairs empty --radius 3"),
        "left\tright\tdistance\n"
    );
}

#[test]
fn queries_are_read_to_agree_with_the_base() {
    let folder = Folder::with(&[
        ("hex", "1234567890123456 a\n00000000000000ff b\n"),
        (
            "decimal",
            "1234567890123456 a\n255 b\n18446744073709551615 c\n",
        ),
        ("short", "0xff b\n0x1 z\n"),
        ("wide", &"0123456789abcdef".repeat(4)),
    ]);
    for (base, query, expected) in [
        ("hex", "1234567890123456", "a\t0"),
        ("decimal", "1234567890123456", "a\t0"),
        ("hex", "0xff", "b\t0"),
        ("hex", "255", "b\t0"),
        ("hex", "0000000000000011", "b\t6"),
        ("hex", &format!("{:064b}", 254), "b\t1"),
        ("decimal", "-1", "c\t0"),
        ("short", "f0000000000000ff", "b\t4"),
    ] {
        let ended = folder.piped(&format!("search {base} - -k 1"), query);
        assert_eq!(
            ended.out,
            format!("query\tmatch\tdistance\n0\t{expected}\n"),
            "{base} {query}: {ended:?}"
        );
    }
    folder.write("q", format!("{:#x}", u64::MAX));
    folder.write("bits", format!("{:064b}", 0x0123456789abcdef_u64));
    for (base, queries) in [
        ("hex", "wide"),
        ("wide", "hex"),
        ("wide", "q"),
        ("wide", "decimal"),
        ("wide", "bits"),
    ] {
        folder.fails(
            &format!("search {base} {queries}"),
            1,
            &["64 bits", "256 bits", base, queries],
        );
    }
}

#[test]
fn flags_for_the_base_reach_the_queries_only_where_they_fit() {
    let table = "file,ahash,dhash\na,00ff00ff,f0f0f0f0\nb,f0f0f0f0,00ff00ff\n";
    let folder = Folder::with(&[("t.csv", table), ("q", "f0f0f0f0"), ("raw", "abcd")]);
    assert_eq!(
        folder.rows("search t.csv t.csv -k 1 --column dhash"),
        ["a a 0", "b b 0"]
    );
    assert_eq!(
        folder.rows("search t.csv t.csv -k 1 --column dhash --query-column ahash"),
        ["a b 0", "b a 0"]
    );
    assert_eq!(
        folder.rows("search t.csv q -k 1 --column ahash --label file --input-format csv"),
        ["0 b 0"]
    );
    assert_eq!(
        folder.rows("search raw q --input-format raw --bits 32"),
        ["0 0 13"]
    );
    folder.fails("search t.csv q", 1, &["ahash", "dhash", "--column"]);
}

#[test]
fn flags_for_the_base_do_not_spoil_the_queries() {
    let folder = Folder::with(&[
        ("headed", "Wert\n00ff00ff\nf0f0f0f0\n"),
        ("named", "hash\nf0f0f0f0\n"),
        ("bare", "f0f0f0f0\n00ff00ff\n"),
        ("first", "x,00ff00ff\n"),
        ("last", "00ff00ff é\n"),
        ("sized", "00ff00ff,640\n00ff00fe,480\n"),
    ]);
    folder.write("russian", b"00ff00ff \xcf\xf0\n");
    assert_eq!(
        folder.rows("search headed bare --header -k 1"),
        ["0 1 0", "1 0 0"]
    );
    assert_eq!(
        folder.rows("search headed headed --header -k 1"),
        ["0 0 0", "1 1 0"]
    );
    assert_eq!(folder.rows("search bare named --no-header -k 1"), ["0 0 0"]);
    assert_eq!(
        folder.rows("search russian last --encoding cp1251"),
        ["é Пр 0"]
    );
    assert_eq!(folder.rows("search first last --label 1"), ["é x 0"]);
    assert_eq!(
        folder.rows("search first bare --label 1 --radius 0"),
        ["1 x 0"]
    );
    assert!(
        folder
            .piped("search first sized --column 2", "")
            .messages
            .contains("--query-column")
    );
}

#[test]
fn a_bad_row_stops_everything_before_any_result() {
    let folder = Folder::with(&[
        ("good", ANIMALS),
        ("bad.txt", &(hex(&words(50_000, 0)) + "1.23457E+18\n")),
    ]);
    for arguments in [
        "search good bad.txt",
        "search bad.txt good",
        "clusters bad.txt --radius 1",
    ] {
        folder.fails(
            arguments,
            1,
            &["bad.txt", "line 50001", "1.23457E+18", "16 hex digits"],
        );
    }
}

#[test]
fn vectors_take_their_metric_from_the_file() {
    let folder = Folder::with(&[
        ("q", "6.0,8.0\n"),
        ("zero", "1.5,2.5\n0.0,0.0\n"),
        ("codes", ANIMALS),
    ]);
    folder.write("a.fvecs", fvecs(&[0.0, 8.0, 3.0, 4.0], 2));
    folder.write("a.bvecs", [2, 0, 0, 0, 0, 8, 2, 0, 0, 0, 3, 4]);
    assert!(folder.rows("search a.fvecs q -k 1")[0].starts_with("0 1 0.0"));
    assert_eq!(folder.rows("search a.bvecs q"), ["0 1 5.0", "0 0 6.0"]);
    assert_eq!(
        folder.rows("search a.fvecs q --metric manhattan --radius 6.5"),
        ["0 0 6.0"]
    );
    let greatest = folder.rows("search a.fvecs a.fvecs --metric dot --radius -33");
    assert_eq!(greatest, ["0 0 -64.0"]);
    folder.fails("search a.fvecs q --radius -1", 2, &["radius", "0 or more"]);
    assert_eq!(
        folder.rows("pairs a.bvecs --metric hamming --radius 9"),
        ["0 1 4"]
    );
    folder.fails("search a.fvecs zero", 1, &["zero: line 2", "only zeros"]);
    folder.fails(
        "search a.fvecs codes",
        1,
        &["codes of 64 bits", "vectors of 2"],
    );
    folder.fails("pairs codes --similarity 0.9", 2, &["hamming", "--radius"]);
}

#[test]
fn pairs_and_clusters() {
    let folder = Folder::with(&[("base", ANIMALS)]);
    assert_eq!(
        folder.ok("pairs base --radius 2"),
        "left\tright\tdistance\ncat\tkitten\t1\nkitten\tlynx\t2\n"
    );
    assert_eq!(
        folder.ok("clusters base --radius 2"),
        "row\tcluster\ncat\tcat\nkitten\tcat\ndog\tdog\nlynx\tcat\n"
    );
    folder.write("many", hex(&words(600, 0)));
    let mut both =
        ["", "--unordered"].map(|flag| folder.rows(&format!("pairs many --radius 26 {flag}")));
    both.iter_mut().for_each(|lines| lines.sort_unstable());
    assert!(both[0].len() > 10_000 && both[0] == both[1]);
}

#[test]
fn the_sample_gives_answers_that_make_sense() {
    let sample = concat!(env!("CARGO_MANIFEST_DIR"), "/sample");
    let mut command = Folder::with(&[]).command("search glosses.txt queries.txt -k 3");
    let out = String::from_utf8(command.current_dir(sample).output().unwrap().stdout).unwrap();
    let words = |line: &str| {
        line.split('\t')
            .take(2)
            .map(|label| label.split(':').next().unwrap().into())
            .collect()
    };
    let pairs: Vec<Vec<String>> = out.lines().map(words).collect();
    for pair in [["violin", "cello"], ["wolf", "coyote"], ["canoe", "boat"]] {
        assert!(pairs.iter().any(|found| *found == pair), "{out}");
    }
}

/// A NumPy file of one row of two bytes.
fn npy(descr: &str, bytes: [u8; 2]) -> Vec<u8> {
    let header = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': (1, 2), }}\n");
    [
        b"\x93NUMPY\x01\0",
        &[header.len() as u8, 0][..],
        header.as_bytes(),
        &bytes,
    ]
    .concat()
}

#[test]
fn a_matrix_of_bits_meets_packed_codes() {
    let matrix = |zero: &str, one: &str| format!("{}{one}\n", format!("{zero} ").repeat(15));
    let folder = Folder::with(&[
        (
            "floats.txt",
            &matrix("0.000000000000000000e+00", "1.000000000000000000e+00"),
        ),
        ("integers.txt", &matrix("0", "1").repeat(3)),
        ("wide", &"0123456789abcdef".repeat(2)),
    ]);
    folder.write("q.npy", npy("|u1", [0, 7]));
    folder.fails(
        "search floats.txt q.npy",
        1,
        &["floats.txt has only 0 and 1", "--metric hamming"],
    );
    assert_eq!(
        folder.rows("search floats.txt q.npy --metric hamming"),
        ["0 0 2"]
    );
    assert_eq!(folder.rows("search q.npy floats.txt"), ["0 0 2"]);
    assert_eq!(folder.rows("search integers.txt q.npy -k 1"), ["0 0 2"]);
    // Sixteen bits are not sixteen bytes, whatever the other file would like.
    folder.fails("search wide integers.txt", 1, &["16 bits", "128 bits"]);
}

#[test]
fn int8_applies_only_to_the_file_that_is_signed() {
    let folder = Folder::with(&[]);
    folder.write("signed.npy", npy("|i1", [0x7f, 0x83]));
    folder.write("unsigned.npy", npy("|u1", [0x7f, 0x02]));
    for files in ["signed.npy unsigned.npy", "unsigned.npy signed.npy"] {
        assert_eq!(
            folder.rows(&format!("search {files} --int8 offset")),
            ["0 0 2"]
        );
        folder.fails(
            &format!("search {files}"),
            1,
            &["--int8 offset", "--int8 raw"],
        );
    }
    folder.write("unsigned.npy", npy("|u1", [0xff, 0x03]));
    assert_eq!(
        folder.rows("search signed.npy unsigned.npy --int8 offset"),
        ["0 0 0"]
    );
    assert_eq!(
        folder.rows("search signed.npy unsigned.npy --int8 raw"),
        ["0 0 2"]
    );
}

#[test]
fn only_the_allowed_rows_match() {
    let base = words(3000, 0);
    let allowed: String = (0..3000).step_by(7).map(|row| format!("{row}\n")).collect();
    let folder = Folder::with(&[
        ("base", &hex(&base)),
        ("q", &hex(&[5])),
        ("allowed", &allowed),
    ]);
    let mut all: Vec<_> = base
        .iter()
        .map(|row| (row ^ 5).count_ones())
        .zip(0..)
        .step_by(7)
        .collect();
    all.sort_unstable();
    let lines: Vec<_> = all
        .iter()
        .map(|(distance, row)| format!("0 {row} {distance}"))
        .collect();
    assert_eq!(folder.rows("search base q --allow allowed"), lines[..10]);
    let within = all.partition_point(|&(distance, _)| distance <= 26);
    assert_eq!(
        folder.rows("search base q --allow allowed --radius 26"),
        lines[..within]
    );

    folder.write("base.fvecs", fvecs(&[0.0, 1.0, 0.0, 2.0, 0.0, 4.5], 2));
    folder.write("allowed", "2\n");
    let found = folder.rows("search base.fvecs base.fvecs --metric manhattan --allow allowed");
    assert_eq!(found, ["0 2 3.5", "1 2 2.5", "2 2 0.0"]);
}

#[test]
fn allowed_rows_are_named_as_they_are_printed() {
    let folder = Folder::with(&[
        ("base", ANIMALS),
        ("q", "00000000000000ff"),
        ("none", ""),
        ("two", "2"),
    ]);
    folder.ok("build base -o saved");
    let utf16: Vec<u8> = "\u{feff}dog\r\n\r\nlynx\r\nyak\r\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for base in ["base", "saved"] {
        let ended = folder.piped(&format!("search {base} q --allow -"), &utf16);
        assert_eq!(
            ended.out,
            "query\tmatch\tdistance\n0\tlynx\t3\n0\tdog\t40\n"
        );
        assert!(
            ended.messages.contains("no row is named \"yak\""),
            "{ended:?}"
        );
        assert_eq!(
            folder.rows(&format!("search {base} q --allow two --no-labels")),
            ["0 2 40"]
        );
        assert!(
            folder
                .rows(&format!("search {base} q --allow two"))
                .is_empty()
        );
        assert!(
            folder
                .rows(&format!("search {base} q --allow none"))
                .is_empty()
        );
    }
    assert_eq!(folder.piped("remove saved -", &utf16).status, 0);
    assert_eq!(folder.rows("search saved q"), ["0 cat 0", "0 kitten 1"]);

    folder.write("binary", [0; 24]);
    folder.fails(
        "search base q --allow binary",
        1,
        &["binary: found binary data, expected text"],
    );
    folder.fails("search base q --allow .", 1, &["found a folder"]);
    folder.fails("search base - --allow -", 2, &["--allow", "standard input"]);
}

#[test]
fn a_list_of_names_has_its_own_encoding() {
    let folder = Folder::with(&[("base", "ab01 č.jpg\nab03 è.jpg\nab07 猫\n"), ("q", "ab00")]);
    folder.write("latin", b"\xe8.jpg\n");
    folder.write("unmarked", b"\x2b\x73\n\0");
    assert_eq!(folder.rows("search base q --allow latin"), ["0 è.jpg 2"]);
    assert_eq!(
        folder.rows("search base q --allow latin --allow-encoding windows-1250"),
        ["0 č.jpg 1"]
    );
    assert_eq!(
        folder.rows("search base q --allow unmarked --allow-encoding utf-16le"),
        ["0 猫 3"]
    );
    folder.fails(
        "search base q --allow unmarked",
        1,
        &["unmarked: found binary", "--allow-encoding"],
    );

    folder.ok("build base -o saved");
    let refused = folder.piped("remove saved -", folder.read("latin"));
    assert!(
        refused.status == 1 && refused.messages.contains("--encoding"),
        "{refused:?}"
    );
    assert_eq!(
        folder
            .piped(
                "remove saved - --encoding windows-1250",
                folder.read("latin")
            )
            .status,
        0
    );
    assert_eq!(folder.rows("search saved q"), ["0 è.jpg 2", "0 猫 3"]);
}
