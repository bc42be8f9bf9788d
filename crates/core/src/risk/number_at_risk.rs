//! The number at risk at any time, in little memory.
//!
//! A time at which only a mass of 1 has an event or is censored need not be listed, since the times
//! of the risk table tell of it. On continuous times without weights, that is nearly every exit.

use serde::{Deserialize, Serialize};

use crate::time::Tolerance;

/// The mass at risk at the listed times, in order of group and time.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct NumberAtRisk {
    /// Where each group's times start, and last their number.
    pub(super) starts: Vec<usize>,
    pub(super) time: Vec<f64>,
    pub(super) at: Vec<f64>,
    /// The mass just before each time. It differs only under `entry_inclusive`, and may otherwise
    /// be empty.
    pub(super) before: Vec<f64>,
}

impl NumberAtRisk {
    /// The mass at risk at `time` in a group, whose rows of the risk table are at `exits`.
    pub fn at(&self, group: usize, time: f64, exits: &[f64], tolerance: Tolerance) -> f64 {
        let start = self.starts[group];
        let listed = &self.time[start..self.starts[group + 1]];
        let latest = |times: &[f64]| {
            *times[..times.partition_point(|&other| other <= time)].last().unwrap_or(&f64::NAN)
        };
        let latest = latest(listed).max(latest(exits));
        let from = if tolerance.same(latest, time) { latest } else { time };
        let exits = &exits[exits.partition_point(|&exit| exit < from)..];
        let next = listed.partition_point(|&other| other < from);
        let Some(&next_time) = listed.get(next) else { return exits.len() as f64 };
        match exits.partition_point(|&exit| exit < next_time) {
            0 if tolerance.same(next_time, time) => self.at[start + next],
            unlisted => {
                self.before.get(start + next).unwrap_or(&self.at[start + next]) + unlisted as f64
            }
        }
    }
}
