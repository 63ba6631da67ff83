//! `info` and `bench`.

use super::*;

#[test]
fn info_says_how_a_file_was_read_and_what_is_in_it() {
    let folder = Folder::with(&[(
        "a.csv",
        ",name,hash\n0,a,00ff\n1,b,00ff\n2,c,00f0\n3,d,0f0f\n",
    )]);
    let expected = r#"file:           a.csv
read as:        CSV, with a header; 4 hex digits in column "hash"; labels in column "name"
rows:           4
width:          16 bits
dead bits:      4 (the same in every row: 0-3)
repeated codes: 1 (rows equal to an earlier row)
"#;
    let out = folder.ok("info a.csv");
    assert!(out.starts_with(expected), "{out}");
    let bars = out.lines().filter(|line| line.ends_with('#'));
    let bars: Vec<Vec<_>> = bars
        .map(|line| line.split_whitespace().take(3).collect())
        .collect();
    assert_eq!(
        bars,
        [
            ["0", "2", "50.0%"],
            ["4", "1", "75.0%"],
            ["8", "1", "100.0%"]
        ]
    );

    folder.ok("build a.csv -o index");
    let out = folder.ok("info index");
    assert!(
        ["plan:", "labels:         yes", "rows:           4"]
            .iter()
            .all(|part| out.contains(part)),
        "{out}"
    );
    nearbit::Sketcher::new(3, 9, 0)
        .unwrap()
        .save(folder.path("sketcher"))
        .unwrap();
    assert!(folder.ok("info sketcher").contains("3 values to 9 bits"));
    assert!(
        folder
            .piped("info -", "1.5,2.5\n3.5,0.5\n")
            .out
            .contains("metric:         cosine")
    );
}

#[test]
fn bench_sets_the_plan_beside_the_scan() {
    let folder = Folder::with(&[("base", &hex(&words(2000, 0))), ("q", &hex(&words(50, 1)))]);
    let out = folder.ok("bench base q -k 5 --format csv");
    let lines: Vec<Vec<_>> = out.lines().map(|line| line.split(',').collect()).collect();
    assert_eq!(
        lines[0],
        [
            "method",
            "us_per_query",
            "speed_up",
            "recall",
            "build_seconds",
            "memory_bytes"
        ]
    );
    assert_eq!(
        [lines[1][0], lines[1][2], lines[1][3], lines[1][5]],
        ["linear scan", "1.0", "1.0", "16000"]
    );
    let figure = |line: usize, column: usize| lines[line][column].parse::<f64>().unwrap();
    assert_eq!((lines.len(), figure(2, 3)), (3, 1.0));
    assert!(
        (figure(1, 1) / figure(2, 1) / figure(2, 2) - 1.0).abs() < 0.01,
        "{out}"
    );
}
