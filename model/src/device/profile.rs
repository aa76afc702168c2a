//! How a table of presets becomes the type [`Profile`].

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize};
use utoipa::openapi::{ObjectBuilder, RefOr, Schema, Type};

use super::capabilities::Capabilities;
use super::presets::Profile;
use crate::{InputError, case};

/// What a [`Profile`] stands for.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Preset {
    /// Its name in a file.
    pub name: &'static str,
    /// The device, in words.
    pub description: &'static str,
    /// What the device can do.
    pub capabilities: Capabilities,
    /// Each field of `capabilities` that is set, and where its figure comes from.
    #[serde(serialize_with = "as_map")]
    pub sources: &'static [(&'static str, &'static str)],
}

fn as_map<S: serde::Serializer>(sources: &[(&str, &str)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(sources.iter().copied())
}

/// Each entry is a description, a variant with its name in files, and capabilities with their sources.
macro_rules! presets {
    ($(
        #[doc = $description:literal]
        $variant:ident = $name:literal { $($field:ident: $figure:expr => $source:expr,)* }
    )*) => {
        /// A preset of what a device can do. `takt profiles` prints each with its figures.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, serde::Serialize)]
        #[non_exhaustive]
        pub enum Profile {
            $(#[doc = $description] #[serde(rename = $name)] $variant,)*
        }

        impl Profile {
            /// Every profile, with the default first.
            pub const ALL: &[Self] = &[$(Self::$variant),*];
            pub(super) const NAMES: &[&str] = &[$($name),*];

            /// Its figures and their sources.
            pub fn preset(self) -> &'static $crate::Preset {
                static PRESETS: std::sync::LazyLock<Vec<$crate::Preset>> = std::sync::LazyLock::new(|| {
                    vec![$($crate::Preset {
                        name: $name,
                        description: $description.trim(),
                        capabilities: $crate::Capabilities { $($field: Some($figure),)* ..Default::default() },
                        sources: &[$((stringify!($field), $source)),*],
                    }),*]
                });
                &PRESETS[self as usize]
            }
        }
    };
}
pub(super) use presets;

/// A derived schema would list the variants, and not their names in files.
impl utoipa::PartialSchema for Profile {
    fn schema() -> RefOr<Schema> {
        let description = "A preset of what a device can do. `takt profiles` prints each with its figures.";
        let names = Self::NAMES.iter().copied();
        ObjectBuilder::new()
            .schema_type(Type::String)
            .description(Some(description))
            .enum_values(Some(names))
            .into()
    }
}

impl utoipa::ToSchema for Profile {}

impl Default for Profile {
    fn default() -> Self {
        Self::ALL[0]
    }
}

impl Profile {
    pub(crate) fn is_generic(&self) -> bool {
        *self == Self::Generic
    }
}

impl fmt::Display for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.preset().name)
    }
}

impl FromStr for Profile {
    type Err = InputError;

    fn from_str(text: &str) -> Result<Self, InputError> {
        let known = Self::ALL.iter().find(|profile| profile.preset().name.eq_ignore_ascii_case(text.trim()));
        let unknown = || format!("\"{text:.40}\" is none of {}", Self::NAMES.join(", "));
        known.copied().ok_or_else(|| InputError::new("profile", unknown()))
    }
}

impl<'de> Deserialize<'de> for Profile {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Self::ALL[case::keyword(deserializer, Self::NAMES)?])
    }
}
