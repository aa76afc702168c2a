/// A pattern of POSIX `fnmatch`, which DDS prescribes for partitions.
///
/// `*`, `?`, `[a-z]` and `[!a-z]`. A slash is a character like any other.
#[derive(Debug)]
pub struct Pattern(glob::Pattern);

impl Pattern {
    /// `None` if a bracket is not closed.
    pub fn new(text: &str) -> Option<Self> {
        // Two stars mean a path's folders to `glob`, and the same as one star to `fnmatch`.
        let mut characters: Vec<_> = text.chars().collect();
        characters.dedup_by(|a, b| (*a, *b) == ('*', '*'));
        glob::Pattern::new(&String::from_iter(characters)).ok().map(Self)
    }

    /// Whether it matches the whole name. Letter case counts.
    pub fn matches(&self, name: &str) -> bool {
        self.0.matches(name)
    }
}
