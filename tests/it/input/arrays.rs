//! Binary arrays, and headers that do not tell the truth.

use nearbit::input::{Format, Int8, ReadOptions, Values};

use super::*;

pub(super) fn npy(descr: &str, fortran: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if fortran { "True" } else { "False" };
    let header =
        format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': ({shape}), }}\n");
    [
        b"\x93NUMPY\x01\0",
        &(header.len() as u16).to_le_bytes()[..],
        header.as_bytes(),
        data,
    ]
    .concat()
}

#[test]
fn a_header_that_claims_too_much_is_refused() {
    for shape in ["3, 8", "1000000000000, 8", "18446744073709551615, 8"] {
        assert_refused(
            plain("a.npy", npy("|u1", false, shape, &[7; 16])),
            &["a.npy", "claims", "only 2"],
        );
    }
    assert_refused(
        plain("a.npy", npy("|u1", false, "1, 8", &[7; 16])),
        &["8 more bytes"],
    );
    assert_refused(
        plain("a.npy", npy("|u1", false, "1000000000000, 0", &[])),
        &["0 bytes"],
    );
    assert_refused(
        plain("a.npy", npy("<f4", true, "2, 4294967296, 4294967296", &[])),
        &["expected 1 to"],
    );
    assert_refused(
        plain("a.fbin", [255, 255, 255, 127, 2, 0, 0, 0, 0, 0, 0, 0]),
        &["claims 2147483647"],
    );
    assert_refused(
        plain("a.bvecs", [2, 0, 0, 0, 7, 7, 1, 0, 0, 0, 7, 7]),
        &["row 1", "length of 1"],
    );
    assert_refused(plain("a.fvecs", [255, 255, 255, 255, 0]), &["row 0"]);
}

#[test]
fn the_type_and_the_values_say_what_the_rows_are() {
    let values = |descr, shape, data: &[u8], options| {
        read("a", npy(descr, false, shape, data), options).map(Rows::into_values)
    };
    let (none, codes) = (ReadOptions::new, |bytes: &[u8]| {
        Ok(Values::Codes(bytes.to_vec()))
    });
    assert_eq!(values("|u1", "1, 3", &[1, 0, 1], none()), codes(&[0xa0]));
    assert_eq!(
        values("|u1", "1, 3", &[1, 0, 1], none().bits(24)),
        codes(&[1, 0, 1])
    );
    assert_eq!(
        values("|u1", "3,", &[1, 0, 255], none().bits(20)),
        codes(&[1, 0, 0xf0])
    );
    assert_eq!(
        values("|u1", "1, 2", &[9, 3], none().vectors()),
        Ok(Values::U8(vec![9, 3]))
    );
    assert_eq!(
        values(">u2", "2,", &[1, 2, 3, 4], none()),
        codes(&[1, 2, 3, 4])
    );
    assert_eq!(
        values("<i4", "1,", &[0xfe, 255, 255, 255], none()),
        codes(&[255, 255, 255, 0xfe])
    );
    assert_eq!(
        values("|i1", "1, 2", &[0x80, 5], none().int8(Int8::Offset)),
        codes(&[0, 133])
    );
    assert_eq!(
        values("|i1", "1, 2", &[0x80, 5], none().int8(Int8::Raw)),
        codes(&[0x80, 5])
    );
    assert_refused(
        plain("a", npy("|i1", false, "1, 2", &[9, 5])),
        &["--int8 offset", "--int8 raw"],
    );
    let half = npy("<f4", false, "1, 1", &0.5_f32.to_le_bytes());
    assert_refused(read("a", half, none().codes()), &["nearbit sketch"]);
}

#[test]
fn a_late_value_changes_the_reading_of_all() {
    let mut data = vec![1; 1 << 20];
    assert_eq!(
        plain("a", npy("|u1", false, "131072, 8", &data))
            .unwrap()
            .bits(),
        Some(8)
    );
    data[(1 << 20) - 1] = 2;
    assert_eq!(
        plain("a", npy("|u1", false, "131072, 8", &data))
            .unwrap()
            .bits(),
        Some(64)
    );
}

#[test]
fn raw_bytes_need_a_width_and_no_other_likely_reading() {
    for count in 1..200 {
        let bytes = packed(&words(count));
        assert_eq!(
            read("a.bin", &bytes, ReadOptions::new().bits(64))
                .unwrap()
                .codes()
                .unwrap(),
            bytes
        );
    }
    let bytes = packed(&words(100));
    assert_refused(plain("a.bin", &bytes), &["--bits"]);
    assert_refused(
        read("a.bin", &bytes[1..], ReadOptions::new().bits(64)),
        &["799", "multiple of 8"],
    );
    let with_header = [&[100, 0, 0, 0, 8, 0, 0, 0], &bytes[..]].concat();
    assert_refused(
        read("a.bin", &with_header, ReadOptions::new().bits(64)),
        &["u8bin", "raw"],
    );
    assert_eq!(
        read(
            "a.bin",
            &with_header,
            ReadOptions::new().bits(64).format(Format::Raw)
        )
        .unwrap()
        .len(),
        101
    );
    assert_refused(
        plain("a.hdf5", b"\x89HDF\r\n\x1a\n\0\0"),
        &["HDF5", "h5py", "numpy.save"],
    );
}

#[test]
fn booleans_are_never_packed_bytes() {
    let file = npy("|b1", false, "1, 8", &[1, 0, 0, 1, 0, 0, 0, 0]);
    assert_refused(
        read("a.npy", file, ReadOptions::new().bits(64)),
        &["8 bits", "64 bits"],
    );
}

#[test]
fn half_floats_after_their_counts() {
    let rows = plain("a.f16bin", [1, 0, 0, 0, 2, 0, 0, 0, 0x00, 0x3c, 0x00, 0xc0]).unwrap();
    assert_eq!(
        rows.into_values(),
        Values::F16([1.0, -2.0].map(half::f16::from_f32).into())
    );
}

#[test]
fn a_folder_tells_what_it_guessed_in_any_part() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("1.txt"), "00ff00ff tea\n").unwrap();
    std::fs::write(folder.path().join("2.txt"), b"ff00ff00 caf\xe9\n").unwrap();
    std::fs::create_dir(folder.path().join("_delta_log")).unwrap();
    let rows = nearbit::input::read(folder.path()).unwrap();
    let [delta, code_page] = rows.notes() else {
        panic!("{:?}", rows.notes())
    };
    assert!(delta.contains("Delta Lake") && code_page.contains("2.txt: not UTF-8"));
}

fn folder(files: &[(&str, &[u8])], options: ReadOptions) -> Result<Rows, String> {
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

#[test]
fn words_of_32_bits_are_refused_with_a_way_to_convert_them() {
    let file = npy("<u4", false, "2, 2", &packed(&words(2)));
    for options in [
        ReadOptions::new(),
        ReadOptions::new().bits(64),
        ReadOptions::new().bits(128),
    ] {
        assert_refused(
            read("a.npy", &file, options),
            &["view('u1')", "astype('>u4')"],
        );
    }
}
