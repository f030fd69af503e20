//! The extension module `weakiv._core`: arrays in, results out. `_core.pyi` describes it.

mod arrays;
mod call;
mod covariance;
mod experiments;
mod fitted;
mod judges;
mod labels;
mod model;
mod passes;
mod sample;
mod sets;

use pyo3::prelude::*;

// glibc's malloc leaves large blocks off cache-line boundaries, and faults them in page by page.
#[cfg(target_os = "linux")]
use mimalloc::MiMalloc as Allocator;
#[cfg(not(target_os = "linux"))]
use std::alloc::System as Allocator;

#[global_allocator]
static ALLOCATOR: weakiv_core::Counting<Allocator> = weakiv_core::Counting(Allocator);

#[pyfunction]
fn set_threads(cap: usize) {
    weakiv_core::set_threads(cap);
}

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("InputError", module.py().get_type::<call::InputError>())?;
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(set_threads, module)?)?;
    module.add_class::<judges::JudgeAnalysis>()?;
    module.add_class::<model::Model>()?;
    module.add_class::<sample::Sample>()?;
    module.add_class::<sample::TermFate>()?;
    labels::register(module)?;
    passes::register(module)?;
    fitted::register(module)?;
    sets::register(module)?;
    experiments::register(module)
}
