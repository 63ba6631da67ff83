//! Real vectors written as text.

use nearbit::input::Values;

use super::*;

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
        (
            "name,embedding\na,\"[0.5, -1, 0.002]\"\nb,\"[4, 0, 1.25]\"\n",
            Some(["a", "b"]),
        ),
        (
            "name,embedding\na,[ 0.5 -1.  0.002]\nb,\"[4. 0.\n 1.25]\"\n",
            Some(["a", "b"]),
        ),
        (
            "{\"id\":\"a\",\"v\":[0.5,-1,2e-3]}\n{\"id\":\"b\",\"v\":[4,0,1.25]}\n",
            Some(["a", "b"]),
        ),
    ] {
        let rows = plain("-", text).unwrap_or_else(|error| panic!("{error}\n{text}"));
        assert_eq!(
            labels(&rows),
            names.map(|names| names.map(String::from).to_vec()),
            "{text}"
        );
        assert_eq!(
            (rows.dim(), &rows.into_values()),
            (Some(3), &expected),
            "{text}"
        );
    }
    assert_refused(
        plain("a", "0.5,1.5,2.5\n0.5,1.5,2.5\n0.5,1.5\n"),
        &["line 3"],
    );
    assert_refused(
        plain("a", "0.5,1.5,2.5\n0.5,nan,2.5\n0.5,1.5,2.5\n"),
        &["line 2", "nan"],
    );
    assert_refused(plain("a.csv", "v\n[0.5 1.5 ... 2.5]\n"), &["line 2", "..."]);
    assert_eq!(
        plain("a", "1 0 1 1 0 0 0 0 1\n0 0 0 0 0 0 0 1 1\n")
            .unwrap()
            .codes()
            .unwrap(),
        [0xb0, 0x80, 1, 0x80]
    );
}

#[test]
fn no_word_and_no_value_of_a_vector_is_lost() {
    let names = ["#", "\"a", "the", "#", "b\"", "7"];
    let delimiters = [
        (" ", " "),
        ("\t", "\t"),
        ("\t", ","),
        ("\t", "|"),
        (",", " "),
        (";", " "),
    ];
    for (after, between) in delimiters {
        // Only with commas is a quote at the start of a field sure to open it.
        let names = names.map(|name| {
            if between == " " || between == "\t" {
                name
            } else {
                name.trim_matches('"')
            }
        });
        let values = ["0.5", "-1.25", "2.5", "3.75"].join(between);
        let text = names
            .map(|name| format!("{name}{after}{values}\n"))
            .concat()
            .repeat(9);
        let rows = plain("-", &text).unwrap_or_else(|error| panic!("{error}\n{text}"));
        assert_eq!(labels(&rows).unwrap(), names.repeat(9), "{text}");
        assert_eq!(
            rows.into_values(),
            Values::F64([0.5, -1.25, 2.5, 3.75].repeat(54)),
            "{text}"
        );
    }
    assert_eq!(
        plain("-", "0.5 1.5 2.5 3.5\n# 1.5 2.5 3.5 4.5\n2.5 0.5 1.5 3.5\n")
            .unwrap()
            .len(),
        2
    );
    assert!(
        plain("-", "a:0.5,1.5,2.5,3.5\nb:1.5,2.5,3.5,4.5\n")
            .unwrap()
            .notes()[0]
            .contains("a:0.5")
    );
    assert_refused(
        plain("-", "img 1\t0.5 1.5 2.5\nimg 2\t1.5 2.5 3.5\n"),
        &["line 1", "tab"],
    );
}
