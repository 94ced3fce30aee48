//! Takes films of the linecards, which fill in memory that they are lent.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use crossbeam_channel::Receiver;
use parking_lot::{Mutex, MutexGuard};

use crate::runtime::linecard::doorbell::Backoff;
use crate::runtime::linecard::film::Film;
use crate::runtime::linecard::messages::{Command, Remote};

const PATIENCE: Duration = Duration::from_secs(3);
/// However many clients ask, a linecard is left alone for this long between two films,
const REST: Duration = Duration::from_millis(2);
/// and between two copies of its table, for this much longer for each destination.
const REST_A_DESTINATION: Duration = Duration::from_micros(20);

pub struct Camera {
    linecard: Remote,
    returned: Receiver<Box<Film>>,
    /// `None` while the linecard has it.
    film: Option<Box<Film>>,
}

impl Camera {
    pub fn new(linecard: Remote, returned: Receiver<Box<Film>>, film: Film) -> Self {
        Self { linecard, returned, film: Some(Box::new(film)) }
    }

    /// For a linecard that is given a new table, while it does not have the film.
    pub fn change_film(&mut self, film: Film) {
        self.film = Some(Box::new(film));
    }

    /// Waits for the linecard to give the film back, if it has it.
    pub fn film(&mut self) -> anyhow::Result<&mut Film> {
        let (deadline, mut backoff) = (Instant::now() + PATIENCE, Backoff::up_to(REST));
        loop {
            if let Some(film) = self.film.take().or_else(|| self.returned.try_recv().ok()) {
                return Ok(self.film.insert(film));
            }
            if Instant::now() > deadline {
                bail!("it has not answered for {PATIENCE:?}");
            }
            sleep(backoff.nap());
        }
    }

    /// Lends the linecard the film, on which `prepare` says what is wanted.
    pub fn lend(&mut self, prepare: impl FnOnce(&mut Film)) -> anyhow::Result<()> {
        let film = self.film()?;
        (film.wants_table, film.rehearsal) = (false, None);
        prepare(film);
        let deadline = Instant::now() + PATIENCE;
        while let Some(film) = self.film.take()
            && let Err(Command::Film(film)) = self.linecard.try_send(Command::Film(film))
        {
            self.film = Some(film);
            if Instant::now() > deadline {
                bail!("it has taken no command for {PATIENCE:?}");
            }
            sleep(REST);
        }
        Ok(())
    }
}

/// One for each linecard, used together so that their counters are of nearly one moment.
pub struct Cameras {
    pub remotes: Vec<Remote>,
    table_rest: Duration,
    studio: Mutex<Studio>,
}

struct Studio {
    cameras: Vec<Camera>,
    /// When the counters, and the tables, that are on the films were asked for.
    taken_at: [Option<Instant>; 2],
    /// When the next of each may be.
    rested_at: [Instant; 2],
}

impl Cameras {
    pub fn new(cameras: Vec<Camera>, destinations: u32) -> Self {
        Self {
            remotes: cameras.iter().map(|camera| camera.linecard.clone()).collect(),
            table_rest: REST + REST_A_DESTINATION * destinations,
            studio: Mutex::new(Studio { cameras, taken_at: [None; 2], rested_at: [Instant::now(); 2] }),
        }
    }

    /// Gives up the cameras, each with its film.
    pub fn take(&mut self) -> anyhow::Result<Vec<Camera>> {
        let cameras = &mut self.studio.get_mut().cameras;
        for (number, camera) in cameras.iter_mut().enumerate() {
            camera.film().with_context(|| format!("linecard {number}"))?;
        }
        Ok(std::mem::take(cameras))
    }

    /// Reads films that were taken after this call began. Callers that wait together share them.
    pub fn look<T>(&self, wants_table: bool, read: impl FnOnce(&[&Film]) -> T) -> anyhow::Result<T> {
        let mut studio = self.fresh(wants_table, true)?;
        let films = studio.cameras.iter_mut().enumerate().map(|(number, camera)| {
            camera.film().map(|film| &*film).with_context(|| format!("linecard {number}"))
        });
        Ok(read(&films.collect::<anyhow::Result<Vec<_>>>()?))
    }

    /// Gives `experiment` cameras whose films hold fresh tables, which it may change.
    pub fn borrow<T>(
        &self,
        experiment: impl FnOnce(&mut [Camera]) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        let mut studio = self.fresh(true, false)?;
        studio.taken_at = [None; 2];
        experiment(&mut studio.cameras)
    }

    fn fresh(&self, wants_table: bool, shares: bool) -> anyhow::Result<MutexGuard<'_, Studio>> {
        let (asked_at, kind) = (Instant::now(), usize::from(wants_table));
        loop {
            let mut studio = self.studio.try_lock_for(2 * PATIENCE).context("a linecard is not answering")?;
            if shares && studio.taken_at[kind] > Some(asked_at) {
                return Ok(studio);
            }
            let now = Instant::now();
            if let Some(rest) = studio.rested_at[kind].checked_duration_since(now) {
                drop(studio);
                sleep(rest);
                continue;
            }
            for (number, camera) in studio.cameras.iter_mut().enumerate() {
                camera
                    .lend(|film| film.wants_table = wants_table)
                    .with_context(|| format!("linecard {number}"))?;
            }
            studio.taken_at[..=kind].fill(Some(now));
            studio.rested_at[kind] = now + if wants_table { self.table_rest } else { REST };
            return Ok(studio);
        }
    }
}
