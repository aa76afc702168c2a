//! Routes: one tree of ports for each member of a stream.
//!
//! `shortest` finds one tree, and `members` keeps several apart. Where that fails greedily, `flow` and
//! `ears` construct them exactly.

mod cost;
mod distances;
mod ears;
mod flow;
mod members;
mod order;
mod route;
mod shortest;

pub(crate) use distances::Distances;
pub(crate) use order::topological;
pub(crate) use route::{NoRoute, Route, RoutedStream, Tree};
pub(crate) use shortest::{Branching, Router};
