//! The command as a process: help, exit status, pipes and signals.

use std::io::Read;

use super::*;

#[test]
fn every_command_has_help_with_an_example() {
    let folder = Folder::with(&[]);
    let script = folder.ok("completions bash");
    for command in
        "search pairs clusters dedup neighbours build add remove sketch bench info verify completions".split(' ')
    {
        let help = folder.ok(&format!("{command} --help"));
        assert!(
            help.split_once("Example")
                .unwrap()
                .1
                .contains(&format!("  nearbit {command} ")),
            "{help}"
        );
        assert!(script.contains(command));
    }
    assert_eq!(
        folder.ok("--version"),
        format!("nearbit {}\n", env!("CARGO_PKG_VERSION"))
    );
}

#[test]
fn wrong_arguments_give_2_and_other_failures_1() {
    let folder = Folder::with(&[("a", ANIMALS)]);
    let flags = "-k 0|-k -1|--radius -1|--radius 1.5|--radius nan|--recall 0|--recall 1.1|--bits 0|\
                 --bits 65537|--threads 0|--format xml|--metric chebyshev|--input-format xls|--column 9|--encoding klingon";
    for flags in flags.split('|') {
        folder.fails(
            &format!("search a a {flags}"),
            2,
            &[flags.split(' ').next().unwrap().trim_start_matches('-')],
        );
    }
    [
        "",
        "search a",
        "pairs a",
        "search - -",
        "build a",
        "build a -o b -k 2 --radius 1",
        "bench a a -k 2 --radius 1",
        "build a -o -",
    ]
    .into_iter()
    .for_each(|wrong| folder.fails(wrong, 2, &[]));
    folder.fails("search absent\x1b[2J a", 1, &["absent\\x1b[2J"]);
    folder.fails("build a -o absent/index", 1, &["absent/index"]);
    let ended = folder
        .command("search a a")
        .env("NEARBIT_SIMD", "sse9")
        .output()
        .unwrap();
    assert!(!ended.status.success() && ended.stdout.is_empty());
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let folder = Folder::with(&[("a", &hex(&words(5000, 0)))]);
    for arguments in [
        "search a a -k 5000",
        "search a a --threads 1",
        "pairs a --radius 64 --unordered",
    ] {
        let mut child = folder.command(arguments).spawn().unwrap();
        child
            .stdout
            .take()
            .unwrap()
            .read_exact(&mut [0; 100])
            .unwrap();
        let ended = child.wait_with_output().unwrap();
        assert_eq!(
            (ended.status.code(), &*ended.stderr),
            (Some(0), &[][..]),
            "{arguments}"
        );
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_a_failure() {
    let folder = Folder::with(&[("a", ANIMALS)]);
    let ended = folder
        .command("search a a")
        .stdout(fs::File::create("/dev/full").unwrap())
        .output()
        .unwrap();
    assert_eq!(ended.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&ended.stderr).contains("standard output"));
}

#[test]
#[cfg(target_os = "linux")]
fn ctrl_c_leaves_no_half_written_file() {
    use std::os::unix::process::ExitStatusExt;

    let folder = Folder::with(&[("codes.npy", "old")]);
    folder.write("a.fvecs", fvecs(&vec![1.0; 256 * 20_000], 256));
    let mut child = folder
        .command("sketch a.fvecs --bits 65536 -o codes.npy --threads 1")
        .spawn()
        .unwrap();
    let has_written = || {
        let counts = fs::read_to_string(format!("/proc/{}/io", child.id())).unwrap();
        !counts.contains("wchar: 0\n")
    };
    while !has_written() {
        std::thread::sleep(std::time::Duration::from_millis(2));
    }
    let kill = Command::new("sh")
        .args(["-c", &format!("kill -INT {}", child.id())])
        .status();
    assert!(kill.unwrap().success());
    assert_eq!(child.wait().unwrap().signal(), Some(2));
    assert_eq!(
        (
            folder.read("codes.npy"),
            fs::read_dir(folder.path("")).unwrap().count()
        ),
        (b"old".to_vec(), 2)
    );
}
