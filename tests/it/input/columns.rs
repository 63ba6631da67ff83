//! Which column holds the codes, and which the labels.

use super::*;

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
        plain(
            "a.csv",
            "0\n".to_string() + &lines(&words(5), |_, w| w.to_string()),
        ),
        &["--header", "--no-header"],
    );
}

#[test]
fn columns_are_found_by_name_and_content() {
    check("a.csv", "md5,file,phash,size\n", "HH,N,H,12345", "#.png");
    check("a.csv", "id,simhash\n", "N,D", "123456789012345678#");
    check(
        "a.csv",
        "status_code,url,value\n",
        "200,N,H",
        "http://example.org/#",
    );
    check("a.csv", "label,path,hash\n", "7,N,H", "#.png");
    check("a.csv", "hash,quality\n", "H,9I", "");
    let two = "file,ahash,dhash\na,00ff00ff,f0f0f0f0\n";
    assert_refused(plain("a.csv", two), &["\"ahash\"", "\"dhash\"", "--column"]);
    let rows = read("a.csv", two, ReadOptions::new().column("3").label("AHASH")).unwrap();
    assert_eq!(
        (rows.codes().unwrap(), rows.label(0)),
        (&[0xf0; 4][..], Some("00ff00ff"))
    );
    assert_refused(
        read("a.csv", two, ReadOptions::new().column("phash")),
        &["\"phash\"", "\"ahash\""],
    );
    assert_refused(
        plain("a.csv", "id,city,age\n1,Oslo,31\n2,Rome,45\n"),
        &["--column"],
    );
    assert_refused(
        plain("a.csv", "name,hash\na,00ff00ff\nb,c,00ff00ff\n"),
        &["line 3", "3 fields"],
    );
    assert_refused(
        plain("a.csv", "name,hash\na,failed\nb,00ff00ff\nc,00ff00ff\n"),
        &["line 2", "failed"],
    );
    assert_eq!(
        labels(&plain("a", "00ff a\nff00 b\n0f0f c\n").unwrap()).unwrap(),
        ["a", "b", "c"]
    );
}

#[test]
fn classes_are_neither_names_nor_values() {
    let words = words(20);
    let table = |head: &str, class: [&str; 2]| {
        let rows = lines(&words, |at, word| {
            format!("{},{},{word:016x}", class[at % 2], 70 + at)
        });
        plain("a.csv", format!("{head}\n{rows}")).unwrap()
    };
    assert_eq!(table("label,id,hash", ["cat", "dog"]).label(1), Some("71"));
    assert_eq!(table("label,id,hash", ["0", "1"]).label(1), Some("71"));
    assert_eq!(
        table("label,size,hash", ["cat", "dog"]).label(1),
        Some("dog")
    );
    assert_eq!(
        plain("a.csv", "a,b,c,class\n0.5,1.5,2.5,1\n1.5,0.5,3.5,0\n")
            .unwrap()
            .dim(),
        Some(3)
    );
    assert_eq!(
        labels(&plain("a.csv", "id,hash\n7.0,00ff00ff\n,ff00ff00\n").unwrap()).unwrap(),
        ["7.0", ""]
    );
}

#[test]
fn a_column_taken_for_want_of_a_better_gives_a_note() {
    for (head, row) in [
        ("id,value\n", "W,Dn/bFjpL+dw="),
        ("id,value\n", "7,"),
        ("", ",100,a.jpg"),
    ] {
        let text =
            head.to_string() + &lines(&words(9), |_, word| row.replace('W', &word.to_string()));
        assert!(
            plain("a.csv", &text).unwrap().notes()[0].contains("--column"),
            "{text}"
        );
    }
}

#[test]
fn a_hash_named_after_what_it_hashes_is_still_the_code() {
    check(
        "a.csv",
        "url,status_code,simhash_text\n",
        "N,200,D",
        "page#",
    );
    check("a.csv", "path,phash_image\n", "N,H", "img#.jpg");
}

#[test]
fn a_status_code_or_a_digest_does_not_pass_for_the_codes() {
    check("a.csv", "path,file_hash,phash\n", "N,HH,H", "#.png");
    check("a.csv", "path,file_hash\n", "N,H", "#.png");
    let table = |head: &str, row: &str| {
        let line = |_, word: u64| {
            row.replace('H', &format!("{word:016x}"))
                .replace('S', &(word >> 33).to_string())
        };
        plain("a.csv", format!("{head}\n{}", lines(&words(9), line)))
    };
    for (head, row) in [
        ("url,status_code,simhash", "a/b,200,S"),
        ("url,fileHash,hash_code", "a/b,HH,H"),
    ] {
        let rows = table(head, row).unwrap();
        assert!(
            rows.description()
                .contains(head.rsplit(',').next().unwrap()),
            "{rows:?}"
        );
        assert!(rows.notes().is_empty(), "{head}");
    }
    assert_refused(table("url,status_code,value", "a/b,200,S"), &["--column"]);
    assert_refused(
        table("path,file_hash,value", "a/b,HH,H"),
        &["file_hash", "value", "--column"],
    );
    for (head, row) in [
        ("url,status_code,content_id", "a/b,200,H"),
        ("url,shop_code,value", "a/b,200,S"),
        ("url,shop_code,value", "a/b,H,H"),
        ("path,file_hash,value", "a/b,H,H"),
        ("path,file_hash,simhash", "a/b,HH,S"),
    ] {
        assert!(
            table(head, row).unwrap().notes()[0].contains("--column"),
            "{head}"
        );
    }
}

#[test]
fn the_manual_prints_the_rules() {
    let rules = include_str!("../../../src/input/infer/rules.md");
    assert!(include_str!("../../../docs/formats.md").contains(rules));
}
