//! The formats that are not read: how each is known, and how to export from it.

use std::path::Path;

const HDF5: &str = "an HDF5 file; convert the data set that you need first, for example: python -c \"import h5py, \
                    numpy; numpy.save('train.npy', h5py.File('data.hdf5')['train'][:])\"";
const FAISS_BINARY: &str = "a faiss index other than IndexBinaryFlat; if its rows were added without ids, save its \
    codes with numpy.save('base.npy', index.reconstruct_n(0, index.ntotal))";
const FAISS_FLOAT: &str = "a faiss index of floats; if its rows were added without ids, save its vectors with \
    numpy.save('base.npy', index.reconstruct_n(0, index.ntotal))";
// `reconstruct_n` on the outer index looks up the ids from 0, and aborts Python if they are others.
const FAISS_ID_MAP: &str = "a faiss index of floats with ids; save both with numpy.savez('base.npz', \
    vectors=index.index.reconstruct_n(0, index.ntotal), ids=faiss.vector_to_array(index.id_map))";

/// Files that are not read, with a mark that is not at their start: its offset, the mark and the
/// advice.
const MARKED_LATER: &[(usize, &[u8], &str)] = &[
    (
        8,
        b"DUCK",
        "a DuckDB database; export the table with `COPY photos TO 'photos.parquet'`",
    ),
    (
        257,
        b"ustar",
        "a tar archive; unpack it, and give the file or the folder",
    ),
    (
        3,
        b"\0\0\0\0\0{\"",
        "a safetensors file; save the tensor with numpy.save, after safetensors.numpy.load_file",
    ),
];

/// Files that are not read, and what to do about them.
const FOREIGN: &[(&[u8], &str)] = &[
    (b"\x89HDF\r\n", HDF5),
    (b"MATLAB 7.3", HDF5),
    (
        b"\x28\xb5\x2f\xfd",
        "compressed with zstd; pipe it through `zstd -dc` and give - as the file",
    ),
    (
        b"\xfd7zXZ\0",
        "compressed with xz; pipe it through `xz -dc` and give - as the file",
    ),
    (
        b"BZh91AY",
        "compressed with bzip2; pipe it through `bzip2 -dc` and give - as the file",
    ),
    (
        b"SQLite format 3\0",
        "an SQLite database; export the table with `sqlite3 -csv -header`",
    ),
    (
        b"\xd0\xcf\x11\xe0",
        "a workbook; save the sheet as CSV, with the codes formatted as text",
    ),
    (
        b"\x80\x04\x95",
        "a Python pickle; save the array with numpy.save, or the frame with to_parquet",
    ),
    (
        b"\x80\x05\x95",
        "a Python pickle; save the array with numpy.save, or the frame with to_parquet",
    ),
    (
        b"FEA1",
        "in version 1 of Feather; write it again with pyarrow.feather.write_feather",
    ),
    (
        b"version https://git-lfs",
        "a Git LFS pointer; fetch the file with `git lfs pull`",
    ),
    (
        b"FPB1\r\n\0\0",
        "in chemfp's binary format; convert it with `fpcat data.fpb -o data.fps`",
    ),
    (b"IBw", FAISS_BINARY),
    (b"IBH", FAISS_BINARY),
    (b"IBF", FAISS_BINARY),
    (b"IxF2", FAISS_FLOAT),
    (b"IxFI", FAISS_FLOAT),
    (b"IxMp", FAISS_ID_MAP),
    (b"IxM2", FAISS_ID_MAP),
    (
        b"PGDMP\x01",
        "an archive of pg_dump; restore it, and export the table with psql's `\\copy photos TO 'photos.csv' CSV HEADER`",
    ),
    (
        b"Obj\x01",
        "an Avro file; convert it with polars.read_avro(path).write_parquet('base.parquet')",
    ),
    (
        b"ORC\x0a",
        "an ORC file; convert it with pandas.read_orc(path).to_parquet('base.parquet')",
    ),
    (
        b"MATLAB 5.0",
        "a MATLAB file; save the matrix with numpy.save('base.npy', scipy.io.loadmat(path)['codes'])",
    ),
    (
        b"\x04\x22\x4d\x18",
        "compressed with LZ4; pipe it through `lz4 -dc` and give - as the file",
    ),
    (
        b"7z\xbc\xaf\x27\x1c",
        "a 7-Zip archive; unpack it, and give the file or the folder",
    ),
    (b"IwFl", FAISS_FLOAT),
    (b"IHNf", FAISS_FLOAT),
];

