//! The extension module `weakiv._core`: arrays in, results out. `_core.pyi` describes it.

mod arrays;
mod call;
mod experiments;
mod fitted;
mod joint;
mod judges;
mod labels;
mod model;
mod passes;
mod sample;

use pyo3::prelude::*;

// glibc's malloc leaves large blocks off cache-line boundaries, and faults them in page by page.
#[cfg(target_os = "linux")]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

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
    joint::register(module)?;
    experiments::register(module)
}
