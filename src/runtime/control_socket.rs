//! The Unix socket behind `eddy show` and its like. A client sends one line of JSON and gets one back.

use std::fs::{self, Permissions};
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, anyhow};
use serde::Serialize;

use super::capture::Capture;
use super::clients::{self, Client, PATIENCE};
use super::folder::Folder;
use super::inspect::Inspector;
use super::trace;
use crate::report::Request;

const MAX_REQUEST: u64 = 8192;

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

    pub fn run(&self, inspector: Arc<Inspector>, stop: &AtomicBool) {
        let accept = |listener: &UnixListener| Ok(listener.accept()?.0);
        clients::serve_all(&self.0, accept, stop, move |client| serve(client, &inspector));
    }
}

fn serve(Client { stream: client, stays }: &Client<UnixStream>, inspector: &Inspector) -> io::Result<()> {
    client.set_read_timeout(Some(PATIENCE))?;
    client.set_write_timeout(Some(PATIENCE))?;
    let mut line = Vec::new();
    BufReader::new(client.take(MAX_REQUEST)).read_until(b'\n', &mut line)?;
    let request = match serde_json::from_slice(&line) {
        Ok(request) => request,
        Err(error) => {
            return answer::<()>(client, Err(anyhow!("not a request that this router knows: {error}")));
        }
    };
    match request {
        Request::Ports => answer(client, inspector.ports()),
        Request::Linecards => answer(client, inspector.linecards()),
        Request::Routes => answer(client, Ok(inspector.routes())),
        Request::Dag => answer(client, inspector.dag()),
        Request::Drops => answer(client, inspector.drops()),
        Request::Control => answer(client, Ok(inspector.steering.report())),
        Request::Map => answer(client, Ok(inspector.map())),
        Request::Events { after } => answer(client, Ok(inspector.events(after))),
        Request::Snapshot { events_after } => answer(client, inspector.snapshot(events_after)),
        Request::Trace { probe, arrivals } => answer(client, trace::trace(inspector, probe, &arrivals)),
        Request::Capture { port } => match Capture::start(inspector, port.as_deref()) {
            Ok(capture) => {
                stays.store(true, Ordering::Relaxed);
                answer(client, Ok(()))?;
                capture.stream_to(client)
            }
            Err(error) => answer::<()>(client, Err(error)),
        },
        Request::SetPaused(paused) => {
            inspector.steering.set_paused(paused);
            answer(client, Ok(()))
        }
        Request::SetDrained { port, drained } => {
            answer(client, inspector.steering.set_drained(port.as_deref(), drained))
        }
    }
}

fn answer<T: Serialize>(client: &UnixStream, outcome: anyhow::Result<T>) -> io::Result<()> {
    let mut out = BufWriter::new(client);
    serde_json::to_writer(&mut out, &outcome.map_err(|error| format!("{error:#}")))?;
    out.write_all(b"\n")?;
    out.flush()
}