/// What to do with pictures.
pub(super) const HASH_FIRST: &str = "nearbit searches the hashes of pictures, so hash them first, for example with \
    the Python package imagehash, as examples/duplicate_pictures.py does";

const PICTURES: &[&str] = &[
    "jpg", "jpeg", "png", "gif", "webp", "bmp", "tif", "tiff", "heic", "heif", "avif", "jxl",
    "dng", "cr2", "nef", "arw",
];

const SQL_DUMP: &str = "an SQL dump; load it into its database and export the table as CSV, with psql's \
    `\\copy photos TO 'photos.csv' CSV HEADER`, `sqlite3 -csv -header` or `mysql --batch`";
const OPENCV: &str = "a file of OpenCV's FileStorage; save the matrix with numpy.save('base.npy', \
    storage.getNode('descriptors').mat()), where storage = cv2.FileStorage(path, cv2.FILE_STORAGE_READ)";
const MARKUP: &str = "XML or HTML; export its table as CSV, for example with pandas.read_xml or read_html, and to_csv";

/// Whether a file that starts with `head` has this magic number.
///
/// A few letters could as well start a label or a code, but text has no zero bytes after them.
pub(super) fn has_magic(head: &[u8], magic: &[u8]) -> bool {
    let has_zero = head.iter().take(16).any(|&byte| byte == 0);
    head.starts_with(magic)
        && (has_zero || magic.len() > 4 || !magic.iter().all(u8::is_ascii_graphic))
}

pub(super) fn is_picture(path: &Path) -> bool {
    let is_known = |extension: &str| {
        PICTURES
            .iter()
            .any(|known| known.eq_ignore_ascii_case(extension))
    };
    path.extension()
        .and_then(|extension| extension.to_str())
        .is_some_and(is_known)
}

/// What a binary file is, as the words after "this is", if it is one of those that are not read.
pub(super) fn binary(name: &Path, head: &[u8]) -> Option<String> {
    let has = |at: usize, mark: &[u8]| head.get(at..).is_some_and(|rest| rest.starts_with(mark));
    let is_jpeg = has(0, b"\xff\xd8\xff") && (has(6, b"JFIF") || has(6, b"Exif"));
    if is_jpeg || has(0, b"\x89PNG\r\n") || is_picture(name) && head.contains(&0) {
        return Some(format!("a picture; {HASH_FIRST}"));
    }
    let marked = MARKED_LATER
        .iter()
        .find(|(at, mark, _)| has(*at, mark) && head.contains(&0))
        .map(|(.., advice)| advice);
    let magic = FOREIGN
        .iter()
        .find(|(magic, _)| has_magic(head, magic))
        .map(|(_, advice)| advice);
    magic.or(marked).map(ToString::to_string)
}

/// The same for UTF-8 text. Only the first line that is no comment counts, since a field may hold
/// anything.
pub(super) fn text(head: &[u8]) -> Option<&'static str> {
    let is_comment =
        |line: &[u8]| line.is_empty() || line.starts_with(b"--") || line.starts_with(b"#");
    let mut lines = head
        .split(|byte| b"\r\n".contains(byte))
        .map(<[u8]>::trim_ascii);
    let line = lines.find(|line| !is_comment(line))?.to_ascii_uppercase();
    let starts = |starts: &[&str]| {
        starts
            .iter()
            .any(|start| line.starts_with(start.as_bytes()))
    };
    let is_statement = starts(STATEMENTS)
        && (line.ends_with(b"VALUES") || matches!(line.last(), Some(b';' | b'(' | b',')));
    let has_matrix = memchr::memmem::find(head, b"opencv-matrix").is_some();
    if is_statement || starts(&["\\RESTRICT ", "\\CONNECT ", "/*!", "/*M!"]) {
        Some(SQL_DUMP)
    } else if starts(&["%YAML:"]) || has_matrix && (starts(&["%YAML", "<?XML"]) || line == b"{") {
        Some(OPENCV)
    } else {
        starts(&["<?XML ", "<!DOCTYPE ", "<HTML", "<TABLE"]).then_some(MARKUP)
    }
}

/// How the dumps of PostgreSQL, SQLite and MySQL begin.
const STATEMENTS: &[&str] = &[
    "INSERT ",
    "REPLACE INTO ",
    "COPY ",
    "CREATE ",
    "DROP ",
    "SET ",
    "USE ",
    "LOCK TABLES ",
    "PRAGMA ",
    "BEGIN",
    "START TRANSACTION",
];
