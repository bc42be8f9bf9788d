//! Both forms, in both layouts and by both ways in, against the plain one.

use super::plain::{Plain, Row, plain};
use super::*;
use crate::data::{Column, Covariate, Roles, Rules, Sample};
use crate::numeric::matrix::dot;

/// Any positive function will do for G.
fn g(time: f64) -> f64 {
    1.0 / (1.0 + time.ln_1p())
}

struct Case {
    rows: Vec<Row>,
    cohort: Cohort,
    times: EventTimes,
    beta: Vec<f64>,
    plain: Plain,
}

#[derive(Clone, Copy)]
struct Shape {
    len: usize,
    days: u32,
    width: usize,
    /// Those of each factor.
    levels: &'static [usize],
    /// The offset of a few rows, unless it is 0.
    outlying: f64,
}

fn case(shape: Shape, ties: Ties, delayed: bool, competing: bool) -> Case {
    let Shape { len, days, width, levels, outlying } = shape;
    let mut random = fastrand::Rng::with_seed(4);
    let row = |i: usize| {
        // Each stratum has an event before any row leaves it.
        let exit = if i < 3 { 1.0 } else { random.u32(1..=days).into() };
        let event = i < 3 || random.bool();
        Row {
            stratum: i % 3,
            entry: if delayed { (exit * (random.f64() - 0.4)).floor().max(0.0) } else { 0.0 },
            exit,
            event,
            competing: competing && !event && random.bool(),
            weight: 0.5 + random.f64(),
            x: (0..width).map(|_| 5.0 + random.f64()).collect(),
            offset: random.f64(),
        }
    };
    let mut rows: Vec<Row> = (0..len).map(row).collect();
    for (row, factor) in rows[10..].iter_mut().step_by(50).zip([1.0, 1.0, -1.0, 0.7, -1.2, 1.0]) {
        row.offset += factor * outlying;
    }
    if outlying != 0.0 {
        // Low outliers are the last of their stratum, and two high ones are tied.
        (rows[110].exit, rows[110].event) = (f64::from(days + 1), true);
        (rows[113].exit, rows[113].offset) = (f64::from(days + 2), -outlying);
        for row in [10, 13] {
            (rows[row].exit, rows[row].event) = (rows[10].exit, true);
            (rows[row].entry, rows[row].offset) = (rows[10].entry, outlying + random.f64());
        }
        rows.iter_mut().for_each(|row| row.competing &= !row.event);
    }
    let mut covariates: Vec<_> = (0..width).map(Covariate::Number).collect();
    let mut factors = Vec::new();
    for (index, &levels) in levels.iter().enumerate() {
        let code = |i: usize| if i < levels { i } else { random.usize(..levels) };
        factors.push(Vec::from_iter((0..len).map(code)));
        covariates.extend((1..levels).map(|code| Covariate::Level { index, code: Some(code) }));
        for (row, &own) in rows.iter_mut().zip(&factors[index]) {
            row.x.extend((1..levels).map(|code| f64::from(code == own)));
        }
    }
    let codes = |codes: &Vec<usize>| Column::new("", codes.iter().map(|&c| c as f64).collect());
    let column = |value: &dyn Fn(&Row) -> f64| Column::new("", rows.iter().map(value).collect());
    let roles = Roles {
        entry: delayed.then(|| column(&|row| row.entry)),
        time: column(&|row| row.exit),
        event: Some(column(&|row| row.event.into())),
        weights: Some(column(&|row| row.weight)),
        offset: Some(column(&|row| row.offset)),
        strata: vec![column(&|row| row.stratum as f64)],
        numbers: (0..width).map(|j| column(&|row| row.x[j])).collect(),
        factors: factors.iter().map(codes).collect(),
        ..Roles::default()
    };
    let sample = Sample::new(roles, Rules::default()).unwrap();
    let mut cohort = Cohort::new(&sample, &covariates).unwrap();
    let mut times = EventTimes::new(&sample, &cohort.spans, ties);
    if competing {
        let exits = rows.iter_mut().zip(&cohort.spans.exit);
        exits.for_each(|(row, exit)| row.competing &= exit.end() > 0);
        cohort.competing = Some(rows.iter().map(|r| f64::from(r.competing) / g(r.exit)).collect());
        times.uncensored = Some(cohort.spans.times.iter().map(|&time| g(time)).collect());
    }
    let beta: Vec<f64> = covariates.iter().map(|_| random.f64() - 0.5).collect();
    Case { plain: plain(&rows, &beta, ties, g), rows, cohort, times, beta }
}

