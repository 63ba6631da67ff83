//! Delimiters, headers, titles and footers: the same rows come out of them all.

use super::*;

#[test]
fn a_label_before_or_after_with_any_delimiter() {
    let names = [
        "img#.jpg",
        "my photo #",
        "#",
        "cafe #",
        "a#",
        "say \"hi\" #",
        "\"#\" twice",
        "[#] x",
    ];
    for (name, code) in names
        .iter()
        .flat_map(|name| ["H", "D", "0xH"].map(|code| (name, code)))
    {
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
            labels(&plain("a", names.map(|name| row.replace('N', name)).concat()).unwrap())
                .unwrap(),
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
        check(
            "a.txt",
            &format!("{title}hash label\n"),
            "H N",
            "the label #",
        );
        check("a.txt", title, "H N", "the label #");
        check("a.txt", title, "H", "");
        check("a.csv", &format!("{title}phash\n"), "H\n", "");
    }
    check("a.csv", "# name,hash\n", "N,H\n# a comment", "img#.jpg");
    check("a.csv", "sep=;\nname;hash\n", "N;H;;", "img#.jpg");
    check("a.csv", "name,hash\n", "N,H\n\u{feff}name,hash", "img#.jpg");
    check(
        "a.txt",
        "\"name\" \"hash\"\n",
        "\"I\" \"N\" \"H\"",
        "my img#.jpg",
    );
    check(
        "a.csv",
        "\"\",\"name\",\"hash\"\n",
        "\"I\",\"N\",\"H\"",
        "a, b#",
    );
}

#[test]
fn what_is_not_understood_is_not_read_as_something_else() {
    assert_refused(
        plain("a.csv", "dcf4bb99f4bea973,a\nhello,b\nfoo,c\n"),
        &["line 2", "hello"],
    );
    assert_refused(
        plain("a.txt", "oops\ndcf4bb99f4bea973\n"),
        &["line 1", "oops", "--header"],
    );
    assert_refused(plain("a.txt", "dc f4 bb 99\nf4 be a9 7c\n"), &["--column"]);
    assert_refused(plain("a.csv", "a,1\nb,2\nc,3\n"), &["--column"]);
    assert_refused(
        plain("a.csv", "doc,simhash\nx,\"1,276,586,094,810\"\n"),
        &["line 2", "\"1,276"],
    );
    assert_refused(
        plain("a.csv", "x0,x1,x2,x3\n0.5,1.5,,2.5\n1.5,0.5,,3.5\n"),
        &["line 2", "no value"],
    );
    for text in ["FEA1C3D200FF00FF\n", "IBM2 00ff00ff00ff00ff\n"] {
        assert_eq!(plain("a", text).unwrap().bits(), Some(64));
    }
    let rows = plain("a.txt", "not-a-hash foo\ndcf4bb99f4bea973 bar\n").unwrap();
    assert!(rows.notes()[0].contains("line 1"));
    assert_eq!(
        read("a.csv", "name,phash,size\n", ReadOptions::new().bits(8))
            .unwrap()
            .len(),
        0
    );
    for text in [
        "3,4\n6,8\n10,2\n",
        "0,0\n1,0.5\n2,1.5\n",
        "id,a,b\n1,0.5,1\n2,3,4\n3,5,6\n",
        "1e+30,2e+30\n3e+30,1e+29\n1.5,2\n",
    ] {
        let rows = read("a.csv", text, ReadOptions::new().vectors())
            .unwrap_or_else(|error| panic!("{error}"));
        assert_eq!((rows.len(), rows.dim()), (3, Some(2)), "{text}");
    }
}

