//! Problems whose steps follow one another.

use std::array::from_fn;

use thalweg::{Dual, Scalar};

use crate::problem::{Objective, Random};

/// Stacked LSTM layers with diagonal weights, which predict the bits of the next character.
pub struct Lstm {
    pub layers: usize,
    pub bits: usize,
    /// For each layer, the hidden values and then the cells.
    pub state: Vec<f64>,
    pub text: Vec<f64>,
}

impl Lstm {
    pub fn new(layers: usize, characters: usize, bits: usize) -> Self {
        let mut random = Random(5);
        let state = random.uniforms(2 * layers * bits);
        let text = random.uniforms(characters * bits).iter().map(|u| u.round()).collect();
        Self { layers, bits, state, text }
    }
}

impl Objective for Lstm {
    fn start(&self) -> Vec<f64> {
        Random(6).uniforms((8 * self.layers + 3) * self.bits)
    }

    fn value<S: Scalar>(&self, x: &[S]) -> S {
        let b = self.bits;
        let (layers, ends) = x.split_at(8 * self.layers * b);
        let mut state: Vec<S> = self.state.iter().map(|&s| s.into()).collect();
        let (mut signal, mut total) = (vec![S::zero(); b], S::zero());
        for (now, next) in self.text.chunks(b).zip(self.text.chunks(b).skip(1)) {
            for i in 0..b {
                signal[i] = ends[i] * now[i];
            }
            for (layer, state) in layers.chunks(8 * b).zip(state.chunks_mut(2 * b)) {
                let (hidden, cell) = state.split_at_mut(b);
                for i in 0..b {
                    let gate =
                        |g: usize, input: S| input * layer[g * b + i] + layer[(4 + g) * b + i];
                    let (forget, admit) =
                        (gate(0, signal[i]).sigmoid(), gate(1, hidden[i]).sigmoid());
                    let (emit, change) = (gate(2, signal[i]).sigmoid(), gate(3, hidden[i]).tanh());
                    cell[i] = cell[i] * forget + admit * change;
                    hidden[i] = emit * cell[i].tanh();
                    signal[i] = hidden[i];
                }
            }
            for i in 0..b {
                signal[i] = signal[i] * ends[b + i] + ends[2 * b + i];
            }
            let normalizer = (signal.iter().map(|y| y.exp()).sum::<S>() + 2.0).ln();
            for i in 0..b {
                total += (signal[i] - normalizer) * next[i];
            }
        }
        -total / (self.text.len() - b) as f64
    }
}

/// RK4 on y₀′ = x₀, yᵢ′ = xᵢ yᵢ₋₁ from zero until t = 2.
///
/// The benchmark takes the last component, which is exactly 0 unless `n` ≤ 4·`steps`. Their sum
/// depends on every operation.
pub struct Ode {
    pub n: usize,
    pub steps: usize,
    pub sums: bool,
}

impl Objective for Ode {
    fn start(&self) -> Vec<f64> {
        Random(9).uniforms(self.n)
    }

    fn value<S: Scalar>(&self, x: &[S]) -> S {
        let (n, h) = (self.n, 2.0 / self.steps as f64);
        let slope = |y: &[S]| -> Vec<S> {
            [x[0]].into_iter().chain(x[1..].iter().zip(y).map(|(&x, &y)| x * y)).collect()
        };
        let ahead = |y: &[S], k: &[S], h: f64| -> Vec<S> {
            y.iter().zip(k).map(|(&y, &k)| y + k * h).collect()
        };
        let mut y = vec![S::zero(); n];
        for _ in 0..self.steps {
            let k1 = slope(&y);
            let k2 = slope(&ahead(&y, &k1, h / 2.0));
            let k3 = slope(&ahead(&y, &k2, h / 2.0));
            let k4 = slope(&ahead(&y, &k3, h));
            for i in 0..n {
                y[i] += (k1[i] + k2[i] * 2.0 + k3[i] * 2.0 + k4[i]) * (h / 6.0);
            }
        }
        if self.sums { y.into_iter().sum() } else { y[n - 1] }
    }
}

/// The squared distance from the origin at which a charged particle lands, as a function of where
/// one of two fixed charges is. Forces come from duals, and the number of steps varies.
pub struct Particle;

impl Objective for Particle {
    fn start(&self) -> Vec<f64> {
        vec![0.0]
    }

    fn value<S: Scalar>(&self, w: &[S]) -> S {
        const STEP: f64 = 0.1;
        let heights = [S::from(10.0) - w[0], S::zero()].map(Dual::constant);
        let potential = |[x, y]: [Dual<S>; 2]| -> Dual<S> {
            heights.iter().map(|&h| ((x - 10.0).powi(2) + (y - h).powi(2)).sqrt().recip()).sum()
        };
        let (mut at, mut speed) = ([0.0, 8.0].map(S::from), [0.75, 0.0].map(S::from));
        loop {
            let next: [S; 2] = from_fn(|i| at[i] + speed[i] * STEP);
            if next[1] <= S::zero() {
                return (at[0] - at[1] / speed[1] * speed[0]).powi(2);
            }
            for (axis, speed) in speed.iter_mut().enumerate() {
                let seeded = from_fn(|i| Dual::new(at[i], f64::from(i == axis).into()));
                *speed -= potential(seeded).tangent() * STEP;
            }
            at = next;
        }
    }
}

/// The maximum over y of ‖x‖² − ‖y‖², found by gradient ascent with slopes from duals.
pub struct Saddle;

impl Objective for Saddle {
    fn start(&self) -> Vec<f64> {
        vec![1.0, 1.0]
    }

    fn value<S: Scalar>(&self, x: &[S]) -> S {
        fn payoff<T: Scalar>(x: [T; 2], y: [T; 2]) -> T {
            x[0] * x[0] + x[1] * x[1] - (y[0] * y[0] + y[1] * y[1])
        }
        let x = [x[0], x[1]];
        let (mut y, mut rate, mut streak) = ([S::one(); 2], 1e-5, 0);
        loop {
            let along = |axis| from_fn(|i| Dual::new(y[i], f64::from(i == axis).into()));
            let slope = [0, 1].map(|axis| payoff(x.map(Dual::constant), along(axis)).tangent());
            if slope[0].hypot(slope[1]) * f64::min(rate, 1.0) <= S::from(1e-5) {
                return payoff(x, y);
            }
            let trial = from_fn(|i| y[i] + slope[i] * rate);
            if payoff(x, trial) > payoff(x, y) {
                (y, streak) = (trial, streak + 1);
                rate *= if streak % 10 == 0 { 2.0 } else { 1.0 };
            } else {
                (rate, streak) = (rate / 2.0, 0);
            }
        }
    }
}