fn cases_of(shape: Shape) -> impl Iterator<Item = Case> {
    (0..8).map(move |bits| {
        let case =
            case(shape, [Ties::Efron, Ties::Breslow][bits / 4], bits & 1 == 1, bits & 2 == 2);
        assert_eq!(InPlace::suits(&case.cohort.spans), shape.days < 10);
        case
    })
}

const PLAIN: Shape = Shape { len: 600, days: 6, width: 5, levels: &[], outlying: 0.0 };

fn cases() -> impl Iterator<Item = Case> {
    let shapes = [
        PLAIN,
        Shape { len: 90, days: 40, width: 1, ..PLAIN },
        Shape { len: 900, days: 1_000_000, width: 9, ..PLAIN },
        Shape { len: 700, days: 9, width: 14, ..PLAIN },
        Shape { outlying: 400.0, ..PLAIN },
        Shape { days: 200, outlying: 400.0, ..PLAIN },
        Shape { levels: &[13], outlying: 400.0, ..PLAIN },
        Shape { days: 400, width: 0, levels: &[13, 13], ..PLAIN },
        Shape { len: 520, days: 5000, width: 1, levels: &[39], outlying: 400.0 },
    ];
    shapes.into_iter().flat_map(cases_of)
}

#[test]
fn a_row_that_dominates_after_a_late_entry_is_set_apart() {
    for days in [6, 200] {
        for case in cases_of(Shape { days, outlying: 40.0, ..PLAIN }) {
            let Case { cohort, times, beta, plain, .. } = case;
            let found = Likelihood::new(&cohort, &times).fast(&times, &beta, &[true; 5]).unwrap();
            assert_close(&found.gradient, &plain.score);
            assert_close(found.information.values(), plain.information.values());
        }
    }
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    for (a, b) in found.iter().zip(expected) {
        assert!((a - b).abs() <= 1e-11 * b.abs().max(1.0), "{a} is not {b}");
    }
}

#[test]
fn both_forms_give_the_likelihood_score_and_information() {
    for Case { cohort, times, beta, plain, .. } in cases() {
        let mut likelihood = Likelihood::new(&cohort, &times);
        let fast = likelihood.fast(&times, &beta, &vec![true; beta.len()]).unwrap();
        assert_close(&likelihood.slope(&beta).unwrap().gradient, &plain.score);
        for found in [fast, likelihood.stable(&times, &beta).evaluate()] {
            assert_close(&[found.value], &[plain.log_likelihood]);
            assert_close(&found.gradient, &plain.score);
            assert_close(found.information.values(), plain.information.values());
        }
    }
}

#[test]
fn both_forms_give_the_residuals_and_the_same_risk_sets() {
    for Case { cohort, times, beta, plain, .. } in cases() {
        let mut likelihood = Likelihood::new(&cohort, &times);
        let fast = likelihood.risk_sets(&beta, &vec![true; beta.len()], true);
        let stable = likelihood.stable(&times, &beta);
        for sets in [fast, stable.risk_sets(&times, true)] {
            let found = Scores::new(&cohort, &times, &sets, None).all();
            assert_close(&found, &plain.residuals.concat());
        }
        let mut residual = beta.clone();
        for row in 0..cohort.design.len {
            assert_close(&[stable.residual(row, 1.0, &mut residual).exp()], &[plain.expected[row]]);
            assert_close(&residual, &plain.residuals[row]);
        }
    }
}

#[test]
fn the_way_in_by_eta_gives_the_same_however_far_apart_the_strata_are() {
    for Case { rows, cohort, times, beta, plain } in cases() {
        let mut loss = Loss::new(&cohort, &times);
        for shift in [0.0, 400.0] {
            let eta = |row: &Row| dot(&row.x, &beta) + row.offset + shift * row.stratum as f64;
            let found = loss.at(&rows.iter().map(eta).collect::<Vec<_>>());
            assert_close(&[found.log_likelihood], &[plain.log_likelihood]);
            for (i, row) in rows.iter().enumerate() {
                let expected = row.weight * plain.expected[i];
                let residual = row.weight * f64::from(row.event) - expected;
                assert_close(&[found.expected[i], found.residuals[i]], &[expected, residual]);
            }
        }
    }
}
