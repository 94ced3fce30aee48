//! `eddy demo` shows a stream outliving cut after cut, and cleans up.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::support::Lab;

#[test]
fn each_cut_is_on_the_path_and_no_later_path_uses_it() {
    let lab = Lab::empty();
    let printed = lab.run("demo");
    let rows: Vec<&str> = printed.lines().filter(|line| line.contains(" > ")).collect();
    assert!(rows.len() > 3 && rows.iter().all(|row| row.ends_with("> riga")), "{printed}");
    for (number, row) in rows.iter().enumerate().skip(1) {
        let words: Vec<&str> = row.split_whitespace().collect();
        let hop = format!("{} > {}", words[0], words[2]);
        assert!(rows[number - 1].contains(&hop), "{hop} was not on the path:\n{printed}");
        assert!(rows[number..].iter().all(|row| !row.contains(&hop)), "{hop} is still in use:\n{printed}");
    }
    assert!(printed.contains(", 0 duplicated"), "{printed}");
    lab.assert_nothing_left();
}

#[test]
fn ctrl_c_cleans_up() {
    let lab = Lab::empty();
    let mut demo = lab.eddy("demo").stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(demo.stdout.take().unwrap()).lines().map(Result::unwrap);
    let streaming = lines.any(|line| line.starts_with("Sending"));
    kill(Pid::from_raw(demo.id() as i32), Signal::SIGINT).unwrap();
    let output = demo.wait_with_output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stderr), "eddy: interrupted\n");
    assert!(streaming && !output.status.success());
    lab.assert_nothing_left();
}