#[test]
fn tables_as_database_shells_print_them() {
    let codes = packed(&[0xffd8a0c4e0f01e3c, 0xff]);
    let rule = "+------+------------------+\n";
    let bordered =
        "| name | hash |\nRULE| a b  | ffd8a0c4e0f01e3c |\n| c    | 00000000000000ff |\n";
    for text in [
        " id | name | hash\n----+------+-----\n  7 | a b  | ffd8a0c4e0f01e3c\n  9 | c    | 00000000000000ff\n(2 rows)\n\n",
        "name|hash\r\na b|\\xffd8a0c4e0f01e3c\r\nc|\\x00000000000000ff\r\n(2 Zeilen)\r\n",
        "hash              name\n----------------  ----\nffd8a0c4e0f01e3c  a b \n00000000000000ff  c   \n",
        &format!("{rule}{}{rule}(2 rows)\n", bordered.replace("RULE", rule)),
        &bordered.replace("RULE", "|:---|---:|\n"),
    ] {
        let rows = plain("-", text).unwrap_or_else(|error| panic!("{error}\n{text}"));
        assert_eq!(
            (rows.codes().unwrap(), rows.notes()),
            (&codes[..], &[][..]),
            "{text}"
        );
        assert_eq!(labels(&rows).unwrap(), ["a b", "c"], "{text}");
    }
    let empty = read(
        "-",
        " name | hash \n------+------\n(0 rows)\n\n",
        ReadOptions::new().bits(64),
    );
    assert_eq!(empty.unwrap().len(), 0);
    for (text, line) in [
        ("----------------\nffd8a0c4e0f01e3c\n", "line 1"),
        ("hash\n---\nffd8a0c4e0f01e3c\n", "line 2"),
        ("ffd8a0c4e0f01e3c\n----------------\n", "line 2"),
        ("ffd8a0c4e0f01e3c\n(1 row)\nffd8a0c4e0f01e3c\n", "line 2"),
        (
            &format!(
                "{rule}{}{rule}only showing top 2 rows\n",
                bordered.replace("RULE", rule)
            ),
            "line 6",
        ),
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
    assert_refused(
        plain("a.txt", "dcf4 bb99 f4be a973\nf4be a97c dcf4 bb9a\n"),
        &["--column"],
    );
}

#[test]
fn pdq_lists() {
    check("a", "", "P,100,N", "my #.jpg");
    check("a", "", "P,100", "");
    check("a", "", "P 100 N", "my #.jpg");
    check("a", "", "hash=P", "");
    check(
        "a",
        "",
        "hash=P,norm=128,delta=0,quality=100,filename=N",
        "#.jpg",
    );
    check("a", "", "pdq P", "");
    let hash = "0123456789abcdef".repeat(4);
    let detailed = format!("hash={hash},quality=100,dims=640,hashSeconds=0.002,filename=a.jpg\n");
    let turned = format!("hash={hash},xform=rot90,filename=a.jpg\n");
    assert_eq!(
        labels(&plain("a", detailed + &turned.repeat(8)).unwrap()).unwrap(),
        ["a.jpg"; 9]
    );
}

#[test]
fn a_row_is_neither_invented_nor_dropped() {
    let rows = lines(&words(9), |at, word| format!("{},{word}", 1000 + at));
    assert_refused(
        plain("a.csv", format!("0,1\n{rows}")),
        &["line 1", "--header"],
    );
    let text = "path,hash\na.jpg,c3d2e1f0a1b2c3d4\n#2.jpg,\nc.jpg,c3d2e1f0a1b2c3d6\n";
    assert_refused(plain("a.csv", text), &["line 3"]);
}

/// A byte-order mark may start any line, as in files joined end to end, and makes it be read by
/// itself.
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
    for ((head, row), odd) in layouts
        .into_iter()
        .flat_map(|layout| odd.map(|odd| (layout, odd)))
    {
        let outcome = |mark: &str| {
            let line = |at: usize, word: u64| {
                let line = row
                    .replace('D', &(word as i64).to_string())
                    .replace('I', &at.to_string());
                let line = line
                    .replace('N', &format!("café{at}.jpg"))
                    .replace('H', &format!("{word:016x}"));
                let odd = odd
                    .replace("LINE", &line)
                    .replace("HEAD", head.lines().last().unwrap_or(""));
                format!(
                    "{}{}",
                    if at > 0 { mark } else { "" },
                    if at == 2222 { odd } else { line }
                )
            };
            let rows = plain("a.txt", head.to_string() + &lines(&words, line))?;
            Ok::<_, String>((
                rows.description().to_string(),
                labels(&rows),
                rows.into_values(),
            ))
        };
        let together = outcome("");
        let singly = outcome("\u{feff}");
        assert!(
            together == singly,
            "{row:?} {odd:?}: {:?} {:?}",
            together.err(),
            singly.err()
        );
        refused += usize::from(together.is_err());
    }
    assert!((20..60).contains(&refused), "{refused}");
}

#[test]
fn totals_at_the_foot_are_skipped_only_if_they_add_up() {
    let words = words(30);
    let hashes =
        "doc,simhash\n".to_string() + &lines(&words, |at, word| format!("d{at},{}", word as i64));
    let sum: i128 = words.iter().map(|&word| i128::from(word as i64)).sum();
    let hex = "name,size,hash\n".to_string()
        + &lines(&words, |at, word| format!("a{at}.jpg,2,{word:016x}"));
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
        (
            vectors,
            "Total,2,3,3\nMedian,0.5,0,1\nMax,1.25,4,2\nMin,0.25,-1,0\n".into(),
        ),
        (
            &format!("{vectors}mean,4,1,1\nelk,4,1,1\n"),
            "mean,2,1,1\n".into(),
        ),
        (bits, "total 2 0 1 2 0 0 0 1\n".into()),
        (lists, "{\"id\":\"Total\",\"v\":[2.5,1.25]}\n".into()),
    ] {
        let clean = plain("a", table).unwrap();
        let footed = plain("a", table.to_string() + &foot).unwrap();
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
        (
            "name,x0,x1,x2,pooling\na,0.5,1,2,mean\nb,1.5,3,2,mean\n",
            "c,1,2,2,mean",
            0,
        ),
        (
            "name,x0,x1,x2\nmean,0.5,1,2\nmean,1.5,3,2\n",
            "mean,1,2,2",
            0,
        ),
        (&hex, "Total,60,00ff00ff00ff00ff", 0),
    ] {
        let rows = plain("a", table.to_string() + last).unwrap();
        assert_eq!(
            (rows.len(), rows.notes().len()),
            (table.lines().count(), notes),
            "{last}"
        );
    }
    let grouped = "name,hash,group\n".to_string()
        + &lines(&words, |at, word| format!("a{at}.jpg,{word:016x},a"));
    assert_refused(
        plain("a", grouped + "last.jpg,,all\n"),
        &["line 32", "no value"],
    );
}
