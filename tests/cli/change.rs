//! `build`, `add`, `remove`, `verify` and `sketch`.

use super::*;

#[test]
fn an_index_answers_as_its_file_does() {
    let folder = Folder::with(&[("base", &hex(&words(3000, 0))), ("q", &hex(&words(20, 1)))]);
    for goal in ["", "-k 3", "--radius 20"] {
        assert_eq!(folder.ok(&format!("build base -o index {goal}")), "");
        assert_eq!(
            folder.ok(&format!("search index q {goal}")),
            folder.ok(&format!("search base q {goal}"))
        );
    }
    folder.ok("build index -o index --queries q --memory 1M");
    assert_eq!(
        folder.piped("search - q", folder.read("index")).out,
        folder.ok("search base q")
    );
    assert_eq!(
        folder.ok("search q index -k 1"),
        folder.ok("search q base -k 1")
    );
    folder.fails("search index q --metric cosine", 2, &["hamming"]);
    folder.fails("build base -o ./base", 2, &["also an input"]);
}

#[test]
fn labels_name_rows_through_every_change() {
    let folder = Folder::with(&[
        ("base", ANIMALS),
        ("more", "00000000000000f0 cat\n"),
        ("bare", "0xff\n"),
        ("q", "0xff"),
    ]);
    folder.ok("build base -o index");
    folder.ok("add index more");
    assert!(
        folder
            .piped("add index bare", "")
            .messages
            .contains("as number 5")
    );
    assert_eq!(
        folder.rows("search index q --radius 4"),
        ["0 cat 0", "0 5 0", "0 kitten 1", "0 lynx 3", "0 cat 4"]
    );
    // Row 1 has a label, so its number is not its name.
    let ended = folder.piped("remove index cat 1", "");
    assert!(
        ended.status == 0
            && ended.messages.contains("removed 2 rows")
            && ended.messages.contains("\"1\"")
    );
    assert_eq!(
        folder.rows("clusters index --radius 2"),
        ["kitten kitten", "dog dog", "lynx kitten", "5 kitten"]
    );
    assert_eq!(folder.piped("remove index -", "5\r\nlynx\r\n").status, 0);
    assert_eq!(folder.rows("search index q --radius 4"), ["0 kitten 1"]);
}

#[test]
fn a_name_is_removed_as_it_was_printed() {
    let folder = Folder::with(&[("base", "00ff C:\\a.jpg\n0f0f x\\\\y\nf00f x\\y\n")]);
    folder.ok("build base -o index");
    assert_eq!(
        folder.rows("clusters index --radius 0")[0],
        r"C:\\a.jpg C:\\a.jpg"
    );
    folder.ok(r"remove index C:\\a.jpg x\\y");
    assert_eq!(folder.rows("clusters index --radius 0"), [r"x\\y x\\y"]);
}

#[test]
fn no_labels_gives_the_numbers_of_a_saved_index() {
    let folder = Folder::with(&[("base", ANIMALS)]);
    folder.ok("build base -o index");
    folder.ok("remove index cat dog");
    assert_eq!(
        folder.rows("search index index -k 1 --no-labels"),
        ["1 1 0", "3 3 0"]
    );
    folder.fails("build index -o other --no-labels", 2, &["--no-labels"]);
    folder.fails("add index index --no-labels", 2, &["--no-labels"]);
}

#[test]
fn a_small_index_keeps_its_goal_for_when_it_grows() {
    let folder = Folder::with(&[("base", ANIMALS), ("vectors", "0.5,1.5\n2.5,0.5\n")]);
    for (base, k) in [("base", 10), ("base", usize::MAX), ("vectors", usize::MAX)] {
        folder.ok(&format!("build {base} -o index -k {k} --recall 0.9"));
        assert!(folder.ok("info index").contains(&format!(" {k} nearest")));
    }
}

#[test]
fn numbers_are_never_used_twice() {
    let folder = Folder::with(&[("base", "00ff\n0f0f\nf00f\n"), ("q", "f00f\n")]);
    ["build base -o index", "remove index 0 2", "add index q"]
        .into_iter()
        .for_each(|step| _ = folder.ok(step));
    assert_eq!(folder.rows("search index q"), ["0 3 0", "0 1 8"]);
}

