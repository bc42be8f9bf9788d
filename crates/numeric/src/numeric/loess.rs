//! Cleveland's (1979) locally weighted straight lines, without the robustness steps.

/// More points than this are first pooled at their means, in as many equal cells of x.
const CELLS: usize = 2000;

/// A point to be smoothed. Its weight is above 0.
#[derive(Clone, Copy, Default)]
pub struct Point {
    pub x: f64,
    pub y: f64,
    pub weight: f64,
}

/// The line at one place, which is a sum Σ l·y over the points.
pub struct Smoothed {
    pub value: f64,
    /// Σ l²/weight: its variance, if each point is independent with a variance of 1/weight.
    pub variance: f64,
}

/// At each of `at`, the line through the nearest share `span` of the weight, by tricube.
pub fn loess(points: Vec<Point>, at: &[f64], span: f64) -> Vec<Smoothed> {
    let mut points = if points.len() > CELLS { in_cells(&points) } else { points };
    let wanted = span * points.iter().map(|point| point.weight).sum::<f64>() * (1.0 - 1e-12);
    let fit = |&at: &f64| {
        let distance = |point: &Point| (point.x - at).abs();
        points.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
        let mut held = 0.0;
        let farthest = points.iter().find(|point| {
            held += point.weight;
            held >= wanted
        });
        // The slack lets the farthest points count where all within reach are equally far.
        let reach = farthest.map_or(f64::NAN, distance) * (1.0 + 1e-9) + f64::MIN_POSITIVE;
        let near = &points[..points.partition_point(|point| distance(point) < reach)];
        let kernel = |p: &Point| p.weight * (1.0 - (distance(p) / reach).powi(3)).powi(3);
        let total: f64 = near.iter().map(kernel).sum();
        let mean = |value: &dyn Fn(f64) -> f64| {
            near.iter().map(|p| kernel(p) * value(p.x - at)).sum::<f64>() / total
        };
        let centre = mean(&|x| x);
        let spread = mean(&|x| (x - centre).powi(2));
        let lever = if spread > 1e-12 * reach * reach { centre / spread } else { 0.0 };
        let share = |p: &Point| kernel(p) / total * (1.0 - lever * (p.x - at - centre));
        Smoothed {
            value: near.iter().map(|p| share(p) * p.y).sum(),
            variance: near.iter().map(|p| share(p).powi(2) / p.weight).sum(),
        }
    };
    at.iter().map(fit).collect()
}

fn in_cells(points: &[Point]) -> Vec<Point> {
    let xs = || points.iter().map(|point| point.x);
    let least = xs().fold(f64::INFINITY, f64::min);
    let range = xs().fold(f64::MIN_POSITIVE, |range, x| range.max(x - least));
    let mut sums = vec![Point::default(); CELLS];
    for &Point { x, y, weight } in points {
        let sum = &mut sums[(((x - least) / range * CELLS as f64) as usize).min(CELLS - 1)];
        *sum = Point { x: sum.x + weight * x, y: sum.y + weight * y, weight: sum.weight + weight };
    }
    let mean = |Point { x, y, weight }| Point { x: x / weight, y: y / weight, weight };
    sums.into_iter().filter(|sum| sum.weight > 0.0).map(mean).collect()
}
