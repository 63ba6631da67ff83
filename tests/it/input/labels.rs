//! A label comes out as it went in, and identifies its row where any column could.

use nearbit::input::Format;

use super::*;

#[track_caller]
fn labels_in(name: &str, text: impl AsRef<[u8]>) -> Vec<String> {
    labels(&plain(name, text).unwrap()).unwrap()
}

#[test]
fn a_column_that_repeats_yields_to_one_that_does_not() {
    // The one repeat is far past any sample.
    let words = words(9000);
    let table = |head: &str, other: &dyn Fn(usize) -> String| {
        let rows = lines(&words, |at, word| {
            format!("{}.jpg,{},{word:016x}", at % 8999, other(at))
        });
        plain("a.csv", format!("{head}\n{rows}")).unwrap()
    };
    for head in ["name,path,phash", "url,id,phash", "file,Ort,phash"] {
        let rows = table(head, &|at| format!("/x{at}"));
        assert_eq!(rows.label(8999), Some("/x8999"), "{head}");
        assert!(rows.notes()[0].contains("--label"), "{head}");
    }
    let no_better: [(&str, &dyn Fn(usize) -> String); 5] = [
        ("name,path,phash", &|at| format!("/x{}", at.min(8990))),
        ("name,path,phash", &|at| {
            format!("/x{at}").repeat(usize::from(at > 0))
        }),
        ("name,text,phash", &|at| format!("{at} word").repeat(50)),
        ("name,size,phash", &|at| (3 * at).to_string()),
        ("name,seen,phash", &|at| format!("{}-01-02", 1000 + at)),
    ];
    for (head, other) in no_better {
        let rows = table(head, other);
        assert_eq!(
            (rows.label(8999), rows.notes()),
            (Some("0.jpg"), &[][..]),
            "{head}"
        );
    }
    let text = "name,path,phash\nx,/a/x,00ff00ff\nx,/b/x,ff00ff00\n";
    let asked = read("a.csv", text, ReadOptions::new().label("name")).unwrap();
    assert_eq!(labels(&asked).unwrap(), ["x", "x"]);
}

#[test]
fn a_comma_in_every_label_does_not_cut_it() {
    for row in [
        "P,100,N",
        "hash=P,quality=100,filename=N",
        "H,N",
        "N,H",
        "H,640,N",
    ] {
        check("a.txt", "", row, "Rome, Italy/#.jpg");
        check("a.txt", "", row, "x, y, z#");
    }
    for row in ["P,100,N", "hash=P,quality=100,filename=N"] {
        check("a.txt", "", row, "Rome,Italy/#.jpg");
    }
    for row in ["P,100,N,train", "H, N, train", "H,N,train"] {
        check("a.txt", "", row, "#.jpg");
    }
}

#[test]
fn the_escapes_of_copy_are_undone() {
    let sure = "D:\\\\a\\\\new.png\t\\\\x00ff00ff\ntab\\there\t\\\\xff00ff00\n\\N\t\\\\x0f0f0f0f\n";
    assert_eq!(labels_in("a", sure), ["D:\\a\\new.png", "tab\there", ""]);
    assert_eq!(
        labels_in("a", "\"a\\\\b\"\t\"\\\\x00ff00ff\"\n".repeat(2))[1],
        "a\\b"
    );
    let late_null =
        lines(&words(9000), |at, word| format!("{word}\tf{at}")) + "1234567890123456789\t\\N\n";
    assert_eq!(labels_in("a", late_null)[9000], "");
    let likely = "00ff00ff\tD:\\\\a.png\nff00ff00\tD:\\\\b.png\n";
    let rows = plain("a", likely).unwrap();
    assert_eq!(rows.label(0), Some("D:\\a.png"));
    assert!(rows.notes()[0].contains("--input-format tsv"));
    let as_format = |text, format| {
        labels(&read("a", text, ReadOptions::new().format(format)).unwrap()).unwrap()
    };
    assert_eq!(as_format(likely, Format::Tsv)[0], "D:\\\\a.png");
    assert_eq!(as_format("00ff00ff\ta\\nb\n", Format::PgCopy), ["a\nb"]);
    for path in ["D:\\new\\tree.png", "\\\\nas\\raw\\b.png", "a\\\\b\\c"] {
        assert_eq!(labels_in("a", format!("00ff00ff\t{path}\n")), [path]);
    }
}

#[test]
fn neither_a_date_nor_another_column_stands_in_for_empty_labels() {
    for other in [
        "2021-03-04",
        "4.3.2021 12:30",
        "2021:03:04 12:30:00",
        "Canon",
    ] {
        let rows = plain(
            "a.csv",
            format!("file,phash,shot\n,00ff00ff,{other}\n,ff00ff00,{other}1\n"),
        )
        .unwrap();
        assert!(
            !rows.has_labels() && rows.notes()[0].contains("\"file\" is empty"),
            "{other}"
        );
    }
    check("a.csv", "Tag,phash,Bild\n", "2021-03-04,H,N", "#.png");
    check("a.csv", "", ",H,2021-03-04", "");
    check("a.csv", "path,id,phash\n", ",N,H", "x#");
    check("a.csv", "title,phash,words\n", ",H,15I", "");
}

#[test]
fn a_column_that_is_not_read_may_be_damaged() {
    let text = b"path,hash,remark\ncaf\xc3\xa9,00ff00ff,\xe9t\xe9\nth\xc3\xa9,ff00ff00,\xe0\n";
    assert_eq!(labels_in("a.csv", text), ["café", "thé"]);
    let row = r#"{"id": "N", "hash": "H", "s": "cut \ud83d", "x": [NaN, -Infinity]}"#;
    let text = row
        .replace("\"N\"", "\"NaN \\\" NaN\"")
        .replace('H', "00ff00ff");
    assert_eq!(labels_in("a.jsonl", text), ["NaN \" NaN"]);
}
