//! Delimiters, headers, titles, quotes and encodings: the same rows come out of them all.

use std::io::Write;

use nearbit::input::{ReadOptions, Values};

use super::*;

/// Reads `head` followed by `row` for each code, with H, D, P, N and I standing for its hex, its
/// decimal, a PDQ hash, `name` and the row's number, which itself stands for # in `name`.
#[track_caller]
fn check(file: &str, head: &str, row: &str, name: &str) {
    for count in [2, 3, 50] {
        let words = words(count);
        let named = |row: usize| name.replace('#', &row.to_string());
        let line = |at: usize, word: u64| -> String {
            let part = |c: char| match c {
                'H' => format!("{word:016x}"),
                'P' => format!("{word:016x}").repeat(4),
                'D' => (word as i64).to_string(),
                'N' => named(at),
                'I' => at.to_string(),
                _ => c.to_string(),
            };
            row.chars().map(part).collect()
        };
        let text = head.to_string() + &lines(&words, line);
        let rows = plain(file, &text).unwrap_or_else(|error| panic!("{error}\n{text}"));
        let copies = if row.contains('P') { 4 } else { 1 };
        let codes: Vec<_> = words.iter().flat_map(|&word| vec![word; copies]).collect();
        assert!(rows.codes() == Some(&packed(&codes)[..]), "{rows:?}\n{text}");
        let expected = (!name.is_empty()).then(|| (0..count).map(named).collect::<Vec<_>>());
        assert_eq!(labels(&rows), expected, "{rows:?}\n{text}");
    }
}

#[test]
fn a_label_before_or_after_with_any_delimiter() {
    let names = ["img#.jpg", "my photo #", "#", "cafe #", "a#", "say \"hi\" #", "\"#\" twice", "[#] x"];
    for (name, code) in names.iter().flat_map(|name| ["H", "D", "0xH"].map(|code| (name, code))) {
        for delimiter in ["\t", " ", "  ", ",", ", ", ";", "|"] {
            for file in ["a.txt", "-"] {
                check(file, "", &format!("{code}{delimiter}N"), name);
                check(file, "", &format!("N{delimiter}{code}"), name);
            }
        }
    }
}

#[test]
fn a_label_with_no_quotes_may_hold_the_delimiter() {
    for row in ["00ff00ff,N\n", "00ff00ff,100,N\n", "N,00ff00ff\n"] {
        let names = ["one.jpg", "two, three.jpg", "x, y, z.jpg", "four.jpg"];
        assert_eq!(
            labels(&plain("a", names.map(|name| row.replace('N', name)).concat()).unwrap()).unwrap(),
            names
        );
    }
}

#[test]
fn headers_titles_and_comments() {
    for title in [
        "",
        "Image hashes\n\n",
        "# made by a tool\n",
        "Hashes, May 2024\n",
        "A list of hashes 2024\n",
        "Report,,\n,,\n",
    ] {
        check("a.csv", &format!("{title}name,hash\n"), "N,H", "img#.jpg");
        check("a.csv", &format!("{title}Bild;Wert\n"), "N;H\r", "img#.jpg");
        check("a.tsv", &format!("{title}simhash\tdoc_id\n"), "D\tN", "1#");
        check("a.txt", &format!("{title}hash label\n"), "H N", "the label #");
        check("a.txt", title, "H N", "the label #");
        check("a.txt", title, "H", "");
        check("a.csv", &format!("{title}phash\n"), "H\n", "");
    }
    check("a.csv", "# name,hash\n", "N,H\n# a comment", "img#.jpg");
    check("a.csv", "sep=;\nname;hash\n", "N;H;;", "img#.jpg");
    check("a.csv", "name,hash\n", "N,H\n\u{feff}name,hash", "img#.jpg");
    check("a.txt", "\"name\" \"hash\"\n", "\"I\" \"N\" \"H\"", "my img#.jpg");
    check("a.csv", "\"\",\"name\",\"hash\"\n", "\"I\",\"N\",\"H\"", "a, b#");
}

