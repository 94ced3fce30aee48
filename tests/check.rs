//! `eddy check`, as a user runs it.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

const BAD: &str = "[routers.a]\nid = 0\nidel = \"sleep\"\n";

/// The exit code, standard output and standard error.
fn check_in(folder: &Path, arguments: &[&str]) -> (i32, String, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_eddy"));
    let output = command.current_dir(folder).arg("check").args(arguments).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
}

fn check(contents: impl AsRef<[u8]>, arguments: &[&str]) -> (i32, String, String) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("net.toml"), contents).unwrap();
    check_in(folder.path(), arguments)
}

#[test]
fn every_example_passes_without_warnings() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut examples = 0;
    for entry in fs::read_dir(root.join("conf")).unwrap() {
        let file = format!("conf/{}", entry.unwrap().file_name().display());
        if file.ends_with(".toml") {
            let (code, _, errors) = check_in(root, &[&file]);
            assert_eq!((code, errors.as_str()), (0, ""), "{file}");
            examples += 1;
        }
    }
    assert!(examples >= 2);
}

#[test]
fn errors_go_to_stderr_a_line_each() {
    let expected = "net.toml:2: id 0 is out of range; use a whole number from 1 to 65535\n\
        net.toml:3: unknown key \"idel\" in router \"a\"; did you mean \"idle\"?\n";
    assert_eq!(check(BAD, &["net.toml"]), (1, "".into(), expected.into()));
}

#[test]
fn a_warning_is_not_a_failure() {
    let summary = "net.toml: ok: 2 routers, 0 links, 0 routes\n";
    let warning = "net.toml: warning: the network is not connected: no path leads from \"a\" to \"b\"\n";
    let text = "routers.a.id = 1\nrouters.b.id = 2\n";
    assert_eq!(check(text, &["net.toml"]), (0, summary.into(), warning.into()));
}

#[test]
fn json_has_the_counts_or_the_errors() {
    let report = |text| {
        let (code, output, _) = check(text, &["net.toml", "--json"]);
        (code, serde_json::from_str::<Value>(&output).unwrap())
    };
    let good = json!({"ok": true, "errors": [], "warnings": [], "routers": 1, "links": 0, "routes": 0});
    assert_eq!(report("routers.a.id = 1"), (0, good));

    let (code, bad) = report(BAD);
    assert_eq!((code, &bad["ok"]), (1, &json!(false)));
    let what = "unknown key \"idel\" in router \"a\"";
    let second = json!({"file": "net.toml", "line": 3, "what": what, "cure": "did you mean \"idle\"?"});
    assert_eq!(bad["errors"][1], second);
}

#[test]
fn a_file_that_cannot_be_read_is_named() {
    assert_eq!(check("", &["other\x1b.toml"]).2, "other\\u{1b}.toml: no such file; check the path\n");
    assert_eq!(check("", &["."]).2, ".: this is a directory; name a file\n");
    let latin1 = "net.toml:2: the text is not valid UTF-8; save the file as UTF-8\n";
    assert_eq!(check(b"\n# Troms\xf8\n", &["net.toml"]).2, latin1);
    let endless = "/dev/zero: the file is larger than 32 MiB; check that it is the right file\n";
    assert_eq!(check("", &["/dev/zero"]).2, endless);
}

#[test]
fn utf16_is_read() {
    let bytes: Vec<u8> =
        "\u{feff}[routers.a]\r\nid = 1\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(check(bytes, &["net.toml"]).1, "net.toml: ok: 1 router, 0 links, 0 routes\n");
}
