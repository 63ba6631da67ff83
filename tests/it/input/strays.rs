//! One odd value, or one odd part, changes nothing else in silence.

use super::folders::folder;
use super::*;

const A: &str = "ffd8a0c4e0f01e3c";
const B: &str = "81c3e7ff7e3c1800";

#[test]
fn two_stray_quotes_swallow_no_rows() {
    let text = format!("path,hash,note\na,{A},\"5 inch\nb,{B},x\nc,{A},7\"\n");
    assert_eq!(
        labels(&plain("a.csv", text).unwrap()).unwrap(),
        ["a", "b", "c"]
    );
    let text = format!("path,hash,note\na,{A},\"two\nlines,{B}\"\nc,{A},x\n");
    assert_eq!(labels(&plain("a.csv", text).unwrap()).unwrap(), ["a", "c"]);
}

#[test]
fn a_stray_value_among_bits_is_told_and_can_be_skipped() {
    let line = |row: usize, word: u64| {
        let value = |bit| {
            if (row, bit) == (5, 3) {
                9
            } else {
                word >> bit & 1
            }
        };
        Vec::from_iter((0..64).map(|bit| value(bit).to_string())).join(",")
    };
    let text = lines(&words(40), line);
    let notes = plain("a.csv", &text).unwrap().notes().join("\n");
    assert!(notes.contains("--bits 64 --skip-bad-rows"), "{notes}");
    let rows = read("a.csv", &text, ReadOptions::new().bits(64).skip_bad_rows()).unwrap();
    assert_eq!(rows.codes().unwrap().len(), 39 * 8);
}

#[test]
fn labels_that_look_like_syntax_stay_whole() {
    let path = r"\\xeon\files\batch1\trip.jpg";
    let rows = plain("a.tsv", format!("{path}\t{A}\nb.jpg\t{B}\n")).unwrap();
    assert_eq!(labels(&rows).unwrap(), [path, "b.jpg"]);
    let name = "d/w=100,h=50/a.jpg";
    let line = format!("hash={},quality=100,filename={name}\n", A.repeat(4));
    let rows = plain("a.txt", line.repeat(2)).unwrap();
    assert_eq!(labels(&rows).unwrap(), [name, name]);
}

#[test]
fn a_full_column_of_labels_beats_one_with_gaps() {
    let text = format!("name,path,hash\n,/a,{A}\n,/b,{B}\ny,/c,{A}\n");
    assert_eq!(
        labels(&plain("a.csv", text).unwrap()).unwrap(),
        ["/a", "/b", "/c"]
    );
}

#[test]
fn a_code_with_no_names_gives_no_row() {
    let text = format!(r#"{{"{A}":["a.jpg","b.jpg"],"{B}":[]}}"#);
    assert_eq!(
        labels(&plain("a.json", text).unwrap()).unwrap(),
        ["a.jpg", "b.jpg"]
    );
}

#[test]
fn a_later_part_may_lack_the_header_or_spell_it_in_capitals() {
    let first = format!("path,hash\na.jpg,{A}\n");
    for header in ["", "Path,Hash\n"] {
        let second = format!("{header}b.jpg,{B}\nc.jpg,{A}\n");
        let files = [("1.csv", first.as_bytes()), ("2.csv", second.as_bytes())];
        let rows = folder(&files, ReadOptions::new()).unwrap();
        assert_eq!(labels(&rows).unwrap(), ["a.jpg", "b.jpg", "c.jpg"]);
    }
}

#[test]
fn a_write_that_never_committed_is_not_read() {
    let [kept, lost] = ["a", "b"].map(|name| format!("path,hash\n{name},{A}\n"));
    let files = [
        ("_started_1", &b""[..]),
        ("_committed_1", b"{}"),
        ("_started_2", b""),
        ("part-0-tid-1-0.csv", kept.as_bytes()),
        ("part-0-tid-2-0.csv", lost.as_bytes()),
    ];
    assert_eq!(
        labels(&folder(&files, ReadOptions::new()).unwrap()).unwrap(),
        ["a"]
    );
}
