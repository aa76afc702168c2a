//! Cooperating vehicles.
