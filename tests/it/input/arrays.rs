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
    let none = ReadOptions::new;
    let codes = |bytes: &[u8]| Ok(Values::Codes(bytes.to_vec()));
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
