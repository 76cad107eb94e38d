//! Files that a release wrote must open whole in every later one. Add a folder for each new format; change none.

use crate::support::{Csv, Folder, assert_close, assert_mentions, project};

tests! {
    shards_of_format_1_merge,
    an_interrupted_run_of_format_1_resumes,
}

fn stored(release: &str) -> Folder {
    let folder = Folder::with("");
    for file in std::fs::read_dir(project("tests/releases").join(release)).unwrap().map(Result::unwrap) {
        folder.write(file.file_name().to_str().unwrap(), std::fs::read(file.path()).unwrap());
    }
    folder
}

fn shards_of_format_1_merge() {
    let folder = stored("format-1");
    folder.exsweep("merge part-0.csv part-1.npy part-2.parquet -o merged.csv").succeeds();
    assert_eq!(folder.text("merged.csv"), folder.text("whole.csv"));
    folder.exsweep("plot part-2.parquet -o part.svg --at n_c=0.1").succeeds();
}

/// The random points must be the same too. The last digits of a statistic may differ between releases.
fn an_interrupted_run_of_format_1_resumes() {
    let folder = stored("format-1");
    assert_mentions(&folder.run("-o cut.csv --resume").succeeds().err, &["in an earlier run"]);
    let [resumed, whole] = ["cut.csv", "whole.csv"].map(|name| Csv::parse(&folder.text(name)));
    assert_eq!((resumed.texts("n_c"), resumed.texts("g")), (whole.texts("n_c"), whole.texts("g")));
    for (resumed, whole) in resumed.numbers("J").into_iter().zip(whole.numbers("J")) {
        assert_close(resumed, whole, 2e-9);
    }
}
