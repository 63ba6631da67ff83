//! Another plausible reading gets a note, and so do bits that are dropped or made up.

use nearbit::input::Int8;

use super::arrays::npy;
use super::*;

#[track_caller]
fn assert_noted(rows: &Rows, parts: &[&str]) {
    let notes = rows.notes().join("\n");
    assert!(
        parts.iter().all(|part| notes.contains(part)),
        "{parts:?} are not all in {notes:?}"
    );
}

#[test]
fn bits_that_are_dropped_as_padding() {
    let bits = |bits| ReadOptions::new().bits(bits);
    let hex = "\\xab0f\n".repeat(99);
    for file in [
        npy("|u1", false, "1, 2", &[0xab, 0x0f]),
        b"[171, 15]".to_vec(),
        hex.into_bytes(),
    ] {
        let rows = read("a", &file, bits(14)).unwrap();
        assert_eq!(rows.codes().unwrap()[..2], [0xab, 0x0c]);
        assert_noted(&rows, &[&format!("in {} of", rows.len()), "--bits 16"]);
        assert!(read("a", &file, bits(16)).unwrap().notes().is_empty());
    }
    assert!(read("a", "\\xab0c", bits(14)).unwrap().notes().is_empty());
}

#[test]
fn zeros_that_are_made_up() {
    let list = |prefix: &str| {
        let line = |at, word: u64| {
            format!(
                "{prefix}{:x}",
                (word | 1 << 63) >> if at == 7 { 28 } else { 0 }
            )
        };
        read("a", lines(&words(50), line), ReadOptions::new().bits(64)).unwrap()
    };
    for prefix in ["", "0x"] {
        assert_noted(&list(prefix), &["line 8", "9 digits to 16"]);
    }
    let unpadded =
        |spell: fn(u64) -> String| plain("a", lines(&words(400), |_, word| spell(word))).unwrap();
    assert_noted(&unpadded(|word| format!("{word:x}")), &["15 digits to 16"]);
    assert_noted(&unpadded(|word| format!("{word:b}")), &["digits to 64"]);
    assert!(unpadded(|word| format!("{word:#x}")).notes().is_empty());
}

#[test]
fn signs_are_bits() {
    let signs: [i8; 16] = [1, -1, -1, 1, 1, 1, -1, -1, -1, -1, -1, -1, -1, -1, -1, 1];
    let text = |spell: fn(&i8) -> String| {
        signs
            .chunks(8)
            .map(|row| row.iter().map(spell).collect::<Vec<_>>().join(",") + "\n")
            .collect::<String>()
    };
    let bytes = npy("|i1", false, "2, 8", &signs.map(|sign| sign as u8));
    let floats = text(|sign| format!("{sign}.0"));
    for rows in [
        plain("a.csv", text(i8::to_string)),
        plain("a.npy", &bytes),
        read("a.npy", &bytes, ReadOptions::new().int8(Int8::Raw)),
        read("a.csv", &floats, ReadOptions::new().codes()),
    ] {
        assert_eq!(rows.unwrap().codes().unwrap(), [0x9c, 0x01]);
    }
    assert_noted(&plain("a.csv", &floats).unwrap(), &["--metric hamming"]);
    assert_refused(plain("a", "[1, 0, -1, 1]"), &["-1, 0 and 1"]);
}

#[test]
fn whole_numbers_may_be_bytes_or_a_vector() {
    let floats = "1.0 255.0 0.0 17.0 9.0 8.0 7.0 6.0\n";
    let rows = plain("a", floats).unwrap();
    assert_eq!(rows.dim(), Some(8));
    assert_noted(&rows, &["--metric hamming"]);
    let rows = read("a", floats, ReadOptions::new().codes()).unwrap();
    assert_eq!(
        (rows.codes().unwrap(), rows.notes()),
        (&[1, 255, 0, 17, 9, 8, 7, 6][..], &[][..])
    );
    assert!(
        plain("a", floats.to_string() + &floats.replace("6.0", "6.5"))
            .unwrap()
            .notes()
            .is_empty()
    );
    let listed =
        |name: &str, options| read("a", format!("{{\"{name}\": [1, 200, 3]}}"), options).unwrap();
    assert_noted(
        &listed("embedding", ReadOptions::new()),
        &["--metric cosine"],
    );
    assert!(
        listed("embedding", ReadOptions::new().codes())
            .notes()
            .is_empty()
    );
    assert!(
        listed("binary_embedding", ReadOptions::new())
            .notes()
            .is_empty()
    );
}

#[test]
fn a_code_in_columns_of_narrow_words() {
    for (row, last, code) in [
        ("4026531841,-2", "3", 0xf000_0001_ffff_fffe),
        ("61440,1,2,3", "5", 0xf000_0001_0002_0003),
    ] {
        let head = ["name", "w1", "w2", "w3", "w4"][..last.parse().unwrap()].join(",");
        let text = format!("{head}\na,{row}\n");
        let options = ReadOptions::new().column(format!("2:{last}"));
        assert_refused(read("a.csv", &text, options.clone()), &["--bits 64"]);
        assert_eq!(
            read("a.csv", &text, options.bits(64))
                .unwrap()
                .codes()
                .unwrap(),
            packed(&[code])
        );
    }
}

#[test]
fn marks_between_thousands() {
    let words = words(20);
    for (delimiter, mark) in [("\t", ","), (";", ","), (";", "."), ("\t", "\u{a0}")] {
        let grouped = |word: u64| {
            let digits = word.to_string();
            let groups: Vec<_> = digits
                .as_bytes()
                .rchunks(3)
                .rev()
                .map(String::from_utf8_lossy)
                .collect();
            groups.join(mark)
        };
        let rows = lines(&words, |at, word| {
            [format!("d{at}"), grouped(word), "1,234".into()].join(delimiter)
        });
        let rows = plain("a", ["title", "simhash", "words\n"].join(delimiter) + &rows).unwrap();
        assert_eq!(
            (rows.codes().unwrap(), rows.label(1)),
            (&packed(&words)[..], Some("d1")),
            "{delimiter} {mark}"
        );
    }
    check(
        "a.tsv",
        "title\thash\tviews\n",
        "N\tH\t1,234,567,890,123,456,789,012,345,678,901",
        "d#",
    );
}

#[test]
fn the_name_of_an_algorithm_before_a_hash() {
    for prefix in ["p:", "d:", "phash:"] {
        check("a.csv", "path,hash\n", &format!("N,{prefix}H"), "d:#.png");
        check("a.txt", "", &format!("{prefix}H N"), "#.png");
    }
    assert_noted(
        &plain("a", "p:00ff00ff00ff00ff\nd:00ff00ff00ff00ff\n").unwrap(),
        &["\"p:\" and \"d:\""],
    );
}

#[test]
fn a_series_of_columns_is_read_whole_wherever_the_label_stands() {
    let rows = plain("a.csv", "x1,x2,x3,name,x4,x5\n0.5,1,2,a,3,4\n").unwrap();
    assert_eq!((rows.dim(), rows.label(0)), (Some(5), Some("a")));
}
