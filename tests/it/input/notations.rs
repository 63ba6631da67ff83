//! Hex, binary and decimal: each is recognised, and what is doubtful is refused.

use nearbit::input::{Format, ReadOptions};

use super::*;

type Spelling = fn(u64) -> String;

#[test]
fn every_spelling_gives_the_same_codes() {
    let spellings: [Spelling; 13] = [
        |word| format!("{word:016x}"),
        |word| format!("{word:016X}"),
        |word| format!("{word:#x}"),
        |word| format!("0X{word:016X}"),
        |word| format!("\\x{word:016x}"),
        |word| {
            word.to_be_bytes()
                .map(|byte| format!("\\x{byte:02x}"))
                .concat()
        },
        |word| format!("{word:064b}"),
        |word| format!("{word:#b}"),
        |word| word.to_string(),
        |word| (word as i64).to_string(),
        |word| format!("'{word:016x}"),
        |word| format!("=\"{word:016x}\""),
        |word| format!("\"{word:016x}\""),
    ];
    for count in [1, 2, 3, 20, 30_000] {
        let words = words(count);
        for spell in spellings {
            let rows = plain("a.txt", lines(&words, |_, word| spell(word)));
            let rows =
                rows.unwrap_or_else(|error| panic!("{count} of {}: {error}", spell(words[0])));
            // Alone, a short binary literal does not show its width.
            if count > 3 || !spell(0).starts_with("0b") {
                assert!(
                    rows.codes() == Some(&packed(&words)[..]),
                    "{count} of {}",
                    spell(words[0])
                );
            }
        }
    }
}

#[test]
fn the_whole_file_decides() {
    // The only letter is in the last row, far past any sample.
    let mut text = "1234567890123456\n".repeat(50_000);
    assert_refused(
        plain("a", &text),
        &["--input-format hex", "--input-format decimal"],
    );
    let decimal = read("a", &text, ReadOptions::new().format(Format::Decimal)).unwrap();
    assert_eq!(
        decimal.codes().unwrap()[..8],
        1234567890123456_u64.to_be_bytes()
    );
    text += "123456789012345a\n";
    assert_eq!(
        plain("a", &text).unwrap().codes().unwrap()[..8],
        0x1234567890123456_u64.to_be_bytes()
    );
}

#[test]
fn dropped_zeros_are_told_from_cut_lines() {
    let words = words(400);
    assert_eq!(
        plain("a", lines(&words, |_, word| format!("{word:x}")))
            .unwrap()
            .codes()
            .unwrap(),
        packed(&words)
    );
    // A perceptual hash starts with a set bit, so no row shows that the others are padded.
    let cut = lines(&words, |row, word| {
        format!("{:x}", (word | 1 << 63) >> if row == 7 { 4 } else { 0 })
    });
    assert_refused(
        plain("a.txt", &cut),
        &["a.txt", "line 8", "16 hex digits", "has 15", "--bits 64"],
    );
    assert_eq!(
        read("a", &cut, ReadOptions::new().bits(64)).unwrap().len(),
        400
    );
    assert_refused(
        read("a", "00ff00ff\nff00ff0\n", ReadOptions::new().bits(32)),
        &["line 2"],
    );
}

#[test]
fn a_bad_row_is_named_wherever_it_is() {
    let words = words(40);
    let spellings: [Spelling; 4] = [
        |w| format!("{w:016x}"),
        |w| format!("{w:#x}"),
        |w| format!("{w:064b}"),
        |w| (w as i64).to_string(),
    ];
    type Damage = fn(String) -> String;
    let damages: [Damage; 6] = [
        |_| "1.23457E+18".into(),
        |code| format!("{code}1010"),
        |code| format!("{}z{}", &code[..5], &code[6..]),
        |_| "NaN".into(),
        |_| "#N/A".into(),
        |_| String::new(),
    ];
    for (spell, damage) in spellings
        .iter()
        .flat_map(|spell| damages.map(|damage| (spell, damage)))
    {
        for (header, bad) in [
            ("", 0),
            ("", 1),
            ("", 39),
            ("name,hash\n", 0),
            ("name,hash\n", 20),
        ] {
            let code = |row, word| {
                if row == bad {
                    damage(spell(word))
                } else {
                    spell(word)
                }
            };
            let text = header.to_string()
                + &lines(&words, |row, word| {
                    format!("img{row}.jpg,{}", code(row, word))
                });
            let line = format!("a.csv: line {}:", bad + 1 + header.len().min(1));
            let result = plain("a.csv", &text);
            assert!(result.is_err(), "{text}");
            assert_refused(result, &[&line, "found", "expected"]);
        }
    }
}

