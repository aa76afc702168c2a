//! The OpenAPI file: the committed one is the server's, and the server keeps to it.

use std::process::Command;

use takt_tests::{program, repository};

use crate::*;

const CHECKS: &str = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance,response_headers_conformance";

#[test]
fn the_committed_file_is_what_the_server_describes() {
    let (site, file) = (sqlite(), repository().join("docs/openapi.json"));
    let description: Value = site.up(None, &[]).unwrap().api.get("/openapi.json").unwrap();
    if std::env::var_os("UPDATE").is_some() {
        std::fs::write(&file, format!("{description:#}\n")).unwrap();
    }
    assert!(
        read_file::<Value>(&file).unwrap() == description,
        "run this test with UPDATE=1, and commit the file"
    );
    for reference in description.to_string().split("#/components/schemas/").skip(1) {
        let name = reference.split('"').next().unwrap();
        assert!(description["components"]["schemas"][name].is_object(), "{name} is not described");
    }
}

/// Reads come first, while the domain is full. `EXAMPLES=500 SEED=2` tries more.
#[test]
fn schemathesis_finds_no_server_error_and_no_reply_that_departs() {
    let site = sqlite();
    let token = site.token("ada", "administer").unwrap();
    std::fs::write(site.file("static.json"), json!({"streams": [named("camera")]}).to_string()).unwrap();
    let files = [("tokens", "tokens"), ("static-flows", "static.json")]
        .map(|(flag, name)| format!("--{flag}={}", site.file(name).display()));
    let mut scenario = ring();
    scenario.streams[7].max_latency_ns = Some(takt_model::Nanos(1));
    let takt = site.up(Some(&scenario), &[&files[0], &files[1], "--time-limit=1"]).unwrap();
    let api = takt.api.with_token(&token);
    until("the CUC's stream", || Ok(api.plan()?.stream("camera").is_some()));
    std::fs::write(site.file("schemathesis.toml"), "[parameters]\n\"path.domain\" = \"default\"\n").unwrap();

    let built = program("takt").unwrap();
    let tool = std::path::Path::new(built.get_program()).with_file_name("../schemathesis/bin/schemathesis");
    let setting = |name, usual: &str| std::env::var(name).unwrap_or_else(|_| usual.to_owned());
    for methods in ["--include-method=GET", "--exclude-method=GET"] {
        let mut command = Command::new(&tool);
        command.arg("run").arg(repository().join("docs/openapi.json")).args([
            "--url",
            &api.url(),
            "--checks",
            CHECKS,
            methods,
        ]);
        command.args([
            "--max-examples",
            &setting("EXAMPLES", "10"),
            "--seed",
            &setting("SEED", "1"),
            "--phases=examples,coverage,fuzzing",
        ]);
        command.args([
            "--suppress-health-check=all",
            "--request-timeout=90",
            "--header",
            &format!("Authorization: Bearer {token}"),
        ]);
        let run = command.current_dir(&site.folder).env("NO_PROXY", "*").output().unwrap();
        let printed = String::from_utf8_lossy(&run.stdout) + String::from_utf8_lossy(&run.stderr);
        assert!(run.status.success() && printed.contains(" passed"), "{printed}");
        println!("{printed}");
    }
    assert!(!takt.process.lines().concat().contains("panicked"));
}
