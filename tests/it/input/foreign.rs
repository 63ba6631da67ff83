//! A format that is not read is named, with a way to export from it.

use super::*;

#[test]
fn dumps_and_other_formats_are_named() {
    let cases: [(&[u8], &[&str]); 9] = [
        (
            b"INSERT INTO t VALUES(1,'a',1234567890123456789);\n",
            &["SQL dump", "CSV"],
        ),
        (
            b"--\n-- A dump\n--\n\nSET lock_timeout = 0;\n",
            &["SQL dump"],
        ),
        (b"PRAGMA foreign_keys=OFF;\r\n", &["SQL dump"]),
        (b"-- A dump\n/*!40101 SET NAMES utf8 */;\n", &["SQL dump"]),
        (
            b"%YAML:1.0\n---\nd: !!opencv-matrix\n",
            &["OpenCV", "numpy.save"],
        ),
        (
            b"<?xml version=\"1.0\"?>\n<d type_id=\"opencv-matrix\">",
            &["OpenCV"],
        ),
        (b"<?xml version=\"1.0\"?>\n<hashes>", &["XML"]),
        (b"Obj\x01\x04\x14avro\0", &["Avro"]),
        (
            b"\x89PNG\r\n\x1a\n\0\0\0\x0dIHDR",
            &["picture", "duplicate_pictures.py"],
        ),
    ];
    for (content, parts) in cases {
        assert_refused(plain("a", content), parts);
        assert_refused(read("a", content, ReadOptions::new().bits(64)), parts);
    }
    check("a.tsv", "", "N\tH", "insert into t values(#);");
    check(
        "a.csv",
        "hash,text\n",
        "H,\"N\"",
        "a\nINSERT INTO t VALUES(#);\n#",
    );
}

#[test]
fn signed_bytes_are_not_advised_to_be_unsigned() {
    let file = [1, 0, 0, 0, 2, 0, 0, 0, 0xe1, 5];
    let values = plain("x.i8bin.crop_nb_1", file).unwrap().into_values();
    assert_eq!(values, nearbit::input::Values::I8(vec![-31, 5]));
    assert_refused(plain("x.bin", file), &["u8bin if", "i8bin if"]);
}
