//! Folders of parts, and the lists that they keep of them.

use super::arrays::npy;
use super::*;

#[test]
fn a_folder_tells_what_it_guessed_in_any_part() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("1.txt"), "00ff00ff tea\n").unwrap();
    std::fs::write(folder.path().join("2.txt"), b"ff00ff00 caf\xe9\n").unwrap();

    let rows = nearbit::input::read(folder.path()).unwrap();
    let [code_page] = rows.notes() else {
        panic!("{:?}", rows.notes())
    };
    assert!(code_page.contains("2.txt: not UTF-8"));
}

pub(super) fn folder(files: &[(&str, &[u8])], options: ReadOptions) -> Result<Rows, String> {
    let folder = tempfile::tempdir().unwrap();
    for (name, content) in files {
        let path = folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
    }
    nearbit::input::read_with(folder.path(), &options).map_err(|error| error.to_string())
}

#[test]
fn files_side_by_side_are_not_always_parts() {
    let array = npy("<u8", false, "3,", &packed(&words(3)));
    let pair = |[a, b]: [&str; 2]| folder(&[(a, &array), (b, &array)], ReadOptions::new());
    for names in [
        ["codes.npy", "ids.npy"],
        ["x_0.npy", "doc_ids_0.npy"],
        ["codes/0.npy", "labels/0.npy"],
    ] {
        assert_refused(pair(names), &["beside", "numpy.savez"]);
    }
    assert!(
        pair(["base.npy", "queries.npy"]).unwrap().notes()[0].contains("base.npy and queries.npy")
    );
    for names in [
        ["codes1.npy", "codes2.npy"],
        ["k=x/part-0-3fa9.npy", "k=y/part-1-beef.npy"],
    ] {
        let rows = pair(names).unwrap();
        assert_eq!((rows.len(), rows.notes()), (6, &[][..]));
    }
}

#[test]
fn a_part_whose_labels_have_another_name() {
    let parts = |second: &str, options| {
        let files = [
            ("1.csv", &b"path,hash\na,00ff00ff\n"[..]),
            ("2.csv", second.as_bytes()),
        ];
        folder(&files, options).unwrap()
    };
    let rows = parts("filename,hash\nb,ff00ff00\n", ReadOptions::new());
    assert_eq!(labels(&rows).unwrap(), ["a", "b"]);
    assert!(rows.notes()[0].contains(r#"2.csv: took column "filename""#));
    for (second, note) in [
        ("Bild,hash\nimg,ff00ff00\n", r#"2.csv has no column "path""#),
        (
            "hash,size,label\nff00ff00,7,img\n",
            r#"1.csv has no column "label""#,
        ),
    ] {
        assert!(
            parts(second, ReadOptions::new()).notes()[0].contains(note),
            "{second}"
        );
    }
    assert!(
        parts("hash,size,path\nff00ff00,7,b\n", ReadOptions::new())
            .notes()
            .is_empty()
    );
}

const OLD: &[u8] = b"hash,name\n00ff00ff,old\n";
const NEW: &[u8] = b"hash,name\nff00ff00,new\n";

#[test]
fn a_folder_is_what_its_own_list_says() {
    let lists: [&[(&str, &[u8])]; 4] = [
        &[(
            "state.json",
            br#"{"_data_files": [{"filename": "b 1.csv"}]}"#,
        )],
        &[
            (
                "_delta_log/00000000000000000000.json",
                br#"{"add": {"path": "a.csv"}}"#,
            ),
            (
                "_delta_log/00000000000000000001.json",
                b"{\"add\": {\"path\": \"b%201.csv\"}}\n{\"remove\": {\"path\": \"a.csv\"}}",
            ),
        ],
        &[(
            "_spark_metadata/0",
            b"v1\n{\"path\": \"file:///elsewhere/b%201.csv\"}",
        )],
        &[(
            "_committed_7",
            br#"{"added": ["b 1.csv"], "removed": ["a.csv"]}"#,
        )],
    ];
    for list in lists {
        let rows = folder(
            &[list, &[("a.csv", OLD), ("b 1.csv", NEW)]].concat(),
            ReadOptions::new(),
        )
        .unwrap();
        assert_eq!(
            (labels(&rows).unwrap(), rows.notes()),
            (vec!["new".into()], &[][..]),
            "{}",
            list[0].0
        );
    }
    let cache = [
        ("dataset_info.json", &b"{}"[..]),
        ("cache-3fa9.arrow", OLD),
        ("x-train.arrow", NEW),
    ];
    assert_eq!(
        labels(&folder(&cache, ReadOptions::new()).unwrap()).unwrap(),
        ["new"]
    );
}

#[test]
fn a_folder_whose_list_cannot_be_obeyed_is_refused() {
    let first = "_delta_log/00000000000000000000.json";
    let cases: [(&str, &[u8], &str); 8] = [
        ("_delta_log/00000000000000000009.json", b"{}", "scan_delta"),
        (
            first,
            br#"{"add": {"path": "a.csv", "deletionVector": {}}}"#,
            "deletion vectors",
        ),
        (
            first,
            br#"{"add": {"path": "../a.csv"}}"#,
            "inside the folder",
        ),
        (first, br#"{"add": {"path": "gone.csv"}}"#, "gone.csv"),
        (first, br#"{"add": {"pa"#, "damaged"),
        ("metadata/v1.metadata.json", b"{}", "Iceberg"),
        (".hoodie/hoodie.properties", b"", "Hudi"),
        ("trip/1.JPG", b"\xff\xd8\xff\xe0", "duplicate_pictures.py"),
    ];
    for (name, content, part) in cases {
        assert_refused(
            folder(&[("a.csv", OLD), (name, content)], ReadOptions::new()),
            &[part],
        );
    }
}

#[test]
fn a_partition_key_is_a_column() {
    let labels_of = |files: &[(&str, &[u8])], options| labels(&folder(files, options).unwrap());
    let code = &b"hash\n00ff00ff\n"[..];
    let by_day = [
        ("day=a%2Fb/0.csv", code),
        ("day=__HIVE_DEFAULT_PARTITION__/0.csv", code),
    ];
    assert_eq!(labels_of(&by_day, ReadOptions::new()), None);
    assert_eq!(
        labels_of(&by_day, ReadOptions::new().label("day")).unwrap(),
        ["", "a/b"]
    );
    assert_eq!(
        labels_of(
            &[("id=7/0.csv", code), ("id=12/0.csv", code)],
            ReadOptions::new()
        )
        .unwrap(),
        ["7", "12"]
    );
}

#[test]
fn a_skipped_row_is_placed_in_its_part() {
    let files = [("1.csv", OLD), ("2.csv", b"name,hash\nx,\ny,ff00ff00\n")];
    let rows = folder(&files, ReadOptions::new().skip_bad_rows()).unwrap();
    assert_eq!(labels(&rows).unwrap(), ["old", "y"]);
    assert!(rows.notes()[0].contains("2.csv: line 2"));
}
