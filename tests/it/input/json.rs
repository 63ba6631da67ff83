//! JSON Lines, and whole tables in JSON.

use super::*;

#[test]
fn json_lines() {
    check(
        "a.jsonl",
        "",
        r#"{"id": "N", "hash": "H", "meta": {"a": [1]}, "tags": ["x"]}"#,
        "é#",
    );
    check("-", "", r#"{"simhash": D, "id": N}"#, "1#");
    check("-", "", r#"["N", "H"]"#, "doc #");
    check("-", "", r#"{"hash": "\\xH"}"#, "");
    let rows = plain(
        "a.json",
        "[\n {\"hash\": \"00ff\"},\n {\"name\": \"a\\tb\", \"hash\": \"ff00\"}\n]",
    )
    .unwrap();
    assert_eq!(
        (rows.codes().unwrap(), labels(&rows).unwrap()),
        (&[0, 255, 255, 0][..], vec!["".into(), "a\tb".into()])
    );
    assert_refused(
        plain("a.jsonl", "{\"hash\": \"00ff\"}\n\n{\"hash\": \"00f\n{}"),
        &["line 3", "JSON"],
    );
    assert_refused(
        plain("a.jsonl", "{\"hash\": \"00ff\"}\n{\"hash\": null}\n"),
        &["line 2", "no value"],
    );
    let rows = plain("a.json", r#"{"a.jpg": "00ff", "b.jpg": "ff00"}"#).unwrap();
    assert_eq!(labels(&rows).unwrap(), ["a.jpg", "b.jpg"]);
    let map: Vec<_> = (0..20)
        .map(|row| format!(r#""doc{row}": "ff{row:06}""#))
        .collect();
    assert_eq!(
        plain("a.json", format!("{{{}}}", map.join(",")))
            .unwrap()
            .label(19),
        Some("doc19")
    );
    for frame in [
        r#"{"name": {"0": "a", "1": "b"}, "hash": {"1": "00ff", "0": "ff00"}}"#,
        r#"{"code": {"0": 0.5, "1": 1.5}, "word": {"0": 2.5, "1": 3.5}}"#,
        r#"{"hash": {"phash": "00ff", "dhash": "ff00"}, "cat": {"phash": "0f0f", "dhash": "f0f0"}}"#,
        r#"{"columns": ["name", "hash"], "index": [0, 1], "data": [["a", "00ff"], ["b", "ff00"]]}"#,
        r#"{"ids": [0, 1], "hashes": [1234567890123456789, 987654321987654321]}"#,
    ] {
        assert_refused(plain("a.json", frame), &["whole table", "lines=True"]);
    }
    for row in [
        r#"{"labels": ["cat"], "embedding": [0.1, 0.2, 0.3]}"#,
        r#"{"id": "a", "schema": "v1", "data": "00ff00ff00ff00ff"}"#,
    ] {
        assert_eq!(plain("a.jsonl", row).unwrap().len(), 1, "{row}");
    }
    let words = words(20_000);
    let rows = plain(
        "a",
        lines(&words, |row, word| {
            format!(r#"{{"id":{row},"simhash":{word}}}"#)
        }),
    )
    .unwrap();
    assert!(rows.codes() == Some(&packed(&words)[..]));
}

#[test]
fn a_frame_kept_by_columns_in_json() {
    for frame in [
        r#"{"name": {"0": "x", "1": "y"}, "hash": {"0": "00ff", "1": "ff00"}}"#,
        r#"{"hash": {"x": "00ff", "y": "ff00"}, "size": {"x": 7, "y": null}}"#,
    ] {
        let rows = plain("a.json", frame).unwrap();
        assert_eq!(rows.codes().unwrap(), [0, 255, 255, 0]);
        assert_eq!(labels(&rows).unwrap(), ["x", "y"]);
    }
    assert_refused(
        plain(
            "a.json",
            r#"{"hash": {"0": "00ff", "1": "ff00", "2": null}}"#,
        ),
        &["row 2"],
    );
}

#[test]
fn one_object_from_names_to_rows_or_from_codes_to_names() {
    for text in [
        r#"{"x": {"phash": "A", "width": 640}, "y": {"width": 9, "phash": "B"}}"#,
        r#"{"0": {"name": "x", "hash": "A"}, "1": {"name": "y", "hash": "B"}}"#,
        r#"{"A": "x", "B": "y"}"#,
        r#"{"A": ["x"], "B": ["y"]}"#,
        r#"{"A": {"path": "x"}, "B": {"path": "y"}}"#,
    ] {
        let rows = plain(
            "a.json",
            text.replace('A', "00000000000000ff")
                .replace('B', "ff00000000000000"),
        )
        .unwrap();
        assert_eq!(rows.codes().unwrap(), packed(&[0xff, 0xff << 56]), "{text}");
        assert_eq!(
            (labels(&rows).unwrap(), rows.notes()),
            (vec!["x".into(), "y".into()], &[][..]),
            "{text}"
        );
    }
    let rows = plain("a.json", r#"{"00ff00ff00ff00ff": ["x", "y"]}"#).unwrap();
    assert_eq!(labels(&rows).unwrap(), ["x", "y"]);
    let failed = r#"{"x.png": "00ff", "y.png": null, "z.png": "ff00"}"#;
    assert_refused(plain("a.json", failed), &["row 1", "--skip-bad-rows"]);
}

#[test]
fn the_line_that_is_not_json_is_named() {
    let document = "{\n \"a.png\": \"00ff\",\n \"b.png\": 'ff00'\n}\n";
    assert_refused(plain("a.json", document), &["line 3", "ff00"]);
    let commented = "// made today\n{\"hash\": \"00ff\"}\n";
    assert_refused(plain("a.jsonl", commented), &["line 1", "--skip-bad-rows"]);
    let rows = read("a.jsonl", commented, ReadOptions::new().skip_bad_rows()).unwrap();
    assert_eq!(rows.codes().unwrap(), [0, 255]);
}
