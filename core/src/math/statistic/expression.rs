//! Formulas in one variable, evaluated by `exmex` but read by the usual conventions.

use exmex::{Express, FlatEx, FloatOpsFactory, MatchLiteral};

use super::{Unusable, unusable};
use crate::limits;

pub(super) struct Expression {
    key: &'static str,
    text: String,
    variable: &'static str,
    compiled: FlatEx<f64, FloatOpsFactory<f64>, Number>,
}

impl Expression {
    pub fn parse(key: &'static str, text: &str, variable: &'static str) -> Result<Self, Unusable> {
        if text.len() > limits::EXPRESSION_BYTES {
            return unusable(key, format!("{key} may be {} bytes long at most", limits::EXPRESSION_BYTES));
        }
        let compiled = spell_out(text).and_then(|plain| FlatEx::parse(&plain).map_err(|error| error.to_string()));
        let compiled: FlatEx<_, _, _> =
            compiled.or_else(|problem| unusable(key, format!("{key} = {text:?}: {problem}")))?;
        if let Some(stranger) = compiled.var_names().iter().find(|name| *name != variable) {
            return unusable(key, format!("{key} = {text:?}: {stranger} is unknown; {key} is a formula in {variable}"));
        }
        Ok(Self { key, text: text.into(), variable, compiled })
    }

    pub fn at(&self, argument: f64) -> Result<f64, String> {
        let Self { key, text, variable, compiled } = self;
        let value = compiled.eval_relaxed(&[argument]).ok().filter(|value| value.is_finite());
        value.ok_or_else(|| format!("{variable} = {argument} is outside the domain of {key} = {text:?}"))
    }
}

/// `exmex` reads `-y^2` as `(-y)^2` and `a^b^c` from the left. This turns a sign into a factor,
/// refuses chained powers, and bounds the nesting.
fn spell_out(text: &str) -> Result<String, String> {
    let mut plain = String::new();
    let mut in_exponent = vec![false];
    let mut previous = '(';
    let text = text.replace("**", "^");
    let mut rest = text.as_str();
    while let Some(next) = rest.chars().next() {
        let token = Number::is_literal(rest).unwrap_or(&rest[..next.len_utf8()]);
        rest = &rest[token.len()..];
        let is_sign = matches!(next, '-' | '+') && "(,+-*/^".contains(previous);
        let depth = in_exponent.len() - 1;
        match next {
            '(' if depth == limits::EXPRESSION_DEPTH => return Err(format!("it nests more than {depth} deep")),
            '(' => in_exponent.push(false),
            ')' if depth == 0 => return Err("a ) has no (".into()),
            ')' => drop(in_exponent.pop()),
            '^' if in_exponent[depth] => return Err("a^b^c is ambiguous; add parentheses".into()),
            '^' => in_exponent[depth] = true,
            '+' | '-' | '*' | '/' | ',' if !is_sign => in_exponent[depth] = false,
            _ => {}
        }
        if is_sign && next == '+' {
            continue;
        }
        if is_sign && !in_exponent[depth] {
            plain.push_str(if plain.trim_end().ends_with('/') { "(-1)/" } else { "(-1)*" });
        } else {
            plain.push_str(token);
        }
        if !next.is_whitespace() {
            previous = next;
        }
    }
    if in_exponent.len() > 1 { Err("a ( has no )".into()) } else { Ok(plain) }
}

/// Decimal literals with an optional exponent, which the default matcher lacks.
#[derive(Clone, Debug)]
struct Number;

impl MatchLiteral for Number {
    fn is_literal(text: &str) -> Option<&str> {
        let digits =
            |from: usize| text[from..].find(|c: char| !c.is_ascii_digit() && c != '.').map_or(text.len(), |n| from + n);
        let mantissa = digits(0);
        let marker = ["e-", "e+", "e", "E-", "E+", "E"].into_iter().find(|marker| text[mantissa..].starts_with(marker));
        let ends = [marker.map(|marker| digits(mantissa + marker.len())), Some(mantissa)];
        ends.into_iter().flatten().map(|end| &text[..end]).find(|literal| literal.parse::<f64>().is_ok())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn formulas_read_as_in_a_textbook() {
        for (text, expected) in [
            ("-y^2", -9.0),
            ("exp(-y**2/2)", (-4.5f64).exp()),
            ("18/-y^2*5", -10.0),
            ("2 - -y^2", 11.0),
            ("y^-2", 1.0 / 9.0),
            ("1/2*y", 1.5),
            ("12/y/2", 2.0),
            ("10-y-2+1", 6.0),
            ("1e-3*y + 2E2", 200.003),
            ("log10(y*y+1)", 1.0),
            ("max(y, 5) + ln(y)^2", 5.0 + 3f64.ln().powi(2)),
            ("4", 4.0),
        ] {
            let got = Expression::parse("g", text, "y").unwrap().at(3.0).unwrap();
            assert!((got - expected).abs() < 1e-12, "{text} gave {got}");
        }
    }

    #[test]
    fn mistakes_are_named() {
        let deep = format!("{}y{}", "(".repeat(40), ")".repeat(40));
        for (text, cause) in [("x + 1", "x is unknown"), ("2^y^2", "ambiguous"), ("(y", "no )"), (&deep, "nests")] {
            let problem = Expression::parse("g", text, "y").err().unwrap().problem;
            assert!(problem.contains(cause), "{problem}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded(3000))]
        #[test]
        fn any_text_is_refused_or_gives_finite_values(text in "(y|2|\\.|e|\\(|\\)|,|-|\\+|\\*|/|\\^|max|ln| |\\{|\\}|π){0,9}") {
            let value = Expression::parse("g", &text, "y").ok().and_then(|formula| formula.at(3.0).ok());
            prop_assert!(value.is_none_or(f64::is_finite));
        }
    }
}
