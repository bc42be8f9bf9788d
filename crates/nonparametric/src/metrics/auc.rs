//! The cumulative/dynamic AUC (Uno et al., 2007): the chance that a row with its event by time t
//! has a higher risk than one followed past t, with equal risks counting half.
//!
//! Cases are weighted by 1 / G(T−), and controls by 1 / G(t). For one of several causes, a row with
//! another cause by t is a control too, weighted by 1 / G(T−) (Blanche et al., 2013).

use std::ops::Range;

use super::horizon::{Horizon, Horizons, own_events};
use super::uncertainty::{Influence, Score};
use crate::data::{Column, Sample};
use crate::error::{Result, refuse};
use crate::numeric::sort::{Keyed, gather, sort_values};

/// The AUC at each of `times`, NaN where there is no case or no control. The sample's numbers are
/// one column of risks, or one for each time. The cases are those of the `cause` with this code.
pub fn auc(
    sample: &Sample,
    times: &[f64],
    cause: Option<usize>,
    with_errors: bool,
) -> Result<Vec<Score>> {
    let horizons = Horizons::new(sample, times, "auc")?;
    let influence = with_errors.then(|| Influence::new(sample, &horizons.censoring)).transpose()?;
    let is_own = own_events(sample, cause)?;
    let by_risk = |risk| ByRisk::new(sample, risk, &horizons.as_case, is_own.as_ref());
    match &sample.numbers[..] {
        [risk] => {
            let rows = by_risk(risk);
            Ok(horizons.map(with_errors, |_, at| rows.score(at, influence.as_ref())))
        }
        risks if risks.len() == times.len() => {
            let score = |(risk, at)| by_risk(risk).score(at, influence.as_ref());
            Ok(risks.iter().zip(&horizons.at).map(score).collect())
        }
        _ => refuse!("auc needs one column of risks, or one for each time"),
    }
}

/// Weights as a case and as a control, times G(t) for the controls.
#[derive(Clone, Copy, Default)]
struct Sides {
    cases: f64,
    controls: f64,
}

struct ByRisk {
    rows: Vec<Keyed>,
    time: Vec<f64>,
    as_case: Vec<f64>,
    mass: Option<Vec<f64>>,
    is_own: Option<Vec<f64>>,
}

impl ByRisk {
    fn new(sample: &Sample, risk: &Column, as_case: &[f64], is_own: Option<&Column>) -> Self {
        let rows = sort_values(&risk.values());
        Self {
            time: gather(&rows, &sample.time.values()),
            as_case: gather(&rows, as_case),
            mass: sample.mass.as_ref().map(|mass| gather(&rows, &mass.values())),
            is_own: is_own.map(|is_own| gather(&rows, &is_own.values())),
            rows,
        }
    }

    #[inline(always)]
    fn weights(&self, place: usize, horizon: &Horizon) -> Sides {
        let alive = f64::from(self.time[place] >= horizon.next_time);
        let ended = (1.0 - alive) * self.as_case[place];
        let followed = alive * self.mass.as_ref().map_or(1.0, |mass| mass[place]);
        match &self.is_own {
            None => Sides { cases: ended, controls: followed },
            Some(is_own) => Sides {
                cases: is_own[place] * ended,
                controls: followed + (1.0 - is_own[place]) * ended * horizon.uncensored,
            },
        }
    }

    /// Shows `visit` each run of equal risks: its places, its weights, and those of all lower risks
    /// with half of its own. Returns the total weights.
    #[inline(always)]
    fn sweep(&self, horizon: &Horizon, mut visit: impl FnMut(Range<usize>, Sides, Sides)) -> Sides {
        let (mut total, mut start) = (Sides::default(), 0);
        for run in self.rows.chunk_by(|a, b| a.key == b.key) {
            let (places, mut own) = (start..start + run.len(), Sides::default());
            for place in places.clone() {
                let weights = self.weights(place, horizon);
                own.cases += weights.cases;
                own.controls += weights.controls;
            }
            let below = Sides {
                cases: total.cases + own.cases / 2.0,
                controls: total.controls + own.controls / 2.0,
            };
            visit(places, own, below);
            total.cases += own.cases;
            total.controls += own.controls;
            start += run.len();
        }
        total
    }

    fn score(&self, horizon: &Horizon, influence: Option<&Influence<'_>>) -> Score {
        // Summing both sides keeps the share within [0, 1] whatever the rounding.
        let (mut won, mut lost) = (0.0, 0.0);
        let total = self.sweep(horizon, |_, own, below| {
            won += own.cases * below.controls;
            lost += own.controls * below.cases;
        });
        let estimate = won / (won + lost);
        let Some(influence) = influence.filter(|_| !estimate.is_nan()) else {
            return Score { estimate, std_error: f64::NAN };
        };
        let mut terms = vec![0.0; self.rows.len()];
        self.sweep(horizon, |places, _, below| {
            let of_case = (below.controls / total.controls - estimate) / total.cases;
            let of_control = (1.0 - below.cases / total.cases - estimate) / total.controls;
            for place in places {
                let Sides { cases, controls } = self.weights(place, horizon);
                terms[self.rows[place].row as usize] = cases * of_case + controls * of_control;
            }
        });
        Score { estimate, std_error: influence.std_error(horizon, terms, 0.0) }
    }
}
