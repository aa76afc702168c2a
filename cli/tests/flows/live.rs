//! A URL in place of a capture.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use serde_json::{Value, json};

use crate::{Folder, rows};

/// The URL of a server that has the CUC's three routes, with these flows.
fn mock_cuc(flows: Value) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut connection in listener.incoming().flatten() {
            let lines = BufReader::new(&connection).lines().map(Result::unwrap);
            let head: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
            let (status, body) = match head[0].split(' ').nth(1).unwrap() {
                "/v1/flows" => (200, &flows),
                "/v1/unmatched" | "/v1/requested-streams" => (200, &json!([])),
                _ => (404, &Value::Null),
            };
            connection
                .write_all(format!("HTTP/1.1 {status} -\r\nConnection: close\r\n\r\n{body}").as_bytes())
                .unwrap();
        }
    });
    url
}

#[test]
fn a_running_cuc_is_shown_without_the_control_characters_in_its_names() {
    let flows = json!([{
        "protocol": "dds", "topic": "Brake\u{1b}[2J", "talker": "192.0.2.11:7411", "listener": "192.0.2.10:7411",
        "multicast": "239.255.0.1:7401", "stream": "brake", "answer": {"status": {"state": "active"}},
        "warnings": ["a hint is ignored"],
    }]);
    let (folder, url) = (Folder::new(), mock_cuc(flows.clone()));
    assert_eq!(
        rows(&folder.takt(&format!("flows {url}"), 0).out)[1..5],
        [
            "dds|Brake\u{fffd}[2J|192.0.2.11:7411|192.0.2.10:7411 in 239.255.0.1:7401|-|-|-|-|active|brake",
            "",
            "TOPIC|LISTENER|NOTE",
            "Brake\u{fffd}[2J|192.0.2.10:7411|a hint is ignored",
        ]
    );
    assert_eq!(folder.takt(&format!("flows {url}/v1/flows --json"), 0).json(), flows);
}

#[test]
fn a_server_that_is_no_cuc_is_named_with_its_answer() {
    let url = mock_cuc(json!({"not": "a list"}));
    for (url, cause) in [(format!("{url}/elsewhere"), "404"), (url, "expected a sequence")] {
        let error = Folder::new().takt(&format!("flows {url}"), 1).err;
        assert!(error.contains(&format!("no CUC answers at {url}: ")) && error.contains(cause), "{error}");
    }
}
