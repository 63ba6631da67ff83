//! Writes a label so that it stays text: for its format, for a terminal and for a spreadsheet.

use std::io::Write;

use super::args::Style;

/// Appends `label` as one field. On a `terminal`, CSV gives up its quoted line breaks too.
pub(super) fn field(out: &mut Vec<u8>, label: &str, style: Style, terminal: bool) {
    // A fold has no early exit, so it is vectorised.
    let special = |byte: u8| byte < 0x20 || matches!(byte, b'"' | b'\\' | 0x7f | 0xc2 | 0xe2);
    let plain = !label
        .bytes()
        .fold(false, |found, byte| found | special(byte));
    match style {
        Style::Tsv if plain => out.extend_from_slice(label.as_bytes()),
        Style::Tsv => {
            // Readers of CSV, which many people use for TSV, would take it for an opening quote.
            if label.starts_with('"') {
                out.push(b'\\');
            }
            label.chars().for_each(|c| {
                if c == '\\' {
                    out.extend(br"\\")
                } else {
                    visible(out, c)
                }
            });
        }
        Style::Csv => csv(out, label, plain, terminal),
        Style::Jsonl => {
            out.push(b'"');
            if plain {
                out.extend_from_slice(label.as_bytes())
            } else {
                label.chars().for_each(|c| json(out, c))
            }
            out.push(b'"');
        }
    }
}

/// Control characters, line separators, and the marks that reorder what a terminal shows.
fn is_unsafe(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Appends a character, or an escape if it could act on a terminal. Writing to a `Vec` cannot fail.
pub(super) fn visible(out: &mut Vec<u8>, c: char) {
    match c {
        '\t' => out.extend(br"\t"),
        '\n' => out.extend(br"\n"),
        '\r' => out.extend(br"\r"),
        _ if c.is_ascii_control() => _ = write!(out, r"\x{:02x}", c as u32),
        _ if is_unsafe(c) => _ = write!(out, r"\u{:04x}", c as u32),
        _ => out.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes()),
    }
}

fn json(out: &mut Vec<u8>, c: char) {
    match c {
        '"' | '\\' => out.extend([b'\\', c as u8]),
        _ if c.is_ascii_control() && !matches!(c, '\t' | '\n' | '\r') => {
            _ = write!(out, r"\u{:04x}", c as u32)
        }
        _ => visible(out, c),
    }
}

fn csv(out: &mut Vec<u8>, label: &str, plain: bool, terminal: bool) {
    let is_number = || {
        label
            .strip_prefix('-')
            .is_some_and(|rest| rest.bytes().all(|byte| byte.is_ascii_digit()))
    };
    let formula = label.starts_with(['\t', '\r'])
        || label.trim_start().starts_with(['=', '+', '-', '@']) && !is_number();
    // Spreadsheets in many countries split at semicolons.
    let quoted = label.contains([',', ';']) || !plain && label.contains(['"', '\t', '\n', '\r']);
    out.extend(quoted.then_some(b'"'));
    out.extend(formula.then_some(b'\''));
    if plain {
        out.extend_from_slice(label.as_bytes());
    }
    for c in label.chars().take_while(|_| !plain) {
        match c {
            '"' => out.extend(b"\"\""),
            '\t' | '\n' | '\r' if !terminal => out.push(c as u8),
            _ => visible(out, c),
        }
    }
    out.extend(quoted.then_some(b'"'));
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(label: &str, style: Style, terminal: bool) -> String {
        let mut out = Vec::new();
        field(&mut out, label, style, terminal);
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn each_format_has_its_escapes() {
        let label = "a\tb\n\"c\"\\\u{1b}[2J\u{9b}é";
        assert_eq!(
            written(label, Style::Tsv, false),
            r#"a\tb\n"c"\\\x1b[2J\u009bé"#
        );
        assert_eq!(
            written(label, Style::Jsonl, false),
            r#""a\tb\n\"c\"\\\u001b[2J\u009bé""#
        );
        assert_eq!(
            written(label, Style::Csv, false),
            "\"a\tb\n\"\"c\"\"\\\\x1b[2J\\u009bé\""
        );
        assert_eq!(written("\"a\"", Style::Tsv, false), r#"\"a""#);
    }

    #[test]
    fn no_control_character_reaches_a_terminal_and_json_reads_back() {
        for c in ('\0'..'\u{2100}').filter(|&c| c != '\u{ad}') {
            let label = format!("a{c}b");
            for style in [Style::Tsv, Style::Csv, Style::Jsonl] {
                assert!(!written(&label, style, true).contains(is_unsafe), "{c:?}");
            }
            assert_eq!(
                serde_json::from_str::<String>(&written(&label, Style::Jsonl, false)).unwrap(),
                label
            );
        }
    }

    #[test]
    fn csv_makes_no_formula() {
        let labels = ["=1+1", "@SUM(A1)", " +x", "-2+3", "-23", "a;=1", "\t=1"];
        let expected = [
            "'=1+1",
            "'@SUM(A1)",
            "' +x",
            "'-2+3",
            "-23",
            "\"a;=1\"",
            "\"'\t=1\"",
        ];
        assert_eq!(
            labels.map(|label| written(label, Style::Csv, false)),
            expected
        );
    }
}