#[test]
fn a_frames_index_is_neither_code_nor_label() {
    check("a.csv", ",hash\n", "I,H", "");
    check("a.csv", "Unnamed: 0,simhash\n", "I,D", "");
    check("a.csv", ",0\n", "I,D", "");
    check("a.csv", "0\n", "H", "");
    check("a.csv", "c0,c1\n", "N,H", "c#");
    check("a.csv", "0,1\n", "N,D", "doc #");
    check("a.csv", ",0,1\n", "I,H,N", "doc #");
    check("a.csv", ",path,width,phash\n", "I,N,640,H", "a/#.png");
    assert_refused(
        plain("a.csv", "0\n".to_string() + &lines(&words(5), |_, w| w.to_string())),
        &["--header", "--no-header"],
    );
}

#[test]
fn columns_are_found_by_name_and_content() {
    check("a.csv", "md5,file,phash,size\n", "HH,N,H,12345", "#.png");
    check("a.csv", "id,simhash\n", "N,D", "123456789012345678#");
    check("a.csv", "status_code,url,value\n", "200,N,H", "http://example.org/#");
    check("a.csv", "label,path,hash\n", "7,N,H", "#.png");
    check("a.csv", "hash,quality\n", "H,9I", "");
    let two = "file,ahash,dhash\na,00ff00ff,f0f0f0f0\n";
    assert_refused(plain("a.csv", two), &["\"ahash\"", "\"dhash\"", "--column"]);
    let rows = read("a.csv", two, ReadOptions::new().column("3").label("AHASH")).unwrap();
    assert_eq!((rows.codes().unwrap(), rows.label(0)), (&[0xf0; 4][..], Some("00ff00ff")));
    assert_refused(read("a.csv", two, ReadOptions::new().column("phash")), &["\"phash\"", "\"ahash\""]);
    assert_refused(plain("a.csv", "id,city,age\n1,Oslo,31\n2,Rome,45\n"), &["--column"]);
    assert_refused(plain("a.csv", "name,hash\na,00ff00ff\nb,c,00ff00ff\n"), &["line 3", "3 fields"]);
    assert_refused(plain("a.csv", "name,hash\na,failed\nb,00ff00ff\nc,00ff00ff\n"), &["line 2", "failed"]);
    assert_eq!(labels(&plain("a", "00ff a\nff00 b\n0f0f c\n").unwrap()).unwrap(), ["a", "b", "c"]);
}

#[test]
fn what_is_not_understood_is_not_read_as_something_else() {
    assert_refused(plain("a.csv", "dcf4bb99f4bea973,a\nhello,b\nfoo,c\n"), &["line 2", "hello"]);
    assert_refused(plain("a.txt", "oops\ndcf4bb99f4bea973\n"), &["line 1", "oops", "--header"]);
    assert_refused(plain("a.txt", "dc f4 bb 99\nf4 be a9 7c\n"), &["--column"]);
    assert_refused(plain("a.csv", "a,1\nb,2\nc,3\n"), &["--column"]);
    assert_refused(plain("a.csv", "doc,simhash\nx,\"1,276,586,094,810\"\n"), &["line 2", "\"1,276"]);
    assert_refused(plain("a.csv", "x0,x1,x2,x3\n0.5,1.5,,2.5\n1.5,0.5,,3.5\n"), &["line 2", "no value"]);
    for text in ["FEA1C3D200FF00FF\n", "IBM2 00ff00ff00ff00ff\n"] {
        assert_eq!(plain("a", text).unwrap().bits(), Some(64));
    }
    let rows = plain("a.txt", "not-a-hash foo\ndcf4bb99f4bea973 bar\n").unwrap();
    assert!(rows.notes()[0].contains("line 1"));
    assert_eq!(read("a.csv", "name,phash,size\n", ReadOptions::new().bits(8)).unwrap().len(), 0);
    for text in [
        "3,4\n6,8\n10,2\n",
        "0,0\n1,0.5\n2,1.5\n",
        "id,a,b\n1,0.5,1\n2,3,4\n3,5,6\n",
        "1e+30,2e+30\n3e+30,1e+29\n1.5,2\n",
    ] {
        let rows =
            read("a.csv", text, ReadOptions::new().vectors()).unwrap_or_else(|error| panic!("{error}"));
        assert_eq!((rows.len(), rows.dim()), (3, Some(2)), "{text}");
    }
}

