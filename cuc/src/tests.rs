//! The whole CUC on loopback sockets, between simulated applications and a mock CNC.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use prometheus_client::registry::Registry;
use serde_json::Value;
use takt_dds::EndpointData;
use tokio::net::{TcpSocket, UdpSocket};

use crate::testing::{Application, MockCnc, participant, reader, with, writer};
use crate::{Config, Cuc};

const ANY_PORT: &str = "127.0.0.1:0";
const SAMPLE: &str = include_str!("flow_info/sample.xml");
/// Only ends a test that would otherwise hang.
const PATIENCE: Duration = Duration::from_secs(120);

struct Rig {
    cuc: Cuc,
    api: String,
    http: reqwest::Client,
    cnc: Arc<Mutex<MockCnc>>,
    /// Refuses connections until it is told to listen.
    cnc_socket: Option<TcpSocket>,
    applications: Vec<(Application, UdpSocket)>,
}

fn config(cnc: SocketAddr) -> Config {
    Config::new(ANY_PORT.parse().unwrap(), format!("http://{cnc}"))
}

fn closed_socket() -> TcpSocket {
    with(TcpSocket::new_v4().unwrap(), |socket| socket.bind(ANY_PORT.parse().unwrap()).unwrap())
}

impl Rig {
    async fn new(configure: impl FnOnce(&mut Config)) -> Self {
        let cnc_socket = closed_socket();
        let cuc = Cuc::start(with(config(cnc_socket.local_addr().unwrap()), configure)).await.unwrap();
        let server =
            takt_service::Server::bind(ANY_PORT.parse().unwrap(), &Default::default()).await.unwrap();
        let api = server.url();
        let metrics = with(Registry::default(), |registry| cuc.register_metrics(registry));
        tokio::spawn(server.serve(cuc.api(), metrics));
        let http =
            takt_service::Credentials::default().client(&api.parse().unwrap()).unwrap().build().unwrap();
        let cnc = Arc::new(Mutex::new(MockCnc::new()));
        Self { cuc, api, http, cnc, cnc_socket: Some(cnc_socket), applications: Vec::new() }
    }

    fn start_cnc(&mut self) {
        let listener = self.cnc_socket.take().unwrap().listen(8).unwrap();
        tokio::spawn(axum::serve(listener, MockCnc::router(self.cnc.clone())).into_future());
    }

    async fn start_application(&mut self, endpoint: &EndpointData) {
        let socket = UdpSocket::bind(ANY_PORT).await.unwrap();
        socket.connect(self.cuc.discovery_address()).await.unwrap();
        let mut data = participant(endpoint.guid.prefix.0[0]);
        data.metatraffic_unicast = vec![socket.local_addr().unwrap()];
        self.applications.push((with(Application::new(data), |new| new.create(endpoint)), socket));
    }

    async fn get(&self, path: &str) -> String {
        self.http.get(format!("{}{path}", self.api)).send().await.unwrap().text().await.unwrap()
    }

