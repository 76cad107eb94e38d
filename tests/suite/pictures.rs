//! What pictures show, read back from their pixels and their text.

use crate::support::{FRIDGE, Folder, assert_mentions};

tests! {
    signed_data_has_two_colours_and_a_contour,
    every_format_gives_the_same_picture,
    one_axis_gives_curves_and_random_points_a_scatter,
    further_axes_must_be_sliced,
    odd_axes_and_names_are_drawn,
    a_changed_table_is_drawn_as_it_is,
    text_stays_text,
    bad_requests_fail_before_the_run,
}

/// `z` changes sign at `x = 1`, and the top tenth is flagged.
const SIGNED: &str = "transition = [{ from = 'a', to = 'b', rate = '9 - y', back = 1 }]\n[parameters]\n\
                      x = { from = 0.01, to = 100, points = 201, scale = 'log' }\ny = { from = 0, to = 10, points = 3000 }\n[outputs]\nz = 'log(x)'";

fn signed_data_has_two_colours_and_a_contour() {
    let folder = Folder::with(SIGNED);
    folder.run("-o t.npy --plot p.png").succeeds();
    let mut reader = png::Decoder::new(std::io::Cursor::new(folder.read("p.png"))).read_info().unwrap();
    let mut bytes = vec![0; reader.output_buffer_size().unwrap()];
    let width = reader.next_frame(&mut bytes).unwrap().width as usize;
    let pixel = |x: usize, y: usize| <[u8; 3]>::try_from(&bytes[4 * (y * width + x)..][..3]).unwrap();

    let left = (0..width).find(|&x| (100..800).all(|y| pixel(x, y)[2] < 200)).unwrap();
    let [low_red, _, low_blue] = pixel(left + 200, 500);
    let [high_red, _, high_blue] = pixel(left + 1000, 500);
    assert!(low_blue > low_red + 50 && high_red > high_blue + 50);
    assert!((598..604).any(|x| pixel(left + x, 500) == [0; 3]), "the contour is not in the middle of the log axis");
    assert_eq!(pixel(left + 300, 80), [128; 3]);
}

fn every_format_gives_the_same_picture() {
    let folder = Folder::with(FRIDGE);
    let picture =
        |table: &str| (folder.run("--plot p.svg --z D --log-z -o").arg(table).succeeds(), folder.text("p.svg")).1;
    let from_csv = picture("t.csv");
    assert!(picture("t.npy") == from_csv && picture("t.parquet") == from_csv);
    assert_mentions(&from_csv, &[">n_c<", ">g<", ">D<", ">flagged"]);
    std::fs::remove_file(folder.path("t.csv.json")).unwrap();
    assert_mentions(&folder.exsweep("plot t.csv -o q.png").succeeds().err, &["a heat map of J"]);
}

fn one_axis_gives_curves_and_random_points_a_scatter() {
    let folder = Folder::with(FRIDGE);
    assert_mentions(&folder.run("-o t.csv --set n_c=0.1,0.2 --plot p.svg").succeeds().err, &["J against g"]);
    assert_mentions(&folder.text("p.svg"), &[">n_c = 0.1<", ">n_c = 0.2<"]);
    assert_mentions(&folder.exsweep("plot t.csv -o p.svg --x mean_T --y J,D").succeeds().err, &["J, D against mean_T"]);

    let folder = Folder::with(
        "model = 'fridge8'\nsamples = 30\nparameters.g = { log_uniform = [0.1, 10] }\noutputs.J = 'J(cold)'",
    );
    assert!(folder.run("--plot p.svg").succeeds().out.starts_with("g,J,status"));
    assert!((28..=30).contains(&folder.text("p.svg").matches("<circle").count()));
}

fn further_axes_must_be_sliced() {
    let folder = Folder::with(FRIDGE);
    folder.run("-o t.npy --set n_w=1,2,4").succeeds();
    folder.exsweep("plot t.npy -o p.svg").fails(2, &["fix `n_w`", "--at n_w=1"]);
    folder.exsweep("plot t.npy -o p.svg --at n_w=40").fails(2, &["outside"]);
    folder.exsweep("plot t.npy -o sliced.svg --at n_w=2.1").succeeds();
    folder.run("-o u.npy --set n_w=2 --plot alone.svg --title").arg("n_w = 2").succeeds();
    assert!(folder.text("sliced.svg") == folder.text("alone.svg"));

    let drawn =
        folder.exsweep("plot t.npy -o p.svg --at n_w=2 --at n_c=0.1,0.2 --log-y --x-label g/MHz").succeeds().err;
    assert_mentions(&drawn, &["J against g; n_w = 2; 2 rows not positive"]);
    assert_mentions(&folder.text("p.svg"), &[">n_c = 0.1<", ">n_c = 0.2<", ">g/MHz<"]);
}

fn odd_axes_and_names_are_drawn() {
    let folder = Folder::with(FRIDGE.replace("J = ", "\"J'\" = "));
    folder.run("-o t.csv --set n_c=0.1:0.1:3").succeeds();
    assert_mentions(&folder.exsweep("plot t.csv -o p.svg --y J'").succeeds().err, &["J' against g"]);
}

fn a_changed_table_is_drawn_as_it_is() {
    let folder = Folder::with(FRIDGE);
    folder.run("-o t.csv").succeeds();

    folder.run("-o other.csv --set n_c=1:2:30").succeeds();
    folder.write("t.csv", folder.read("other.csv"));
    folder.write("bare.csv", folder.read("other.csv"));
    let picture = |table: &str| (folder.exsweep("plot -o p.svg").arg(table).succeeds(), folder.text("p.svg")).1;
    assert!(picture("t.csv") == picture("bare.csv"));

    folder.run("-o t.parquet").succeeds();
    let whole = folder.read("t.parquet");
    for from_end in (9..1500).step_by(53) {
        let mut damaged = whole.clone();
        damaged[whole.len() - from_end] ^= 0x55;
        folder.write("t.parquet", damaged);
        let outcome = folder.exsweep("plot t.parquet -o p.svg").run();
        assert!(matches!(outcome.status, Some(0 | 2)) && !outcome.err.contains("panicked"), "{}", outcome.err);
    }
}

fn text_stays_text() {
    let folder = Folder::with(FRIDGE.replace("J = ", "'<script>&' = "));
    folder.run("-o t.csv --plot p.svg --title </text><a>").succeeds();
    assert_mentions(&folder.text("p.svg"), &["&lt;script&gt;&amp;", "&lt;/text&gt;&lt;a&gt;"]);
    folder.exsweep("plot t.csv -o p.png").succeeds();
}

fn bad_requests_fail_before_the_run() {
    let folder = Folder::with(FRIDGE);
    folder.run("-o t.csv --plot p.jpg").fails(2, &[".png or .svg"]);
    folder.run("-o t.csv --plot p.png --z mean_t").fails(2, &["did you mean `mean_T`"]);
    folder.run("-o t.csv --plot p.png --set g=1 --set n_c=1").fails(2, &["single point"]);
    folder.run("-o t.csv --plot missing/p.png").fails(1, &["the folder missing does not exist"]);
    folder.run("-o t.csv --z J").fails(2, &["--plot"]);
    assert_eq!(folder.names(), ["sweep.toml"]);
}
