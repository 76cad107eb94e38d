//! A program written against the first release. It must go on compiling as it stands.

use std::fmt::{Debug, Display};
use std::panic::{RefUnwindSafe, UnwindSafe};

use exsweep::{Backend, Error, ErrorKind, Options, Precision, Result, Status, Summary, Sweep, Table, Verify};

use crate::support::{FRIDGE, Folder};

tests! {
    a_program_for_the_first_release_runs,
}

fn is_shareable<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static>() {}
fn is_plain<T: Copy + Debug + Eq>() {}
fn is_a_flag<T: clap::ValueEnum>() {}
fn is_an_error<T: std::error::Error + Clone + Display>() {}

fn a_program_for_the_first_release_runs() {
    is_shareable::<(Sweep, Options, Table, Summary, Error)>();
    is_plain::<(Backend, Precision, Verify, Status, ErrorKind)>();
    is_a_flag::<Backend>();
    is_an_error::<Error>();

    let folder = Folder::with(FRIDGE);
    let mut options = Options::default().clone();
    options.backend = Backend::Cpu;
    options.precision = Some(Precision::F64);
    options.adapter = None::<String>;
    options.threads = Some(1usize);
    options.verify = Verify::Points(5u64);
    options.filter = Some(String::from("g > 1"));

    let sweep: Sweep = Sweep::load(folder.path("sweep.toml"), &["n_c=0.1", "g=1,2,3"]).unwrap();
    assert_eq!((sweep.points(), sweep.columns()), (3u64, vec!["g", "J", "D", "mean_T"]));
    let table: Table = sweep.run(&options).unwrap();
    assert_eq!(table.column("g"), Some(&[2.0, 3.0][..]));
    assert_eq!(table.statuses(), [Status::Ok; 2]);
    assert_eq!((Status::NoReturn.name(), Status::BadRate.to_string()), ("no_return", "bad_rate".into()));

    let summary: Summary = sweep.write(folder.path("t.csv"), &options).unwrap();
    assert_eq!([summary.points(), summary.repaired(), summary.verified()], [3u64, 0, 3]);
    assert!(table.summary().worst_error() < 1e-9 && summary.to_string().contains("verified"));

    let refused: Result<Sweep> = Sweep::parse("model = 7", &[]);
    assert_eq!(refused.err().map(|error| error.kind()), Some(ErrorKind::Input));
}
