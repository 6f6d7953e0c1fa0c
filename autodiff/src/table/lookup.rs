//! Variables that a row chooses by an index.

use super::cast;
use crate::tape::{fail, look_up};
use crate::{Error, Scalar, Var};

/// `items[index]`, where the index is an entry of a [`Table`](crate::Table)'s row.
///
/// One recording then serves all rows, and each row's derivatives reach its own item alone.
///
/// ```
/// use thalweg_autodiff::{Function, Table, Var, lookup};
///
/// // Each row is (group, y), and each group has a mean of its own.
/// let table = Table::new(&[0.0, 1.0, 1.0, 5.0, 0.0, 2.0], 2)?;
/// let misfit = |means: &[Var]| table.sum(|r: &[Var]| (lookup(means, r[0]) - r[1]).powi(2));
/// let mut gradient = [0.0; 2];
/// Function::new(misfit).gradient(&[0.0, 0.0], &mut gradient)?;
/// assert_eq!(gradient, [-6.0, -10.0]);
/// # Ok::<(), thalweg_autodiff::Error>(())
/// ```
///
/// A constant may be added to the entry, or taken from it. Any other index works too, but is read
/// by `value()`, so each of its values is a path of its own. An index that is not a whole number in
/// range gives NaN, and makes [`Function`](crate::Function) return an error.
pub fn lookup<S: Scalar>(items: &[S], index: S) -> S {
    lookup_chunk(items, 1, index)[0]
}

/// As [`lookup`], for `items[index * size..][..size]`, such as one camera or one point.
pub fn lookup_chunk<S: Scalar>(items: &[S], size: usize, index: S) -> Vec<S> {
    let in_row = || {
        let index: Var = cast(index)?;
        let chosen = position(index.peek(), items.len().checked_div(size)?).ok()?;
        let items = items.iter().copied().filter_map(cast);
        Some(look_up(items, size, index, chosen)?.into_iter().filter_map(cast).collect())
    };
    let chosen = if size == 0 || !items.len().is_multiple_of(size) {
        Err(Error::invalid(
            format!("{} items are no whole number of chunks of {size}", items.len()),
            "give `lookup_chunk` just the items to choose among",
        ))
    } else if let Some(chunk) = in_row() {
        return chunk;
    } else {
        position(index.value(), items.len() / size)
    };
    chosen.map(|chosen| items[chosen * size..][..size].to_vec()).unwrap_or_else(|error| {
        fail(error);
        vec![f64::NAN.into(); size]
    })
}

/// The index as a position among `count` choices.
#[inline]
pub(super) fn position(index: f64, count: usize) -> Result<usize, Error> {
    let position = index as usize;
    if position < count && position as f64 == index {
        return Ok(position);
    }
    Err(Error::invalid(
        format!("the index {index} is looked up among {count} choices"),
        "use whole numbers, counted from 0",
    ))
}
