use std::path::Path;

use serde::Deserialize;
use takt_dds::Pattern;
use takt_model::InputError;

use super::{Hints, plain};
use crate::limits;

/// The operator's hints, by topic pattern.
#[derive(Debug, Default)]
pub(crate) struct Rules {
    all: Vec<(Pattern, Hints)>,
    /// The places of those that are written for plain UDP.
    for_plain: Vec<usize>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RulesFile {
    /// Its last rule may be commented out.
    #[serde(default)]
    rules: Vec<Rule>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Rule {
    topic: String,
    tsn: Hints,
}

impl Rules {
    pub(crate) fn read(path: &Path) -> Result<Self, InputError> {
        Self::check(takt_model::read_file(path)?).map_err(|error| error.in_file(path))
    }

    fn check(RulesFile { rules }: RulesFile) -> Result<Self, InputError> {
        if rules.len() > limits::RULES {
            return Err(InputError::new("rules", format!("more than the limit of {}", limits::RULES)));
        }
        let is_for_plain = |&i: &usize| rules[i].topic.trim().starts_with(plain::PREFIX);
        let for_plain = (0..rules.len()).filter(is_for_plain).collect();
        let check = |(i, rule): (usize, Rule)| {
            let pattern = topic_pattern(rule.topic.trim())
                .map_err(|cause| InputError::new(format!("rules[{i}].topic"), cause.to_string()))?;
            rule.tsn.validate().map_err(|error| error.within(&format!("rules[{i}].tsn")))?;
            Ok((pattern, rule.tsn))
        };
        let all = rules.into_iter().enumerate().map(check).collect::<Result<_, InputError>>()?;
        Ok(Self { all, for_plain })
    }

    /// Each key comes from the first matching rule that has it.
    pub(crate) fn for_topic(&self, topic: &str) -> Hints {
        let matching = self.all.iter().filter(|(pattern, _)| pattern.matches(topic));
        matching.fold(Hints::default(), |found, (_, hints)| found.or(*hints))
    }

    pub(crate) fn has_any_for_plain(&self) -> bool {
        !self.for_plain.is_empty()
    }

    /// Whether a rule asks for this plain UDP flow. One for `*` does not, or all traffic would get streams.
    pub(crate) fn asks_for_plain(&self, topic: &str) -> bool {
        self.for_plain.iter().any(|&i| self.all[i].0.matches(topic))
    }
}

#[derive(Debug, thiserror::Error)]
enum PatternError {
    #[error("the pattern is empty; \"*\" matches every topic")]
    Empty,
    #[error("{0:?} has an open bracket; [[] matches a bracket")]
    OpenBracket(String),
    #[error("the pattern is longer than {} bytes", limits::TOPIC_BYTES)]
    TooLong,
}

fn topic_pattern(text: &str) -> Result<Pattern, PatternError> {
    match text.len() {
        0 => Err(PatternError::Empty),
        1..=limits::TOPIC_BYTES => {
            Pattern::new(text).ok_or_else(|| PatternError::OpenBracket(text.to_owned()))
        }
        _ => Err(PatternError::TooLong),
    }
}

#[cfg(test)]
mod tests {
    use takt_model::{Nanos, Syntax};

    use super::*;

    fn rules(text: &str) -> Result<Rules, InputError> {
        Rules::check(takt_model::parse(text.as_bytes(), Syntax::Either)?)
    }

    #[test]
    fn each_key_comes_from_the_first_rule_that_has_it() {
        let rules = rules(include_str!("../../../examples/rules.toml")).unwrap();
        let hints = rules.for_topic("rt/chassis/brake");
        assert_eq!((hints.priority, hints.size), (Some(7), Some(128)));
        assert_eq!(rules.for_topic("rt/chassis/wiper").priority, Some(6));
        assert_eq!(rules.for_topic("Radio"), Hints::default());
    }

    #[test]
    fn a_whole_number_may_have_a_point() {
        let rules = rules(r#"{"rules": [{"topic": "*", "tsn": {"size": 68.0, "period_ns": 5e5}}]}"#).unwrap();
        let hints = rules.for_topic("Brake");
        assert_eq!((hints.size, hints.period_ns), (Some(68), Some(Nanos(500_000))));
    }

    #[test]
    fn faults_have_a_place_and_a_cause() {
        let fault = |tsn: &str| rules(&format!("[[rules]]\ntopic = 'a'\n{tsn}")).unwrap_err().to_string();
        assert_eq!(fault("tsn.priority = 8"), "rules[0].tsn.priority: must be from 0 to 7, not 8");
        assert!(fault("tsn.period = 8").starts_with("rules[0].tsn.period (line 3): unknown field `period`"));
        let open = rules("rules = [{topic = 'a[1', tsn = {}}]").unwrap_err().to_string();
        assert!(open.starts_with("rules[0].topic: \"a[1\" has an open bracket"), "{open}");
    }
}
