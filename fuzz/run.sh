#!/bin/sh
# Seeds the fuzz targets and runs them one after another, each for SECONDS. docs/fuzzing.md says more.
# Usage: fuzz/run.sh SECONDS [TARGET...]
set -eu
seconds=${1:?usage: fuzz/run.sh SECONDS [TARGET...]}
shift
cd "$(dirname "$0")"
images=../tests/images
[ $# -gt 0 ] || set -- detect cfs cfs2 cfsdrive sfs cobalt simplefs ext fat exfat ntfs xfs partition md lvm luks e01 container archive sparse carve media preview undo

# Writes one input for each seed and job that changes nothing. The fuzzer adds the edits.
unedited() {
    for seed in $(seq 0 15); do
        for options in $(seq 240 247); do
            printf '%b' "\\0$(printf %o "$seed")\\0$(printf %o "$options")\\011\\0\\0\\0\\0\\0\\0" > "$1/seed-$seed-$options"
        done
    done
}

# These flags make the compiler add the coverage counters that guide libFuzzer. Naming the host as the
# target keeps them off build scripts.
host=$(rustc -vV | sed -n 's/^host: //p')
RUSTFLAGS="--cfg fuzzing -Cdebug-assertions -Cpasses=sancov-module
    -Cllvm-args=-sanitizer-coverage-level=4 -Cllvm-args=-sanitizer-coverage-inline-8bit-counters
    -Cllvm-args=-sanitizer-coverage-pc-table -Cllvm-args=-sanitizer-coverage-trace-compares"
RUSTFLAGS=$(printf %s "$RUSTFLAGS" | tr '\n' ' ') cargo build --release --target "$host" --example fuzzer
fuzzer=target/$host/release/examples/fuzzer
[ ! -d /dev/shm ] || export TMPDIR=/dev/shm
failed=0
for target; do
    mkdir -p "corpus/$target" "artifacts/$target" logs
    case $target in
        carve) longest=12000; cp "$images"/files/* corpus/carve ;;
        media) longest=16000; cp "$images"/media/* corpus/media ;;
        preview) longest=12000; cp "$images"/files/* corpus/preview ;;
        undo) longest=2000; cp ../tests/undo/*.undo corpus/undo ;;
        *) longest=258; unedited "corpus/$target" ;;
    esac
    [ ! -d "$images/fuzz/$target" ] || cp "$images/fuzz/$target"/* "corpus/$target"
    FUZZ_TARGET=$target nice -n 19 "$fuzzer" "corpus/$target" -max_total_time="$seconds" \
        -max_len=$longest -len_control=20 \
        -timeout=10 -rss_limit_mb=512 -entropic_scale_per_exec_time=1 -artifact_prefix="artifacts/$target/" \
        2> "logs/$target" || { failed=1; echo "$target failed: see fuzz/logs/$target and fuzz/artifacts/$target"; }
    echo "$target: $(grep '^#.* cov: ' "logs/$target" | tail -n 1)"
done
exit $failed