    /// Runs the applications until `is_reached` holds for the rig and the first of `/v1/flows`.
    async fn until(&mut self, is_reached: impl Fn(&Self, &Value) -> bool) -> Value {
        let (started, mut buffer) = (Instant::now(), [0; 2048]);
        loop {
            for (application, socket) in &mut self.applications {
                while let Ok(length) = socket.try_recv(&mut buffer) {
                    application.receive(&buffer[..length]);
                }
                for datagram in application.transmit(Instant::now()) {
                    socket.send(&datagram).await.unwrap();
                }
            }
            let flows: Value = serde_json::from_str(&self.get("/v1/flows").await).unwrap();
            if is_reached(self, &flows[0]) {
                return flows[0].clone();
            }
            assert!(started.elapsed() < PATIENCE, "stuck at {flows}");
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }
}

#[tokio::test]
async fn applications_match_while_the_cnc_is_down_and_it_is_caught_up() {
    let mut rig = Rig::new(|_| ()).await;
    let (writer, reader) = (writer(11, "rt/brake"), reader(10, "rt/brake"));
    rig.start_application(&writer).await;
    rig.start_application(&reader).await;
    rig.applications[0].1.send(b"RTPS\x02").await.unwrap();
    rig.until(|rig, flow| {
        let knows = |i: usize, peer: &EndpointData| rig.applications[i].0.known.contains(&peer.guid);
        let is_waiting = flow["reason"].as_str().is_some_and(|why| why.starts_with("waiting for the CNC: "));
        knows(0, &reader) && knows(1, &writer) && is_waiting
    })
    .await;
    assert!(rig.get("/metrics").await.contains("takt_cuc_malformed_packets_total 1\n"));

    rig.cnc.lock().unwrap().busy_for = 1;
    rig.start_cnc();
    let flow = rig.until(|_, flow| flow["answer"]["admitted"] == true).await;
    let text = |field: &str| flow[field].as_str().unwrap();
    assert_eq!(
        ["protocol", "topic", "talker", "listener"].map(text),
        ["dds", "rt/brake", "192.0.2.11:7411", "192.0.2.10:7411"]
    );
    assert_eq!(rig.cnc.lock().unwrap().names(), [text("stream")]);
    let time = |field: &str| flow["timing"][field].as_u64().unwrap();
    assert!(time("identify_ns") <= time("total_ns"));

    rig.applications[1].0.delete(&reader);
    rig.until(|rig, flow| flow.is_null() && rig.cnc.lock().unwrap().streams.is_empty()).await;
}

#[tokio::test]
async fn an_import_keeps_its_refusal_and_reaches_the_exported_file() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("FlowInfo.xml");
    let mut rig = Rig::new(|config| {
        config.files.export_flow_info = Some(file.clone());
        config.files.static_flows = Some("../examples/cameras.toml".into());
    })
    .await;
    rig.cnc.lock().unwrap().room = 2;
    rig.start_cnc();
    rig.until(|rig, _| rig.cnc.lock().unwrap().names() == ["flow7", "flow8"]).await;
    for (body, status) in [(SAMPLE, 204), ("<Flows/>", 400)] {
        let reply = rig.http.put(format!("{}/v1/flow-info", rig.api)).body(body).send().await.unwrap();
        assert_eq!(reply.status(), status);
    }
    let flow = rig.until(|_, flow| flow["answer"]["admitted"] == false).await;
    assert_eq!(flow["reason"], "the CNC refuses the stream: no room");
    assert_eq!(rig.get("/v1/flow-info").await, SAMPLE);
    rig.until(|_, _| std::fs::read_to_string(&file).unwrap() == SAMPLE).await;
}

#[tokio::test]
async fn a_flow_says_that_the_cnc_has_no_network_or_finds_its_stream_invalid() {
    let mut rig =
        Rig::new(|config| config.files.import_flow_info = Some("src/flow_info/sample.xml".into())).await;
    let network = rig.cnc.lock().unwrap().network.take();
    rig.cnc.lock().unwrap().finds_fault = true;
    rig.start_cnc();
    let flow = rig.until(|_, flow| flow["reason"] == "waiting for the CNC to have a network").await;
    assert!(flow["stream"].is_null());
    rig.cnc.lock().unwrap().network = network;
    let flow = rig.until(|_, flow| flow["reason"] == "the CNC finds the stream invalid: vid: reserved").await;
    assert!(flow["answer"].is_null() && rig.cnc.lock().unwrap().streams.is_empty());
}

#[tokio::test]
async fn a_wrong_option_or_file_stops_the_start() {
    let (folder, cnc) = (tempfile::tempdir().unwrap(), closed_socket());
    let fault = async |edit: &dyn Fn(&mut Config)| {
        let error = Cuc::start(with(config(cnc.local_addr().unwrap()), edit)).await.err().unwrap();
        std::error::Error::source(&error).unwrap().to_string()
    };
    assert!(fault(&|config| config.cnc = "127.0.0.1:8080".to_owned()).await.starts_with("cnc: "));
    assert!(fault(&|config| config.name.clear()).await.starts_with("name: "));
    let export = fault(&|config| config.files.export_flow_info = Some(folder.path().into())).await;
    assert!(export.ends_with("not a regular file"), "{export}");

    let file = folder.path().join("cameras.toml");
    std::fs::write(&file, include_str!("../../examples/cameras.toml").replace("200_000", "0")).unwrap();
    let zero = fault(&|config| config.files.static_flows = Some(file.clone())).await;
    assert!(zero.contains("cameras.toml: streams[0].period_ns: must be from"), "{zero}");
}
