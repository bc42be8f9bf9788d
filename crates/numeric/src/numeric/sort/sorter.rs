//! The sort of one bucket, within the cache.

use super::{Item, bit_width};
use crate::numeric::simd::vectorised;

/// Deals items by where their keys lie between the least and the greatest, then again within
/// crowded places.
pub struct Sorter<T> {
    scratch: Vec<T>,
    digits: Vec<u16>,
    places: Vec<u32>,
}

impl<T: Item> Sorter<T> {
    const FEW: usize = 24;

    pub fn new() -> Self {
        Self { scratch: Vec::new(), digits: Vec::new(), places: Vec::new() }
    }

    pub fn sort(&mut self, items: &mut [T]) {
        if items.len() > Self::FEW {
            self.distribute(items);
            T::smooth(items);
        }
        // No item is now more than FEW places from where it belongs.
        for i in 1..items.len() {
            if items[i - 1].key() > items[i].key() {
                let (item, mut to) = (items[i], i);
                while to > 0 && items[to - 1].key() > item.key() {
                    items[to] = items[to - 1];
                    to -= 1;
                }
                items[to] = item;
            }
        }
    }

    fn distribute(&mut self, items: &mut [T]) {
        let (min, max) = vectorised!({
            let (mut min, mut max) = (u64::MAX, 0);
            for item in &*items {
                (min, max) = (min.min(item.key()), max.max(item.key()));
            }
            (min, max)
        });
        if min == max {
            return;
        }
        let (len, shift) =
            ((items.len() * 3 / 2).min(1 << 15), bit_width(max - min).saturating_sub(16));
        let (span, fixed_point) = (((max - min) >> shift) as u32 + 1, 16);
        let factor = ((len as u32) << fixed_point) / span;
        self.digits.resize(items.len(), 0);
        self.places.clear();
        self.places.resize(len, 0);
        self.scratch.clear();
        self.scratch.extend_from_slice(items);
        let (digits, places, scratch) =
            (&mut self.digits[..], &mut self.places[..], &self.scratch[..]);
        vectorised!({
            let (min, shift, factor) = (min, shift, factor);
            for (digit, item) in digits.iter_mut().zip(scratch) {
                *digit = ((((item.key() - min) >> shift) as u32 * factor) >> fixed_point) as u16;
            }
        });
        digits.iter().for_each(|&digit| places[usize::from(digit)] += 1);
        let most = vectorised!(places.iter().fold(0, |most, &count| count.max(most)));
        places.iter_mut().fold(0, |total, place| total + std::mem::replace(place, total));
        for (item, &digit) in scratch.iter().zip(&*digits) {
            let place = places[usize::from(digit)];
            places[usize::from(digit)] = place + 1;
            items[place as usize] = *item;
        }
        if most as usize > Self::FEW {
            let mut start = 0;
            let ranges =
                places.iter().map(|&end| std::mem::replace(&mut start, end as usize)..end as usize);
            let crowded: Vec<_> = ranges.filter(|range| range.len() > Self::FEW).collect();
            crowded.into_iter().for_each(|range| self.distribute(&mut items[range]));
        }
    }
}
