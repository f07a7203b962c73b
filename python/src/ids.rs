//! Ids, which are integers or text in Python, and always text in the engine.
//!
//! An integer goes in as its decimal digits, so that ties are in the command's order.

use nearflow_spatial::{InlineStr, StringArena};
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedStr;
use pyo3::types::{PyList, PyString};

use crate::cells::{text_of, wrong_type};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum IdType {
    Integer,
    Text,
}

/// Ids as Python holds them.
pub enum GivenIds<'py> {
    Integers(PyReadonlyArray1<'py, i64>),
    Texts(Vec<PyBackedStr>),
}

/// The same, for use without the interpreter.
#[derive(Clone, Copy)]
pub enum IdSlice<'a> {
    Integers(&'a [i64]),
    Texts(&'a [PyBackedStr]),
}

impl<'py> GivenIds<'py> {
    /// From an array of integers, or from a list of strings.
    pub fn read(ids: &Bound<'py, PyAny>) -> PyResult<Self> {
        let Ok(list) = ids.cast::<PyList>() else { return Ok(Self::Integers(ids.extract()?)) };
        let text = |(row, id): (usize, Bound<'_, PyAny>)| match id.cast::<PyString>() {
            Ok(text) => text_of(row, text),
            Err(_) => Err(wrong_type(row, "ids must be all integers or all text", &id)),
        };
        list.iter().enumerate().map(text).collect::<PyResult<_>>().map(Self::Texts)
    }

    pub fn slice(&self) -> PyResult<IdSlice<'_>> {
        Ok(match self {
            Self::Integers(ids) => IdSlice::Integers(ids.as_slice()?),
            Self::Texts(ids) => IdSlice::Texts(ids),
        })
    }
}

impl<'a> IdSlice<'a> {
    pub fn len(self) -> usize {
        match self {
            Self::Integers(ids) => ids.len(),
            Self::Texts(ids) => ids.len(),
        }
    }

    #[inline(always)]
    pub fn get<'b>(self, row: usize, digits: &'b mut itoa::Buffer) -> &'b str
    where
        'a: 'b,
    {
        match self {
            Self::Integers(ids) => digits.format(ids[row]),
            Self::Texts(ids) => &ids[row],
        }
    }

    /// The type of all ids once these have joined those of the type `known`. Otherwise 7 and "7" would be one.
    pub fn joined_to(self, known: Option<IdType>) -> PyResult<Option<IdType>> {
        let (own, message) = match self {
            _ if self.len() == 0 => return Ok(known),
            Self::Integers(_) => {
                (IdType::Integer, "these ids are integers, and the earlier ones were text")
            }
            Self::Texts(_) => {
                (IdType::Text, "these ids are text, and the earlier ones were integers")
            }
        };
        if known.is_none_or(|known| known == own) {
            Ok(Some(own))
        } else {
            Err(PyTypeError::new_err(message))
        }
    }
}

/// The id that an integer is.
#[inline(always)]
pub fn id_of(integer: i64, arena: &mut StringArena) -> InlineStr {
    if !(0..100_000_000).contains(&integer) {
        return arena.add(itoa::Buffer::new().format(integer).as_bytes());
    }
    // Eight digits in one word, the first of them lowest: as fours, then as pairs, and then singly.
    let fours = (integer as u64 / 10_000) | (integer as u64 % 10_000) << 32;
    let hundreds = ((fours * 10_486) >> 20) & 0x0000_007F_0000_007F;
    let pairs = hundreds | (fours - 100 * hundreds) << 16;
    let tens = ((pairs * 103) >> 10) & 0x000F_000F_000F_000F;
    let digits = tens | (pairs - 10 * tens) << 8;
    let leading_zeros = (digits | 1 << 56).trailing_zeros() / 8;
    InlineStr::from_halves([(digits | 0x3030_3030_3030_3030) >> (8 * leading_zeros), 0])
}

/// The integer that an id was.
#[inline(always)]
pub fn integer_of(id: &InlineStr, arena: &StringArena) -> i64 {
    match id.inline() {
        Some((bytes, length @ 1..=8)) if bytes[0] != b'-' => {
            // With zeros before them, eight digits are summed in pairs, then in fours, and then whole.
            let word = u64::from_le_bytes(*bytes.first_chunk().expect("there are 16"))
                << (64 - 8 * length);
            let pairs = (word & 0x0F0F_0F0F_0F0F_0F0F).wrapping_mul(10 << 8 | 1) >> 8;
            let fours = (pairs & 0x00FF_00FF_00FF_00FF).wrapping_mul(100 << 16 | 1) >> 16;
            ((fours & 0x0000_FFFF_0000_FFFF).wrapping_mul(10_000 << 32 | 1) >> 32) as i64
        }
        _ => arena.str(id).parse().unwrap_or(-1),
    }
}

/// Ids on their way back. The empty text stands for a missing one.
pub enum FoundIds {
    Integers(Vec<i64>),
    Texts(Vec<InlineStr>, StringArena),
}

impl FoundIds {
    pub fn new(id_type: Option<IdType>) -> Self {
        match id_type {
            Some(IdType::Text) => Self::Texts(Vec::new(), StringArena::default()),
            _ => Self::Integers(Vec::new()),
        }
    }

    pub fn push(&mut self, id: &str) {
        match self {
            Self::Integers(ids) => ids.push(id.parse().unwrap_or(-1)),
            Self::Texts(ids, arena) => ids.push(arena.add(id.as_bytes())),
        }
    }

    #[inline]
    pub fn adopt(&mut self, id: &InlineStr, from: &StringArena) {
        match self {
            Self::Integers(ids) => ids.push(integer_of(id, from)),
            Self::Texts(ids, arena) => ids.push(arena.adopt(*id, from)),
        }
    }
}

/// An array of integers, or of objects.
impl<'py> IntoPyObject<'py> for FoundIds {
    type Target = PyAny;
    type Output = Bound<'py, PyAny>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        Ok(match self {
            Self::Integers(ids) => ids.into_pyarray(py).into_any(),
            Self::Texts(ids, arena) => {
                let object = |id: &InlineStr| {
                    if id.is_none() {
                        py.None()
                    } else {
                        PyString::new(py, arena.str(id)).into_any().unbind()
                    }
                };
                Vec::from_iter(ids.iter().map(object)).into_pyarray(py).into_any()
            }
        })
    }
}
