//! The vehicle positions of GTFS-realtime feeds, an entity at a time.
//!
//! The messages below have the field numbers of `gtfs-realtime.proto`, for the fields that are read.

use std::io::{BufRead, BufReader, Read};

use nearflow_spatial::Space;
use prost::Message;

use crate::read::bytes::ByteStream;
use crate::read::columns::Role;
use crate::read::error::{ReadError, too_long};
use crate::read::limits::MAX_RECORD_BYTES;
use crate::read::syntax::{Chunk, Chunks, ColumnNames, FileStart, Syntax, chunks_of};

const CHUNK_BYTES: usize = 256 << 10;

/// Named as the feed's JSON form has them. An entity's own id need not stay with its vehicle, so it
/// is only the second choice.
const COLUMNS: [(&str, Option<Role>); 10] = [
    ("vehicle.vehicle.id", Some(Role::Id)),
    ("id", Some(Role::Id)),
    ("vehicle.timestamp", Some(Role::Time)),
    ("/header.timestamp", Some(Role::Time)),
    ("vehicle.position.longitude", Some(Role::X)),
    ("vehicle.position.latitude", Some(Role::Y)),
    ("vehicle.vehicle.label", None),
    ("vehicle.vehicle.license_plate", None),
    ("vehicle.trip.trip_id", None),
    ("vehicle.trip.route_id", None),
];

#[derive(Message)]
struct FeedHeader {
    #[prost(uint64, optional, tag = "3")]
    timestamp: Option<u64>,
}

#[derive(Message)]
struct FeedEntity {
    #[prost(bytes = "vec", tag = "1")]
    id: Vec<u8>,
    #[prost(bool, tag = "2")]
    is_deleted: bool,
    #[prost(message, optional, tag = "4")]
    vehicle: Option<VehiclePosition>,
}

#[derive(Message)]
struct VehiclePosition {
    #[prost(message, optional, tag = "1")]
    trip: Option<TripDescriptor>,
    #[prost(message, optional, tag = "2")]
    position: Option<FeedPosition>,
    #[prost(uint64, optional, tag = "5")]
    timestamp: Option<u64>,
    #[prost(message, optional, tag = "8")]
    vehicle: Option<VehicleDescriptor>,
}

#[derive(Message)]
struct TripDescriptor {
    #[prost(bytes = "vec", tag = "1")]
    trip_id: Vec<u8>,
    #[prost(bytes = "vec", tag = "5")]
    route_id: Vec<u8>,
}

#[derive(Message)]
struct FeedPosition {
    #[prost(float, optional, tag = "1")]
    latitude: Option<f32>,
    #[prost(float, optional, tag = "2")]
    longitude: Option<f32>,
}

#[derive(Message)]
struct VehicleDescriptor {
    #[prost(bytes = "vec", tag = "1")]
    id: Vec<u8>,
    #[prost(bytes = "vec", tag = "2")]
    label: Vec<u8>,
    #[prost(bytes = "vec", tag = "3")]
    license_plate: Vec<u8>,
}

/// A feed starts with its header, and that with its version, such as `2.0`.
pub(super) fn is_feed(start: &[u8]) -> bool {
    let version = match start {
        [0x0A, 0..=0x7F, rest @ ..] | [0x0A, _, _, rest @ ..] => rest,
        _ => return false,
    };
    matches!(version, [0x0A, 1..=8, b'0'..=b'9', ..])
}

/// The roles, if these are the keys of a feed's entities, in any letter case.
pub(super) fn roles_among(keys: &[String]) -> Option<Vec<(Role, String)>> {
    let find = |name: &str| keys.iter().find(|key| key.eq_ignore_ascii_case(name)).cloned();
    find("vehicle.position.latitude")?;
    find("vehicle.vehicle.id").or_else(|| find("/header.timestamp"))?;
    Some(COLUMNS.iter().filter_map(|&(name, role)| Some((role?, find(name)?))).collect())
}

