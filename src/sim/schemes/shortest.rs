//! One shortest path for each flow. A packet that meets a dead link is lost.

use super::link_state::{Repair, View};

#[derive(Default)]
pub struct NoRepair;

impl Repair for NoRepair {
    type Label = ();
    const REMARK: &'static str = "";

    fn avoid(&mut self, _: &View<'_>, _: usize, (): &mut ()) -> Option<usize> {
        None
    }
}
