//! The six control flows of the zonal ring, as applications announce them.

/// Topic, talker, listener, sample bytes, period in µs, and priority.
pub const CONTROL_FLOWS: [(&str, &str, &str, u32, u32, u8); 6] = [
    ("flow1", "ZCU1", "CCU", 100, 500, 7),
    ("flow2", "ZCU2", "CCU", 200, 500, 6),
    ("flow3", "ZCU3", "CCU", 150, 500, 6),
    ("flow4", "CCU", "ZCU1", 100, 300, 7),
    ("flow5", "CCU", "ZCU2", 100, 300, 7),
    ("flow6", "CCU", "ZCU3", 100, 300, 7),
];