pub(super) fn start(first: &Chunk) -> FileStart {
    let keys = ColumnNames::of(COLUMNS.map(|column| column.0));
    let start = FileStart::new("GTFS-realtime", Syntax::Decoded("entity"), keys, first);
    let declared = roles_among(&start.keys.names).unwrap_or_default();
    FileStart { declared, space: Some(Space::Sphere), ..start }
}

/// Feeds that were joined end to end are read one after the other.
pub(super) fn chunks(stream: ByteStream, is_live: bool) -> Chunks {
    let (mut input, mut header) = (BufReader::new(stream), FeedHeader::default());
    let (mut entities, mut vehicles, mut message) = (0, 0, Vec::new());
    chunks_of(move || {
        let mut chunk = Chunk::default();
        while chunk.text.len() < CHUNK_BYTES {
            if is_live && input.buffer().is_empty() && chunk.decoded.len > 0 {
                break;
            }
            let damaged = |cause| ReadError::new(format_args!("after entity {entities}: {cause}"));
            match next_field(&mut input, &mut message)? {
                None if vehicles == 0 && entities > 0 && chunk.decoded.len == 0 => {
                    return Err(ReadError::new(
                        "this GTFS-realtime feed has trip updates or alerts, but no vehicle positions",
                    ));
                }
                None => break,
                Some(1) => header = FeedHeader::decode(&message[..]).map_err(damaged)?,
                Some(2) => {
                    let entity = FeedEntity::decode(&message[..]).map_err(damaged)?;
                    entities += 1;
                    if let Some(vehicle) = entity.vehicle.filter(|_| !entity.is_deleted) {
                        vehicles += 1;
                        chunk.decoded.push(
                            &mut chunk.text,
                            entities,
                            cells(entity.id, vehicle, &header),
                        );
                    }
                }
                Some(_) => {}
            }
        }
        Ok((chunk.decoded.len > 0).then_some(chunk))
    })
}

/// In the order of [`COLUMNS`].
fn cells(id: Vec<u8>, report: VehiclePosition, header: &FeedHeader) -> [Vec<u8>; 10] {
    // Some producers write a zero for a time that they do not know.
    let time = |seconds: Option<u64>| seconds.filter(|&at| at > 0).map(|at| at.to_string().into());
    let degrees =
        |value: Option<f32>| value.map(|value| zmij::Buffer::new().format(f64::from(value)).into());
    let (vehicle, trip) = (report.vehicle.unwrap_or_default(), report.trip.unwrap_or_default());
    let position = report.position.unwrap_or_default();
    [
        vehicle.id,
        id,
        time(report.timestamp).unwrap_or_default(),
        time(header.timestamp).unwrap_or_default(),
        degrees(position.longitude).unwrap_or_default(),
        degrees(position.latitude).unwrap_or_default(),
        vehicle.label,
        vehicle.license_plate,
        trip.trip_id,
        trip.route_id,
    ]
}

/// Reads a field of the feed into `message`, and returns its number. `prost` would take the whole
/// feed at once.
fn next_field(input: &mut impl BufRead, message: &mut Vec<u8>) -> Result<Option<u64>, ReadError> {
    if input.fill_buf()?.is_empty() {
        return Ok(None);
    }
    let (key, length) = (varint(input)?, varint(input)?);
    // The header, the entities and the extensions are all messages.
    if key & 7 != 2 || !matches!(key >> 3, 1 | 2 | 1000..=1999 | 9000..=9999) {
        return Err(ReadError::new("the GTFS-realtime feed is damaged"));
    }
    if length > MAX_RECORD_BYTES as u64 {
        return Err(ReadError::new(too_long()));
    }
    message.resize(length as usize, 0);
    input.read_exact(message)?;
    Ok(Some(key >> 3))
}

fn varint(input: &mut impl Read) -> Result<u64, ReadError> {
    let (mut value, mut byte) = (0, [0]);
    for shift in (0..64).step_by(7) {
        input.read_exact(&mut byte)?;
        value |= u64::from(byte[0] & 0x7F) << shift;
        if byte[0] < 0x80 {
            return Ok(value);
        }
    }
    Err(ReadError::new("the GTFS-realtime feed is damaged"))
}
