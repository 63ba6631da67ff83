//! `dedup`, `neighbours`, and `pairs` between two files. python/tests/test_dedup_command.py has
//! Parquet.

use std::fs;
use std::io::{Read, Write};

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;

use super::{ANIMALS, Folder, fvecs};

const PHOTOS: &str = "path,phash,size\r\n\
                      small.jpg,00000000000000ff,10\r\n\
                      \"large, 2.jpg\",00000000000000fe,30\r\n\
                      dog.jpg,ffff0000ffff0000,\r\n\
                      crop.jpg,00000000000000fc,20";

const LINES: [&str; 5] = [
    "{\"id\": \"a\", \"text\": \"one two three four five six seven eight nine\", \"n\": 1.50}\n",
    "{\"text\":null,\"id\":\"b\"}\n",
    "{\"id\":\"c\",\"text\":\"One two three\\nfour five six seven eight nine ten\",\"n\":2}\n",
    "{\"id\":\"d\",\"text\":\"caf\\u00e9\", \"nested\": {\"n\": [NaN]}}\n",
    "{\"id\":\"e\",\"text\":\"CAFÉ!\"}\n",
];

fn lines(numbers: &[usize]) -> Vec<u8> {
    numbers.iter().flat_map(|&at| LINES[at].bytes()).collect()
}

#[test]
fn every_dropped_row_is_near_its_keeper() {
    let folder = Folder::with(&[("a", ANIMALS), ("p.csv", PHOTOS)]);
    let ended = folder.piped("dedup a --radius 2", "");
    let table = "row keeper distance\ncat cat 0\nkitten cat 1\ndog dog 0\nlynx lynx 0\n";
    assert_eq!(ended.out.replace('\t', " "), table);
    assert_eq!(ended.messages, "kept 3 rows, dropped 1\n");
    let dropped = "dedup p.csv -r 1 --print dropped";
    assert_eq!(folder.ok(dropped), "large, 2.jpg\n");
    let by_size = folder.ok(&format!("{dropped} --keep max:size -0"));
    assert_eq!(by_size, "small.jpg\0crop.jpg\0");
    let kept = folder.ok("dedup p.csv -r 64 --keep min:size --print kept");
    assert_eq!(kept, "small.jpg\n");
    folder.fails("dedup p.csv -r 1 --keep max:date", 2, &["date", "\"size\""]);
}

#[test]
fn a_name_that_is_kept_is_never_listed_as_dropped() {
    let twice = "00000000000000ff a.jpg\n00000000000000ff a.jpg\n00000000000000fe b.jpg\n";
    let folder = Folder::with(&[("twice", twice), ("archive", "00000000000000ff a.jpg\n")]);
    assert_eq!(folder.ok("dedup twice -r 1 --print dropped"), "b.jpg\n");
    let against = "dedup twice -r 1 --against archive";
    assert_eq!(folder.ok(&format!("{against} --print dropped")), "b.jpg\n");
    assert_eq!(
        folder.rows(against)[1..],
        ["a.jpg archive:a.jpg 0", "b.jpg a.jpg 1"]
    );
}

#[test]
fn a_row_that_goes_for_the_archive_keeps_no_other() {
    let folder = Folder::with(&[("a", ANIMALS), ("old", "00000000000001ff lion\n")]);
    folder.ok("build old -o old.nearbit");
    for old in ["old", "old.nearbit"] {
        let rows = folder.rows(&format!("dedup a -r 1 --against {old}"));
        assert_eq!(rows[..2], ["cat lion 1", "kitten kitten 0"]);
        let pairs = folder.rows(&format!("pairs a {old} -r 2"));
        assert_eq!(pairs, ["cat lion 1", "kitten lion 2"]);
    }
    folder.ok("build a -o a.nearbit");
    folder.ok("dedup a.nearbit -r 3 -o clean.nearbit");
    assert_eq!(
        folder.rows("neighbours clean.nearbit"),
        ["cat dog 40", "dog cat 40"]
    );
}

