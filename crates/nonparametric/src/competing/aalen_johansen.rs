//! The Aalen-Johansen estimate of one cause's incidence, from one exit time to the next.
//!
//! With h and hₖ the hazards of any cause and of this one, a unit's influences (u, v) on survival S
//! and on the incidence F follow
//!
//! u ← (1 − h) u − S₋ (dN − Y h) / n,   v ← v + hₖ u₋ + S₋ (dNₖ − Y hₖ) / n.

use crate::influence::{Recursion, Stay, martingale};
use crate::risk::RiskTable;

/// What happens at one time, as one cause sees it.
#[derive(Clone, Copy)]
pub struct Transition {
    cause: u32,
    n_risk: f64,
    /// The mass that has an event of any cause.
    pub n_event: f64,
    /// The mass that has this cause.
    pub n_own: f64,
    /// Survival from all causes just before.
    pub before: f64,
    /// The same just after.
    survival: f64,
    /// The cause's cumulative incidence just after.
    pub incidence: f64,
}

/// The estimate at each of a group's rows, for the cause whose column of events is `n_own`.
#[inline(always)]
pub fn transitions(
    table: &RiskTable,
    group: usize,
    cause: usize,
    n_own: &[f64],
) -> impl Iterator<Item = Transition> {
    let (mut survival, mut incidence, mut alone, cause) = (1.0, 0.0, true, cause as u32);
    table.rows(group).map(move |row| {
        let (n_risk, n_event) = (table.n_risk[row], table.n_event[row]);
        let (n_own, before) = (n_own[row], survival);
        survival *= (n_risk - n_event) / n_risk;
        alone &= n_own == n_event || before == 0.0;
        // A sum that should end at 1 would miss it by rounding.
        let complete = alone && survival == 0.0;
        incidence = if complete { 1.0 } else { incidence + before * (n_own / n_risk) };
        Transition {
            cause,
            n_risk,
            n_event,
            n_own,
            before,
            survival,
            incidence: incidence.min(1.0),
        }
    })
}

impl Transition {
    /// Advances the `variance` of (S, F) where all rows at risk have had the same influence so far,
    /// as they have without entry, weights or clusters. What is new is then multinomial. Returns
    /// the variance of F.
    #[inline(always)]
    pub fn advance_alike(&self, variance: &mut [[f64; 2]; 2]) -> f64 {
        let (own, stay) = (self.n_own / self.n_risk, (self.n_risk - self.n_event) / self.n_risk);
        let share = 1.0 / self.n_risk;
        let scale = self.before * self.before * share;
        let [[uu, uv], [_, vv]] = self.carry_variance(*variance);
        let uu = uu + scale * stay * (self.n_event * share);
        let uv = uv - scale * stay * own;
        let vv = vv + scale * own * ((self.n_risk - self.n_own) * share);
        *variance = [[uu, uv], [uv, vv]];
        vv
    }
}

impl Recursion<2> for Transition {
    type Sum = f64;

    const CANCELLED: f64 = 1e-13;

    #[inline(always)]
    fn drift(&self) -> [f64; 2] {
        let rise = self.before / self.n_risk;
        [rise * (self.n_event / self.n_risk), -rise * (self.n_own / self.n_risk)]
    }

    #[inline(always)]
    fn jump(&self, stay: &Stay) -> [f64; 2] {
        let (rise, own) = (self.before / self.n_risk, f64::from(stay.cause == self.cause));
        [
            -rise * martingale(stay.events, stay.exposure, self.n_risk, self.n_event),
            rise * martingale(own * stay.events, stay.exposure, self.n_risk, self.n_own),
        ]
    }

    #[inline(always)]
    fn carry(&self, [u, v]: [f64; 2]) -> [f64; 2] {
        [(self.n_risk - self.n_event) / self.n_risk * u, v + self.n_own / self.n_risk * u]
    }

    #[inline(always)]
    fn forward(&self, [a, b]: [f64; 2]) -> [f64; 2] {
        [self.survival * a, b + self.incidence * a]
    }

    /// Once nobody survives, every u is 0.
    #[inline(always)]
    fn backward(&self, [u, v]: [f64; 2]) -> [f64; 2] {
        let a = if self.survival > 0.0 { u / self.survival } else { 0.0 };
        [a, v - self.incidence * a]
    }
}
