//! Each stack's idea of which partitions meet.

use super::{ParticipantData, Pattern};

impl ParticipantData {
    /// The names that match one of the other side as this participant's stack judges, the reader's first.
    pub fn shared_partitions<'a>(&self, offered: &'a [String], requested: &'a [String]) -> Vec<&'a str> {
        // No list stands for the empty name.
        let has_wildcards =
            self.lets_wildcards_match_the_default_partition() || !offered.is_empty() && !requested.is_empty();
        let names = |list: &'a [String]| list.iter().map(String::as_str).chain(list.is_empty().then_some(""));
        let is_wild = |name: &str| name.contains(['*', '?']);
        // Cyclone knows no brackets, and never matches two patterns.
        let pattern = |text: &str| match self.is_fast_dds() {
            true => Pattern::new(text).filter(|_| has_wildcards),
            false => Pattern::new(&text.replace('[', "[[]")),
        };
        let matched_by = |own: &'a [String], others: &'a [String]| {
            let patterns: Vec<_> = names(others).filter_map(pattern).collect();
            let is_matched = move |name: &&str| {
                (self.is_fast_dds() || !is_wild(name))
                    && (names(others).any(|other| other == *name)
                        || patterns.iter().any(|one| one.matches(name)))
            };
            names(own).filter(is_matched)
        };
        matched_by(requested, offered).chain(matched_by(offered, requested)).collect()
    }

    /// Fast DDS 2.14.6 does too, but announces no version.
    fn lets_wildcards_match_the_default_partition(&self) -> bool {
        !self.is_fast_dds()
            || self.product_version.is_some_and(|version| version >= [3, 2, 4] && version != [3, 3, 0])
    }
}