#[test]
fn vectors_take_a_similarity_and_a_radius_like_one_gets_a_note() {
    let folder = Folder::with(&[]);
    let values = [1.0, 0.0, 0.0, 1.0, 2.0, 0.0, 1.0, 0.1];
    folder.write("a.fvecs", fvecs(&values, 2));
    assert_eq!(folder.rows("pairs a.fvecs --similarity 1"), ["0 2 0.0"]);
    assert_eq!(
        folder.rows("clusters a.fvecs -s 0.99"),
        ["0 0", "1 1", "2 0", "3 0"]
    );
    assert_eq!(folder.rows("neighbours a.fvecs -k 1")[2], "2 0 0.0");
    folder.ok("dedup a.fvecs -s 0.99 -o clean.fvecs");
    assert_eq!(folder.read("clean.fvecs"), fvecs(&values[..4], 2));
    let messages = folder.piped("pairs a.fvecs --radius 0.9", "").messages;
    assert!(messages.contains("--similarity 0.9"), "{messages}");
}

#[test]
fn kept_rows_are_written_byte_for_byte() {
    let folder = Folder::with(&[("p.csv", PHOTOS)]);
    folder.ok("dedup p.csv -r 1 -o clean.csv");
    let without = PHOTOS.replace("\"large, 2.jpg\",00000000000000fe,30\r\n", "");
    assert_eq!(folder.read("clean.csv"), without.as_bytes());

    let wide = |text: &str| -> Vec<u8> {
        let marked = format!("\u{feff}{text}");
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect()
    };
    folder.write("wide.csv", wide(PHOTOS));
    folder.ok("dedup wide.csv -r 1 -o clean.csv");
    assert_eq!(folder.read("clean.csv"), wide(&without));

    let rows = [
        "id,text\n",
        "#1,\"a \"\"b\"\",\n\nc\"\n",
        "2,A b c\n",
        "3,\n",
        "4,\n",
    ];
    folder.write("t.csv", rows.concat());
    let written = folder.ok("dedup t.csv --text text -s 1 -o -");
    assert_eq!(written, rows.concat().replace(rows[2], ""));

    folder.write("t.txt", "# a, \"b\n\nA b\n\nother");
    assert_eq!(
        folder.ok("dedup t.txt --text 1 -s 1 -o -"),
        "# a, \"b\n\n\nother"
    );
    folder.write("t.json", r#"[{"t": "a"}, {"t": "b"}, {"t": "A"}]"#);
    let written = folder.ok("dedup t.json --text t -s 1 -o -");
    assert_eq!(written, "[\n{\"t\": \"a\"},\n{\"t\": \"b\"}\n]\n");
}

#[test]
fn a_corpus_may_be_gzipped_piped_or_in_parts() {
    let folder = Folder::with(&[]);
    let all = lines(&[0, 1, 2, 3, 4]);
    let flags = "--text text --similarity 0.8";
    let ended = folder.piped(&format!("dedup - {flags}"), &all);
    let rows: Vec<_> = ended.out.lines().collect();
    assert_eq!(
        rows[2..],
        ["b\tb\t0.0", "c\ta\t0.16666667", "d\td\t0.0", "e\td\t0.0"]
    );

    fs::create_dir(folder.path("parts")).unwrap();
    folder.write("parts/part-0.jsonl", lines(&[0, 1]).trim_ascii_end());
    let mut packer = GzEncoder::new(Vec::new(), Compression::fast());
    packer.write_all(&lines(&[2, 3, 4])).unwrap();
    folder.write("parts/part-1.jsonl.gz", packer.finish().unwrap());
    let unpack = |name| {
        let mut bytes = Vec::new();
        GzDecoder::new(&folder.read(name)[..])
            .read_to_end(&mut bytes)
            .unwrap();
        bytes
    };
    folder.ok(&format!(
        "dedup parts {flags} --keep max:n -o clean.jsonl.gz"
    ));
    assert_eq!(unpack("clean.jsonl.gz"), lines(&[1, 2, 3]));
    folder.ok(&format!("dedup parts {flags} -o clean"));
    assert_eq!(
        folder.read("clean/part-0.jsonl"),
        lines(&[0, 1]).trim_ascii_end()
    );
    assert_eq!(unpack("clean/part-1.jsonl.gz"), lines(&[3]));

    folder.write("old.jsonl", "{\"text\": \"café\"}\n");
    let rows = folder.rows(&format!("dedup parts {flags} --against old.jsonl"));
    assert_eq!(rows[3..], ["d old.jsonl:0 0.0", "e old.jsonl:0 0.0"]);
}

#[test]
fn a_failure_leaves_the_input_and_an_old_output_as_they_were() {
    let folder = Folder::with(&[("clean.jsonl", "old"), ("empty.jsonl", "")]);
    let bad = [
        &lines(&[0, 2])[..],
        b"{\"text\": [1]}\n{\"text\n",
        &lines(&[3]),
    ]
    .concat();
    folder.write("c.jsonl", &bad);
    let dedup = "dedup c.jsonl --text text -s 0.8";
    folder.fails(
        &format!("{dedup} -o clean.jsonl"),
        1,
        &["c.jsonl", "line", "--skip-bad-rows"],
    );
    folder.fails(&format!("{dedup} -o ./c.jsonl"), 2, &["also an input"]);
    folder.fails(&format!("{dedup} -o c.parquet"), 2, &["not converted"]);
    folder.fails(
        "dedup . --text text -s 0.8 -o new.jsonl",
        2,
        &["a folder that is read"],
    );
    folder.fails(
        "dedup c.jsonl --text body -s 0.8 --skip-bad-rows",
        2,
        &["body", "\"text\""],
    );
    assert_eq!(
        (folder.read("c.jsonl"), folder.read("clean.jsonl")),
        (bad, b"old".to_vec())
    );

    let ended = folder.piped(&format!("{dedup} --skip-bad-rows -o clean.jsonl"), "");
    assert!(
        ended
            .messages
            .contains("skipped 2 bad rows; the first is line 3"),
        "{ended:?}"
    );
    assert_eq!(folder.read("clean.jsonl"), lines(&[0, 3]));
    folder.ok("dedup empty.jsonl --text text -s 0.8 -o clean.jsonl");
    assert_eq!(folder.read("clean.jsonl"), b"");
    assert_eq!(fs::read_dir(folder.path(".")).unwrap().count(), 3);
}

#[test]
fn only_a_json_string_is_a_document() {
    let folder = Folder::with(&[]);
    let dedup = "dedup c.jsonl --text text -s 1";
    for value in ["[1]", "[0.5, 2]", "[\"a\"]", "{}", "7", "1.5", "true"] {
        let string = format!("{{\"text\": {value:?}}}\n");
        folder.write("c.jsonl", &string);
        assert_eq!(folder.rows(dedup), ["0 0 0.0"]);
        folder.write("c.jsonl", format!("{string}{{\"text\": {value}}}\n"));
        folder.fails(dedup, 1, &["line 2", "expected text"]);
    }
    folder.write("c.jsonl", "{\"text\": \"a\", \"n\": [1]}\n");
    folder.fails(&format!("{dedup} --keep max:n"), 1, &["--keep", "[1]"]);
}

#[test]
fn a_corpus_whose_summaries_go_to_disk_gives_the_library_s_answer() {
    let text = |row: u64| format!("w{} x y z {}", row % 7000, row % 3);
    let texts: Vec<String> = (0..9000).map(text).collect();
    let folder = Folder::with(&[("t.txt", &texts.join("\n"))]);
    let options = nearbit::text::Options::new(0.6).ngram(2);
    let expected = nearbit::text::dedup(&texts, &options).unwrap();
    let expected: String = expected.kept().map(|row| format!("{row}\n")).collect();
    assert!(expected.lines().count() < 8000);
    assert_eq!(
        folder.ok("dedup t.txt --text 1 -s 0.6 --ngram 2 --print kept"),
        expected
    );
}
