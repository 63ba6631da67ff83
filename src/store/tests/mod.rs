//! Tests of the container, with a content of their own.

mod changes;

use std::fs;

use super::*;
use crate::support::{Column, Context, ErrorKind, Result};

/// `EXTRA` picks what a later release might add: 1 a derived section, 2 an essential one, 3 a new
/// cache.
#[derive(Default)]
struct Sample<const EXTRA: u8 = 0> {
    rows: Column<u32>,
    cache: Option<Vec<f64>>,
    origin: Origin,
}

impl<const EXTRA: u8> Stored for Sample<EXTRA> {
    const KIND: Kind = Kind::Index;

    fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice("shape", &[self.rows.len() as u64])?;
        writer.slice::<u8>("empty", &[])?;
        writer.scope("inner", |writer| writer.column("rows", &self.rows))?;
        writer.derived("cache", if EXTRA == 3 { 8 } else { 7 }, |writer| {
            writer.slice("values", &[0.5f64])
        })?;
        match EXTRA {
            1 => writer.derived("novel", 1, |writer| writer.slice("thing", &[1u8])),
            2 => writer.slice("novel", &[1u8]),
            _ => Ok(()),
        }
    }

    fn read(reader: &Reader<'_>) -> Result<Self> {
        let [rows] = reader.numbers::<u64, 1>("shape")?;
        assert!(reader.column::<u8>("empty")?.is_empty() && !reader.has("rows"));
        Ok(Self {
            rows: reader.scope("inner").matrix("rows", rows as usize, 1)?,
            cache: reader
                .derived("cache", 7)
                .map(|reader| reader.list("values"))
                .transpose()?,
            origin: reader.origin(),
        })
    }

    /// Each byte of a record is a row to add.
    fn replay(&mut self, log: &Log) -> Result<()> {
        let mut rows = self.rows.as_slice().to_vec();
        rows.extend(log.records().flatten().map(|&byte| u32::from(byte)));
        self.rows = rows.into();
        Ok(())
    }

    fn origin(&self) -> &Origin {
        &self.origin
    }
}

fn sample<const EXTRA: u8>() -> Sample<EXTRA> {
    Sample {
        rows: vec![0xabab_abab, 2, 3].into(),
        ..Sample::default()
    }
}

fn bytes<const EXTRA: u8>() -> Vec<u8> {
    to_bytes(&sample::<EXTRA>()).unwrap()
}

fn from_bytes(bytes: &[u8]) -> Result<Sample> {
    Container::from_bytes(bytes)?.read()
}

fn open(path: &std::path::Path) -> Result<Sample> {
    Container::open(path)?.read()
}

fn refusal(bytes: &[u8]) -> String {
    let error = from_bytes(bytes).err().expect("the bytes are refused");
    assert_eq!(error.kind(), ErrorKind::InvalidFile);
    error.to_string()
}

#[test]
fn a_mapped_value_grows_and_is_saved_over_its_own_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("sample");
    save(&sample::<0>(), &path).unwrap();
    assert_eq!(fs::read(&path).unwrap(), bytes::<0>());
    let mut opened = open(&path).unwrap();
    let grown = opened.rows.as_slice().iter().copied().chain(0..5_000_000);
    opened.rows = grown.collect::<Vec<_>>().into();
    save(&opened, &path).unwrap();
    Container::open(&path).unwrap().verify().unwrap();
    let again = open(&path).unwrap();
    assert_eq!(again.rows.as_slice(), opened.rows.as_slice());
    assert_eq!(again.cache, Some(vec![0.5]));
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn every_changed_byte_and_every_truncation_is_found() {
    let good = bytes::<0>();
    for at in 0..good.len() {
        let mut bad = good.clone();
        bad[at] ^= 0x10;
        assert!(refusal(&bad).contains("damaged"), "byte {at}");
        assert!(refusal(&good[..at]).contains("truncated"), "{at} bytes");
    }
    assert!(refusal(&[&good[..], &[0]].concat()).contains("damaged"));
    assert!(refusal(b"id,code\n1,ff\n").contains("not a nearbit file"));
}

#[test]
fn a_later_release_may_add_only_derived_sections() {
    assert_eq!(from_bytes(&bytes::<1>()).unwrap().cache, Some(vec![0.5]));
    assert!(
        refusal(&bytes::<2>()).contains("newer release of nearbit: it needs section \"novel\"")
    );
    assert_eq!(from_bytes(&bytes::<3>()).unwrap().cache, None);

    let mut newer = bytes::<0>();
    newer[8] = 3;
    let checksum = crc32fast::hash(&newer[..60]);
    newer[60..64].copy_from_slice(&checksum.to_le_bytes());
    assert!(refusal(&newer).contains("newer release of nearbit: its format version is 3"));
}

#[test]
fn a_save_does_not_put_a_fresh_checksum_on_damage() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("sample");
    let mut bad = bytes::<0>();
    let at = bad.windows(4).position(|bytes| bytes == [0xab; 4]).unwrap();
    bad[at] = 0;
    fs::write(&path, &bad).unwrap();
    let mut opened = open(&path).unwrap();
    opened.rows = opened.rows.as_slice().to_vec().into();
    assert!(
        save(&opened, &path)
            .unwrap_err()
            .to_string()
            .contains("\"inner/rows\" does not match")
    );
    assert!(to_bytes(&opened).is_err());
    assert_eq!(fs::read(&path).unwrap(), bad);
}