#[test]
fn tables_as_database_shells_print_them() {
    let (codes, rule) = (packed(&[0xffd8a0c4e0f01e3c, 0xff]), "+------+------------------+\n");
    let bordered = "| name | hash |\nRULE| a b  | ffd8a0c4e0f01e3c |\n| c    | 00000000000000ff |\n";
    for text in [
        " id | name | hash\n----+------+-----\n  7 | a b  | ffd8a0c4e0f01e3c\n  9 | c    | 00000000000000ff\n(2 rows)\n\n",
        "name|hash\r\na b|\\xffd8a0c4e0f01e3c\r\nc|\\x00000000000000ff\r\n(2 Zeilen)\r\n",
        "hash              name\n----------------  ----\nffd8a0c4e0f01e3c  a b \n00000000000000ff  c   \n",
        &format!("{rule}{}{rule}(2 rows)\n", bordered.replace("RULE", rule)),
        &bordered.replace("RULE", "|:---|---:|\n"),
    ] {
        let rows = plain("-", text).unwrap_or_else(|error| panic!("{error}\n{text}"));
        assert_eq!((rows.codes().unwrap(), rows.notes()), (&codes[..], &[][..]), "{text}");
        assert_eq!(labels(&rows).unwrap(), ["a b", "c"], "{text}");
    }
    let empty = read("-", " name | hash \n------+------\n(0 rows)\n\n", ReadOptions::new().bits(64));
    assert_eq!(empty.unwrap().len(), 0);
    for (text, line) in [
        ("----------------\nffd8a0c4e0f01e3c\n", "line 1"),
        ("hash\n---\nffd8a0c4e0f01e3c\n", "line 2"),
        ("ffd8a0c4e0f01e3c\n----------------\n", "line 2"),
        ("ffd8a0c4e0f01e3c\n(1 row)\nffd8a0c4e0f01e3c\n", "line 2"),
        (&format!("{rule}{}{rule}only showing top 2 rows\n", bordered.replace("RULE", rule)), "line 6"),
    ] {
        assert_refused(plain("-", text), &[line]);
    }
}

#[test]
fn a_header_parts_the_words_before_a_code() {
    check("a.txt", "id name hash\n", "1I N H", "img#.jpg");
    check("a.txt", "name size hash\n", "N 640 H", "img#.jpg");
    check("a.txt", "    name  hash\n", "I  N  H", "img#.jpg");
    check("a.txt", "file name hash\n", "N H", "my img#.jpg");
    check("a.txt", "name hash\n", "N H", "# img.jpg");
    assert_refused(plain("a.txt", "dcf4 bb99 f4be a973\nf4be a97c dcf4 bb9a\n"), &["--column"]);
}

#[test]
fn classes_are_neither_names_nor_values() {
    let words = words(20);
    let table = |head: &str, class: [&str; 2]| {
        let rows = lines(&words, |at, word| format!("{},{},{word:016x}", class[at % 2], 70 + at));
        plain("a.csv", format!("{head}\n{rows}")).unwrap()
    };
    assert_eq!(table("label,id,hash", ["cat", "dog"]).label(1), Some("71"));
    assert_eq!(table("label,id,hash", ["0", "1"]).label(1), Some("71"));
    assert_eq!(table("label,size,hash", ["cat", "dog"]).label(1), Some("dog"));
    assert_eq!(plain("a.csv", "a,b,c,class\n0.5,1.5,2.5,1\n1.5,0.5,3.5,0\n").unwrap().dim(), Some(3));
    assert_eq!(labels(&plain("a.csv", "id,hash\n7.0,00ff00ff\n,ff00ff00\n").unwrap()).unwrap(), ["7.0", ""]);
}

