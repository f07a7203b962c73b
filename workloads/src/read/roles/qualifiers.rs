//! What changes the meaning of a position's numbers: hemispheres, units, and the lack of a fix.

use nearflow_spatial::{Axis, Space};

use super::assignment::FixColumn;
use super::chooser::Chooser;
use crate::read::columns::Role;
use crate::read::values::{CoordinateUnit, hemisphere, looks_numeric};

/// The most degrees of longitude and of latitude.
const RANGES: [f64; 2] = [360.0, 90.0];
/// Half the equator in metres. Projected coordinates stay below it.
const MOST_METRES: f64 = 2.1e7;
/// Garmin's unit, of which 2^31 make 180 degrees.
const SEMICIRCLES: &str = "11930464.7111";

impl Chooser<'_> {
    pub(super) fn qualify_position(&mut self) {
        let Some(position) = self.get(Role::X).zip(self.get(Role::Y)) else { return };
        let fixes = self.spare(|column| self.parsed[column].tells_of_a_fix()).into_iter();
        let fixes =
            fixes.map(|column| FixColumn { column, is_mode: self.parsed[column].is_a_mode() });
        self.found.role_columns.fix_columns = fixes.collect();
        if self.found.role_columns.space == Some(Space::Sphere) && position.0 != position.1 {
            self.choose_hemispheres(position.into());
            if self.found.role_columns.units == [CoordinateUnit::Plain; 2] {
                self.choose_unit(position.into());
            }
        }
    }

    fn choose_hemispheres(&mut self, position: [usize; 2]) {
        let roles = [Role::EastWest, Role::NorthSouth];
        let lettered = [Axis::X, Axis::Y].map(|axis| {
            self.spare(|column| {
                self.sample.all(column, |cell| hemisphere(cell).is_some_and(|side| side.0 == axis))
            })
        });
        // A bus's direction is N or S too, so letters alone prove nothing.
        let are_adjacent = (0..2).all(|axis| lettered[axis].contains(&(position[axis] + 1)));
        let mut unused = Vec::new();
        for axis in (0..2).filter(|&axis| self.is_open(roles[axis])).collect::<Vec<_>>() {
            let is_named = |&column: &usize| self.parsed[column].is_a_hemisphere();
            let by_place = are_adjacent.then_some(position[axis] + 1);
            match by_place.or(lettered[axis].iter().copied().find(is_named)) {
                Some(column) => self.set(roles[axis], column),
                None => unused.extend(lettered[axis].first().map(|&column| (axis, column))),
            }
        }
        let would_change = |&(axis, column): &(usize, usize)| {
            self.sample.numbers(position[axis]).all(|degrees| degrees >= 0.0)
                && self
                    .sample
                    .values(Some(column))
                    .any(|cell| hemisphere(cell).is_some_and(|side| side.1))
        };
        if lettered.iter().all(|columns| !columns.is_empty()) && unused.iter().any(would_change) {
            let pair = |&(axis, column): &(usize, usize)| {
                (roles[axis].name(Space::Sphere), self.start.spelled(column))
            };
            self.found.suspicions.push(format!(
                "the letters of {} are ignored; if they are hemispheres, add {}",
                self.listed(&Vec::from_iter(unused.iter().map(|unused| unused.1))),
                self.options.hint(&Vec::from_iter(unused.iter().map(pair)))
            ));
        }
    }

    fn choose_unit(&mut self, position: [usize; 2]) {
        let fits = |unit: CoordinateUnit| {
            position.iter().zip(RANGES).all(|(&column, range)| {
                self.sample.numbers(column).all(|number| {
                    unit.convert(number).is_some_and(|degrees| degrees.abs() <= range)
                })
            })
        };
        let are_whole = position.iter().all(|&column| {
            self.sample.all(column, looks_numeric)
                && self.sample.numbers(column).all(|number| number.fract() == 0.0)
        });
        let named =
            position.map(|column| self.parsed[column].power_of_ten().map(CoordinateUnit::Fraction));
        if let [Some(x), Some(y)] = named
            && are_whole
        {
            self.found.role_columns.units = [x, y];
            return;
        }
        // One row in degrees shows that a large number is only a bad row.
        let mut points = self
            .sample
            .numbers(position[0])
            .zip(self.sample.numbers(position[1]))
            .filter(|&at| at != (0.0, 0.0));
        let largest = points.clone().fold(0.0, |largest, (x, y)| x.abs().max(y.abs()).max(largest));
        if largest == 0.0 || points.any(|(x, y)| x.abs() <= RANGES[0] && y.abs() <= RANGES[1]) {
            return;
        }
        let names = self.listed(&position);
        if self.get(Role::NorthSouth).is_some() && fits(CoordinateUnit::DegreesAndMinutes) {
            self.found.role_columns.units = [CoordinateUnit::DegreesAndMinutes; 2];
            self.found
                .suspicions
                .push(format!("{names} are read as degrees and minutes, as NMEA writes them"));
        } else if are_whole && largest > MOST_METRES {
            let is_garmin = self.parsed[position[1]].may_be_semicircles();
            let divisors = if is_garmin { &[SEMICIRCLES, "1e7"][..] } else { &["1e6", "1e7"] };
            let unit = |divisor: &str| CoordinateUnit::Fraction(divisor.parse().unwrap_or(1.0));
            let possible =
                Vec::from_iter(divisors.iter().copied().filter(|divisor| fits(unit(divisor))));
            let pairs = |divisor: &str| {
                [("lon", position[0]), ("lat", position[1])].map(|(role, column)| {
                    (role, format!("{}/{divisor}", self.start.spelled(column)))
                })
            };
            let Some(&first) = possible.first() else { return };
            if possible == ["1e7"] {
                let hint = self.options.hint(&pairs("1e7"));
                self.found
                    .suspicions
                    .push(format!("{names} are read as degrees times 10^7; {hint} would say so"));
            } else {
                self.found
                    .problems
                    .push(format!("{names} are too large for degrees, and do not show their unit"));
                self.found.advice.retain(|pair| !["lon", "lat"].contains(&pair.0));
                self.found.advice.extend(pairs(first));
                let others = possible[1..].iter().map(|divisor| {
                    pairs(divisor).map(|(role, column)| format!("{role}={column}")).join(",")
                });
                self.found.alternatives.extend(others);
            }
            self.found.role_columns.units = [unit(first); 2];
        }
    }
}
