//! Two files that name their columns, rows that are skipped, and rows that print alike.

use super::*;

const BASE: &str = "name,x1,x2,x10\na,0.5,1,7\nb,7,0.5,1\n";

#[test]
fn columns_are_matched_by_name_or_refused() {
    let folder = Folder::with(&[("base.csv", BASE)]);
    let search = "search base.csv q.csv -k 1 --metric manhattan";
    for queries in [
        "name,x1,x10,x2\nq,0.5,7,1\n",
        "X10,name,X2,X1\n7,q,1,0.5\n",
        "name,V0,V9,V1\nq,0.5,7,1\n",
        "q,0.5,1,7\n",
    ] {
        folder.write("q.csv", queries);
        assert_eq!(folder.rows(search), ["q a 0.0"], "{queries}");
    }
    folder.write("q.csv", "name,x1,x2,x10,x11\nq,0.5,1,7,0\n");
    folder.fails(search, 1, &["x11"]);
    folder.write("q.csv", "name,x1,x2,x3\nq,0.5,1,7\n");
    folder.fails(search, 1, &["x10", "--query-column 2:4"]);
    assert_eq!(
        folder.rows(&format!("{search} --query-column 2:4")),
        ["q a 0.0"]
    );
}

#[test]
fn a_saved_index_keeps_the_names_of_its_columns() {
    let folder = Folder::with(&[
        ("base.csv", BASE),
        ("q.csv", "name,x1,x10,x2\nq,0.5,7,1\n"),
        ("other.csv", "name,x1,x2,x3\nr,0.5,1,7\n"),
    ]);
    folder.ok("build base.csv -o i --metric manhattan");
    folder.ok("add i q.csv");
    folder.ok("build i -o j");
    assert_eq!(folder.rows("search j q.csv -k 2"), ["q a 0.0", "q q 0.0"]);
    folder.fails("add j other.csv", 1, &["x10", "--column 2:4"]);
    folder.ok("add j other.csv --column 2:4");
    folder.ok("build q.csv -o k --metric manhattan");
    folder.fails("search j k", 1, &["another order"]);
}

#[test]
fn the_bases_column_is_taken_in_the_queries() {
    let folder = Folder::with(&[
        ("base.csv", "name,dhash\na,00ff00ff\n"),
        ("both.csv", "name,phash,dhash\nq,ffffffff,00ff00ff\n"),
        ("other.csv", "name,phash\nq,ffffffff\n"),
    ]);
    for flags in ["", "--column 2"] {
        assert_eq!(
            folder.rows(&format!("search base.csv both.csv {flags}")),
            ["q a 0"]
        );
    }
    assert!(
        folder
            .piped("search base.csv other.csv", "")
            .messages
            .contains("another kind of hash")
    );
}

#[test]
fn rows_keep_their_numbers_when_others_are_skipped() {
    let mut codes = words(140_000, 0);
    codes[139_999] = codes[1];
    let text = hex(&codes[..1]) + "broken\n" + &hex(&codes[1..]);
    let queries = format!("{}?\n{}", hex(&codes[..1]), hex(&codes[5..6]));
    let folder = Folder::with(&[
        ("a", &text),
        ("q", &queries),
        ("v", "0.5 1.5 2\nnan 1 1\n2.5 1 0\n"),
    ]);
    folder.fails("pairs a -r 0", 1, &["line 2", "--skip-bad-rows"]);
    assert_eq!(folder.rows("pairs a -r 0 --skip-bad-rows"), ["2 140000 0"]);
    assert_eq!(
        folder.rows("search a q -k 1 --skip-bad-rows"),
        ["0 0 0", "2 6 0"]
    );
    folder.ok("sketch v --bits 64 -o c.npy --centre-on v --skip-bad-rows");
    assert_eq!(folder.rows("clusters c.npy -r 0").len(), 2);
}

#[test]
fn rows_that_print_alike_get_a_note() {
    let folder = Folder::with(&[
        ("a", "00ff00ff x\nff00ff00 y\n0f0f0f0f x\n"),
        ("b", ANIMALS),
        ("q", "00ff00ff\n"),
    ]);
    for command in [
        "pairs a -r 3",
        "clusters a -r 3",
        "search a q",
        "search q a",
        "build a -o i",
        "add i q",
    ] {
        let ended = folder.piped(command, "");
        assert!(
            ended.status == 0 && ended.messages.contains("such as \"x\""),
            "{command}: {ended:?}"
        );
    }
    for command in ["pairs a -r 3 --no-labels", "pairs b -r 3"] {
        assert_eq!(folder.piped(command, "").messages, "");
    }
}

#[test]
fn a_name_that_is_a_label_and_a_number_removes_neither_row() {
    let folder = Folder::with(&[
        ("a.csv", "id,hash\n1,00ff00ff\n2,ff00ff00\n"),
        ("b", "0f0f0f0f\n"),
    ]);
    for (kind, left) in [("label", "0 2 0"), ("number", "0 1 16")] {
        folder.ok("build a.csv -o i");
        assert!(
            folder
                .piped("add i b", "")
                .messages
                .contains("such as \"2\"")
        );
        folder.fails("remove i 2", 2, &["--by label", "--by number"]);
        assert!(
            folder
                .piped(&format!("remove i 2 --by {kind}"), "")
                .messages
                .contains("removed 1 row")
        );
        assert_eq!(folder.rows("search i b -k 1"), [left]);
    }
}
