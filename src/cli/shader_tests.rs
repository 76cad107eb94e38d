//! Shaders must be valid for every graphics API, not only the one at hand. These tests need no adapter.

use naga::back::{hlsl, msl, spv};
use naga::valid::{Capabilities, ValidationFlags, Validator};
use naga::{MemoryDecorations, Module};

use super::selftest::CASES;
use crate::backend::gpu::{Abilities, Compiled, Form, Remedies, in_dialect, probe_source};
use crate::compile::Precision;
use crate::engine::Structure;
use crate::input::Sweep;
use crate::run::forecast;

fn source(text: &str, precision: Precision, form: Form) -> String {
    let sweep = Sweep::parse(text, &[]).unwrap();
    let forecast = forecast::of(&sweep);
    let structure = Structure::new(&sweep.problem, &forecast.first, &forecast.trials).unwrap();
    Compiled::new(structure.gpu_plans().last().unwrap(), &forecast.layout, Abilities::usual(precision), Some(form))
        .unwrap()
        .source
}

fn parsed(source: &str) -> Module {
    let source = Remedies::default().applied_to(source);
    naga::front::wgsl::parse_str(&source).unwrap_or_else(|error| panic!("{}", error.emit_to_string(&source)))
}

fn translate(source: &str, precision: Precision) {
    let module = parsed(source);
    let mut capabilities = Capabilities::MEMORY_DECORATION_COHERENT;
    capabilities.set(Capabilities::FLOAT64, precision == Precision::F64);
    let validated = Validator::new(ValidationFlags::all(), capabilities).validate(&module);
    let info = validated.unwrap_or_else(|error| panic!("{}", error.emit_to_string(source)));

    assert!(spv::write_vec(&module, &info, &Default::default(), None).unwrap().len() > 100);
    let mut text = String::new();
    let options = Default::default();
    let pipeline = Default::default();
    let reflection = hlsl::Writer::new(&mut text, &options, &pipeline).write(&module, &info, None).unwrap();
    assert!(reflection.entry_point_names.iter().all(Result::is_ok) && text.contains("numthreads"));
    // Metal has no doubles.
    if precision == Precision::F32 {
        let (text, translation) = msl::write_string(&module, &info, &Default::default(), &Default::default()).unwrap();
        assert!(translation.entry_point_names.iter().all(Result::is_ok) && text.contains("kernel void"));
    }
}

#[test]
fn every_kind_of_shader_translates_to_spirv_msl_and_hlsl() {
    translate(&probe_source(), Precision::F64);
    for (name, text) in CASES {
        for precision in [Precision::F32, Precision::F64] {
            for form in [Form::Unrolled, Form::Workgroup].into_iter().skip(usize::from(name == "dense")) {
                translate(&source(text, precision, form), precision);
            }
        }
    }
}

/// No software adapter shows the race that there would be otherwise.
#[test]
fn what_lanes_exchange_in_storage_is_coherent_wherever_a_device_can_say_so() {
    let source = source(CASES[0].1, Precision::F32, Form::Workgroup);
    let coherent = |features| -> Vec<String> {
        let globals = parsed(&in_dialect(&source, features)).global_variables;
        let marked = globals.iter().filter(|(_, it)| it.memory_decorations.contains(MemoryDecorations::COHERENT));
        marked.filter_map(|(_, global)| global.name.clone()).collect()
    };
    assert_eq!(coherent(wgpu::Features::MEMORY_DECORATION_COHERENT), ["cells"]);
    assert!(coherent(wgpu::Features::empty()).is_empty());
}

#[test]
fn no_text_of_the_user_reaches_a_shader() {
    let text = r#"
        transition = [{ from = "zebra */ }", to = "b", rate = "zebra_rate", back = 1, count = { zebra_count = 1 } }]
        parameters = { zebra_rate = [1, 2] }
        outputs = { zebra_column = "J(zebra_count)" }
    "#;
    for form in [Form::Unrolled, Form::Workgroup] {
        assert!(!source(text, Precision::F32, form).contains("zebra"));
    }
}
