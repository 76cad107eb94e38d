//! Tests of the real binary and of the public library.
//!
//! A test that needs something this machine lacks is reported as ignored. With `EXSWEEP_REQUIRE_ALL` set, as it is in
//! CI, it fails instead.

mod needs;
mod random_models;
mod support;

/// Declares the tests of a module: `name`, or `name: Need`.
macro_rules! tests {
    ($($test:ident $(: $need:ident)?),* $(,)?) => {
        pub fn tests() -> Vec<libtest_mimic::Trial> {
            let module = module_path!().trim_start_matches("suite::");
            vec![$(crate::needs::trial(format!("{module}::{}", stringify!($test)), &[$(crate::needs::Need::$need)?], $test)),*]
        }
    };
}

mod api;
mod auto;
mod cases;
mod cold;
mod commands;
mod compiled;
mod cycles;
mod derivatives;
mod deviations;
mod disks;
mod docs;
mod formats;
mod gpus;
mod inputs;
mod interruption;
mod ladders;
mod large;
mod lasting;
mod layers;
mod matrices;
mod messages;
mod models;
mod optima;
mod oracle;
mod paper;
mod passage;
mod pictures;
mod prism;
mod properties;
mod python;
mod releases;
mod roots;
mod screens;
mod searches;
mod shaders;
mod shards;
mod simulation;
mod slurm;
mod spectra;
mod statistics;
mod tables;
mod timed;
mod units;
mod vectors;

fn main() {
    let modules = [
        api::tests,
        auto::tests,
        cases::tests,
        cold::tests,
        commands::tests,
        compiled::tests,
        cycles::tests,
        derivatives::tests,
        deviations::tests,
        disks::tests,
        docs::tests,
        formats::tests,
        gpus::tests,
        inputs::tests,
        interruption::tests,
        ladders::tests,
        large::tests,
        lasting::tests,
        layers::tests,
        matrices::tests,
        messages::tests,
        models::tests,
        oracle::tests,
        paper::tests,
        passage::tests,
        pictures::tests,
        optima::tests,
        prism::tests,
        properties::tests,
        python::tests,
        releases::tests,
        roots::tests,
        screens::tests,
        searches::tests,
        shaders::tests,
        shards::tests,
        simulation::tests,
        slurm::tests,
        spectra::tests,
        statistics::tests,
        tables::tests,
        timed::tests,
        units::tests,
        vectors::tests,
    ];
    libtest_mimic::run(&libtest_mimic::Arguments::from_args(), modules.iter().flat_map(|tests| tests()).collect())
        .exit();
}
