use std::collections::VecDeque;

use crate::w2rp::Warning;

const MOST: usize = 64;

/// Those that the application has yet to take. The oldest gives way.
pub(crate) struct Warnings(VecDeque<Warning>);

impl Default for Warnings {
    fn default() -> Self {
        Self(VecDeque::with_capacity(MOST))
    }
}

impl Warnings {
    pub(crate) fn push(&mut self, warning: Warning) {
        self.0.drain(..self.0.len().saturating_sub(MOST - 1));
        self.0.push_back(warning);
    }

    pub(crate) fn pop(&mut self) -> Option<Warning> {
        self.0.pop_front()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
