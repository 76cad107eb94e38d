//! The shipped script on a real Slurm: one node, on loopback, that lives as long as the test.

use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use crate::support::{BINARY, Exsweep, FRIDGE, Folder, assert_mentions, project};

tests! {
    an_array_with_a_requeued_task_merges_to_the_unsharded_table: Slurm,
    the_script_submits_nothing_that_would_fail: Unix,
    only_the_tasks_ask_for_a_gpu: Unix,
}

struct Cluster {
    folder: Folder,
    daemons: Vec<Child>,
}

impl Cluster {
    fn start() -> Self {
        let mut cluster = Self { folder: Folder::with(FRIDGE), daemons: Vec::new() };
        let listeners = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let [controller_port, node_port] = listeners.map(|listener| listener.local_addr().unwrap().port());
        let host = cluster.output("hostname -s");
        let state = cluster.folder.path("state").display().to_string();
        std::fs::create_dir(&state).unwrap();
        let settings = format!(
            "ClusterName=test\nSlurmctldHost={host}(127.0.0.1)\nSlurmctldPort={controller_port}\nSlurmdPort={node_port}\n\
             AuthType=auth/none\nCredType=cred/none\nProctrackType=proctrack/linuxproc\nTaskPlugin=task/none\nMpiDefault=none\n\
             CommunicationParameters=NoCtldInAddrAny,NoInAddrAny\nSlurmUser=root\nSelectType=select/cons_tres\nReturnToService=2\n\
             SlurmdParameters=config_overrides\nSchedulerParameters=batch_sched_delay=0,sched_interval=1\n\
             StateSaveLocation={state}\nSlurmdSpoolDir={state}\nSlurmctldPidFile={state}/controller.pid\nSlurmdPidFile={state}/node.pid\n\
             SlurmctldLogFile={state}/controller.log\nSlurmdLogFile={state}/node.log\n\
             NodeName=node NodeHostname={host} NodeAddr=127.0.0.1 CPUs=2\nPartitionName=all Nodes=node Default=YES State=UP\n"
        );
        cluster.folder.write("slurm.conf", settings);
        for daemon in ["slurmctld -D", "slurmd -D -N node"] {
            let child = cluster.command(daemon).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
            cluster.daemons.push(child);
        }
        cluster.wait_until("the node is idle", || cluster.output("sinfo -h -o %T") == "idle");
        cluster
    }

    fn command(&self, words: &str) -> Command {
        let mut words = words.split(' ');
        let mut command = Command::new(words.next().unwrap());
        command.args(words).env("SLURM_CONF", self.folder.path("slurm.conf")).current_dir(self.folder.path(""));
        command
    }

    fn output(&self, words: &str) -> String {
        String::from_utf8(self.command(words).output().unwrap().stdout).unwrap().trim().into()
    }

    fn wait_until(&self, what: &str, has_happened: impl Fn() -> bool) {
        let start = Instant::now();
        while !has_happened() {
            let logs = || self.output("tail -n 20 state/controller.log state/node.log");
            assert!(
                start.elapsed() < Duration::from_secs(240),
                "gave up waiting until {what}\n{}\n{}",
                self.output("squeue"),
                logs()
            );
            std::thread::sleep(Duration::from_millis(50));
        }
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.output("scancel --full --signal=KILL --partition=all");
        for daemon in &mut self.daemons {
            let _ = daemon.kill();
            let _ = daemon.wait();
        }
    }
}

