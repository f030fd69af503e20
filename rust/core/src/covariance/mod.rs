//! The covariances, a file for each. The rest of the core knows one only as a `Kind`.

pub mod any;
pub mod clustered;
pub mod conley;
pub mod hac;
pub mod iid;
pub mod kind;
pub mod pairing;
pub mod robust;
pub mod shocks;
pub mod thompson;
