//! No damage to a file makes a reader panic.

use super::arrays::npy;
use super::*;

#[test]
fn damaged_files_are_read_or_refused() {
    let files: [(&str, Vec<u8>); 7] = [
        ("a.npy", npy(">u2", true, "2, 3, 2", &[1; 24])),
        ("a.npy", npy("<U2", false, "1,", b"a\0\0\0f\0\0\0")),
        (
            "a.csv",
            b"t\n,name,hash\n0,\"a\n\"\"\",00ff00ff\n1,b,0xff\n".into(),
        ),
        ("a", b"hash=00ff00ff,q=1\n# c\n\"a b\"\t-12\r\n".into()),
        ("a", b"w 0.5 1 2\nv [1,2] 0,5 0b1\n".into()),
        ("a", b"#FPS1\n#num_bits=9\n0001\ta\n".into()),
        ("a", b"{\"a\":[1,2],\"id\":\"\\u00e9\"}\n[\"a\",1]\n".into()),
    ];
    for (name, file) in files {
        for at in 0..file.len() {
            let changed =
                b"\0\n\"\t ,09[\xff".map(|byte| [&file[..at], &[byte], &file[at + 1..]].concat());
            for damaged in changed
                .iter()
                .map(Vec::as_slice)
                .chain([&file[..at], &file[at..]])
            {
                match plain(name, damaged) {
                    Ok(rows) => {
                        let bytes = rows.bits().map(|bits| rows.len() * bits.div_ceil(8));
                        assert_eq!(rows.codes().map(<[u8]>::len), bytes);
                    }
                    Err(message) => assert!(message.starts_with(name), "{message}"),
                }
            }
        }
    }
}
