//! The Fast DDS profiles that give readers ports, and so streams, of their own.

use std::collections::BTreeSet;

use serde_json::Value;

/// The topics whose readers would gain from a port of their own.
pub(super) fn advised(flows: &[Value]) -> BTreeSet<&str> {
    let crowded = flows.iter().filter(|flow| flow["protocol"] == "dds" && flow["shares_port"] == true);
    crowded.filter_map(|flow| flow["topic"].as_str()).collect()
}

/// ROS 2 applies the profile that is named after the topic. Other applications ask for it by that name.
pub(super) fn describe(topics: &BTreeSet<&str>) -> String {
    let profile = |topic: &&str| {
        let name = topic.strip_prefix("rt/").map_or_else(|| (*topic).to_owned(), |name| format!("/{name}"));
        let name = name.replace(char::is_control, "_").replace('&', "&amp;");
        let name = name.replace('<', "&lt;").replace('"', "&quot;");
        format!(
            r#"  <data_reader profile_name="{name}">
    <historyMemoryPolicy>PREALLOCATED_WITH_REALLOC</historyMemoryPolicy>
    <propertiesPolicy><properties>
      <property><name>fastdds.unique_network_flows</name><value>1</value></property>
    </properties></propertiesPolicy>
  </data_reader>
"#
        )
    };
    let profiles: String = topics.iter().map(profile).collect();
    format!("<profiles xmlns=\"http://www.eprosima.com\">\n{profiles}</profiles>")
}
