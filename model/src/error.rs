//! What can go wrong with an engine.

use std::fmt::Debug;

use nearflow_spatial::Space;

/// Why an engine did not start, or cannot go on.
///
/// ```
/// use nearflow::{Config, Engine, Error, Space, Updates};
///
/// let mut engine = Engine::start(Config::new(Space::Plane))?;
/// let refusal = engine.update(Updates::new(Space::Sphere));
/// assert!(matches!(refusal, Err(Error::WrongSpace { batch: Space::Sphere, .. })));
/// engine.update(Updates::new(Space::Plane))?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is out of range, does not suit the topology, or differs between processes.
    #[error("{0}")]
    Config(String),
    /// A batch was made for another space. The engine is unharmed.
    #[error("a batch for the {batch} was given to an engine on the {engine}")]
    #[non_exhaustive]
    WrongSpace {
        /// The engine's space.
        engine: Space,
        /// The batch's space.
        batch: Space,
    },
    /// The file that a query was answered from is damaged. The engine has stopped.
    #[error("{0}")]
    Damaged(String),
    /// A worker or a peer failed, or could not be reached. The engine has stopped.
    #[error("{0}")]
    Failed(String),
}

/// Refuses a batch that was checked for another space than the engine's.
pub fn check_space(engine: Space, batch: Space) -> Result<(), Error> {
    if engine == batch { Ok(()) } else { Err(Error::WrongSpace { engine, batch }) }
}
