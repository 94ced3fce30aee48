//! The Unix socket behind `eddy show`, `pause` and `drain`. A client sends one line of JSON and gets one back.

use std::fs::{self, Permissions};
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, anyhow};
use nix::poll::{PollFd, PollFlags, poll};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::folder::{self, Folder};
use super::inspect::Inspector;
use crate::text::printable;

const MAX_CLIENTS: usize = 64;
const MAX_REQUEST: u64 = 4096;
const PATIENCE: Duration = Duration::from_secs(10);
const STOP_POLL_MILLISECONDS: u16 = 100;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Request {
    Ports,
    Routes,
    Dag,
    Drops,
    Control,
    SetPaused(bool),
    SetDrained { port: Option<String>, drained: bool },
}

pub struct ControlSocket(UnixListener);

impl ControlSocket {
    pub fn bind(folder: &Folder) -> anyhow::Result<Self> {
        let path = folder.socket();
        let listener =
            UnixListener::bind(&path).with_context(|| format!("cannot make the socket {path:?}"))?;
        fs::set_permissions(&path, Permissions::from_mode(0o660))?;
        listener.set_nonblocking(true)?;
        Ok(Self(listener))
    }

    /// Each client gets a thread, so a slow one delays nobody else.
    pub fn spawn(self, inspector: Inspector, stop: Arc<AtomicBool>) -> io::Result<JoinHandle<()>> {
        let inspector = Arc::new(inspector);
        thread::Builder::new().name("socket".into()).spawn(move || {
            while !stop.load(Ordering::Relaxed) {
                let _ = poll(&mut [PollFd::new(self.0.as_fd(), PollFlags::POLLIN)], STOP_POLL_MILLISECONDS);
                if let Ok((client, _)) = self.0.accept()
                    && Arc::strong_count(&inspector) <= MAX_CLIENTS
                {
                    let inspector = inspector.clone();
                    // A client that leaves early, or gets no thread, has harmed only itself.
                    let _ = thread::Builder::new()
                        .name("client".into())
                        .spawn(move || serve(&client, &inspector));
                }
            }
        })
    }
}

fn serve(client: &UnixStream, inspector: &Inspector) -> io::Result<()> {
    client.set_read_timeout(Some(PATIENCE))?;
    client.set_write_timeout(Some(PATIENCE))?;
    let mut line = Vec::new();
    BufReader::new(client.take(MAX_REQUEST)).read_until(b'\n', &mut line)?;
    match serde_json::from_slice(&line) {
        Ok(Request::Ports) => answer(client, inspector.ports()),
        Ok(Request::Routes) => answer(client, Ok(inspector.routes())),
        Ok(Request::Dag) => answer(client, inspector.dag()),
        Ok(Request::Drops) => answer(client, inspector.drops()),
        Ok(Request::Control) => answer(client, Ok(inspector.steering.report())),
        Ok(Request::SetPaused(paused)) => {
            inspector.steering.set_paused(paused);
            answer(client, Ok(()))
        }
        Ok(Request::SetDrained { port, drained }) => {
            answer(client, inspector.steering.set_drained(port.as_deref(), drained))
        }
        Err(error) => answer::<()>(client, Err(anyhow!("not a request that this router knows: {error}"))),
    }
}

fn answer<T: Serialize>(client: &UnixStream, outcome: anyhow::Result<T>) -> io::Result<()> {
    let mut out = BufWriter::new(client);
    serde_json::to_writer(&mut out, &outcome.map_err(|error| format!("{error:#}")))?;
    out.write_all(b"\n")?;
    out.flush()
}

/// Asks a router on this machine.
pub fn ask<T: DeserializeOwned>(router: &str, request: &Request) -> anyhow::Result<T> {
    let path = folder::socket_path(router);
    let router = printable(router);
    let mut socket = UnixStream::connect(&path).map_err(|error| match error.kind() {
        io::ErrorKind::PermissionDenied => {
            anyhow!("no permission to open {path:?}; use sudo, or join its group")
        }
        _ => anyhow!(
            "router {router} is not running ({path:?}: {error}); check the name and RUNTIME_DIRECTORY"
        ),
    })?;
    socket.set_read_timeout(Some(PATIENCE))?;
    let mut exchange = || -> anyhow::Result<Result<T, String>> {
        socket.write_all(&[serde_json::to_vec(request)?, b"\n".to_vec()].concat())?;
        Ok(serde_json::from_reader(BufReader::new(&socket))?)
    };
    let outcome = exchange().with_context(|| format!("router {router} did not answer"))?;
    outcome.map_err(|error| anyhow!("router {router}: {}", printable(&error)))
}
