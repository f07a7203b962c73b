//! The ops `status`, `add_replica` and `remove_replica`, and the reply that asks for a retry.

use nearflow_workloads::write::json::put;
use serde_json::json;

use super::request::JsonRequest;
use crate::messages::{GroupChange, PendingReply};
use crate::replication::{CallFailure, ReplicaStatus, is_address};
use crate::state::ServerState;

pub(super) fn command(
    request: &JsonRequest<'_>,
    server: &ServerState,
) -> Result<PendingReply, String> {
    server.replica().ok_or("this service runs without --replicas")?;
    let address =
        request.address.as_ref().map(|address| address.0.to_string()).filter(|own| is_address(own));
    let address =
        address.ok_or_else(|| format!("{} needs an address, as host:port", request.op))?;
    let change = if request.op == "add_replica" { GroupChange::Add } else { GroupChange::Remove };
    Ok(PendingReply::Membership(Box::new(change(address))))
}

pub(super) fn change(change: GroupChange, server: &ServerState) -> Result<(), CallFailure> {
    let replica = server.replica().expect("the command was checked");
    tokio::task::block_in_place(|| replica.change_members(change))
}

pub(super) fn write_status(out: &mut Vec<u8>, server: &ServerState) {
    #[derive(serde::Serialize)]
    struct StatusReply {
        ok: bool,
        #[serde(flatten)]
        status: ReplicaStatus,
    }
    match server.replica() {
        Some(replica) => put(out, &StatusReply { ok: true, status: replica.status() }),
        None => out.extend_from_slice(br#"{"ok":true,"role":"alone"}"#),
    }
    out.push(b'\n');
}

pub(crate) fn write_retry(out: &mut Vec<u8>, reason: &str) {
    out.extend_from_slice(br#"{"ok":false,"error":"#);
    put(out, &json!(reason));
    out.extend_from_slice(b",\"retry\":true}\n");
}
