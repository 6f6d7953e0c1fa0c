//! A table's pattern of derivatives, from those of its paths.

use super::Outputs;
use super::data::Data;
use super::path::{MOST_ENTRIES, Path};
use super::routing::Routing;
use crate::digest::FastMap;
use crate::sparse::hessian_pattern;
use crate::{Order, Sparsity};

pub(super) fn find(
    data: &Data,
    routing: &Routing,
    outputs: Outputs,
    count: usize,
    order: Order,
) -> Sparsity {
    let mut builder = Builder { data, sparsity: Sparsity::default(), shared: FastMap::default() };
    match outputs {
        Outputs::Summed => builder.add_sums(routing, count),
        Outputs::Listed => builder.add_rows(routing),
    }
    if order == Order::Hessian {
        builder.add_couplings(routing);
    }
    builder.sparsity
}

struct Builder<'a> {
    data: &'a Data,
    sparsity: Sparsity,
    /// Paths that capture alike share a group, so the pattern stays as it is when rows change paths.
    shared: FastMap<Vec<usize>, usize>,
}

/// Some of a path's variables.
struct Part {
    /// The group of those that are captured.
    shared: Option<usize>,
    /// The others, counted among the items that a row looks up.
    items: Vec<usize>,
}

impl Builder<'_> {
    fn part(&mut self, path: &Path, inputs: impl Iterator<Item = usize>) -> Part {
        let (items, captured): (Vec<_>, Vec<_>) =
            inputs.partition(|input| path.looked_up.contains(input));
        let captured: Vec<usize> = captured
            .iter()
            .map(|input| path.captured[input - path.looked_up.end] as usize)
            .collect();
        let shared = (!captured.is_empty()).then(|| {
            *self
                .shared
                .entry(captured)
                .or_insert_with_key(|inputs| self.sparsity.group(inputs.iter().copied()))
        });
        Part { shared, items: items.iter().map(|input| input - path.looked_up.start).collect() }
    }

    /// The group of a part's items, among all that one row looks up.
    fn own_group(&mut self, part: &Part, items: &[usize]) -> Option<usize> {
        (!part.items.is_empty())
            .then(|| self.sparsity.group(part.items.iter().map(|&at| items[at])))
    }

    fn add_sums(&mut self, routing: &Routing, count: usize) {
        let mut items = Vec::new();
        for output in 0..count {
            let mut is_read = vec![false; routing.x.len()];
            for (path, rows) in routing.iter() {
                let inputs = path.dependence()[output].iter().map(|&input| input as usize);
                let (own, captured): (Vec<_>, Vec<_>) =
                    inputs.partition(|input| path.looked_up.contains(input));
                for input in captured {
                    is_read[path.captured[input - path.looked_up.end] as usize] = true;
                }
                for row in rows.iter().take_while(|_| !own.is_empty()) {
                    items.clear();
                    items.extend(path.items_of(self.data.row(row)));
                    own.iter()
                        .for_each(|input| is_read[items[input - path.looked_up.start]] = true);
                }
            }
            let group = self.sparsity.group((0..is_read.len()).filter(|&input| is_read[input]));
            self.sparsity.output([group]);
        }
    }

    fn add_rows(&mut self, routing: &Routing) {
        let (mut path_of, mut paths) = (vec![0; self.data.rows()], Vec::new());
        for (index, (path, rows)) in (0_u32..).zip(routing.iter()) {
            rows.iter().for_each(|row| path_of[row] = index);
            let part =
                |inputs: &Vec<u32>| self.part(path, inputs.iter().map(|&input| input as usize));
            paths.push((path, path.dependence().iter().map(part).collect::<Vec<_>>()));
        }
        let mut items = Vec::new();
        for (row, &index) in path_of.iter().enumerate() {
            let (path, parts) = &paths[index as usize];
            items.clear();
            items.extend(path.items_of(self.data.row(row)));
            for part in parts {
                let own = self.own_group(part, &items);
                self.sparsity.output(part.shared.into_iter().chain(own));
            }
        }
    }

    fn add_couplings(&mut self, routing: &Routing) {
        let (mut items, mut own) = (Vec::new(), Vec::new());
        for (path, rows) in routing.iter() {
            let (classes, pairs) = coupled_classes(path);
            let parts: Vec<Part> =
                classes.into_iter().map(|class| self.part(path, class.into_iter())).collect();
            for (a, b) in pairs.iter().filter_map(|&[a, b]| parts[a].shared.zip(parts[b].shared)) {
                self.sparsity.couple(a, b);
            }
            let with_items: Vec<usize> =
                (0..parts.len()).filter(|&at| !parts[at].items.is_empty()).collect();
            let pairs: Vec<[usize; 2]> =
                pairs.into_iter().filter(|&[a, _]| !parts[a].items.is_empty()).collect();
            own.clear();
            own.resize(parts.len(), None);
            for row in rows.iter().take_while(|_| !pairs.is_empty()) {
                items.clear();
                items.extend(path.items_of(self.data.row(row)));
                with_items.iter().for_each(|&at| own[at] = self.own_group(&parts[at], &items));
                for &[a, b] in &pairs {
                    let partners =
                        [parts[b].shared, own[b].filter(|_| a <= b)].into_iter().flatten();
                    partners
                        .filter_map(|b| Some((own[a]?, b)))
                        .for_each(|(a, b)| self.sparsity.couple(a, b));
                }
            }
        }
    }
}

/// The path's variables in classes whose rows of its Hessian are alike, and the pairs of classes
/// that have second derivatives, in both orders.
fn coupled_classes(path: &Path) -> (Vec<Vec<usize>>, Vec<[usize; 2]>) {
    let subject = path.subject(Order::Hessian);
    let Some(pattern) = subject.and_then(|subject| hessian_pattern(&subject, MOST_ENTRIES)) else {
        return (vec![path.variables().collect()], vec![[0, 0]]);
    };
    let columns = |input: usize| &pattern.column_indices()[pattern.row_range(input)];
    let (mut classes, mut known) = (Vec::<Vec<usize>>::new(), FastMap::default());
    let mut class_of = vec![0; path.tape.inputs];
    for input in path.variables().filter(|&input| !columns(input).is_empty()) {
        class_of[input] = *known.entry(columns(input)).or_insert(classes.len());
        classes.resize_with(classes.len().max(class_of[input] + 1), Vec::new);
        classes[class_of[input]].push(input);
    }
    let partners = |(a, class): (usize, &Vec<usize>)| {
        let (classes, class_of) = (&classes, &class_of);
        let firsts =
            columns(class[0]).iter().filter(move |&&input| classes[class_of[input]][0] == input);
        firsts.map(move |&input| [a, class_of[input]])
    };
    let pairs = classes.iter().enumerate().flat_map(partners).collect();
    (classes, pairs)
}
