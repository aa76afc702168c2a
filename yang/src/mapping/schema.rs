//! Validation by libyang: always against our own module, and against the published ones if given.

use std::path::Path;

use takt_model::InputError;
use yang5::context::{Context, ContextFlags};
use yang5::data::{DataFormat, DataParserFlags, DataTree, DataValidationFlags};
use yang5::schema::{SchemaInputFormat, SchemaModule};

use crate::tree::modules::{self, TAKT};
use crate::tree::{Element, Fault, Tag};

pub(crate) struct Schema {
    context: Context,
    has_published: bool,
}

impl Schema {
    pub(crate) fn load(published: Option<&Path>) -> Result<Self, InputError> {
        let ours = |error: yang5::Error| InputError::new(modules::OURS.name, error.to_string());
        let mut context =
            Context::new(ContextFlags::NO_YANGLIBRARY | ContextFlags::DISABLE_SEARCHDIR_CWD).map_err(ours)?;
        if let Some(directory) = published {
            let fault = |cause: String| InputError::new(directory.display().to_string(), cause);
            std::fs::read_dir(directory).map_err(|error| fault(error.to_string()))?;
            let utf8 = directory.to_str().ok_or_else(|| fault("the path is not UTF-8".into()))?;
            context.set_searchdir(utf8).map_err(|error| fault(error.to_string()))?;
            for module in &modules::PUBLISHED {
                let loaded = context.load_module(module.name, None, &["*"]);
                loaded.map_err(|error| fault(format!("cannot load {}: {error}", module.name)))?;
            }
        }
        SchemaModule::parse_string(
            &context,
            include_str!("../../modules/takt-agent.yang"),
            SchemaInputFormat::YANG,
        )
        .map_err(ours)?;
        Ok(Self { context, has_published: published.is_some() })
    }

    /// `root` holds the top-level nodes of a configuration.
    pub(crate) fn validate(&self, root: &Element) -> Result<(), Fault> {
        let known =
            root.children.iter().filter(|node| self.has_published || node.namespace.as_deref() == Some(TAKT));
        let parsing = DataParserFlags::STRICT | DataParserFlags::NO_STATE;
        let validation = DataValidationFlags::NO_STATE | DataValidationFlags::PRESENT;
        let xml: String = known.map(Element::to_xml).collect();
        match DataTree::parse_string(&self.context, xml, DataFormat::XML, parsing, validation) {
            Ok(_) => Ok(()),
            // libyang's path has the form of RFC 7951, which `<error-path>` does not take.
            Err(error) => Err(Fault::new(
                Tag::InvalidValue,
                format!("{}: {error}", error.path.as_deref().unwrap_or("/")),
            )),
        }
    }
}
