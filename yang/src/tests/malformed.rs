use super::*;
use crate::netconf::message::framing::Framing;

async fn counts(bench: &Bench) -> (u64, u64) {
    let counters = bench.client().await.state().await.unwrap().counters;
    (counters["netconf_malformed_messages"], counters["netconf_refused_requests"])
}

#[tokio::test]
async fn a_message_that_cannot_be_read_is_counted_and_the_session_goes_on() {
    let bench = Bench::start(None).await;
    let mut raw = bench.session().await;
    let messages = [
        ("not XML".to_owned(), "malformed-message"),
        (rpc("<get>"), "malformed-message"),
        (rpc(""), "malformed-message"),
        (rpc("<get/><get/>"), "malformed-message"),
        (rpc("<get/>").repeat(2), "malformed-message"),
        (rpc("<x:get/>"), "malformed-message"),
        (rpc("<get>\u{1}</get>"), "malformed-message"),
        (rpc("<get>&unknown;</get>"), "malformed-message"),
        (format!("<!DOCTYPE rpc>{}", rpc("<get/>")), "malformed-message"),
        (rpc(&("<a>".repeat(100) + &"</a>".repeat(100))), "malformed-message"),
        ("<rpc message-id='1'><get/></rpc>".to_owned(), "malformed-message"),
        (format!("<rpc xmlns='{NETCONF}'><get/></rpc>"), "missing-attribute"),
        (rpc(&format!("<get><filter>{}</filter></get>", "<a/>".repeat(1_000))), "too-big"),
    ];
    for (message, tag) in &messages {
        let error = raw.send(message).await.unwrap_err();
        assert!(error.starts_with(tag), "{message}: {error}");
    }
    assert!(raw.call("<get/>").await.unwrap().child("agent-state").is_some());
    assert_eq!(counts(&bench).await, (messages.len() as u64, 0));
}

#[tokio::test]
async fn what_the_agent_does_not_offer_is_refused() {
    let bench = Bench::start(None).await;
    let mut raw = bench.session().await;
    let calls = [
        ("<reboot/>", "operation-not-supported"),
        ("<commit><confirm-timeout>5</confirm-timeout></commit>", "missing-element"),
        ("<lock><target><running/><candidate/></target></lock>", "invalid-value"),
        ("<get-config><source><startup/></source></get-config>", "unknown-element"),
        ("<get><filter type='xpath' select='/'/></get>", "bad-attribute"),
        ("<edit-config><target><running/></target></edit-config>", "missing-element"),
        ("<edit-config><target><running/></target><config>text</config></edit-config>", "invalid-value"),
    ];
    for (call, tag) in calls {
        let error = raw.call(call).await.unwrap_err();
        assert!(error.starts_with(tag), "{call}: {error}");
    }
    assert_eq!(counts(&bench).await, (0, calls.len() as u64));
}

#[tokio::test]
async fn a_bad_hello_or_bad_framing_ends_only_that_session() {
    let bench = Bench::start(None).await;
    let mut rude = bench.login().await;
    assert!(rude.call("<get/>").await.unwrap_err().starts_with("malformed-message: expected one <hello>"));
    assert!(rude.0.receive().await.is_err());

    let mut unframed = bench.session().await;
    unframed.0.use_framing(Framing::EndOfMessage);
    unframed.0.send(&rpc("<get/>")).await.unwrap();
    unframed.0.use_framing(Framing::Chunked);
    assert!(unframed.reply().await.unwrap_err().contains("expected a chunk header"));
    assert!(unframed.0.receive().await.is_err());
    assert_eq!(counts(&bench).await, (2, 0));
}

#[tokio::test]
async fn a_client_of_netconf_1_0_is_served() {
    let bench = Bench::start(None).await;
    let mut raw = bench.login().await;
    let capabilities =
        Element::new("capabilities").with_leaf("capability", "urn:ietf:params:netconf:base:1.0");
    raw.0.send(&Element::new("hello").with(capabilities).to_xml()).await.unwrap();
    assert_eq!(raw.call("<close-session/>").await.unwrap().name, "ok");
}

#[tokio::test]
async fn every_damaged_request_gets_a_well_formed_reply() {
    let (bench, mut random) = (Bench::start(None).await, fastrand::Rng::with_seed(3));
    let config = example::Example::new(example::ring(), &["CCU SW1 SW2 ZCU1"]).configuration().to_xml();
    let request =
        rpc(&format!("<edit-config><target><running/></target><config>{config}</config></edit-config>"));
    let (mut raw, mut errors) = (bench.session().await, 0);
    for _ in 0..200 {
        let (mut damaged, at) = (request.clone(), random.usize(..request.len()));
        damaged
            .replace_range(at..=at, ["", "<", ">", "&", "\"", ":", " ", "\0", "é", "9"][random.usize(..10)]);
        errors += u64::from(raw.send(&damaged).await.is_err());
    }
    let (malformed, refused) = counts(&bench).await;
    assert!(
        malformed > 0 && refused > 0 && malformed + refused == errors,
        "{malformed} + {refused}, {errors}"
    );
}