#[test]
fn an_interrupted_save_leaves_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let saved = Context::new()
        .stop_when(|| true)
        .run(|| save(&sample::<0>(), &folder.path().join("sample")));
    assert_eq!(saved.unwrap_err().kind(), ErrorKind::Interrupted);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[test]
fn a_folder_is_neither_opened_nor_replaced() {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(open(folder.path()).err().unwrap().kind(), ErrorKind::Io);
    for path in [
        folder.path().into(),
        folder.path().join("no/such"),
        folder.path().join("new/"),
        "".into(),
    ] {
        assert_eq!(
            save(&sample::<0>(), &path).unwrap_err().kind(),
            ErrorKind::Io,
            "{path:?}"
        );
    }
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[cfg(unix)]
#[test]
fn a_save_keeps_links_and_permissions() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = tempfile::tempdir().unwrap();
    let link = folder.path().join("link");
    let real = folder.path().join("r".repeat(255));
    symlink(real.file_name().unwrap(), &link).unwrap();
    save(&Sample::<0>::default(), &link).unwrap();
    fs::set_permissions(&real, fs::Permissions::from_mode(0o640)).unwrap();
    save(&sample::<0>(), &link).unwrap();
    assert!(link.is_symlink());
    assert_eq!(open(&real).unwrap().rows.len(), 3);
    assert_eq!(
        fs::metadata(&real).unwrap().permissions().mode() & 0o777,
        0o640
    );
}

#[cfg(target_os = "linux")]
#[test]
fn a_save_keeps_the_acl_and_attributes_and_takes_none_from_the_folder() {
    use rustix::fs::{XattrFlags, getxattr, removexattr, setxattr};
    const ACL: &str = "system.posix_acl_access";
    let get = |path: &std::path::Path, name: &str| {
        let mut value = [0; 256];
        let length = getxattr(path, name, &mut value).ok()?;
        Some(value[..length].to_vec())
    };
    // The owner and user 77 may read and write. The group and others may do nothing.
    let entries = [(1, 6, !0), (2, 6, 77), (4, 0, !0), (16, 6, !0), (32, 0, !0)];
    let mut acl = 2u32.to_le_bytes().to_vec();
    for (tag, rights, id) in entries {
        acl.extend([tag, 0, rights, 0]);
        acl.extend(u32::to_le_bytes(id));
    }
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("sample");
    save(&sample::<0>(), &path).unwrap();
    let set =
        |path: &std::path::Path, name, value| setxattr(path, name, value, XattrFlags::empty());
    if set(&path, ACL, &acl)
        .and(set(&path, "user.note", b"kept"))
        .is_err()
    {
        return eprintln!("skipped: this file system has no ACLs or no attributes");
    }
    save(&sample::<0>(), &path).unwrap();
    assert_eq!(get(&path, ACL).unwrap(), acl);
    assert_eq!(get(&path, "user.note").unwrap(), b"kept");

    removexattr(&path, ACL).unwrap();
    set(folder.path(), "system.posix_acl_default", &acl).unwrap();
    save(&sample::<0>(), &path).unwrap();
    assert_eq!(get(&path, ACL), None);
}

#[cfg(target_os = "linux")]
#[test]
fn a_file_without_a_name_is_not_saved_under_another() {
    use std::os::fd::AsRawFd;
    let folder = tempfile::tempdir().unwrap();
    let file = tempfile::tempfile_in(folder.path()).unwrap();
    let error = save(
        &sample::<0>(),
        format!("/proc/self/fd/{}", file.as_raw_fd()).as_ref(),
    )
    .unwrap_err();
    assert!(error.to_string().contains("in no folder"), "{error}");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[cfg(unix)]
#[test]
fn a_pipe_carries_a_file() {
    let folder = tempfile::tempdir().unwrap();
    let pipe = folder.path().join("pipe");
    assert!(
        std::process::Command::new("mkfifo")
            .arg(&pipe)
            .status()
            .unwrap()
            .success()
    );
    std::thread::scope(|scope| {
        scope.spawn(|| save(&sample::<0>(), &pipe).unwrap());
        assert_eq!(open(&pipe).unwrap().rows.len(), 3);
    });
}

#[test]
fn changes_under_the_lock_are_never_lost() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("sample");
    save(&Sample::<0>::default(), &path).unwrap();
    let change = || {
        let _lock = Lock::acquire(&path, Busy::Wait(&|| {})).unwrap();
        let mut opened = open(&path).unwrap();
        opened.rows = [opened.rows.as_slice(), &[1]].concat().into();
        save(&opened, &path).unwrap();
    };
    std::thread::scope(|scope| {
        (0..6).for_each(|_| drop(scope.spawn(|| (0..5).for_each(|_| change()))))
    });
    assert_eq!(open(&path).unwrap().rows.len(), 30);
}
