//! Debian's Chromium, driven by WebDriver.

use std::process::Command;

use base64::Engine;
use takt_tests::Process;

use crate::*;

pub(crate) const TAB: &str = "\u{e004}";
pub(crate) const ENTER: &str = "\u{e007}";
pub(crate) const DOWN: &str = "\u{e015}";
const FLAGS: &str = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
    --disable-component-update --disable-sync --disable-dev-shm-usage --no-proxy-server --window-size=1400,1100";

pub(crate) struct Browser {
    driver: Client,
    session: String,
    _process: Process,
}

impl Browser {
    pub(crate) fn open(site: &Site, url: &str) -> Self {
        let mut command = Command::new("chromedriver");
        command.arg("--port=0").env("HOME", site.folder.path());
        let mut process = Process::start(command).unwrap();
        let line = process.wait_for("started successfully on port").unwrap();
        let driver =
            Client::new(&format!("127.0.0.1:{}", line.rsplit(' ').next().unwrap().trim_end_matches('.')))
                .unwrap();
        let mut flags: Vec<_> = FLAGS.split_whitespace().map(str::to_owned).collect();
        flags.push(format!("--user-data-dir={}", site.file("profile").display()));
        flags.push("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1".to_owned());
        flags.extend(rustix::process::geteuid().is_root().then(|| "--no-sandbox".to_owned()));
        let wanted = json!({"goog:chromeOptions": {"args": flags}, "goog:loggingPrefs": {"browser": "ALL"}});
        let mut browser = Self { driver, session: "/session".to_owned(), _process: process };
        let id = browser.ask("", &json!({"capabilities": {"alwaysMatch": wanted}}))["sessionId"].take();
        browser.session = format!("/session/{}", id.as_str().unwrap());
        browser.ask("/url", &json!({"url": url}));
        browser
    }

    /// An open dialog, as injected markup would cause, fails any command.
    #[track_caller]
    fn ask(&self, command: &str, body: &Value) -> Value {
        let reply =
            self.driver.call("POST", &format!("{}{command}", self.session), &[], body.to_string()).unwrap();
        assert_eq!(reply.status, 200, "{}", reply.text);
        reply.json()["value"].take()
    }

    pub(crate) fn evaluate(&self, expression: &str) -> Value {
        self.ask("/execute/sync", &json!({"script": format!("return {expression}"), "args": []}))
    }

    #[track_caller]
    pub(crate) fn wait_for(&self, selector: &str, text: &str) {
        let look = || {
            let shown = self.evaluate(&format!("document.querySelector('{selector}').innerText"));
            anyhow::ensure!(
                shown.as_str().is_some_and(|shown| shown.contains(text)),
                "{selector} has {shown}"
            );
            Ok(Some(()))
        };
        eventually(text, look).unwrap_or_else(|error| panic!("{error:#}\n{:?}", self.errors()));
    }

    /// To whatever has the focus.
    pub(crate) fn press(&self, keys: &str) {
        let strokes =
            keys.chars().flat_map(|key| ["keyDown", "keyUp"].map(|kind| json!({"type": kind, "value": key})));
        self.ask(
            "/actions",
            &json!({"actions": [{"type": "key", "id": "keys", "actions": Vec::from_iter(strokes)}]}),
        );
    }

    #[track_caller]
    pub(crate) fn tab_to(&self, selector: &str) {
        let arrives = |_| {
            self.press(TAB);
            self.evaluate(&format!("document.activeElement.matches('{selector}')")) == true
        };
        assert!((0..60).any(arrives), "Tab does not reach {selector}");
    }

    /// Since the last call, but for the refusals of the API.
    pub(crate) fn errors(&self) -> Vec<Value> {
        let log: Vec<Value> =
            serde_json::from_value(self.ask("/se/log", &json!({"type": "browser"}))).unwrap();
        log.into_iter()
            .filter(|entry| !(entry["source"] == "network" && entry["message"].to_string().contains("/v1/")))
            .collect()
    }

    /// Into the folder `SCREENSHOTS`, if that is set.
    pub(crate) fn screenshot(&self, name: &str) {
        let Ok(folder) = std::env::var("SCREENSHOTS") else { return };
        let image = self.driver.call("GET", &format!("{}/screenshot", self.session), &[], "").unwrap().json();
        let image =
            base64::engine::general_purpose::STANDARD.decode(image["value"].as_str().unwrap()).unwrap();
        std::fs::write(format!("{folder}/{name}.png"), image).unwrap();
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = self.driver.call("DELETE", &self.session, &[], "");
    }
}
