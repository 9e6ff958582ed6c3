//! Where an axis is marked, and with what.

const MOST_TICKS: f64 = 8.0;

/// At multiples of 1, 2 or 5 times a power of ten.
pub(super) fn linear(low: f64, high: f64, whole_numbers: bool) -> Vec<(f64, String)> {
    let least_step = ((high - low) / MOST_TICKS).max(if whole_numbers { 1.0 } else { f64::MIN_POSITIVE });
    let power = 10f64.powf(least_step.log10().floor());
    let step = [1.0, 2.0, 5.0].map(|it| it * power).into_iter().find(|&it| it >= least_step).unwrap_or(10.0 * power);
    let heights = (0..=MOST_TICKS as u32).map(|at| ((low / step).ceil() + f64::from(at)) * step);
    heights.filter(|&height| height <= high).map(|height| (height, tick(height))).collect()
}

/// `low` and `high` are whole exponents of ten. A short axis is marked between them too.
pub(super) fn logarithmic(low: f64, high: f64) -> Vec<(f64, String)> {
    let exponents = low as i32..=high as i32;
    if high - low <= 3.0 {
        let values = exponents.flat_map(|exponent| [1.0, 2.0, 5.0].map(|it| it * 10f64.powi(exponent)));
        return values.map(|value| (value.log10(), tick(value))).filter(|tick| tick.0 <= high + 1e-9).collect();
    }
    let every = ((high - low) / MOST_TICKS).ceil() as i32;
    exponents.filter(|exponent| exponent % every == 0).map(|it| (it.into(), power_of_ten(it))).collect()
}

pub(super) fn tick(value: f64) -> String {
    let rounded: f64 = format!("{value:.5e}").parse().unwrap_or(value);
    let text = if rounded != 0.0 && !(1e-4..1e6).contains(&rounded.abs()) {
        format!("{rounded:e}")
    } else {
        (rounded + 0.0).to_string()
    };
    text.replace('-', "−")
}

fn power_of_ten(exponent: i32) -> String {
    let raise = |c: char| c.to_digit(10).and_then(|digit| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(digit as usize)).unwrap_or('⁻');
    format!("10{}", exponent.to_string().chars().map(raise).collect::<String>())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_are_whole_and_a_short_logarithmic_axis_is_marked_within_its_decades() {
        let labels = |ticks: Vec<(f64, String)>| ticks.into_iter().map(|tick| tick.1).collect::<Vec<_>>().join(" ");
        assert_eq!(labels(linear(3.5, 5.5, true)), "4 5");
        assert_eq!(labels(linear(-0.05, 1.05, false)), "0 0.2 0.4 0.6 0.8 1");
        assert_eq!(labels(logarithmic(-1.0, 1.0)), "0.1 0.2 0.5 1 2 5 10");
        assert_eq!(labels(logarithmic(-10.0, 0.0)), "10⁻¹⁰ 10⁻⁸ 10⁻⁶ 10⁻⁴ 10⁻² 10⁰");
    }
}
