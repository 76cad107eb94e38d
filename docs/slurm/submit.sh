#!/usr/bin/env bash
# Submits a sweep as a Slurm job array, and a job that merges the parts once they have all succeeded.
#
#   submit.sh SWEEP TABLE SHARDS [OPTION OF exsweep run]...
#
# The binary is $EXSWEEP, or exsweep on the PATH. sbatch takes its own settings from the environment,
# such as SBATCH_PARTITION, SBATCH_TIMELIMIT and SBATCH_GRES. EXSWEEP_CPUS is the cores of each task (1).
# The merge asks for no GPU, and goes to EXSWEEP_MERGE_PARTITION if that is set.
# EXSWEEP_TASKS lists the parts to compute, as in 5,9-11, where the others are done already.
# Prints the id of the array and that of the merge.
set -euo pipefail

if [[ $# -lt 3 || ! $3 =~ ^[1-9][0-9]*$ ]]; then
  echo "usage: $0 SWEEP TABLE SHARDS [OPTION OF exsweep run]..." >&2
  exit 2
fi
sweep=$1 table=$2 shards=$3
shift 3
exsweep=$(command -v "${EXSWEEP:-exsweep}") || { echo "$0: cannot find exsweep; set EXSWEEP" >&2; exit 1; }

# A mistake in the file or in the options should not wait in the queue, to fail in every task.
cpus=${EXSWEEP_CPUS:-1}
run=("$exsweep" run "$sweep" -o "$table" --resume --threads "$cpus" "$@")
SLURM_ARRAY_TASK_ID=0 "${run[@]}" --shard "slurm/$shards" --dry-run

limit=$(scontrol show config 2>/dev/null | awk '$1 == "MaxArraySize" { print $3 }') || true
if [[ $limit =~ ^[0-9]+$ ]] && ((shards > limit)); then
  echo "$0: this cluster's MaxArraySize allows at most $limit shards; use fewer, with more EXSWEEP_CPUS each" >&2
  exit 2
fi

# Each job runs its own arguments, so no file name or formula is ever read as shell code.
submit() {
  local options=()
  while [[ $1 != -- ]]; do
    options+=("$1")
    shift
  done
  shift
  sbatch --parsable --requeue --open-mode=append "${options[@]}" /dev/stdin "$@" <<'JOB' | cut -d';' -f1
#!/bin/sh
exec "$@"
JOB
}

array=$(submit --job-name=exsweep --array="${EXSWEEP_TASKS:-0-$((shards - 1))}" --cpus-per-task="$cpus" -- \
  "${run[@]}" --shard "slurm/$shards")

# The names that `--shard slurm` gives its parts.
parts=()
for ((index = 0; index < shards; index++)); do
  printf -v part '%s.part-%0*d-of-%d.%s' "${table%.*}" "${#shards}" "$index" "$shards" "${table##*.}"
  parts+=("$part")
done

# Merging only copies, so it must not queue for the tasks' GPUs.
unset "${!SBATCH_GRES@}" "${!SBATCH_GPU@}" "${!SBATCH_TRES@}" SBATCH_CPUS_PER_GPU SBATCH_MEM_PER_GPU SBATCH_ARRAY_INX
if [[ -n ${EXSWEEP_MERGE_PARTITION:-} ]]; then
  export SBATCH_PARTITION=$EXSWEEP_MERGE_PARTITION
fi
merge=$(submit --job-name=exsweep-merge --dependency="afterok:$array" --kill-on-invalid-dep=yes -- \
  "$exsweep" merge -o "$table" -- "${parts[@]}")

echo "$array $merge"