fn an_array_with_a_requeued_task_merges_to_the_unsharded_table() {
    // The reference is slow enough to be caught at work. The odd name and the formula must reach it unchanged.
    let cluster = Cluster::start();
    let options = ["--backend", "reference", "--set", "n_c=0:0.2:600", "--where", "g > 1 and J*2 > 0"];
    let folder = &cluster.folder;
    let table = "a $(b).parquet";
    let submitted = cluster
        .command("bash")
        .arg(project("docs/slurm/submit.sh"))
        .args(["sweep.toml", table, "3"])
        .args(options)
        .env("EXSWEEP", BINARY)
        .output()
        .unwrap();
    assert!(submitted.status.success(), "{}", String::from_utf8_lossy(&submitted.stderr));
    let task = format!("{}_0", String::from_utf8(submitted.stdout).unwrap().split(' ').next().unwrap());

    let checkpoint = || {
        serde_json::from_slice::<serde_json::Value>(
            &std::fs::read(folder.path("a $(b).part-0-of-3.parquet.resume")).ok()?,
        )
        .ok()
    };
    cluster.wait_until("the first task has saved some points", || {
        checkpoint().is_some_and(|saved| saved["tally"]["points"] != 0)
    });
    cluster.output(&format!("scontrol requeue {task}"));
    // Slurm holds a requeued job back for two minutes, unless it is told not to.
    cluster.wait_until("the merge is done", || {
        cluster.output(&format!("scontrol update JobId={task} StartTime=now"));
        folder.path(&format!("{table}.json")).exists()
    });

    options.into_iter().fold(folder.run("-o whole.parquet"), |run, option| run.arg(option)).succeeds();
    assert!(folder.read(table) == folder.read("whole.parquet"));
    assert_ne!(folder.json(&format!("{table}.json"))["runs"][0]["resumed"], 0, "the first task was not resumed");
}

/// The script with shell functions for Slurm's commands, which log each job in `jobs` instead of queueing it.
fn submit_to_mock(folder: &Folder, arguments: &str) -> Exsweep {
    const MOCK: &str = r#"
        sbatch() { echo "gpus=${SBATCH_GRES:-}${SBATCH_GPUS_PER_NODE:-} on=${SBATCH_PARTITION:-} $*" >>jobs; echo 7; }
        scontrol() { echo 'MaxArraySize            = 10'; }
        export -f sbatch scontrol
        exec bash "$0" "$@""#;
    let mut shell = Command::new("bash");
    shell.args(["-c", MOCK]).arg(project("docs/slurm/submit.sh")).current_dir(folder.path(""));
    Exsweep(shell).env("EXSWEEP", BINARY).and(arguments)
}

fn the_script_submits_nothing_that_would_fail() {
    let folder = Folder::with(FRIDGE);
    let mistakes = [
        ("t.csv 3 --where mean_t>1", 2, "mean_T"),
        ("t.csv 3 --set gg=1", 2, "gg"),
        ("t.csv 3 --backend tpu", 2, "tpu"),
        ("t.csv 3 --threads 4", 2, "--threads"),
        ("t.csv 3 --plot p.png", 2, "--plot"),
        ("t.xlsx 3", 2, ".parquet"),
        ("missing/t.csv 3", 1, "does not exist"),
        ("t.csv 11", 2, "MaxArraySize"),
    ];
    for (arguments, status, word) in mistakes {
        submit_to_mock(&folder, "sweep.toml").and(arguments).fails(status, &[word]);
    }
    assert_eq!(folder.names(), ["sweep.toml"]);
}

fn only_the_tasks_ask_for_a_gpu() {
    let folder = Folder::with(FRIDGE);
    submit_to_mock(&folder, "sweep.toml t.csv 10 --backend gpu --adapter on-the-nodes")
        .env("SBATCH_GRES", "gpu:1")
        .env("SBATCH_GPUS_PER_NODE", "2")
        .env("SBATCH_PARTITION", "graphics")
        .env("EXSWEEP_MERGE_PARTITION", "plain")
        .env("EXSWEEP_TASKS", "5")
        .succeeds();
    let jobs = folder.text("jobs");
    let (array, merge) = jobs.split_once('\n').unwrap();
    assert_mentions(array, &["gpus=gpu:12 on=graphics", "--array=5 ", "--shard slurm/10"]);
    assert_mentions(merge, &["gpus= on=plain", "t.part-00-of-10.csv", "t.part-09-of-10.csv"]);
}
