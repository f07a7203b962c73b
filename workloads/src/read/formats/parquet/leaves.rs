//! What the leaves of a Parquet schema hold, and which of them is the position.

use nearflow_spatial::Space;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type};
use parquet::file::metadata::FileMetaData;
use parquet::schema::types::ColumnDescriptor;
use serde_json::Value;

use crate::read::values::GEOGRAPHIC_CODES;

/// What a leaf's values stand for, beyond their physical type.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Meaning {
    Plain,
    Unsigned,
    /// With its number of decimals.
    Decimal(i32),
    Date,
    /// With the nanoseconds in its unit.
    TimeOfDay(i128),
    Timestamp {
        unit: i128,
        is_utc: bool,
    },
    Uuid,
    /// Well-known binary. It makes two columns, for a point's x and y.
    Geometry,
}

#[derive(Clone)]
pub(super) struct SchemaLeaf {
    /// Its number in the schema, and that of its first column among ours.
    pub index: usize,
    pub column: usize,
    pub name: String,
    pub meaning: Meaning,
    pub has_curved_edges: bool,
}

impl SchemaLeaf {
    pub fn column_names(&self) -> Vec<String> {
        match self.meaning {
            Meaning::Geometry => vec![format!("{}.x", self.name), format!("{}.y", self.name)],
            _ => vec![self.name.clone()],
        }
    }
}

/// None for what cannot be a cell: a list, a map, or a type that is not known.
pub(super) fn meaning(leaf: &ColumnDescriptor) -> Option<Meaning> {
    use ConvertedType as Old;
    let nanoseconds = |unit: &TimeUnit| match unit {
        TimeUnit::MILLIS => 1_000_000,
        TimeUnit::MICROS => 1000,
        TimeUnit::NANOS => 1,
    };
    Some(match (leaf.logical_type_ref(), leaf.converted_type()) {
        _ if leaf.max_rep_level() > 0 => return None,
        (Some(LogicalType::Timestamp(time)), _) => {
            Meaning::Timestamp { unit: nanoseconds(&time.unit), is_utc: time.is_adjusted_to_u_t_c }
        }
        (Some(LogicalType::Time(time)), _) => Meaning::TimeOfDay(nanoseconds(&time.unit)),
        (Some(LogicalType::Geometry(_) | LogicalType::Geography(_)), _) => Meaning::Geometry,
        (Some(LogicalType::Uuid), _) => Meaning::Uuid,
        (Some(LogicalType::Float16), _) | (_, Old::INTERVAL | Old::BSON) => return None,
        (_, Old::DECIMAL) => Meaning::Decimal(leaf.type_scale()),
        (_, Old::DATE) => Meaning::Date,
        (_, Old::TIME_MILLIS) => Meaning::TimeOfDay(1_000_000),
        (_, Old::TIME_MICROS) => Meaning::TimeOfDay(1000),
        (_, Old::TIMESTAMP_MILLIS) => Meaning::Timestamp { unit: 1_000_000, is_utc: true },
        (_, Old::TIMESTAMP_MICROS) => Meaning::Timestamp { unit: 1000, is_utc: true },
        (_, Old::UINT_32 | Old::UINT_64) => Meaning::Unsigned,
        _ if leaf.physical_type() == Type::INT96 => Meaning::Timestamp { unit: 1, is_utc: false },
        _ => Meaning::Plain,
    })
}

/// A file's main geometry.
pub(super) struct PrimaryGeometry {
    pub name: String,
    /// None if the file says that it does not know.
    pub space: Option<Space>,
}

fn stored<'a>(file: &'a FileMetaData, key: &str) -> Option<&'a str> {
    file.key_value_metadata()?.iter().find(|pair| pair.key == key)?.value.as_deref()
}

pub(super) fn geo_metadata(file: &FileMetaData) -> Option<Value> {
    serde_json::from_str(stored(file, "geo")?).ok()
}

/// Whether the edges of a leaf's geometries follow the globe.
pub(super) fn has_curved_edges(leaf: &ColumnDescriptor, geo: Option<&Value>) -> bool {
    let edges = geo.and_then(|geo| geo["columns"][leaf.path().string()]["edges"].as_str());
    edges.is_some_and(|edges| edges != "planar")
        || matches!(leaf.logical_type_ref(), Some(LogicalType::Geography(_)))
}

/// By GeoParquet's metadata, or else the first leaf of a geometry type.
pub(super) fn primary_geometry(file: &FileMetaData) -> Option<PrimaryGeometry> {
    let geo = geo_metadata(file);
    if let Some((name, geo)) =
        geo.as_ref().and_then(|geo| Some((geo["primary_column"].as_str()?, geo)))
    {
        let space = match geo["columns"][name].get("crs") {
            None => Some(Space::Sphere),
            Some(Value::String(crs)) => space_of(crs),
            Some(crs) => space_of(&crs.to_string()),
        };
        return Some(PrimaryGeometry { name: name.to_owned(), space });
    }
    file.schema_descr().columns().iter().find_map(|leaf| {
        let space = match leaf.logical_type_ref()? {
            LogicalType::Geography(_) => Some(Space::Sphere),
            LogicalType::Geometry(geometry) => match &geometry.crs {
                None => Some(Space::Sphere),
                Some(crs) => space_of(
                    crs.strip_prefix("projjson:").and_then(|key| stored(file, key)).unwrap_or(crs),
                ),
            },
            _ => return None,
        };
        Some(PrimaryGeometry { name: leaf.path().string(), space })
    })
}

/// The space of a coordinate system in PROJJSON, in WKT, or as a code such as `EPSG:4326`.
fn space_of(crs: &str) -> Option<Space> {
    let has = |words: &[&str]| words.iter().any(|word| crs.contains(word));
    if has(&["ProjectedCRS", "EngineeringCRS", "PROJCRS", "PROJCS"]) {
        Some(Space::Plane)
    } else if has(&["GeographicCRS", "GEOGCRS", "GEOGCS", "CRS84", "CRS83"]) {
        Some(Space::Sphere)
    } else {
        // Only the usual codes are sure. For others, the values decide.
        match crs.rsplit(':').next()?.parse::<u32>().ok()? {
            code if GEOGRAPHIC_CODES.contains(&code) => Some(Space::Sphere),
            3857 | 20_000..=32_799 => Some(Space::Plane),
            _ => None,
        }
    }
}
