use rand::SeedableRng;

use super::*;
use crate::topologies::gaussian;

/// The share of noise-only trials in which the detector fires.
fn false_alarms(statistic: &Statistic, models: &[SensorModel], trials: usize) -> f64 {
    let readout = statistic.compile().unwrap();
    let encoders: Vec<Encoder> = models.iter().map(|model| readout.encoder(model).unwrap()).collect();
    let totals = Totals { contributors: models.len(), weight: encoders.iter().map(Encoder::weight).sum() };
    let mut random = rand_pcg::Pcg32::seed_from_u64(1);
    let mut fires = || {
        let mut sums = vec![0.0; readout.lanes()];
        for (encoder, model) in encoders.iter().zip(models) {
            let reading = gaussian(&mut random) * model.noise_variance[0][0].sqrt();
            sums.iter_mut().zip(encoder.inputs(Some(&[reading]), None).unwrap()).for_each(|(sum, input)| *sum += input);
        }
        let means: Vec<f64> = sums[1..].iter().map(|sum| sum / sums[0]).collect();
        readout.infer(&means, &readout.result(&means, None).unwrap(), totals).decision.unwrap()
    };
    (0..trials).filter(|_| fires()).count() as f64 / trials as f64
}

fn sensors(signal: impl Fn(f64) -> f64) -> Vec<SensorModel> {
    let model = |k: f64| SensorModel {
        observation: vec![vec![1.0 - k / 4.0]],
        noise_variance: vec![vec![0.5 + k]],
        signal_variance: Some(signal(0.5 + k)),
        ..SensorModel::default()
    };
    [0.0, 1.0, 2.0, 3.0, 5.0, 6.0].map(model).into()
}

#[test]
fn detectors_keep_their_false_alarm_rate() {
    const TRIALS: usize = 40_000;
    for rate in [0.1, 0.01] {
        let energy = Statistic::DetectEnergy { false_alarm: Some(rate) };
        let four_sigma = 4.0 * (rate * (1.0 - rate) / TRIALS as f64).sqrt();
        for (statistic, models) in [
            (&Statistic::Detect { false_alarm: rate }, sensors(|_| 1.0)),
            (&energy, sensors(|noise| 2.0 * noise)),
            (&energy, sensors(|_| 1.0)),
        ] {
            let measured = false_alarms(statistic, &models, TRIALS);
            assert!((measured - rate).abs() < four_sigma, "{statistic:?}: {measured}");
        }
    }
}

#[test]
fn the_likelier_hypothesis_has_the_false_alarm_rate_of_its_chi_square() {
    // Two sensors at unit signal-to-noise ratio fire when χ²₂ > 4 ln 2, which has probability 1/4.
    let models = &sensors(|noise| noise)[..2];
    assert!((false_alarms(&Statistic::DetectEnergy { false_alarm: None }, models, 40_000) - 0.25).abs() < 0.009);
}

#[test]
fn correlated_noise_gives_the_generalised_least_squares_estimate() {
    // R⁻¹ = [[3, −1], [−1, 2]] / 5, so the weights on the two readings are 2/5 and 1/5.
    let noise_variance = vec![vec![2.0, 1.0], vec![1.0, 3.0]];
    let model = SensorModel { observation: vec![vec![1.0]; 2], noise_variance, ..SensorModel::default() };
    let inputs = Statistic::Ml { unknowns: None }
        .compile()
        .unwrap()
        .encoder(&model)
        .unwrap()
        .inputs(Some(&[3.0, 9.0]), None)
        .unwrap();
    assert!((inputs[0] - 0.6).abs() < 1e-14 && (inputs[1] / inputs[0] - 5.0).abs() < 1e-14);
}

#[test]
fn unknowns_that_cannot_be_told_apart_are_named() {
    let readout = Statistic::Ml { unknowns: Some(3) }.compile().unwrap();
    let problem = |rows: &[[f64; 3]]| {
        let model =
            SensorModel { observation: rows.iter().map(|row| row.to_vec()).collect(), ..SensorModel::default() };
        let inputs = readout.encoder(&model).unwrap().inputs(Some(&[1.0, 1.0]), None).unwrap();
        readout.fuse([inputs.as_slice()].into_iter(), None).unwrap_err()
    };
    assert!(problem(&[[1.0, 0.0, 0.0], [0.0, 0.0, 1.0]]).contains("unknown 2"));
    assert!(problem(&[[1.0, 0.0, 2.0], [0.0, 1.0, 0.0]]).contains("unknowns 1, 3"));
}

#[test]
fn a_bin_holds_its_lower_edge() {
    let encoder =
        Statistic::Histogram { edges: vec![1.0, 2.0] }.compile().unwrap().encoder(&SensorModel::default()).unwrap();
    assert_eq!(encoder.inputs(Some(&[1.0]), None).unwrap().as_slice(), [1.0, 0.0, 1.0, 0.0]);
}
