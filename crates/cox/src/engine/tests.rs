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

fn case(len: usize, days: u32, width: usize, ties: Ties, delayed: bool, competing: bool) -> Case {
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
    let column = |value: &dyn Fn(&Row) -> f64| Column::new("", rows.iter().map(value).collect());
    let roles = Roles {
        entry: delayed.then(|| column(&|row| row.entry)),
        time: column(&|row| row.exit),
        event: Some(column(&|row| row.event.into())),
        weights: Some(column(&|row| row.weight)),
        offset: Some(column(&|row| row.offset)),
        strata: vec![column(&|row| row.stratum as f64)],
        numbers: (0..width).map(|j| column(&|row| row.x[j])).collect(),
        ..Roles::default()
    };
    let sample = Sample::new(roles, Rules::default()).unwrap();
    let covariates: Vec<_> = (0..width).map(Covariate::Number).collect();
    let mut cohort = Cohort::new(&sample, &covariates).unwrap();
    let mut times = EventTimes::new(&sample, &cohort.spans, ties);
    if competing {
        let exits = rows.iter_mut().zip(&cohort.spans.exit);
        exits.for_each(|(row, exit)| row.competing &= exit.end() > 0);
        cohort.competing = Some(rows.iter().map(|r| f64::from(r.competing) / g(r.exit)).collect());
        times.uncensored = Some(cohort.spans.times.iter().map(|&time| g(time)).collect());
    }
    let beta: Vec<f64> = (0..width).map(|_| random.f64() - 0.5).collect();
    Case { plain: plain(&rows, &beta, ties, g), rows, cohort, times, beta }
}

fn cases() -> impl Iterator<Item = Case> {
    let shapes = [(90, 40, 1), (600, 6, 5), (900, 1_000_000, 9), (700, 9, 14)];
    shapes.into_iter().flat_map(|(len, days, width)| {
        (0..8).map(move |bits| {
            let ties = [Ties::Efron, Ties::Breslow][bits / 4];
            let case = case(len, days, width, ties, bits & 1 == 1, bits & 2 == 2);
            assert_eq!(InPlace::suits(&case.cohort.spans), days < 10);
            case
        })
    })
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
