//! Measured flows as a file of rules.

use std::collections::BTreeMap;
use std::fmt::Write;

use serde_json::Value;

const HEAD: &str = "# Measured by takt flows, with a margin. As rules these figures count as stated.\n";

/// What covers every flow of one topic.
struct Rule {
    period_ns: u64,
    burst: u64,
    size: u64,
    /// The measurement of its first flow.
    comment: String,
}

/// In TOML. Also returns the number of flows that have no measured period.
pub(super) fn describe(flows: &[Value]) -> (String, usize) {
    let mut rules: BTreeMap<&str, Rule> = BTreeMap::new();
    let mut left_out = 0;
    for flow in flows {
        let (Some(topic), Some(new)) = (flow["topic"].as_str(), rule_for(flow)) else {
            left_out += 1;
            continue;
        };
        let Rule { period_ns, burst, size, .. } = new;
        let rule = rules.entry(topic).or_insert(new);
        rule.period_ns = rule.period_ns.min(period_ns);
        rule.burst = rule.burst.max(burst);
        rule.size = rule.size.max(size);
    }
    let mut text = HEAD.to_owned();
    if rules.is_empty() {
        text.push_str("rules = []\n");
    }
    for (topic, Rule { period_ns, burst, size, comment }) in rules {
        let topic = Value::from(pattern(topic));
        let _ = writeln!(text, "\n# {comment}\n[[rules]]\ntopic = {topic}");
        let _ = writeln!(text, "tsn.period_ns = {period_ns}\ntsn.burst = {burst}\ntsn.size = {size}");
    }
    (text.trim_end().to_owned(), left_out)
}

fn rule_for(flow: &Value) -> Option<Rule> {
    let reserved = &flow["reserved"];
    Some(Rule {
        period_ns: reserved["period_ns"].as_u64()?,
        burst: reserved["burst"].as_u64()?,
        size: reserved["size"].as_u64()?,
        comment: super::table::measured(flow),
    })
}

/// The pattern that matches just this topic. Spaces are in brackets too, since outer ones would be dropped.
fn pattern(topic: &str) -> String {
    let escape = |character: char| match character {
        '*' | '?' | '[' | ' ' => format!("[{character}]"),
        _ if character.is_control() => "?".to_owned(),
        _ => character.to_string(),
    };
    topic.chars().map(escape).collect()
}
