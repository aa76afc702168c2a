//! Several CNCs on one PostgreSQL database.

use takt_tests::{Cnc, Signal};

use crate::*;

fn owned(cnc: &Cnc) -> u64 {
    cnc.api.metric("takt_cnc_domains").unwrap()
}

#[test]
fn each_cnc_answers_for_all_domains_and_takes_over_from_one_that_ends() {
    let site = postgres();
    let token = site.token("ada", "administer").unwrap();
    let start =
        || site.cnc(&["--tokens=tokens"]).map(|cnc| Cnc { api: cnc.api.with_token(&token), ..cnc }).unwrap();
    let (first, mut second) = (start(), start());
    first.api.put("scenario", &ring()).unwrap();
    second.api.put("/v1/domains/lab/scenario", &ring()).unwrap();
    let path = format!("streams/{}", escaped(HOSTILE));
    assert_eq!(second.api.put(&path, &named(HOSTILE)).unwrap().0, 201);
    assert_eq!(
        second.api.call("PUT", &path, &[("if-none-match", "*")], named(HOSTILE).to_string()).unwrap().status,
        412
    );
    assert_eq!(column(&second.api.get("revisions").unwrap(), "/author"), json!(["ada", "ada"]));
    assert_has(&second.api.call("GET", "events", &[], "").unwrap().text, &["event: rollout"]);
    let shown = first.api.get::<Value>("/restconf/data/ieee802-dot1q-cnc-config:cnc-config").unwrap();
    assert_eq!(
        column(&shown["ieee802-dot1q-cnc-config:cnc-config"]["domain"], "/domain-id"),
        json!(["default", "lab"])
    );
    assert_eq!([&first, &second].map(owned), [1, 1]);

    let plan = first.api.plan().unwrap();
    drop(first);
    until("the takeover", || Ok(owned(&second) == 2));
    assert_eq!(second.api.plan().unwrap(), plan);

    let third = start();
    assert_eq!((third.api.plan().unwrap(), owned(&third)), (plan, 0));
    second.process.stop().unwrap();
    until("the handover", || Ok(owned(&third) == 2));
    assert_eq!(third.api.put("streams/a", &named("a")).unwrap().0, 201);
}

/// The old owner is frozen with a request in its socket, and wakes with a plan that lacks the new owner's stream.
#[test]
fn a_former_owner_cannot_write() {
    let site = postgres();
    let (old, new) = (site.cnc(&[]).unwrap(), site.cnc(&[]).unwrap());
    old.api.put("scenario", &ring()).unwrap();
    old.process.signal(Signal::STOP).unwrap();
    let api = old.api.clone();
    let stale = std::thread::spawn(move || api.put("streams/stale", &named("stale")).unwrap().0);
    until("the takeover", || Ok(new.api.put("streams/fresh", &named("fresh"))?.0 == 201));
    old.process.signal(Signal::CONT).unwrap();
    let status = stale.join().unwrap();

    until("the old owner to pass requests on", || Ok(old.api.plan()? == new.api.plan()?));
    assert_eq!([&old, &new].map(owned), [0, 1]);
    drop((old, new));
    let last = site.cnc(&[]).unwrap();
    let stored = eventually("the domain", || last.api.plan().map(Some)).unwrap();
    // If it came through, then by way of the new owner.
    assert_eq!((stored.stream("fresh").is_some(), stored.stream("stale").is_some()), (true, status == 201));
    assert_eq!(takt_planner::verify(&last.api.scenario().unwrap(), &stored).unwrap(), []);
}