#[test]
fn a_column_taken_for_want_of_a_better_gives_a_note() {
    for (head, row) in [("id,value\n", "W,Dn/bFjpL+dw="), ("id,value\n", "7,"), ("", ",100,a.jpg")] {
        let text = head.to_string() + &lines(&words(9), |_, word| row.replace('W', &word.to_string()));
        assert!(plain("a.csv", &text).unwrap().notes()[0].contains("--column"), "{text}");
    }
}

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
fn no_word_and_no_value_of_a_vector_is_lost() {
    let names = ["#", "\"a", "the", "#", "b\"", "7"];
    let delimiters = [(" ", " "), ("\t", "\t"), ("\t", ","), ("\t", "|"), (",", " "), (";", " ")];
    for (after, between) in delimiters {
        // Only with commas is a quote at the start of a field sure to open it.
        let names =
            names.map(|name| if between == " " || between == "\t" { name } else { name.trim_matches('"') });
        let values = ["0.5", "-1.25", "2.5", "3.75"].join(between);
        let text = names.map(|name| format!("{name}{after}{values}\n")).concat().repeat(9);
        let rows = plain("-", &text).unwrap_or_else(|error| panic!("{error}\n{text}"));
        assert_eq!(labels(&rows).unwrap(), names.repeat(9), "{text}");
        assert_eq!(rows.into_values(), Values::F64([0.5, -1.25, 2.5, 3.75].repeat(54)), "{text}");
    }
    assert_eq!(plain("-", "0.5 1.5 2.5 3.5\n# 1.5 2.5 3.5 4.5\n2.5 0.5 1.5 3.5\n").unwrap().len(), 2);
    assert!(plain("-", "a:0.5,1.5,2.5,3.5\nb:1.5,2.5,3.5,4.5\n").unwrap().notes()[0].contains("a:0.5"));
    assert_refused(plain("-", "img 1\t0.5 1.5 2.5\nimg 2\t1.5 2.5 3.5\n"), &["line 1", "tab"]);
}

#[test]
fn pdq_lists() {
    check("a", "", "P,100,N", "my #.jpg");
    check("a", "", "P,100", "");
    check("a", "", "P 100 N", "my #.jpg");
    check("a", "", "hash=P", "");
    check("a", "", "hash=P,norm=128,delta=0,quality=100,filename=N", "#.jpg");
    check("a", "", "pdq P", "");
    let hash = "0123456789abcdef".repeat(4);
    let detailed = format!("hash={hash},quality=100,dims=640,hashSeconds=0.002,filename=a.jpg\n");
    let turned = format!("hash={hash},xform=rot90,filename=a.jpg\n");
    assert_eq!(labels(&plain("a", detailed + &turned.repeat(8)).unwrap()).unwrap(), ["a.jpg"; 9]);
}

