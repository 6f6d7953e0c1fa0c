//! What a benchmark needs of a model.

use std::f64::consts::LN_10;

use thalweg::prelude::*;

/// Rows of numbers from the shared folder; `#` starts a comment.
pub fn table(file: &str) -> Vec<Vec<f64>> {
    let path = format!("../shared/ode/{file}");
    let text = std::fs::read_to_string(&path).unwrap_or_else(|error| panic!("{path}: {error}"));
    let row = |line: &str| -> Vec<f64> {
        let words = line.split('#').next().unwrap_or("").split_whitespace();
        words.map(|word| word.parse().expect("a number")).collect()
    };
    text.lines().map(row).filter(|row| !row.is_empty()).collect()
}

/// An ODE with the objective ½‖residuals‖² + offset.
pub trait Model {
    /// The point at which the gradient is compared with the reference.
    fn point(&self) -> Vec<f64>;
    fn times(&self) -> Vec<f64>;
    fn start<S: Scalar>(&self, p: &[S]) -> Vec<S>;
    fn rate<S: Scalar>(&self, t: S, y: &[S], p: &[S], out: &mut [S]);
    /// The residuals, from the state at each time.
    fn compare<S: Scalar>(&self, states: &[&[S]], p: &[S]) -> Vec<S>;

    fn offset(&self) -> f64 {
        0.0
    }

    /// The absolute tolerance over the relative one.
    fn floor(&self) -> f64 {
        1e-2
    }

    fn algebraic(&self) -> &[usize] {
        &[]
    }

    fn parameters<S: Scalar>(&self, x: &[S]) -> Vec<S> {
        x.iter().map(|&x| (x * LN_10).exp()).collect()
    }

    fn ode(&self, tolerance: f64) -> Ode {
        let accuracy = Accuracy::new().relative(tolerance).absolute(tolerance * self.floor());
        Ode::auto(&self.times(), accuracy).expect("the settings are valid")
    }

    fn residuals(&self, ode: &Ode, x: &[Var]) -> Vec<Var> {
        let p = self.parameters(x);
        let problem = ode.starting_at(&self.start(&p)).algebraic(self.algebraic());
        let path = problem.solve(|t, y, out| self.rate(t, y, &p, out));
        self.compare(&path.states().collect::<Vec<_>>(), &p)
    }

    fn objective(&self, ode: &Ode, x: &[Var]) -> Var {
        0.5 * self.residuals(ode, x).iter().map(|r| r * r).sum::<Var>() + self.offset()
    }
}