#[test]
fn a_refused_change_changes_nothing() {
    let folder = Folder::with(&[
        ("base", ANIMALS),
        ("narrow", "00ff\n"),
        ("bad", &(hex(&words(200_000, 0)) + "?")),
    ]);
    folder.ok("build base -o index");
    let before = folder.read("index");
    folder.fails("add index narrow", 1, &["16 bits", "64 bits"]);
    folder.fails("add index bad", 1, &["line 200001"]);
    folder.fails("build bad -o index", 1, &["line 200001"]);
    folder.fails("add base base", 1, &["base"]);
    folder.fails("remove absent cat", 1, &["absent"]);
    assert!(folder.read("index") == before && folder.read("base") == ANIMALS.as_bytes());
    assert_eq!(fs::read_dir(folder.path("")).unwrap().count(), 4);
}

#[test]
fn changes_at_the_same_time_are_all_kept() {
    let folder = Folder::with(&[("base", &hex(&words(20_000, 0)))]);
    folder.ok("build base -o index --no-tune");
    let start = |n: u64| {
        folder.write(&format!("row{n}"), format!("{n:#x} new{n}"));
        [format!("add index row{n}"), format!("remove index {n}")]
            .map(|step| folder.command(&step).spawn().unwrap())
    };
    let children: Vec<_> = (0..6).flat_map(start).collect();
    assert!(
        children
            .into_iter()
            .all(|mut child| child.wait().unwrap().success())
    );
    let rows = folder.rows("clusters index --radius 0");
    assert_eq!((rows.len(), &*rows[0]), (20_000, "6 6"));
    assert_eq!(rows.iter().filter(|row| row.starts_with("new")).count(), 6);
}

#[test]
fn verify_finds_damage() {
    let folder = Folder::with(&[("base", &hex(&words(1000, 0)))]);
    folder.ok("build base -o index --no-tune");
    assert_eq!(folder.ok("verify index"), "index: ok\n");
    let mut bytes = folder.read("index");
    folder.write("cut", &bytes[..bytes.len() / 2]);
    bytes[4000] ^= 1;
    folder.write("changed", bytes);
    for arguments in [
        "verify changed",
        "verify cut",
        "search cut base",
        "verify base",
        "add changed base",
    ] {
        folder.fails(arguments, 1, &[arguments.split(' ').nth(1).unwrap()]);
    }
}

#[test]
fn an_index_of_vectors_keeps_its_metric() {
    let folder = Folder::with(&[
        ("base", "a 0.0 8.0\nb 3.0 4.0\n"),
        ("more", "c 6.0 7.0\n"),
        ("q", "6.0 8.0\n"),
    ]);
    [
        "build base -o index --metric euclidean",
        "add index more",
        "remove index a",
    ]
    .into_iter()
    .for_each(|step| _ = folder.ok(step));
    assert_eq!(folder.rows("search index q"), ["0 c 1.0", "0 b 5.0"]);
}

#[test]
fn sketch_writes_what_the_library_computes() {
    // More rows than one batch holds.
    let values: Vec<f32> = words(64 * 20_000, 0)
        .iter()
        .map(|&word| word as i16 as f32)
        .collect();
    let folder = Folder::with(&[("codes", ANIMALS)]);
    folder.write("a.fvecs", fvecs(&values, 64));
    folder.ok("sketch a.fvecs --bits 20 --seed 7 -o a.npy");
    let expected = nearbit::Sketcher::new(64, 20, 7)
        .unwrap()
        .sketch(&values)
        .unwrap();
    let written = nearbit::input::read(folder.path("a.npy")).unwrap();
    assert!(written.len() == 20_000 && written.codes() == Some(&expected[..]));

    folder.write("near", "100.5,101.0,99.0\n99.5,99.0,101.0\n");
    folder.ok("sketch near --bits 64 --centre-on near -o centred.npy");
    assert_eq!(folder.rows("pairs centred.npy --radius 64"), ["0 1 64"]);

    // The centre's file sets the order of the columns, so a query's code is that of its equal row.
    folder.write("base.csv", "x,y,z\n1.5,20.5,-3.5\n4.5,-7.5,9.5\n");
    folder.write("queries.csv", "z,x,y\n-3.5,1.5,20.5\n9.5,4.5,-7.5\n");
    for name in ["base", "queries"] {
        folder.ok(&format!(
            "sketch {name}.csv --bits 64 --centre-on base.csv -o {name}.npy"
        ));
    }
    assert_eq!(folder.read("queries.npy"), folder.read("base.npy"));

    folder.write(
        "bad.fvecs",
        fvecs(&[&values[..], &[f32::NAN; 64]].concat(), 64),
    );
    folder.fails(
        "sketch bad.fvecs --bits 8 -o b.npy",
        1,
        &["bad.fvecs", "row 20000", "NaN"],
    );
    folder.fails("sketch codes --bits 8 -o b.npy", 1, &["expected vectors"]);
    assert!(!folder.path("b.npy").exists());
}