#[test]
fn json_lines() {
    check("a.jsonl", "", r#"{"id": "N", "hash": "H", "meta": {"a": [1]}, "tags": ["x"]}"#, "é#");
    check("-", "", r#"{"simhash": D, "id": N}"#, "1#");
    check("-", "", r#"["N", "H"]"#, "doc #");
    check("-", "", r#"{"hash": "\\xH"}"#, "");
    let rows =
        plain("a.json", "[\n {\"hash\": \"00ff\"},\n {\"name\": \"a\\tb\", \"hash\": \"ff00\"}\n]").unwrap();
    assert_eq!(
        (rows.codes().unwrap(), labels(&rows).unwrap()),
        (&[0, 255, 255, 0][..], vec!["".into(), "a\tb".into()])
    );
    assert_refused(plain("a.jsonl", "{\"hash\": \"00ff\"}\n\n{\"hash\": \"00f\n{}"), &["line 3", "JSON"]);
    assert_refused(plain("a.jsonl", "{\"hash\": \"00ff\"}\n{\"hash\": null}\n"), &["line 2", "no value"]);
    let rows = plain("a.json", r#"{"a.jpg": "00ff", "b.jpg": "ff00"}"#).unwrap();
    assert_eq!(labels(&rows).unwrap(), ["a.jpg", "b.jpg"]);
    let map: Vec<_> = (0..20).map(|row| format!(r#""doc{row}": "ff{row:06}""#)).collect();
    assert_eq!(plain("a.json", format!("{{{}}}", map.join(","))).unwrap().label(19), Some("doc19"));
    for frame in [
        r#"{"0": {"name": "a", "hash": "00ff"}, "1": {"name": "b", "hash": "ff00"}}"#,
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
    let rows = plain("a", lines(&words, |row, word| format!(r#"{{"id":{row},"simhash":{word}}}"#))).unwrap();
    assert!(rows.codes() == Some(&packed(&words)[..]));
}

#[test]
fn stray_quotes_swallow_no_rows() {
    for delimiter in ["\t", " "] {
        let text = "00ff00ff00ff00ff|\"open\nff00ff00ff00ff00|plain\nf0f0f0f0f0f0f0f0|5 inch\"\n"
            .replace('|', delimiter);
        assert_eq!(labels(&plain("a", text).unwrap()).unwrap(), ["\"open", "plain", "5 inch\""]);
    }
    let text = "hash,name\n00ff00ff,\"open\nff00ff00,\"two\nlines, \"\"quoted\"\"\"\nf0f0f0f0,c\n";
    assert_eq!(labels(&plain("a.csv", text).unwrap()).unwrap(), ["\"open", "two\nlines, \"quoted\"", "c"]);
    assert_refused(plain("a.csv", text.to_string() + "oops,d\n"), &["line 6"]);
    // Quoted fields lie across every boundary between blocks.
    let words = words(40_000);
    let rows =
        plain("a.csv", lines(&words, |row, word| format!("\"a\n\"\"{row}\"\"\",{word:016x}"))).unwrap();
    assert!(labels(&rows).unwrap().iter().zip(0..).all(|(label, row)| *label == format!("a\n\"{row}\"")));
    assert_eq!(rows.len(), words.len());
}

#[test]
fn line_breaks_in_quotes_do_not_decide_how_lines_end() {
    for (end, inner) in [("\n", "\r"), ("\r\n", "\r"), ("\r", "\n")] {
        let label = format!("a{}b", inner.repeat(20));
        let rows = plain("a.csv", format!("name,hash{end}\"{label}\",00ff00ff{end}c,ff00ff00{end}")).unwrap();
        assert_eq!(labels(&rows), Some(vec![label, "c".into()]));
    }
    let stray = plain("a.csv", "5\" disk,00ff00ff\rc,ff00ff00\r").unwrap();
    assert_eq!(labels(&stray), Some(vec!["5\" disk".into(), "c".into()]));
}

#[test]
fn encodings_line_endings_and_gzip() {
    let text = "name,hash\r\ncafé €5,00ff00ff\r\n\r\nnaïve,ff00ff00\r\n";
    let utf16 = |mark: &str, bytes: fn(u16) -> [u8; 2]| {
        (mark.to_string() + text).encode_utf16().flat_map(bytes).collect()
    };
    let mut files: Vec<Vec<u8>> = vec![
        format!("\u{feff}{text}").into(),
        text.replace("\r\n", "\r").into(),
        format!("{text}\x1a").into(),
        utf16("\u{feff}", u16::to_le_bytes),
        utf16("\u{feff}", u16::to_be_bytes),
        utf16("", u16::to_le_bytes),
        format!("\u{feff}{text}").chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
        text.chars().map(|c| if c == '€' { 0x80 } else { c as u8 }).collect(),
    ];
    let gzip = |part: &[u8]| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(part).unwrap();
        encoder.finish().unwrap()
    };
    let zipped: Vec<_> = files.iter().map(|file| [gzip(&file[..11]), gzip(&file[11..])].concat()).collect();
    assert_refused(plain("a.gz", &zipped[0][..zipped[0].len() - 9]), &["gzip"]);
    files.extend(zipped);
    for file in files {
        let rows = plain("-", &file).unwrap_or_else(|error| panic!("{error}: {file:?}"));
        assert_eq!(rows.codes().unwrap(), [0, 255, 0, 255, 255, 0, 255, 0]);
        assert_eq!(labels(&rows).unwrap(), ["café €5", "naïve"]);
    }
    let russian = b"00ff00ff \xcf\xf0\xe8\xe2\xe5\xf2, \xec\xe8\xf0\n";
    let guessed = plain("a", russian).unwrap();
    assert_eq!(guessed.label(0), Some("Привет, мир"));
    assert!(guessed.notes()[0].contains("windows-1251"));
    assert_eq!(
        read("a", b"00ff00ff \xb3\n", ReadOptions::new().encoding("cp1250")).unwrap().label(0),
        Some("ł")
    );
    assert_refused(plain("a", b"00ff00ff \xc3\xa9\n00ff00ff \xe9\n"), &["line 2", "--encoding"]);
}

#[test]
fn vectors_in_text() {
    let expected = Values::F64(vec![0.5, -1.0, 2e-3, 4.0, 0.0, 1.25]);
    for (text, names) in [
        ("0.5,-1,2e-3\n4,0,1.25\n", None),
        ("0,5;-1;0,002\n4;0;1,25\n", None),
        ("5.0e-01 -1.0e+00 2.0e-03\n4.0e+00 0.0e+00 1.25e+00\n", None),
        (",0,1,2\n0,0.5,-1.0,0.002\n1,4.0,0.0,1.25\n", None),
        ("0,1,2\n0.5,-1.0,0.002\n4.0,0.0,1.25\n", None),
        ("[0.5,-1,2e-3]\n[4,0,1.25]\n", None),
        ("2 3\nthe 0.5 -1 0.002\nof 4 0 1.25\n", Some(["the", "of"])),
        ("id,x,y,z\n7,0.5,-1,0.002\n9,4,0,1.25\n", Some(["7", "9"])),
        ("name,embedding\na,\"[0.5, -1, 0.002]\"\nb,\"[4, 0, 1.25]\"\n", Some(["a", "b"])),
        ("name,embedding\na,[ 0.5 -1.  0.002]\nb,\"[4. 0.\n 1.25]\"\n", Some(["a", "b"])),
        ("{\"id\":\"a\",\"v\":[0.5,-1,2e-3]}\n{\"id\":\"b\",\"v\":[4,0,1.25]}\n", Some(["a", "b"])),
    ] {
        let rows = plain("-", text).unwrap_or_else(|error| panic!("{error}\n{text}"));
        assert_eq!(labels(&rows), names.map(|names| names.map(String::from).to_vec()), "{text}");
        assert_eq!((rows.dim(), &rows.into_values()), (Some(3), &expected), "{text}");
    }
    assert_refused(plain("a", "0.5,1.5,2.5\n0.5,1.5,2.5\n0.5,1.5\n"), &["line 3"]);
    assert_refused(plain("a", "0.5,1.5,2.5\n0.5,nan,2.5\n0.5,1.5,2.5\n"), &["line 2", "nan"]);
    assert_refused(plain("a.csv", "v\n[0.5 1.5 ... 2.5]\n"), &["line 2", "..."]);
    assert_eq!(
        plain("a", "1 0 1 1 0 0 0 0 1\n0 0 0 0 0 0 0 1 1\n").unwrap().codes().unwrap(),
        [0xb0, 0x80, 1, 0x80]
    );
}

#[test]
fn a_hash_named_after_what_it_hashes_is_still_the_code() {
    check("a.csv", "url,status_code,simhash_text\n", "N,200,D", "page#");
    check("a.csv", "path,phash_image\n", "N,H", "img#.jpg");
}

#[test]
fn a_row_is_neither_invented_nor_dropped() {
    let rows = lines(&words(9), |at, word| format!("{},{word}", 1000 + at));
    assert_refused(plain("a.csv", format!("0,1\n{rows}")), &["line 1", "--header"]);
    let text = "path,hash\na.jpg,c3d2e1f0a1b2c3d4\n#2.jpg,\nc.jpg,c3d2e1f0a1b2c3d6\n";
    assert_refused(plain("a.csv", text), &["line 3"]);
}

/// A byte-order mark may start any line, as in files joined end to end, and makes it be read by itself.
#[test]
fn lines_read_many_at_a_time_are_read_as_one_by_one() {
    let words = words(2500);
    let layouts = [
        ("", "H"),
        ("phash\n", "H\r"),
        ("", "0xH"),
        ("", "H\tN"),
        ("", "H  my N"),
        ("", "my N: H"),
        ("name,size,hash\n", "N, 7, H\r"),
        ("doc;simhash\n", "N;D"),
        ("#FPS1\n#num_bits=61\n", "H\tN"),
        ("", "N 0.5 -1 I"),
    ];
    let odd = [
        "",
        "# a comment",
        "HEAD",
        "LINE ",
        " LINE",
        "\"LINE\"",
        "LINE,x,y;z",
        "0123456789abcdef",
        "oops",
        "é",
    ];
    let mut refused = 0;
    for ((head, row), odd) in layouts.into_iter().flat_map(|layout| odd.map(|odd| (layout, odd))) {
        let outcome = |mark: &str| {
            let line = |at: usize, word: u64| {
                let line = row.replace('D', &(word as i64).to_string()).replace('I', &at.to_string());
                let line = line.replace('N', &format!("café{at}.jpg")).replace('H', &format!("{word:016x}"));
                let odd = odd.replace("LINE", &line).replace("HEAD", head.lines().last().unwrap_or(""));
                format!("{}{}", if at > 0 { mark } else { "" }, if at == 2222 { odd } else { line })
            };
            let rows = plain("a.txt", head.to_string() + &lines(&words, line))?;
            Ok::<_, String>((rows.description().to_string(), labels(&rows), rows.into_values()))
        };
        let (together, singly) = (outcome(""), outcome("\u{feff}"));
        assert!(together == singly, "{row:?} {odd:?}: {:?} {:?}", together.err(), singly.err());
        refused += usize::from(together.is_err());
    }
    assert!((20..60).contains(&refused), "{refused}");
}

#[test]
fn totals_at_the_foot_are_skipped_only_if_they_add_up() {
    let words = words(30);
    let hashes = "doc,simhash\n".to_string() + &lines(&words, |at, word| format!("d{at},{}", word as i64));
    let sum: i128 = words.iter().map(|&word| i128::from(word as i64)).sum();
    let hex = "name,size,hash\n".to_string() + &lines(&words, |at, word| format!("a{at}.jpg,2,{word:016x}"));
    let vectors = "word,x0,x1,x2\ncat,0.5,-1,2\ndog,1.25,4,0\nfox,0.25,0,1\n";
    let bits = "a 1 0 1 1 0 0 0 0\nb 1 0 0 1 0 0 0 1\n";
    let lists = "{\"id\":\"a\",\"v\":[0.5,1]}\n{\"id\":\"b\",\"v\":[2,0.25]}\n";
    for (table, foot) in [
        (&*hashes, format!("Total,{sum}\n")),
        (&hashes, format!("SUM,{}\n\n", sum as i64)),
        (&hashes, format!("Summe:,{:.14E}\n", sum as f64)),
        (&hashes, "Total,30\n".into()),
        (&hex, "Total,60,\n".into()),
        (vectors, "Grand Total,2,3,3\n".into()),
        (vectors, "Total,2,3,3\nmean,0.667,1,1\n".into()),
        (vectors, "Total,2,3,3\nMedian,0.5,0,1\nMax,1.25,4,2\nMin,0.25,-1,0\n".into()),
        (&format!("{vectors}mean,4,1,1\nelk,4,1,1\n"), "mean,2,1,1\n".into()),
        (bits, "total 2 0 1 2 0 0 0 1\n".into()),
        (lists, "{\"id\":\"Total\",\"v\":[2.5,1.25]}\n".into()),
    ] {
        let (clean, footed) = (plain("a", table).unwrap(), plain("a", table.to_string() + &foot).unwrap());
        assert!(footed.notes()[0].contains("skipped the row"), "{foot}");
        assert_eq!(labels(&footed), labels(&clean), "{foot}");
        assert_eq!(footed.into_values(), clean.into_values(), "{foot}");
    }
    for (table, last, notes) in [
        (&*hashes, "Total,1234567890123456789", 1),
        (vectors, "Total,2,3,3.5", 1),
        (vectors, "mean,2,3,3", 1),
        (vectors, "median,0.5,0,1", 1),
        (vectors, "wolf,2,3,3", 0),
        (
            "word,x0,x1,x2\na,1013.21,1014.14,1012.61\nb,1013.44,1014.23,1011.57\n",
            "mean,1013.16,1012.35,1012.89",
            1,
        ),
        ("name,x0,x1,x2,pooling\na,0.5,1,2,mean\nb,1.5,3,2,mean\n", "c,1,2,2,mean", 0),
        ("name,x0,x1,x2\nmean,0.5,1,2\nmean,1.5,3,2\n", "mean,1,2,2", 0),
        (&hex, "Total,60,00ff00ff00ff00ff", 0),
    ] {
        let rows = plain("a", table.to_string() + last).unwrap();
        assert_eq!((rows.len(), rows.notes().len()), (table.lines().count(), notes), "{last}");
    }
    let grouped =
        "name,hash,group\n".to_string() + &lines(&words, |at, word| format!("a{at}.jpg,{word:016x},a"));
    assert_refused(plain("a", grouped + "last.jpg,,all\n"), &["line 32", "no value"]);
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
    assert_refused(plain("a.json", r#"{"hash": {"0": "00ff", "1": "ff00", "2": null}}"#), &["row 2"]);
}

#[test]
fn a_status_code_or_a_digest_does_not_pass_for_the_codes() {
    check("a.csv", "path,file_hash,phash\n", "N,HH,H", "#.png");
    check("a.csv", "path,file_hash\n", "N,H", "#.png");
    let table = |head: &str, row: &str| {
        let line =
            |_, word: u64| row.replace('H', &format!("{word:016x}")).replace('S', &(word >> 33).to_string());
        plain("a.csv", format!("{head}\n{}", lines(&words(9), line)))
    };
    for (head, row) in [("url,status_code,simhash", "a/b,200,S"), ("url,fileHash,hash_code", "a/b,HH,H")] {
        let rows = table(head, row).unwrap();
        assert!(rows.description().contains(head.rsplit(',').next().unwrap()), "{rows:?}");
        assert!(rows.notes().is_empty(), "{head}");
    }
    assert_refused(table("url,status_code,value", "a/b,200,S"), &["--column"]);
    assert_refused(table("path,file_hash,value", "a/b,HH,H"), &["file_hash", "value", "--column"]);
    for (head, row) in [
        ("url,status_code,content_id", "a/b,200,H"),
        ("url,shop_code,value", "a/b,200,S"),
        ("url,shop_code,value", "a/b,H,H"),
        ("path,file_hash,value", "a/b,H,H"),
        ("path,file_hash,simhash", "a/b,HH,S"),
    ] {
        assert!(table(head, row).unwrap().notes()[0].contains("--column"), "{head}");
    }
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
    let text =
        "'00ff00ff','it''s'\n'ff00ff00','two\nlines'\n'f0f0f0f0',NULL\n'0f0f0f0f','a''b'\n".repeat(4000);
    assert_eq!(labels(&plain("-", &text).unwrap()).unwrap(), ["it's", "two\nlines", "", "a'b"].repeat(4000));
    assert_refused(plain("-", text + "NULL,'a'\n"), &["line 20001", "no value"]);
    // A spreadsheet's mark of text opens no string.
    check("-", "", "'H,N", "a#");
    check("-", "", "'H", "");
}
