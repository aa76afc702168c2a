//! What a device is told: its tables, and how a plan becomes them.
