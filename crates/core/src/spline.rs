//! The natural cubic spline basis, as a cubic for each stretch between knots.
//!
//! The basis is the usual one: the cubic B-splines but the first, turned by the Householder
//! reflections that single out zero curvature at both boundary knots, as in R's `ns`.

use crate::error::{Result, refuse};
use crate::numeric::matrix::{add_scaled, dot};

/// The coefficients of u, u² and u³ from each of the rising `knots` on, where u is the distance
/// past the knot. They are in order of knot, power and basis function, of which there is one fewer
/// than there are knots. Every function is 0 at the first knot.
///
/// With four knots, the second reflection takes its sign from a curvature that is 0 but for
/// rounding. Saved models depend on that sign, so the arithmetic that leads to it must not change.
pub fn natural_basis(knots: &[f64]) -> Result<Vec<f64>> {
    let &[first, .., last] = knots else { refuse!("a spline needs at least two knots") };
    let padded = [&[first; 3], knots, &[last; 3]].concat();
    let mut pieces: Vec<_> = (0..knots.len() - 1).map(|k| b_splines(&padded, k + 3)).collect();
    let (width, ending) = (last - knots[knots.len() - 2], &pieces[pieces.len() - 1]);
    let left: Vec<f64> = pieces[0].iter().map(|cubic| 2.0 * cubic[2]).collect();
    let mut right: Vec<f64> = ending.iter().map(|c| 2.0 * c[2] + 6.0 * c[3] * width).collect();
    let line = |c: &[f64; 4]| [0.0, c[1] + (2.0 * c[2] + 3.0 * c[3] * width) * width, 0.0, 0.0];
    pieces.push(ending.iter().map(line).collect());

    let reflect_left = householder(&left);
    reflect_left(&mut right);
    let reflect_right = householder(&right[1..]);
    let mut basis = Vec::new();
    for (cubics, power) in pieces.iter().flat_map(|cubics| [1, 2, 3].map(|power| (cubics, power))) {
        let mut coefficients: Vec<f64> = cubics.iter().map(|cubic| cubic[power]).collect();
        reflect_left(&mut coefficients);
        reflect_right(&mut coefficients[1..]);
        basis.extend(&coefficients[2..]);
    }
    Ok(basis)
}

/// The cubic of each B-spline but the first on the stretch that starts at `knots[stretch]`, by de
/// Boor's recurrence on polynomials.
fn b_splines(knots: &[f64], stretch: usize) -> Vec<[f64; 4]> {
    let mut splines = vec![[0.0; 4]; knots.len() - 4];
    splines[stretch][0] = 1.0;
    for degree in 1..=3 {
        for j in stretch + 1 - degree..=stretch {
            let (spline, low) = (splines[j], knots[j]);
            let scaled = spline.map(|coefficient| coefficient / (knots[j + degree] - low));
            // Multiplying by x − low = u + (start − low) moves each power up by one.
            for (power, raised) in [0.0, scaled[0], scaled[1], scaled[2]].into_iter().enumerate() {
                let rising = raised + (knots[stretch] - low) * scaled[power];
                splines[j - 1][power] += spline[power] - rising;
                splines[j][power] = rising;
            }
        }
    }
    splines.split_off(1)
}

/// The reflection that takes `column` to the first axis, on the side away from its first element.
fn householder(column: &[f64]) -> impl Fn(&mut [f64]) + use<> {
    let rest = column[1..].iter().fold(0.0, |norm, &value| libm::hypot(norm, value));
    let norm = libm::hypot(column[0], rest) * if column[0] < 0.0 { -1.0 } else { 1.0 };
    let mut normal: Vec<f64> = column.iter().map(|value| value / (column[0] + norm)).collect();
    normal[0] = 1.0;
    let factor = (column[0] + norm) / norm;
    move |vector| {
        if rest != 0.0 {
            add_scaled(vector, -factor * dot(&normal, vector), &normal);
        }
    }
}
