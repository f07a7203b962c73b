//! Asking a replica about its group, and having it add or remove one.

use std::path::Path;

use nearflow_workloads::write::json::put;
use serde_json::json;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};

use super::json::parse_reply;
use super::socket::{ClientSocket, REPLY_TIMEOUT};
use crate::error::{Result, ServiceError};
use crate::replication::ReplicaStatus;

/// Sends `status`, or else an op with the address that it is about. Returns the status after that.
pub fn manage_replicas(
    address: &str,
    authorities: Option<&Path>,
    secret: Option<String>,
    change: Option<(&str, &str)>,
) -> Result<ReplicaStatus> {
    let ClientSocket { reader, mut writer, runtime } =
        ClientSocket::connect("the service", address, authorities)?;
    let request = change
        .map_or(json!({"op": "status"}), |(op, address)| json!({"op": op, "address": address}));
    let (mut reader, mut line) = (BufReader::new(reader), Vec::new());
    for request in
        secret.map(|secret| json!({"op": "auth", "secret": secret})).into_iter().chain([request])
    {
        let mut bytes = Vec::new();
        put(&mut bytes, &request);
        bytes.push(b'\n');
        line.clear();
        let exchange = async {
            writer.write_all(&bytes).await.and(writer.flush().await)?;
            reader.read_until(b'\n', &mut line).await
        };
        let _ = runtime.block_on(async { tokio::time::timeout(REPLY_TIMEOUT, exchange).await });
        parse_reply(&line, address)?;
    }
    serde_json::from_slice(&line)
        .map_err(|cause| ServiceError::Failed(format!("{address} has given no status: {cause}")))
}
