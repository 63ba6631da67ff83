//! Skipping bad rows, the advice to do so, and the limits on a line.

use std::io::Write;

use super::arrays::npy;
use super::*;

fn skipping() -> ReadOptions {
    ReadOptions::new().skip_bad_rows()
}

#[test]
fn the_advice_to_skip_works_in_every_layout() {
    let words = words(3000);
    let bad_rows = [1, 2, 2500];
    let layouts = [
        ("", "H", "oops"),
        ("", "H", "0123456789abcdef0123456789abcdef"),
        ("name\thash\n", "N\tD", "N\tNULL"),
        ("name,hash\n", "N,H", "N,"),
        ("name,hash\n", "N,H", "N,x,H"),
        ("", r#"{"id": "N", "hash": "H"}"#, r#"{"id": "N"}"#),
        (
            "",
            r#"{"id": "N", "hash": "H"}"#,
            r#"{"id": "N", "hash": "0"#,
        ),
    ];
    for (head, good, bad) in layouts {
        let line = |at, word: u64| {
            let row = if bad_rows.contains(&(at as u64)) {
                bad
            } else {
                good
            };
            row.replace("\"N\"", &format!("\"f{at}\""))
                .replace("N\t", &format!("f{at}\t"))
                .replace("N,", &format!("f{at},"))
                .replace('H', &format!("{word:016x}"))
                .replace('D', &word.to_string())
        };
        let text = head.to_string() + &lines(&words, line);
        let first = format!("line {}", 2 + head.len().min(1));
        assert_refused(plain("a", &text), &[&first, "--skip-bad-rows"]);
        let rows = read("a", &text, skipping()).unwrap();
        let kept: Vec<_> = (0..)
            .zip(&words)
            .filter(|(at, _)| !bad_rows.contains(at))
            .map(|(_, &word)| word)
            .collect();
        assert!(rows.codes() == Some(&packed(&kept)[..]), "{bad}");
        assert_eq!(rows.skipped(), bad_rows, "{bad}");
        assert_eq!(rows.label(1), good.contains('N').then_some("f3"), "{bad}");
        let last = format!("line {}", 2501 + head.len().min(1));
        assert!(
            ["3 bad rows", &first, &last]
                .iter()
                .all(|part| rows.notes()[0].contains(part)),
            "{:?}",
            rows.notes()
        );
    }
}

#[test]
fn a_bad_vector_is_skipped_whole() {
    let values: Vec<_> = [0.5, f32::NAN, 1.5, 2.5]
        .iter()
        .flat_map(|value| value.to_le_bytes())
        .collect();
    let rows = read("a", npy("<f4", false, "2, 2", &values), skipping()).unwrap();
    assert_eq!(rows.skipped(), [0]);
    assert_eq!(
        rows.into_values(),
        nearbit::input::Values::F32(vec![1.5, 2.5])
    );
    let rows = read(
        "a.jsonl",
        "[1, 2, 3]\n[4, null, 6]\n[1, 2, 3, 4]\n[7, 8, 9]\n",
        skipping(),
    )
    .unwrap();
    assert_eq!(rows.codes().unwrap(), [1, 2, 3, 7, 8, 9]);
}

#[test]
fn advice_that_would_not_work_is_not_given() {
    let all_bad = "name,hash\na,failed\nb,failed\n";
    assert!(
        !plain("a.csv", all_bad)
            .unwrap_err()
            .contains("--skip-bad-rows")
    );
    assert_refused(
        read("a.csv", all_bad, skipping()),
        &["line 2", "no row is good"],
    );
    for text in [
        "00ff00ff00ff00ff\nff00ff00ff00ff00\nff00ff00ff00ff0\n",
        "ff00ff00ff00ff00\nfe00ff00ff00ff00\nff00ff00\n",
    ] {
        assert!(!plain("a", text).unwrap_err().contains("--bits"), "{text}");
    }
    let joined = "x1,x2,x3\n0.5,1.5,2.5\n1.5,0.5,2.5\nx3,x1,x2\n2.5,0.5,1.5\n";
    assert_refused(
        read("a.csv", joined, skipping()),
        &["line 4", "another header"],
    );
}

#[test]
fn among_the_details_of_a_report_the_first_of_them_is_blamed() {
    for details in [2, 15] {
        let report = lines(&words(4), |at, word| {
            format!(
                "Print: {word:016x}{}",
                format!("\n  Offset: {}", 70_000 + at).repeat(details)
            )
        });
        assert_refused(plain("a", report), &["line 2:", "70000"]);
    }
}

#[test]
fn a_line_has_limits() {
    let good = "name,hash\n".to_string() + &"a,00ff00ff\n".repeat(100);
    let commas = |count| good.repeat(80) + "b,ff00ff00" + &",".repeat(count);
    assert_eq!(plain("a.csv", commas(1 << 20)).unwrap().len(), 8001);
    assert_refused(plain("a.csv", commas(3 << 20)), &["line 8081", "fields"]);
    let long = good.repeat(80) + &"x".repeat(64 << 20);
    assert_refused(plain("a.csv", &long), &["line 8081", "64 MiB"]);
    // The rest of a compressed file, here its missing end, is not waited for.
    let mut zipped = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    zipped.write_all(&[b'x'; 1 << 20]).unwrap();
    let endless = [zipped.finish().unwrap().repeat(65), b"\x1f\x8b".to_vec()].concat();
    assert_refused(plain("a.gz", endless), &["line 1", "64 MiB"]);
}
