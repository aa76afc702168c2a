//! From an edit to a valid configuration, and from there to the devices.

use std::sync::Arc;

use takt_device::ChangeTime;
use takt_model::Nanos;

use super::{Datastore, State, off_thread};
use crate::mapping::schema::Schema;
use crate::netconf::message::request::{Source, Store, Test};
use crate::tree::edit::{self, Operation};
use crate::tree::{Element, Fault, MOST_ELEMENTS, Node, Tag, drop_later};
use crate::{Backend, Configuration};

/// A tree that is valid, and what it means.
#[derive(Clone, Default)]
pub(super) struct Version {
    pub tree: Arc<Element>,
    pub configuration: Arc<Configuration>,
    pub warnings: Vec<String>,
}

/// A `<config>` and its default operation.
pub(super) type Edit = (Element, Operation);

fn edited(before: &Element, (config, default): Edit) -> Result<Arc<Element>, Fault> {
    let tree = edit::apply(before, config, default)?;
    if tree.count() > MOST_ELEMENTS {
        return Err(Fault::new(Tag::TooBig, format!("the result has more than {MOST_ELEMENTS} elements")));
    }
    Ok(Arc::new(tree))
}

fn checked(tree: Arc<Element>, schema: &Schema, sole_device: Option<&str>) -> Result<Version, Fault> {
    let (configuration, warnings) = Configuration::from_tree(Node::root(&tree), sole_device)?;
    schema.validate(&tree)?;
    Ok(Version { tree, configuration: Arc::new(configuration), warnings })
}

impl<B: Backend> Datastore<B> {
    /// Validates `tree`, after `edit` if there is one.
    pub(super) async fn check(&self, tree: Arc<Element>, edit: Option<Edit>) -> Result<Version, Fault> {
        let schema = self.schema.clone();
        let mut devices = self.backend.devices();
        let sole_device = devices.pop().filter(|_| devices.is_empty()).map(|device| device.status.name);
        off_thread(move || {
            let tree = edit.map_or(Ok(tree.clone()), |edit| edited(&tree, edit))?;
            checked(tree, &schema, sole_device.as_deref())
        })
        .await?
    }

    pub(super) async fn edit(
        &self,
        state: &mut State,
        session: u32,
        target: Store,
        edit: Edit,
        test: Test,
    ) -> Result<(), Fault> {
        state.check_writable(target, session)?;
        let before = state.tree(target);
        match (target, test) {
            (Store::Candidate, Test::Skip) => {
                state.candidate = Some(off_thread(move || edited(&before, edit)).await??)
            }
            (Store::Candidate, Test::ThenSet) => {
                state.candidate = Some(self.check(before, Some(edit)).await?.tree)
            }
            (_, Test::Only) => self.offer(state, &self.check(before, Some(edit)).await?).await?,
            (Store::Running, _) => self.run(state, self.check(before, Some(edit)).await?).await?,
        }
        Ok(())
    }

    pub(super) async fn copy(
        &self,
        state: &mut State,
        session: u32,
        target: Store,
        source: Source,
    ) -> Result<(), Fault> {
        let config = match source {
            Source::Store(store) if store == target => {
                return Err(Fault::new(Tag::InvalidValue, "the source and the target are the same"));
            }
            Source::Store(store) => Arc::unwrap_or_clone(state.tree(store)),
            Source::Config(config) => config,
        };
        self.edit(state, session, target, (config, Operation::Replace), Test::ThenSet).await
    }

    pub(super) async fn validate(&self, state: &State, source: Source) -> Result<(), Fault> {
        let version = match source {
            Source::Store(store) => self.check(state.tree(store), None).await?,
            Source::Config(config) => self.check(Arc::default(), Some((config, Operation::Replace))).await?,
        };
        self.offer(state, &version).await
    }

    /// Asks each device whose tables would change. While they hold a prepared change, they are not asked.
    async fn offer(&self, state: &State, version: &Version) -> Result<(), Fault> {
        if state.prepared.is_some() {
            return Ok(());
        }
        let required = version.configuration.differing(&state.running.configuration);
        let obstacles =
            self.backend.prepare(&version.configuration, &required).await.err().unwrap_or_default();
        obstacles.first().map_or(Ok(()), |device| Err(device.into()))
    }

    /// Makes `version` the running one now, on all devices or on none.
    pub(super) async fn run(&self, state: &mut State, version: Version) -> Result<(), Fault> {
        state.prepared = None;
        self.offer(state, &version).await?;
        self.install(state, version, ChangeTime::default()).await;
        self.backend.verify().await;
        Ok(())
    }

    /// The back end must have prepared `version`.
    pub(super) async fn install(&self, state: &mut State, version: Version, time: ChangeTime) -> Nanos {
        let switch_time = self.backend.commit(time).await;
        for warning in version.warnings.iter().filter(|new| !state.running.warnings.contains(new)) {
            tracing::warn!("{warning}");
        }
        drop_later(std::mem::replace(&mut state.running, version));
        state.generation += 1;
        self.counters.edits.inc();
        switch_time
    }
}