#[test]
fn bare_hex_beside_an_fps_file_needs_its_bit_order() {
    let fps = "#FPS1\n#num_bits=32\n01020304\tone\n80402010\ttwo\n";
    let line = "01020304\tcopy\n";
    let folder = Folder::with(&[("a.fps", fps), ("q.txt", line)]);
    folder.fails("search a.fps q.txt -k 1", 1, &["q.txt", "--query-format"]);
    folder.fails("search q.txt a.fps -k 1", 1, &["q.txt", "--input-format"]);
    assert_eq!(
        folder.rows("search a.fps q.txt -k 1 --query-format fps"),
        ["copy one 0"]
    );
    folder.fails(
        "search a.fps q.txt --input-format tsv",
        1,
        &["q.txt", "--query-format"],
    );

    folder.ok("build a.fps -o fps");
    folder.ok("build q.txt -o bare");
    let saved = (folder.read("fps"), folder.read("bare"));
    for doubtful in ["search fps q.txt", "search q.txt fps", "add fps q.txt"] {
        folder.fails(doubtful, 1, &["q.txt", "bare hex", "--input-format"]);
    }
    for doubtful in [
        "search bare a.fps",
        "search a.fps bare",
        "add bare a.fps",
        "search fps bare",
    ] {
        folder.fails(doubtful, 1, &["bare: ", "bare hex", "--input-format"]);
    }
    assert!(saved == (folder.read("fps"), folder.read("bare")));
    assert_eq!(
        folder.rows("search fps q.txt -k 1 --query-format fps"),
        ["copy one 0"]
    );
    assert_eq!(
        folder.rows("search fps a.fps -k 1"),
        ["one one 0", "two two 0"]
    );

    // Once its order has been stated, hex may be mixed with FPS, which the index then remembers.
    folder.ok("build q.txt -o mixed --input-format hex-bytes");
    folder.ok("add mixed a.fps");
    folder.ok("remove mixed copy");
    folder.ok("build mixed -o mixed --radius 2");
    folder.fails("search mixed q.txt", 1, &["q.txt", "--query-format"]);
}

#[test]
fn a_small_change_is_appended_and_a_retried_one_adds_nothing() {
    let folder = Folder::with(&[
        ("base", ANIMALS),
        ("more", "00000000000000f0 cat\nff00000000000000 newt\n"),
        ("q", "0xf0"),
    ]);
    folder.ok("build base -o index");
    let built = folder.read("index");
    let add = |how: &str| {
        folder
            .piped(&format!("add index more --on-conflict {how}"), "")
            .messages
    };
    assert!(add("skip").contains("added 1 row and skipped 1"));
    let appended = folder.read("index");
    assert!(appended[8] == 2 && appended[64..].starts_with(&built[64..]));
    assert!(add("skip").contains("added 0 rows and skipped 2"));
    assert!(
        folder.read("index") == appended && folder.rows("search index q --radius 0").is_empty()
    );

    assert!(add("replace").contains("added 0 rows and replaced 2"));
    assert_eq!(
        folder.rows("search index q --radius 0 --no-labels"),
        ["0 0 0"]
    );
    folder.fails("add index more --on-conflict keep", 2, &["keep", "replace"]);

    // A change that outweighs the file ends its log.
    folder.write("many", hex(&words(5000, 0)));
    folder.ok("add index many");
    assert_eq!(folder.read("index")[8], 1);
}
