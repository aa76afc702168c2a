//! Accepts connections, and lets their requests finish at a stop.

use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tower_service::Service;

use crate::guard::Peer;
use crate::stopping;

/// Further ones wait in the kernel. It stays below the usual limit of 1,024 open files.
const MOST_CONNECTIONS: usize = 768;
const HANDSHAKE_TIME: Duration = Duration::from_secs(10);
/// Also how long a connection may be idle.
const HEADER_TIME: Duration = Duration::from_secs(30);
const HEADER_BYTES: usize = 64 << 10;
const LINGER: Duration = Duration::from_secs(2);
const AFTER_FAILURE: Duration = Duration::from_millis(100);

/// Returns after a stop, once each request has its answer.
pub(crate) async fn accept(listener: TcpListener, tls: Option<TlsAcceptor>, router: Router, is_own: bool) {
    let mut open = JoinSet::new();
    loop {
        tokio::select! {
            () = stopping() => break,
            Some(_) = open.join_next() => {}
            accepted = listener.accept(), if open.len() < MOST_CONNECTIONS => match accepted {
                Ok((stream, from)) => {
                    open.spawn(greet(stream, tls.clone(), router.clone(), Peer { address: from.ip(), is_own }));
                }
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(AFTER_FAILURE).await;
                }
            },
        }
    }
    drop(listener);
    while open.join_next().await.is_some() {}
}

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

async fn greet(stream: TcpStream, tls: Option<TlsAcceptor>, router: Router, peer: Peer) {
    // Replies are small, and a CUC waits for each.
    let _ = stream.set_nodelay(true);
    let mut stream: Box<dyn Stream> = match tls {
        None => Box::new(stream),
        Some(tls) => match Box::pin(timeout(HANDSHAKE_TIME, tls.accept(stream))).await {
            Ok(Ok(stream)) => Box::new(stream),
            _ => return tracing::debug!(peer = %peer.address, "a TLS handshake has failed"),
        },
    };
    let service = hyper::service::service_fn(|mut request: hyper::Request<hyper::body::Incoming>| {
        request.extensions_mut().insert(peer);
        router.clone().call(request)
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(HEADER_TIME).max_buf_size(HEADER_BYTES);
    let mut connection = Box::pin(http.serve_connection(TokioIo::new(&mut stream), service));
    tokio::select! {
        _ = &mut connection => drop(connection),
        () = stopping() => {
            connection.as_mut().graceful_shutdown();
            return drop(connection.await);
        }
    }
    // Closing on a body that is still coming would reset the connection, and the refusal could be lost.
    let linger = async {
        stream.shutdown().await?;
        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
    };
    let _ = timeout(LINGER, linger).await;
}
