//! How a record is stored. Where its row is not needed, its time and tag share one word, which
//! halves what a sort must move.

use crate::data::Column;

/// A record's kind. Further causes follow [`EVENT`].
pub const ENTRY: u32 = 0;
/// The end of a row whose subject has a later one.
pub const CONTINUED: u32 = 1;
pub const CENSORING: u32 = 2;
pub const EVENT: u32 = 3;

/// Some mass that enters or leaves the risk set.
#[derive(Clone, Copy)]
pub struct Record {
    pub mass: f64,
    /// The row of a sorted ledger, or the stratum's cell in a binned one; 0 if records are packed.
    pub(super) source: usize,
    // As wide as a word, so that vectors of records need no narrowing.
    group: u64,
    kind: i64,
}

impl Record {
    pub fn group(self) -> usize {
        self.group as usize
    }

    /// Whether it is an event with this code among the sample's causes.
    #[inline(always)]
    pub fn has(self, cause: usize) -> bool {
        self.kind == i64::from(EVENT) + cause as i64
    }

    /// The mass, or else 0, without a branch: the kinds of records follow no pattern.
    #[inline(always)]
    pub fn mass_if(self, wanted: bool) -> f64 {
        f64::from_bits(self.mass.to_bits() & u64::from(wanted).wrapping_neg())
    }

    pub fn is_entry(self) -> bool {
        self.kind == ENTRY.into()
    }

    pub fn is_censoring(self) -> bool {
        self.kind == CENSORING.into()
    }

    pub fn is_event(self) -> bool {
        self.kind >= EVENT.into()
    }
}

/// A record's tag is its group, then its kind in the low bits. Its first word rises with its time.
/// Unless the tag is packed into that, a second word has its source and tag.
#[derive(Clone, Copy)]
pub struct Coding {
    pub kind_bits: u32,
    /// The bits that a packed tag takes; else 0.
    pub tag_bits: u32,
    /// What is subtracted from the bits of a positive time, to make room for those.
    floor: u64,
}

impl Coding {
    /// Two words a record.
    pub fn wide(kinds: usize) -> Self {
        Self { kind_bits: kinds.next_power_of_two().ilog2(), tag_bits: 0, floor: 0 }
    }

    /// One word a record, unless the positive `times` span too many powers of two for that.
    pub fn packed<'a>(
        self,
        groups: usize,
        times: impl Iterator<Item = &'a Column> + Clone,
    ) -> Option<Self> {
        let tag_bits = self.kind_bits + groups.next_power_of_two().ilog2();
        let latest = times.clone().fold(0.0, |latest: f64, times| latest.max(times.profile().max));
        let floor = (latest + 0.0).to_bits().saturating_sub(u64::MAX >> tag_bits);
        let lost = f64::from_bits(floor);
        let fits = |times: &Column| {
            let is_lost = move |time| f64::from((time > 0.0) & (time <= lost));
            times.profile().min > lost || times.map(is_lost).profile().max == 0.0
        };
        times.into_iter().all(fits).then_some(Self { tag_bits, floor, ..self })
    }

    #[inline(always)]
    pub fn is_packed(self) -> bool {
        self.tag_bits > 0
    }

    /// The words that a record takes.
    #[inline(always)]
    pub fn words(self) -> usize {
        2 - usize::from(self.is_packed())
    }

    /// The first word of a record at a time that is not negative, without its tag.
    #[inline(always)]
    pub fn word(self, time: f64) -> u64 {
        (time + 0.0).to_bits().saturating_sub(self.floor) << self.tag_bits
    }

    /// A first word with another time.
    #[inline(always)]
    pub fn retimed(self, word: u64, time: f64) -> u64 {
        self.word(time) | self.packed_tag(word)
    }

    /// What is equal for the first words of records at one time.
    #[inline(always)]
    pub fn key(self, word: u64) -> u64 {
        word >> self.tag_bits
    }

    #[inline(always)]
    pub fn time(self, word: u64) -> f64 {
        let key = self.key(word);
        f64::from_bits(if key == 0 { 0 } else { key + self.floor })
    }

    #[inline(always)]
    fn packed_tag(self, word: u64) -> u64 {
        word & ((1 << self.tag_bits) - 1)
    }

    /// The record whose last word this is.
    #[inline(always)]
    pub fn record(self, word: u64, mass: f64) -> Record {
        if self.is_packed() {
            return self.packed_record(word, mass);
        }
        let [source, tag] = bytemuck::cast::<_, [u32; 2]>(word);
        self.tagged(tag.into(), source, mass)
    }

    #[inline(always)]
    pub fn packed_record(self, word: u64, mass: f64) -> Record {
        self.tagged(self.packed_tag(word), 0, mass)
    }

    #[inline(always)]
    fn tagged(self, tag: u64, source: u32, mass: f64) -> Record {
        let (group, kind) = (tag >> self.kind_bits, tag & ((1 << self.kind_bits) - 1));
        Record { mass, source: source as usize, group, kind: kind as i64 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_packed_only_if_all_come_back_exactly() {
        for groups in [1, 3, 4, 70, 5000] {
            let mut outcomes = Vec::new();
            for power in -1074..20 {
                let times = vec![0.0, libm::exp2(power.into()), 1e6 + 0.1];
                let coding =
                    Coding::wide(4).packed(groups, [&Column::new("", times.clone())].into_iter());
                outcomes.push(coding.is_some());
                for (coding, time) in
                    coding.into_iter().flat_map(|c| times.iter().map(move |&t| (c, t)))
                {
                    let word = coding.word(time) | ((groups as u64 - 1) << 2 | u64::from(EVENT));
                    let record = coding.record(word, 1.0);
                    assert_eq!(
                        (coding.time(word), record.group(), record.is_event()),
                        (time, groups - 1, true)
                    );
                }
            }
            assert!(outcomes.is_sorted() && !outcomes[0]);
            assert_eq!(outcomes[1074], groups <= 4);
        }
    }
}
