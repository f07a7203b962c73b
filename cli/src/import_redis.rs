//! `nearflow import-redis`.

use std::path::PathBuf;

use clap::Args;
use nearflow_server::{ImportCounts, RedisEndpoint, ServiceError, import_redis};

use super::serve::REDIS_ADDRESS;
use super::support::{Result, read_setting, secret};

/// Copy the GEO keys of a running Redis into a running service
#[derive(Args)]
#[command(
    after_help = "Example:\n  nearflow import-redis --from 127.0.0.1:6379 --match 'drivers:*'"
)]
pub struct ImportRedis {
    /// Redis's address
    #[arg(long, value_name = "ADDRESS")]
    from: String,
    /// The service's Redis port
    #[arg(long, value_name = "ADDRESS", default_value = REDIS_ADDRESS)]
    to: String,
    /// Only the keys that match this, as in Redis's KEYS
    #[arg(long = "match", value_name = "PATTERN", default_value = "*")]
    pattern: String,
    /// Replace the keys that the service has already
    #[arg(long)]
    replace: bool,
    /// Redis's user
    #[arg(long, value_name = "NAME", requires = "from_password_file")]
    from_user: Option<String>,
    /// Redis's password
    #[arg(long, value_name = "FILE")]
    from_password_file: Option<PathBuf>,
    /// Connect to Redis over TLS, trusting the PEM certificates in this file
    #[arg(long, value_name = "FILE")]
    from_tls_ca: Option<PathBuf>,
    /// The service's secret [default: the variable NEARFLOW_SECRET]
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,
    /// Connect to the service over TLS, trusting the PEM certificates in this file
    #[arg(long, value_name = "FILE")]
    tls_ca: Option<PathBuf>,
}

impl ImportRedis {
    pub fn run(self) -> Result<()> {
        let password = self.from_password_file.as_deref().map(read_setting).transpose()?;
        let from = RedisEndpoint {
            address: self.from,
            authorities: self.from_tls_ca,
            user: self.from_user,
            password: password.map(|password| password.trim_end_matches(['\r', '\n']).to_owned()),
        };
        let password = secret(self.secret_file.as_deref())?;
        let to = RedisEndpoint {
            address: self.to,
            authorities: self.tls_ca,
            user: Some("default".to_owned()),
            password,
        };
        let ImportCounts { keys, members, others, refused } =
            import_redis(&from, &to, &self.pattern, self.replace)?;
        tracing::info!(
            "copied {keys} keys with {members} members, and passed over {others} sorted sets that hold no positions"
        );
        match refused {
            0 => Ok(()),
            _ => Err(ServiceError::Failed(format!("{refused} GEO keys were not copied")).into()),
        }
    }
}
