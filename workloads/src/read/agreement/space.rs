//! The one space of a run's files.

use nearflow_spatial::{Point, Rings, Space};

use crate::read::columns::Role;
use crate::read::error::ReadError;
use crate::read::input_file::InputFile;
use crate::read::values::{Decimal, geometry_point, is_polygon, written_polygon};

/// Positions this close to the origin are more likely a small plane than the Gulf of Guinea.
const SMALL_PLANE: f64 = 5.0;
/// Polygons can be long, so only this many show the space.
const SAMPLED_POLYGONS: usize = 16;

/// A geometry that does not state its space follows the other files, and failing that is in degrees
/// if its first points can be.
pub(super) fn common_space(
    files: &mut [&mut InputFile],
    stored: Option<Space>,
) -> Result<Option<Space>, ReadError> {
    let on_sphere = stored == Some(Space::Sphere)
        || files.iter().any(|file| file.stated_space() == Some(Space::Sphere));
    let may_be_degrees =
        |file: &InputFile| file.choice.is_plane_by_name && file.is_in_degree_range();
    if on_sphere {
        for file in files.iter_mut().filter(|file| may_be_degrees(file)) {
            file.schema.role_columns.space = Some(Space::Sphere);
        }
    } else if stored.is_none()
        && files.iter().all(|file| file.stated_space().is_none() || may_be_degrees(file))
        && files.iter().flat_map(|file| file.sample_points()).all(|[x, y]| x.hypot(y) > SMALL_PLANE)
    {
        files.iter_mut().for_each(|file| file.suspect_degrees());
    }
    let mut stated = files.iter().filter_map(|file| Some((file.name(), file.stated_space()?)));
    let Some((first, space)) = stated.next() else {
        let is_any = files.iter().any(|file| file.sample_points().next().is_some());
        let in_degrees = files.iter().all(|file| file.is_in_degree_range());
        return Ok(stored.or(is_any.then_some(if in_degrees {
            Space::Sphere
        } else {
            Space::Plane
        })));
    };
    match stated.find(|other| other.1 != space) {
        Some((other, its)) => Err(ReadError::new(format_args!(
            "{first} is on the {space}, but {other} is on the {its}; they must agree"
        ))),
        None => Ok(Some(space)),
    }
}

impl InputFile {
    fn stated_space(&self) -> Option<Space> {
        let srid = || {
            let of_point = self.sample_cells(Role::X).find_map(|cell| geometry_point(cell)?.srid);
            of_point.or_else(|| self.sample_polygons().find_map(|polygon| polygon.1))
        };
        let of_srid =
            |srid: u32| if (4000..5000).contains(&srid) { Space::Sphere } else { Space::Plane };
        self.schema.role_columns.space.or_else(|| srid().map(of_srid))
    }

    fn sample_points(&self) -> impl Iterator<Item = [f64; 2]> {
        let pairs = [Role::POINT, [Role::MinX, Role::MinY], [Role::MaxX, Role::MaxY]];
        pairs
            .into_iter()
            .flat_map(|[x, y]| self.sample_cells(x).zip(self.sample_cells(y)))
            .filter_map(|(x, y)| {
                let number = |cell: &[u8]| {
                    Decimal::Either.parse(cell).ok().filter(|number| !number.is_nan())
                };
                number(x).zip(number(y)).map(<[f64; 2]>::from).or_else(|| geometry_point(x)?.at)
            })
            .chain(
                self.sample_polygons()
                    .flat_map(|polygon| polygon.0.concat().concat())
                    .map(|at| [at.x, at.y]),
            )
    }

    fn sample_polygons(&self) -> impl Iterator<Item = (Vec<Rings>, Option<u32>)> {
        let cells = self
            .sample_cells(Role::Within)
            .chain(self.sample_cells(Role::X).take(SAMPLED_POLYGONS));
        cells
            .filter(|cell| is_polygon(cell))
            .take(SAMPLED_POLYGONS)
            .filter_map(|cell| written_polygon(cell).ok())
    }

    fn is_in_degree_range(&self) -> bool {
        self.sample_points().all(|[x, y]| Point::checked(Space::Sphere, x, y).is_ok())
    }

    fn suspect_degrees(&mut self) {
        let [Some(x), Some(y)] = Role::POINT.map(|role| self.schema.role_columns.get(role)) else {
            return;
        };
        if self.choice.is_plane_by_name
            && self.sample_points().flatten().any(|value| value.fract() != 0.0)
        {
            let start = &self.file.start;
            let hint =
                self.schema.options.hint(&[("lon", start.spelled(x)), ("lat", start.spelled(y))]);
            self.choice.suspicions.push(format!(
                "{} and {} are read as a plane, but look like degrees; for metres on the globe, add {hint}",
                start.quoted(x),
                start.quoted(y)
            ));
        }
    }
}
