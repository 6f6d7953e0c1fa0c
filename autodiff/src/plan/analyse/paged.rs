//! A number for each slot of a long recording, where few are not zero.

const PAGE: usize = 256;

pub(super) struct Paged<T> {
    /// Where each page starts among the entries. All that have not been written share the first.
    starts: Vec<u32>,
    entries: Vec<T>,
}

impl<T: Copy + Default + PartialEq> Paged<T> {
    pub fn new(slots: usize) -> Self {
        Self { starts: vec![0; slots.div_ceil(PAGE)], entries: vec![T::default(); PAGE] }
    }

    #[inline]
    pub fn get(&self, slot: usize) -> T {
        self.entries[self.starts[slot / PAGE] as usize + slot % PAGE]
    }

    #[inline]
    pub fn at(&mut self, slot: usize) -> &mut T {
        let start = &mut self.starts[slot / PAGE];
        if *start == 0 {
            *start = self.entries.len() as u32;
            self.entries.resize(self.entries.len() + PAGE, T::default());
        }
        &mut self.entries[*start as usize + slot % PAGE]
    }

    /// Those in a range that are not zero.
    pub fn within(&self, slots: std::ops::Range<usize>) -> impl Iterator<Item = (usize, T)> {
        let pages =
            (slots.start / PAGE..slots.end.div_ceil(PAGE)).filter(|&page| self.starts[page] > 0);
        let all = pages
            .flat_map(move |page| slots.start.max(page * PAGE)..slots.end.min((page + 1) * PAGE));
        all.map(|slot| (slot, self.get(slot))).filter(|entry| entry.1 != T::default())
    }
}
