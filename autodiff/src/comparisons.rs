//! Watching the comparisons of `Dual`s, which leave no recording.

use std::cell::RefCell;

use crate::Dual;

/// A comparison, or a rounding to a whole number, that a [`Dual`] has gone through.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Comparison {
    /// What came out.
    pub outcome: f64,
    /// What decided that: the difference of the two sides, or what was rounded.
    pub function: Dual,
}

thread_local! {
    static SEEN: RefCell<Option<Vec<Comparison>>> = const { RefCell::new(None) };
}

/// The comparisons of `Dual<f64>`s that `action` makes on this thread, in order.
///
/// ```
/// use thalweg_autodiff::{Dual, comparisons};
///
/// let seen = comparisons(|| assert!(Dual::variable(1.0) < 3.0));
/// assert_eq!((seen[0].outcome, seen[0].function.primal()), (1.0, -2.0));
/// ```
pub fn comparisons(action: impl FnOnce()) -> Vec<Comparison> {
    /// Puts back what an enclosing call has seen, even if the action panics.
    struct Enclosing(Option<Vec<Comparison>>);

    impl Drop for Enclosing {
        fn drop(&mut self) {
            SEEN.set(self.0.take());
        }
    }

    let _enclosing = Enclosing(SEEN.replace(Some(Vec::new())));
    action();
    SEEN.take().unwrap_or_default()
}

#[inline]
pub(crate) fn note(find: impl FnOnce() -> (f64, Dual)) {
    // A destructor may compare while its thread ends.
    let _ = SEEN.try_with(|seen| {
        if let Some(seen) = &mut *seen.borrow_mut() {
            let (outcome, function) = find();
            seen.push(Comparison { outcome, function });
        }
    });
}
