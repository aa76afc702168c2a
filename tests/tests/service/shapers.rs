//! Streams without windows in a running CNC.

use crate::*;

#[test]
fn shapers_and_worst_cases_follow_each_change_and_outlast_a_restart() {
    let site = sqlite();
    let mut scenario = json!(ring());
    scenario["network"]["shapers"] = json!(["gates", "cbs", "ats"]);
    scenario["streams"] = json!([]);
    let mut cnc = site.cnc(&[]).unwrap();
    assert_eq!(cnc.api.put("scenario", &scenario).unwrap().0, 200);
    let add = |name: &str, shaper: &str, frames: u32| {
        let stream = json!({
            "talker": "ZCU1", "listeners": ["CCU"], "frame_bytes": 1_400, "frames": frames, "period_ns": "20ms",
            "time_aware": false, "shaper": shaper,
        });
        let (code, answer) = cnc.api.put(&format!("streams/{name}"), &stream).unwrap();
        assert_eq!(code, 201, "{answer}");
        answer
    };
    let worst = |answer: &Value| answer["status"]["worst_cases"][0]["latency_ns"].as_u64().unwrap();
    let alone = add("video", "ats", 20);
    assert!(alone["status"]["warnings"].to_string().contains("set by other means"), "{alone}");
    add("audio", "cbs", 2);
    let beside: Value = cnc.api.get("streams/video/status").unwrap();
    assert!(worst(&alone) < worst(&beside) && worst(&beside) <= 20_000_000, "{alone} {beside}");
    assert_eq!(alone["listeners"], beside["listeners"]);

    let plan = cnc.api.plan().unwrap();
    assert!(!plan.cbs.is_empty() && !plan.ats.is_empty());
    assert_eq!(takt_verifier::verify(&cnc.api.scenario().unwrap(), &plan).unwrap(), []);
    cnc.process.stop().unwrap();
    let cnc = site.cnc(&[]).unwrap();
    assert_eq!(cnc.api.plan().unwrap(), plan);
    assert_eq!(worst(&cnc.api.get("streams/video/status").unwrap()), worst(&beside));

    for name in ["audio", "video"] {
        assert_eq!(cnc.api.send("DELETE", &format!("streams/{name}"), Vec::new()).unwrap().0, 204);
    }
    assert_eq!(cnc.api.plan().unwrap(), takt_model::Plan::default());
}
