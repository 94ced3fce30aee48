//! A lab for one test, driven through the `eddy` command and removed when it is dropped.

use std::fs;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::time::{Duration, Instant};

use eddy::lab::{self, Interrupt, Namespace, Site, Tally};
use serde_json::Value;
use tempfile::TempDir;

pub const TRIANGLE: &str = "a-b b-c c-a";

/// The network file for links such as `"a-b b-c"`. The Nth router to appear has 198.18.N.1 on its
/// port `lan`, and its host has 198.18.N.2. The port from `a` to `b` is `a:b`.
pub fn network(edges: &str) -> String {
    let pairs = edges.split_whitespace().map(|edge| edge.split_once('-').expect("an edge is A-B").into());
    lab::sketch(&pairs.collect::<Vec<_>>())
}

#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(30);
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub struct Lab {
    folder: TempDir,
}

impl Lab {
    /// A runtime folder with nothing in it yet.
    pub fn empty() -> Self {
        Self { folder: TempDir::new().unwrap() }
    }

    pub fn from_edges(edges: &str) -> Self {
        Self::from_toml(&network(edges))
    }

    pub fn from_toml(text: &str) -> Self {
        let lab = Self::empty();
        lab.write("net.toml", text);
        lab.run("lab up net.toml");
        lab
    }

    /// Writes a file in the folder where commands run.
    pub fn write(&self, name: &str, text: &str) {
        fs::write(self.folder.path().join(name), text).unwrap();
    }

    pub fn runtime(&self) -> PathBuf {
        self.folder.path().join("run")
    }

    pub fn site(&self) -> Site {
        Site::new(&self.runtime()).unwrap()
    }

    /// `eddy` with these words as its arguments.
    pub fn eddy(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_eddy"));
        command.args(words.split_whitespace()).env("RUNTIME_DIRECTORY", self.runtime());
        command.current_dir(self.folder.path());
        command
    }

    /// Runs a command that must succeed, and returns what it printed.
    #[track_caller]
    pub fn run(&self, words: &str) -> String {
        let Output { status, stdout, stderr } = self.eddy(words).output().unwrap();
        let [stdout, stderr] = [stdout, stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(status.success(), "`eddy {words}` failed ({status}):\n{stdout}{stderr}");
        stdout
    }

    /// Runs a command that must fail, and returns its error.
    #[track_caller]
    pub fn error(&self, words: &str) -> String {
        let output = self.eddy(words).output().unwrap();
        assert!(!output.status.success(), "`eddy {words}` succeeded");
        String::from_utf8(output.stderr).unwrap()
    }

    /// `link` is as on the command line: `"a b"`, `"a:b --silent"`.
    #[track_caller]
    pub fn cut(&self, link: &str) {
        self.run(&format!("lab cut {link}"));
    }

    #[track_caller]
    pub fn restore(&self, link: &str) {
        self.run(&format!("lab restore {link}"));
    }

    /// Asserts that a host gets an answer. `target` may start with options for ping.
    #[track_caller]
    pub fn ping(&self, host: &str, target: &str) {
        self.run(&format!("lab exec {host} ping -n -c 1 -i 0.2 -w 10 {target}"));
    }

    #[track_caller]
    pub fn show(&self, what: &str, router: &str) -> Value {
        serde_json::from_str(&self.run(&format!("show {what} --router {router} --json"))).unwrap()
    }

    #[track_caller]
    pub fn status(&self) -> Value {
        serde_json::from_str(&self.run("lab status --json")).unwrap()
    }

    /// Whether the router holds a port (`a:b`) to be up.
    pub fn is_up(&self, end: &str) -> bool {
        let (router, port) = end.split_once(':').expect("an end is ROUTER:PORT");
        let shown = self.show("ports", router);
        let row = shown["ports"].as_array().unwrap().iter().find(|row| row["name"] == port);
        row.expect("no such port")["up"].as_bool().unwrap()
    }

    pub fn address(&self, host: &str) -> IpAddr {
        self.open().host(host).unwrap().address()
    }

    /// For a test's own sockets: see [`Namespace::enter`].
    pub fn namespace(&self, node: &str) -> Namespace {
        self.open().namespace(node).unwrap()
    }

    /// A numbered stream between two hosts, already flowing.
    pub fn stream(&self, from: &str, to: &str) -> Stream {
        let lab = self.open();
        Stream { stream: lab::Stream::start(&lab, from, to, &Interrupt::default()).unwrap(), lab }
    }

    fn open(&self) -> lab::Lab {
        lab::Lab::open(self.site()).unwrap()
    }

    /// The processes whose environment names this lab's runtime folder.
    pub fn processes(&self) -> Vec<PathBuf> {
        let variable = format!("RUNTIME_DIRECTORY={}", self.runtime().display());
        let is_ours = |process: &PathBuf| {
            let environment = fs::read(process.join("environ")).unwrap_or_default();
            environment.split(|&byte| byte == 0).any(|entry| entry.starts_with(variable.as_bytes()))
        };
        entries(Path::new("/proc")).into_iter().filter(is_ours).collect()
    }

    #[track_caller]
    pub fn assert_nothing_left(&self) {
        assert_eq!(self.site().namespaces().unwrap(), [], "namespaces are left");
        assert_eq!(self.processes(), [] as [PathBuf; 0], "processes are left");
        assert!(!self.runtime().exists(), "files are left: {:?}", entries(&self.runtime()));
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        if std::thread::panicking() {
            for log in
                entries(&self.site().folder()).iter().filter(|it| it.extension() == Some("log".as_ref()))
            {
                eprintln!("--- {}\n{}", log.display(), fs::read_to_string(log).unwrap_or_default());
            }
            let _ = self.eddy("lab down").status();
        } else {
            self.run("lab down");
        }
    }
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()).collect()
}

pub struct Stream {
    stream: lab::Stream,
    lab: lab::Lab,
}

impl Stream {
    /// Asserts that the stream flows again and that no packet came twice. Counts from the last call.
    #[track_caller]
    pub fn recovers(&mut self) -> Tally {
        let tally = self.stream.settle(&Interrupt::default()).unwrap().expect("the stream did not recover");
        assert_eq!(tally.duplicates, 0, "{tally:?}");
        tally
    }

    /// The routers that the stream passes, by the links' counters: `"a c b"`.
    pub fn path(&self) -> String {
        let cables = self.stream.path(&self.lab, &Interrupt::default()).unwrap();
        let sides = cables.first().copied().into_iter().chain(cables.iter().map(|cable| cable.reversed()));
        let routers = &self.lab.network().routers;
        sides.map(|side| routers[self.lab.end(side).router].name.as_str()).collect::<Vec<_>>().join(" ")
    }
}
