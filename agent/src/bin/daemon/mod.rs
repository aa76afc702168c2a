//! What the two programs share.

use std::net::SocketAddr;

use prometheus_client::registry::Registry;
use takt_service::{Api, HttpOptions, Server};

/// Returns at a stop, or with an error.
pub(crate) async fn serve_metrics(
    address: Option<SocketAddr>,
    http: &HttpOptions,
    metrics: Registry,
) -> anyhow::Result<()> {
    let Some(address) = address else { return std::future::pending().await };
    let server = Server::bind(address, http).await?;
    tracing::info!(metrics = %server.address(), "serving metrics");
    server.serve(Api::default(), metrics).await;
    Ok(())
}
