use super::*;

const DOT: &str = "transition = [{ from = 'a', to = 'b', rate = 1, back = 1 }]\n";

fn grid(parameters: &str, overrides: &[&str]) -> Grid {
    Sweep::parse(&format!("{DOT}{parameters}"), overrides).unwrap().grid
}

fn values(axis: &str) -> Vec<f64> {
    let grid = grid(&format!("parameters.k = {axis}"), &[]);
    (0..grid.points()).map(|point| grid.point(point)[0]).collect()
}

#[test]
fn axes_hit_the_decimals_that_were_meant() {
    assert_eq!(values("{ from = 0, to = 0.3, step = 0.1 }"), [0.0, 0.1, 0.2, 0.3]);
    assert_eq!(values("{ from = 0.3, to = -0.35, step = -0.3 }"), [0.3, 0.0, -0.3]);
    assert_eq!(values("{ from = -0.1, to = 0.2, points = 4 }"), [-0.1, 0.0, 0.1, 0.2]);
    assert_eq!(values("{ from = 1e-9, to = 1e-5, points = 5, scale = 'log' }"), [1e-9, 1e-8, 1e-7, 1e-6, 1e-5]);
    assert_eq!(values("{ from = 16, to = 1, points = '2 + 3', scale = 'log' }"), [16.0, 8.0, 4.0, 2.0, 1.0]);
    assert_eq!(values("{ from = 1, to = 1e-50, points = 3 }"), [1.0, 0.5, 1e-50]);
    assert_eq!(values("{ from = 0, to = 'pi', step = 'pi/7' }").len(), 8);
    for (index, value) in values("{ from = -30, to = 70, step = 0.001 }").into_iter().enumerate() {
        assert_eq!(value, format!("{}e-3", index as i64 - 30_000).parse::<f64>().unwrap());
    }
}

#[test]
fn the_last_axis_varies_fastest_and_random_points_come_first() {
    let grid =
        grid("samples = 2\n[parameters]\na = [1, 2]\nr = { uniform = [5, 5] }\nb = [3, 4]\nc = 0", &["c=7,8", "a=0,9"]);
    assert_eq!(grid.swept.iter().map(|swept| swept.name.value.as_str()).collect::<Vec<_>>(), ["r", "a", "b", "c"]);
    assert_eq!(
        [1, 2, 4, 8].map(|point| grid.point(point)),
        [[5., 0., 3., 8.], [5., 0., 4., 7.], [5., 9., 3., 7.], [5., 0., 3., 7.]]
    );
}

#[test]
fn a_random_value_depends_on_the_seed_the_name_and_the_index_alone() {
    let alone = grid("samples = 10\nparameters.k = { log_uniform = [1e-3, 1] }", &[]);
    let among = |overrides| {
        grid(
            "samples = 100000\n[parameters]\nj = { log_uniform = [1e-3, 1] }\nk = { log_uniform = [1e-3, 1] }",
            overrides,
        )
    };
    assert_eq!(alone.point(7)[0], among(&[]).point(7)[1]);
    assert_ne!(alone.point(7)[0], among(&[]).point(7)[0]);
    assert_ne!(alone.point(7)[0], among(&["seed=1"]).point(7)[1]);

    let mut drawn = vec![0.0; 100_000];
    among(&[]).fill(0, 0, &mut drawn);
    assert!(drawn.iter().all(|value| (1e-3..=1.0).contains(value)));
    assert!(drawn.iter().filter(|&&value| value < 1e-2).count().abs_diff(33_333) < 600);
}

#[test]
fn every_shipped_file_is_embedded() {
    let files =
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/sweeps")).unwrap().map(|entry| entry.unwrap().path());
    for file in files.filter(|file| file.is_file()) {
        assert!(shipped::find(file.file_stem().unwrap().to_str().unwrap()).is_some(), "{}", file.display());
    }
}

#[test]
fn a_sweep_needs_no_toml() {
    use crate::spec::formula::Expr;
    use crate::spec::parameters::{Parameter, Sampling, Values};
    use crate::spec::rules::{Initial, Path, Rules, Transition};
    use crate::support::source::Span;

    let name = |text: &str| Name { value: text.into(), span: Span::whole("program", text) };
    let formula = |text: &str| Expr::parse(text, &name(text).span).unwrap();
    let transition = Transition {
        span: name("a to b").span,
        indices: Vec::new(),
        path: Path::Named { from: name("a"), to: name("b") },
        rate: Some(formula("k")),
        back: Some(formula("1")),
        weights: Vec::new(),
        coherent: None,
    };
    let values = Values::List(vec![formula("1"), formula("3")]);
    let spec = SweepSpec {
        offer: None,
        name: "dot".into(),
        parameters: vec![Parameter { name: name("k"), values, origin: Origin::Layer(0) }],
        sampling: Sampling::default(),
        definitions: Vec::new(),
        lists: Vec::new(),
        rules: Rules {
            variables: Vec::new(),
            states: Vec::new(),
            transitions: vec![transition],
            diagonal: Vec::new(),
            dwell: Vec::new(),
            excursion: None,
            initial: Initial::Named(None),
            initial_weights: None,
            energy: None,
        },
        outputs: vec![(name("full"), formula("steady(at('b'))"))],
    };
    let table = Sweep::new(spec, Default::default(), None).unwrap().run(&crate::Options::default()).unwrap();
    assert_eq!(table.column("full").unwrap(), [0.5, 0.75]);
}
