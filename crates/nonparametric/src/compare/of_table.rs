//! The log-rank test of a risk table's groups, as that of counted rows with the same risk sets.

use super::{LogRank, Weighting, logrank};
use crate::data::{Column, Roles, Rules, Sample};
use crate::error::{Result, refuse};
use crate::risk::RiskTable;

/// The table's masses must be counts. `delayed` says that its rows had entry times.
pub fn logrank_of_table(table: &RiskTable, delayed: bool) -> Result<LogRank> {
    // Rows without counts are much faster to test, so a few ties are written out.
    let subjects: f64 = table.n_event.iter().chain(&table.n_censor).sum();
    let counted = delayed || subjects > 1.1 * table.time.len() as f64;
    let [mut time, mut event, mut group, mut counts] = [const { Vec::new() }; 4];
    let mut add = |own: usize, at: f64, n_event: f64, n_censor: f64| {
        for (ending, count) in [(1.0, n_event), (0.0, n_censor)] {
            for _ in 0..if counted { usize::from(count > 0.0) } else { count as usize } {
                time.push(at);
                event.push(ending);
                group.push(own as f64);
                counts.extend(counted.then_some(count));
            }
        }
    };
    let times = if delayed { event_times(table)? } else { Vec::new() };
    for own in 0..table.n_groups() {
        let mut n_event = vec![0.0; times.len()];
        for row in table.rows(own) {
            if !delayed {
                add(own, table.time[row], table.n_event[row], table.n_censor[row]);
            } else if table.n_event[row] > 0.0 {
                n_event[times.partition_point(|&at| at <= table.time[row]) - 1] +=
                    table.n_event[row];
            }
        }
        // Under delayed entry, all who are at risk at the kth event time get a row on (k − 1, k].
        for (k, (&at, d)) in (1u32..).zip(times.iter().zip(n_event)) {
            add(own, k.into(), d, table.n_risk_at(own, at) - d);
        }
    }
    let column = |values: Vec<f64>| Column::new("", values);
    let roles = Roles {
        entry: delayed.then(|| column(time.iter().map(|k| k - 1.0).collect())),
        time: column(time),
        event: Some(column(event)),
        counts: counted.then(|| column(counts)),
        group: vec![column(group)],
        ..Roles::default()
    };
    let rules = Rules { tolerance: table.tolerance, ..Rules::default() };
    logrank(&Sample::new(roles, rules)?, Weighting::Equal)
}

/// The distinct event times of all groups together, in order.
fn event_times(table: &RiskTable) -> Result<Vec<f64>> {
    let rows = table.time.iter().zip(&table.n_event);
    let mut times: Vec<f64> = rows.filter(|&(_, &d)| d > 0.0).map(|(&time, _)| time).collect();
    if times.is_empty() {
        refuse!("p_value needs an event");
    }
    times.sort_by(f64::total_cmp);
    times = times.into_iter().map(table.tolerance.merger()).collect();
    times.dedup();
    Ok(times)
}
