//! The tests of the Python package, as it is installed.

use crate::needs::python;
use crate::support::{BINARY, Exsweep, project};

tests! {
    the_package_passes_its_tests: PythonPackage,
}

fn the_package_passes_its_tests() {
    let mut pytest = python();
    pytest.args(["-m", "pytest", "--quiet", "-p", "no:cacheprovider"]).current_dir(project(""));
    // Some of the tests compare with the binary, which also shows up a package that is out of date.
    let outcome = Exsweep(pytest).env("EXSWEEP_BINARY", BINARY).run();
    assert_eq!(outcome.status, Some(0), "{}{}", outcome.out, outcome.err);
}
