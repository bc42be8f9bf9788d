//! The rows in order of exit, and the few *nodes* that cover each one's event times. A node stands
//! for a range of those.

use std::iter::successors;

use crate::data::{Column, Design};
use crate::engine::{Cohort, EventTimes};
use crate::numeric::sort;
use crate::risk::Exit;

#[derive(Clone)]
pub struct Row {
    /// Its first event time.
    first: u32,
    pub exit: Exit,
    pub stratum: u32,
    /// Whether it has one of some events that need Efron's corrections.
    is_tied: bool,
    pub mass: f64,
    /// See [`Cohort::competing`].
    competing: f64,
}

/// The rows with their covariates, row after row, and their offsets. They are not centred.
#[derive(Clone)]
pub struct Points {
    pub rows: Vec<Row>,
    pub x: Vec<f64>,
    pub offset: Option<Vec<f64>>,
    /// Where each of the cohort's rows is among these.
    pub places: Vec<u32>,
}

impl Points {
    pub fn new(cohort: &Cohort, times: &EventTimes, design: &Design) -> Self {
        let (spans, strata) = (&cohort.spans, cohort.strata.indices());
        let (_, order, places) = spans.by_exit();
        let mass = cohort.mass.as_ref().map(Column::values);
        let rows = order.iter().map(|&row| row as usize).map(|row| {
            let exit = spans.exit[row];
            Row {
                first: cohort.span(row, strata[row] as usize).start as u32,
                exit,
                stratum: strata[row],
                is_tied: exit.is_event() && times.ties.matter(times.count[exit.end() - 1]),
                mass: mass.as_ref().map_or(1.0, |mass| mass[row]),
                competing: cohort.competing.as_ref().map_or(0.0, |weights| weights[row]),
            }
        });
        let offset = design.offset.as_ref().map(|offset| sort::gather(&order, &offset.values()));
        Self { rows: rows.collect(), x: design.scatter(&places, &design.origin()), offset, places }
    }
}

/// The nodes, in runs of one for each event time t.
#[derive(Clone, Copy)]
pub struct Nodes {
    /// The number of event times. Node t is the events at t, if they need Efron's corrections.
    len: usize,
    /// From the stratum's first event time through t.
    through: usize,
    /// A binary tree of twice the length for rows that enter late, if any do. Its leaves are its
    /// second half, and before them node i joins 2i and 2i + 1.
    tree: Option<usize>,
    /// From t to the stratum's last event time, where there are competing events.
    onward: Option<usize>,
    /// All who are at risk at t, except those events. No row is placed here.
    pub survivors: usize,
    pub count: usize,
}

impl Nodes {
    pub fn new(cohort: &Cohort) -> Self {
        let (len, mut count) = (cohort.spans.n_event_times(), 0);
        let mut take = |runs: usize| {
            count += runs * len;
            count - runs * len
        };
        let (_, through) = (take(1), take(1));
        let tree = cohort.spans.first.as_ref().map(|_| take(2));
        let onward = cohort.competing.as_ref().map(|_| take(1));
        // Without other kinds of node, the survivors are those of `through`.
        let survivors = if tree.or(onward).is_some() { take(1) } else { through };
        Self { len, through, tree, onward, survivors, count }
    }

    /// Calls `visit(node, weight)` for each node of a row.
    #[inline(always)]
    pub fn of_row(self, row: &Row, starts: &[usize], mut visit: impl FnMut(usize, f64)) {
        let (start, mut end, stratum) = (row.first as usize, row.exit.end(), row.stratum as usize);
        if let Some(onward) =
            self.onward.filter(|_| row.competing > 0.0 && end < starts[stratum + 1])
        {
            visit(onward + end, row.competing);
        }
        if row.is_tied {
            end -= 1;
            visit(end, 1.0);
        }
        if let Some(tree) = self.tree.filter(|_| start > starts[stratum]) {
            let up = |&(start, end): &(usize, usize)| Some((start.div_ceil(2), end / 2));
            let levels = successors(Some((start + self.len, end + self.len)), up);
            for (start, end) in levels.take_while(|(start, end)| start < end) {
                (start % 2 == 1).then(|| visit(tree + start, 1.0));
                (end % 2 == 1).then(|| visit(tree + end - 1, 1.0));
            }
        } else if start < end {
            visit(self.through + end - 1, 1.0);
        }
    }

    /// Each node with a narrower one that it covers, and the weight that it has there. A node is
    /// listed as the narrower before it is listed as the wider.
    pub fn links(self, times: &EventTimes) -> impl DoubleEndedIterator<Item = (usize, usize, f64)> {
        let Self { len, through, tree, onward, survivors, .. } = self;
        let later = || times.strata().flat_map(|own| own.start + 1..own.end);
        let back = later().rev().map(move |t| (through + t, through + t - 1, 1.0));
        let down =
            tree.into_iter().flat_map(move |o| (2..2 * len).map(move |i| (o + i / 2, o + i, 1.0)));
        let forward = later().filter_map(move |t| onward.map(|o| (o + t - 1, o + t, 1.0)));
        let joined = (0..len).filter(move |_| survivors != through).flat_map(move |t| {
            let competing = onward.zip(times.uncensored.as_ref()).map(|(o, g)| (o + t, g[t]));
            let parts = [Some((through + t, 1.0)), tree.map(|o| (o + len + t, 1.0)), competing];
            parts.into_iter().flatten().map(move |(node, weight)| (node, survivors + t, weight))
        });
        back.chain(down).chain(forward).chain(joined)
    }
}
