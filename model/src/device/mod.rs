//! What a device can do, as data. A node's [`Profile`] is a preset of it.

mod capabilities;
mod closing;
mod presets;
mod profile;

pub(crate) use capabilities::Merge;
pub use capabilities::{Capabilities, GateClosing, PortSpeeds};
pub use closing::ClosingRule;
pub use presets::Profile;
pub use profile::Preset;
