//! Encodings, line endings and gzip: the same text comes out of them all.

use std::io::Write;

use super::*;

#[test]
fn encodings_line_endings_and_gzip() {
    let text = "name,hash\r\ncafé €5,00ff00ff\r\n\r\nnaïve,ff00ff00\r\n";
    let utf16 = |mark: &str, bytes: fn(u16) -> [u8; 2]| {
        (mark.to_string() + text)
            .encode_utf16()
            .flat_map(bytes)
            .collect()
    };
    let mut files: Vec<Vec<u8>> = vec![
        format!("\u{feff}{text}").into(),
        text.replace("\r\n", "\r").into(),
        format!("{text}\x1a").into(),
        utf16("\u{feff}", u16::to_le_bytes),
        utf16("\u{feff}", u16::to_be_bytes),
        utf16("", u16::to_le_bytes),
        format!("\u{feff}{text}")
            .chars()
            .flat_map(|c| u32::from(c).to_le_bytes())
            .collect(),
        text.chars()
            .map(|c| if c == '€' { 0x80 } else { c as u8 })
            .collect(),
    ];
    let gzip = |part: &[u8]| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(part).unwrap();
        encoder.finish().unwrap()
    };
    let zipped: Vec<_> = files
        .iter()
        .map(|file| [gzip(&file[..11]), gzip(&file[11..])].concat())
        .collect();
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
        read(
            "a",
            b"00ff00ff \xb3\n",
            ReadOptions::new().encoding("cp1250")
        )
        .unwrap()
        .label(0),
        Some("ł")
    );
    assert_refused(
        plain("a", b"00ff00ff \xc3\xa9\n00ff00ff \xe9\n"),
        &["line 2", "--encoding"],
    );
}