#[test]
fn a_spreadsheets_damage_is_recognised() {
    assert_refused(
        plain("a.csv", "id,hash\n1,1.23457E+18\n2,9.87654E+18\n"),
        &["line 2", "1.23457E+18", "spreadsheet"],
    );
    assert_refused(
        plain("a.csv", "1,23457E+18;a\n9,87654E+18;b\n"),
        &["line 1", "spreadsheet"],
    );
    assert_refused(
        plain("a.csv", "1.23457E+18\n9.87654E+18\n"),
        &["line 1", "spreadsheet"],
    );
    assert_refused(
        plain("a.csv", "1,1.23457E+18\n2,9.87654E+18\n"),
        &["line 1", "spreadsheet"],
    );
    let rounded = lines(&words(9), |_, word| (word / 100_000 * 100_000).to_string());
    assert_refused(
        plain("a.csv", rounded),
        &["spreadsheet", "--input-format decimal"],
    );
    // JavaScript prints the shortest digits that give the same float.
    let floats = lines(&words(9), |_, word| {
        format!(r#"{{"simhash": {}}}"#, word as f64)
    });
    assert_refused(
        plain("a.jsonl", floats + r#"{"simhash": 1234567890123456789}"#),
        &["JavaScript"],
    );
    assert_eq!(
        plain("a", "1234567890123456700\n".repeat(9)).unwrap().len(),
        9
    );
}

#[test]
fn integers_keep_their_width_and_sign() {
    let codes =
        |text: &str, options| read("a", text, options).map(|rows| rows.codes().unwrap().to_vec());
    let bits = |bits| ReadOptions::new().bits(bits);
    let edges = "0\n-1\n18446744073709551615\n-9223372036854775808\n";
    assert_eq!(
        codes(edges, ReadOptions::new()),
        Ok(packed(&[0, u64::MAX, u64::MAX, 1 << 63]))
    );
    assert_refused(
        plain("a", "5\n1234567890123456789\n18446744073709551616\n"),
        &["line 3", "64 bits"],
    );
    assert_refused(
        plain("a", "-2000000000\n1999999999\n"),
        &["--bits 32", "--bits 64"],
    );
    assert_eq!(
        codes("-1\n5\n-2048\n", bits(12)),
        Ok(vec![0xff, 0xf0, 0x00, 0x50, 0x80, 0x00])
    );
    assert_refused(read("a", "5\n-2049\n", bits(12)), &["line 2"]);
    assert_refused(read("a", "5\n4096\n", bits(12)), &["line 2"]);
    let wide = [u128::MAX, u128::MAX / 7];
    assert_eq!(
        codes(&format!("{}\n{}\n", wide[0], wide[1]), ReadOptions::new()),
        Ok(wide.map(u128::to_be_bytes).concat())
    );
}

#[test]
fn hex_at_other_widths_follows_its_digit_count_or_format() {
    let code =
        |text: &str, options| read("a", text, options).map(|rows| rows.codes().unwrap().to_vec());
    let bits = |bits| ReadOptions::new().bits(bits);
    assert_eq!(code("abc", ReadOptions::new()), Ok(vec![0xab, 0xc0]));
    assert_eq!(code("2bc", bits(10)), Ok(vec![0xaf, 0x00]));
    assert_eq!(code("abff", bits(10)), Ok(vec![0xab, 0xc0]));
    assert_refused(read("a", "abc", bits(10)), &["line 1", "10 bits"]);
    assert_refused(read("a", "2bcc", bits(14)), &["hex-integer", "hex-bytes"]);
    assert_eq!(
        code("2bcc", bits(14).format(Format::HexInteger)),
        Ok(vec![0xaf, 0x30])
    );
    assert_eq!(code("0x2bcc", bits(14)), Ok(vec![0xaf, 0x30]));
    assert_eq!(
        code("2bcc", bits(14).format(Format::HexBytes)),
        Ok(vec![0x2b, 0xcc])
    );
    assert_eq!(code("\\x2bcc", bits(14)), Ok(vec![0x2b, 0xcc]));
    assert_refused(
        read("a", "ffd8a0c4e0f01e3c", bits(256)),
        &["64 bits", "256"],
    );
    assert_eq!(plain("a", "f".repeat(16_384)).unwrap().bits(), Some(65_536));
    assert_refused(plain("a", "f".repeat(16_386)), &["65536"]);
}

#[test]
fn fps_runs_from_the_low_end_of_each_byte() {
    let rows = plain(
        "a",
        "#FPS1\n#num_bits=13\n#type=Test/1\n0110\tethyl acetate\textra\n8000\t702\n",
    )
    .unwrap();
    assert_eq!(
        (rows.bits(), rows.codes().unwrap()),
        (Some(13), &[0x80, 0x08, 0x01, 0x00][..])
    );
    assert_eq!(labels(&rows).unwrap(), ["ethyl acetate", "702"]);
    assert_eq!(
        plain("a.fps", "0110\ta\n").unwrap().codes().unwrap(),
        [0x80, 0x08]
    );
    assert_refused(
        plain("a", "#FPS1\n#num_bits=24\n0110\ta\n"),
        &["line 3", "6 hex digits"],
    );
    assert_refused(
        read(
            "a",
            "#FPS1\n#num_bits=16\n0110\ta\n",
            ReadOptions::new().bits(64),
        ),
        &["64"],
    );
}
