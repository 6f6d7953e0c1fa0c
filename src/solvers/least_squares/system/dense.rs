//! Damped problems with a dense Jacobian, by QR.

use crate::problem::residuals::{Jacobian, Linearization};
use crate::step::linalg::{Cholesky, Matrix, Qr, dot};

/// Below this trace of (JᵀJ)⁻¹, forming JᵀJ costs at most half of the digits in a
/// step. The answer loses none, since it is where the gradient vanishes.
const WELL_CONDITIONED: f64 = 1e7;

/// The normalized Jacobian as QR. Each damped problem then needs only R.
#[derive(Debug)]
pub(super) struct Dense {
    r: Matrix,
    /// `None` where R came from Cholesky's method, and Qᵀ is R⁻ᵀJᵀ.
    q: Option<Qr>,
    /// Qᵀ times the model's residuals.
    rotated: Vec<f64>,
    rank_tolerance: f64,
    damped: Option<Damped>,
}

/// The penalties stacked on R, factored.
#[derive(Debug)]
struct Damped {
    qr: Qr,
    /// The variable of each column, and the length that the column was divided by.
    columns: Vec<(usize, f64)>,
    /// The rows of penalties, which come first.
    padding: usize,
    rank: usize,
    /// Under deficient rank, the QR of the transposed leading rows. It gives the shortest solution.
    complete: Option<Qr>,
}

impl Dense {
    pub fn new(model: &Linearization) -> Option<Self> {
        let (r, q) = match triangle_from_gram(model) {
            Some(r) => (r, None),
            None => {
                let (q, r) = Qr::reduce(&model.jacobian.to_matrix(&model.normalizers()))?;
                (r, Some(q))
            }
        };
        // Reflections spread the rounding of a large residual over all entries. The
        // gradient does not, so it is the better source wherever R is safe to invert.
        let invertible = r.rows() == r.columns() && r.diagonal().all(|entry| entry.abs() > 0.1);
        let rotated = match &q {
            Some(q) if !invertible => rotate(q, model.residuals()),
            _ => rotate_gradient(&r, model, &model.gradient),
        };
        Some(Self { r, q, rotated, rank_tolerance: model.rank_tolerance(), damped: None })
    }

    pub fn triangle(&self) -> &Matrix {
        &self.r
    }

    pub fn factor(&mut self, penalties: &[f64]) -> Option<()> {
        let free = penalties.iter().enumerate().filter(|(_, penalty)| penalty.is_finite());
        let columns: Vec<(usize, f64)> = free.map(|(j, penalty)| (j, penalty.hypot(1.0))).collect();
        // Householder's method keeps its accuracy if the heaviest rows come first.
        let padding =
            if columns.iter().any(|&(j, _)| penalties[j] > 0.0) { columns.len() } else { 0 };
        let stacked = Matrix::from_fn(padding + self.r.rows(), columns.len(), |i, k| {
            let (j, length) = columns[k];
            match i.checked_sub(padding) {
                Some(i) => self.r[(i, j)] / length,
                None if i == k => penalties[j] / length,
                None => 0.0,
            }
        });
        let full_rank = self.q.is_none() || columns.iter().all(|&(j, _)| penalties[j] > 1e-7);
        let qr = if full_rank { Qr::new(&stacked) } else { Qr::pivoted(&stacked) }?;
        let rank = if full_rank { columns.len() } else { qr.rank(self.rank_tolerance) };
        let mut complete = None;
        if rank < columns.len() {
            complete = Some(Qr::new(&Matrix::from_fn(columns.len(), rank, |i, k| qr.r()[(k, i)]))?);
        }
        let columns = qr.permutation().iter().map(|&k| columns[k]).collect();
        self.damped = Some(Damped { qr, columns, padding, rank, complete });
        Some(())
    }

    pub fn solve(&self, model: &Linearization, b: Option<&[f64]>) -> Vec<f64> {
        let mut step = vec![0.0; self.r.columns()];
        let Some(Damped { qr, columns, padding, rank, complete }) = &self.damped else {
            return step;
        };
        let mut y = vec![0.0; *padding];
        y.extend(b.map_or_else(|| self.rotated.clone(), |b| self.q_transposed_times(model, b)));
        qr.apply_q_transposed(&mut y);
        y.truncate(*rank);
        if let Some(complete) = complete {
            complete.r().solve_upper_transposed(&mut y);
            y.resize(columns.len(), 0.0);
            complete.apply_q(&mut y);
        } else {
            qr.r().solve_upper(&mut y);
        }
        columns.iter().zip(y).for_each(|(&(j, length), y)| step[j] = -y / length);
        step
    }

    pub fn inverse_form(&self, q: &[f64]) -> f64 {
        self.damped.as_ref().map_or(0.0, |Damped { qr, columns, rank, .. }| {
            let mut y: Vec<f64> = columns[..*rank].iter().map(|&(j, unit)| q[j] / unit).collect();
            qr.r().solve_upper_transposed(&mut y);
            dot(&y, &y)
        })
    }

    fn q_transposed_times(&self, model: &Linearization, b: &[f64]) -> Vec<f64> {
        match &self.q {
            Some(q) => rotate(q, b),
            None => rotate_gradient(&self.r, model, &model.jacobian.transposed_times(b)),
        }
    }
}

/// Qᵀb from Jᵀb.
fn rotate_gradient(r: &Matrix, model: &Linearization, gradient: &[f64]) -> Vec<f64> {
    let mut rotated = model.normalized(gradient);
    r.solve_upper_transposed(&mut rotated);
    rotated
}

/// The part of Qᵀb that R can reach.
fn rotate(q: &Qr, b: &[f64]) -> Vec<f64> {
    let mut rotated = b.to_vec();
    q.apply_q_transposed(&mut rotated);
    rotated.truncate(q.r().rows());
    rotated
}

/// R as the Cholesky factor of JᵀJ, if J is tall and well conditioned. That
/// takes one pass over J, where Householder's method takes one for each column.
fn triangle_from_gram(model: &Linearization) -> Option<Matrix> {
    let Jacobian::Dense(jacobian) = &model.jacobian else { return None };
    let n = jacobian.columns();
    if jacobian.rows() < 16 * n || !model.norms.iter().all(|norm| (1e-140..1e140).contains(norm)) {
        return None;
    }
    let products = jacobian.transposed_times(jacobian);
    let gram = Matrix::from_fn(n, n, |i, j| products[(i, j)] / model.norms[i] / model.norms[j]);
    let cholesky = Cholesky::new(&gram)?;
    (cholesky.inverse().diagonal().sum::<f64>() < WELL_CONDITIONED)
        .then(|| cholesky.upper().clone())
}
