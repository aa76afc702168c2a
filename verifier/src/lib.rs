//! Scenario and plan in, worst cases and typed faults out.
