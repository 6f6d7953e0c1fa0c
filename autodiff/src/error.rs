//! What can go wrong in an evaluation.

/// Why a function could not be evaluated or differentiated.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A slice has the wrong length.
    #[error("`{argument}` has length {found}, but {expected} entries are needed; resize it")]
    Length {
        /// The argument's name.
        argument: &'static str,
        /// The length that fits the other arguments.
        expected: usize,
        /// The length that it has.
        found: usize,
    },
    /// The recording, or a sparsity pattern, outgrew the memory limit.
    #[error(
        "{what} needs more than {limit} bytes; raise `memory_limit`, write long inner \
         products with `dot`, or look for a loop that never ends"
    )]
    MemoryLimit {
        /// What grew too large.
        what: &'static str,
        /// The limit in force, in bytes.
        limit: usize,
    },
    /// The function used a [`Var`](crate::Var) of another call.
    #[error(
        "the function used a `Var` from an earlier or enclosing call; compute everything \
         from the function's own argument, and keep `f64`s between calls"
    )]
    ForeignVar,
    /// A function read its variables as `f64`s and also differentiated another
    /// function. Derivatives cannot pass through the inner one.
    #[error(
        "the function reads `value()` and runs a solver or `Function` of its own, and \
         derivatives cannot pass through that; use `model::inner`, write the inner iteration \
         over `Scalar` (with `Dual` for its slopes), or minimize the outer function as a plain `f64` closure"
    )]
    Nested,
    /// The number of threads was set to zero.
    #[error("`threads` is 0; ask for at least one")]
    NoThreads,
    /// Data or arguments do not make sense.
    #[error("{problem}; {remedy}")]
    #[non_exhaustive]
    Invalid {
        /// What is wrong.
        problem: String,
        /// What to do about it.
        remedy: &'static str,
    },
    /// A [`Block`](crate::Block) has no rule for the derivative that was asked for.
    #[error("the block `{block}` has no rule `{rule}`, which {}", needed_by(rule))]
    NoRule {
        /// The block's name.
        block: &'static str,
        /// The method that it lacks.
        rule: &'static str,
    },
    /// A [`Block`](crate::Block) has no value at this point. Its outputs become NaN.
    #[error("{reason}")]
    #[non_exhaustive]
    Undefined {
        /// Why not.
        reason: String,
    },
    /// A [`Block`](crate::Block) has met a branch of its closure that was not recorded. A
    /// [`Function`](crate::Function) answers this by recording again.
    #[error(
        "a block met a branch that it has not recorded; make its closure depend on numbers alone"
    )]
    NewPath,
}

fn needed_by(rule: &str) -> &'static str {
    match rule {
        "jvp" => "forward mode and Jacobians need; give it `jvp` or `jacobian`",
        "vjp" => "gradients need; give it `vjp` or `jacobian`",
        "hvp" => "second derivatives need; give it `hvp`, or use a solver such as `Lbfgs`",
        "unroll" => "third derivatives need; give it `unroll`, or ask for fewer derivatives",
        _ => "is needed here; implement it",
    }
}

impl Error {
    /// An [`Error::Invalid`].
    pub fn invalid(problem: impl Into<String>, remedy: &'static str) -> Self {
        Self::Invalid { problem: problem.into(), remedy }
    }

    /// An [`Error::Undefined`], with a reason such as "the matrix is singular".
    pub fn undefined(reason: impl Into<String>) -> Self {
        Self::Undefined { reason: reason.into() }
    }
}

pub(crate) fn check_length(
    argument: &'static str,
    found: usize,
    expected: usize,
) -> Result<(), Error> {
    if found == expected { Ok(()) } else { Err(Error::Length { argument, expected, found }) }
}
