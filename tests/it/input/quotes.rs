//! Quoted fields, as each tool writes them.

use super::*;

#[test]
fn quotes_as_spark_escapes_them() {
    let text = r#"name,hash
"say \"hi\", C:\\",00ff00ff
"C:\dir, x\",ff00ff00
"5 inch\"",f0f0f0f0
"#;
    let names = [r#"say "hi", C:\"#, r"C:\dir, x\", r#"5 inch""#];
    assert_eq!(labels(&plain("a.csv", text).unwrap()).unwrap(), names);
}

#[test]
fn stray_quotes_swallow_no_rows() {
    for delimiter in ["\t", " "] {
        let text = "00ff00ff00ff00ff|\"open\nff00ff00ff00ff00|plain\nf0f0f0f0f0f0f0f0|5 inch\"\n"
            .replace('|', delimiter);
        assert_eq!(
            labels(&plain("a", text).unwrap()).unwrap(),
            ["\"open", "plain", "5 inch\""]
        );
    }
    let text = "hash,name\n00ff00ff,\"open\nff00ff00,\"two\nlines, \"\"quoted\"\"\"\nf0f0f0f0,c\n";
    assert_eq!(
        labels(&plain("a.csv", text).unwrap()).unwrap(),
        ["\"open", "two\nlines, \"quoted\"", "c"]
    );
    assert_refused(plain("a.csv", text.to_string() + "oops,d\n"), &["line 6"]);
    // Quoted fields lie across every boundary between blocks.
    let words = words(40_000);
    let rows = plain(
        "a.csv",
        lines(&words, |row, word| {
            format!("\"a\n\"\"{row}\"\"\",{word:016x}")
        }),
    )
    .unwrap();
    assert!(
        labels(&rows)
            .unwrap()
            .iter()
            .zip(0..)
            .all(|(label, row)| *label == format!("a\n\"{row}\""))
    );
    assert_eq!(rows.len(), words.len());
}

#[test]
fn line_breaks_in_quotes_do_not_decide_how_lines_end() {
    for (end, inner) in [("\n", "\r"), ("\r\n", "\r"), ("\r", "\n")] {
        let label = format!("a{}b", inner.repeat(20));
        let rows = plain(
            "a.csv",
            format!("name,hash{end}\"{label}\",00ff00ff{end}c,ff00ff00{end}"),
        )
        .unwrap();
        assert_eq!(labels(&rows), Some(vec![label, "c".into()]));
    }
    let stray = plain("a.csv", "5\" disk,00ff00ff\rc,ff00ff00\r").unwrap();
    assert_eq!(labels(&stray), Some(vec!["5\" disk".into(), "c".into()]));
}

#[test]
fn literals_as_sqlite_quotes_them() {
    for head in ["", "'name','hash'\n"] {
        for row in ["'N','H'", "'N',D\r", "'N',X'H'"] {
            check("-", head, row, "my \"photo\", #");
        }
    }
    check("-", "", "X'H'", "");
    check("-", "", "H,N", "'#'");
    let text = "'00ff00ff','it''s'\n'ff00ff00','two\nlines'\n'f0f0f0f0',NULL\n'0f0f0f0f','a''b'\n"
        .repeat(4000);
    assert_eq!(
        labels(&plain("-", &text).unwrap()).unwrap(),
        ["it's", "two\nlines", "", "a'b"].repeat(4000)
    );
    assert_refused(plain("-", text + "NULL,'a'\n"), &["line 20001", "no value"]);
    // A spreadsheet's mark of text opens no string.
    check("-", "", "'H,N", "a#");
    check("-", "", "'H", "");
}
